"""Generalised inverse Gaussian draws for numpy's arrays and generators."""

import numpy as np
from numpy.typing import ArrayLike

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.gig import gig
from mixzoo.custom_samplers.maths.random import new_streams
from mixzoo.custom_samplers.records import Matrix, Stream, Vector


@kernel
def _draw_each(stream: Stream, parameters: Matrix) -> Vector:
    out = np.empty(parameters.shape[0])
    for i, (order, chi, psi) in enumerate(parameters):
        out[i] = gig(stream, order, chi, psi)
    return out


def draw_gig(rng: np.random.Generator, order: ArrayLike, chi: ArrayLike, psi: ArrayLike) -> np.ndarray:
    """Elementwise draws, with density proportional to w**(order - 1) exp(-(chi / w + psi w) / 2)."""
    parameters = np.stack(np.broadcast_arrays(order, chi, psi), axis=-1, dtype=float)
    orders, chis, psis = np.moveaxis(parameters, -1, 0)
    if not (((chis > 0) | (chis == 0) & (orders > 0)) & ((psis > 0) | (psis == 0) & (orders < 0))).all():
        raise ValueError("A GIG needs chi > 0 (or 0 with order > 0) and psi > 0 (or 0 with order < 0).")
    return _draw_each(new_streams(rng, 1)[0], parameters.reshape(-1, 3)).reshape(orders.shape)
