"""Overrelaxed draws of each component's sigma and coefficients, in place of the plain conjugate ones.

Where components overlap, z and the parameters hold each other back. If each lands beyond its conditional mean, on
the side away from where it was, the chain keeps its direction from sweep to sweep. Given the moments, a component
is a function of independent normal and gamma variables (Bartlett's), and those are what overshoot.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    apply,
    assign,
    cholesky,
    inner_square,
    multiply,
    scale_by,
)
from mixzoo.custom_samplers.maths.overrelaxation import overrelax_gamma, overrelax_normals
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.moves.covariance import from_bartlett, inverse_wishart_posterior
from mixzoo.custom_samplers.moves.density import refresh, refresh_drift
from mixzoo.custom_samplers.moves.regression import drift_alone, given_other
from mixzoo.custom_samplers.records import Stream, Vector
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain

_SHARE = 0.9  # of sweeps after tuning; the others move the pooled prior with sigma integrated out


@kernel
def _normal_equation(chain: Chain, row: int, j: int) -> tuple[float, Vector]:
    """Of the drift alone, and of the location given the drift."""
    if row == DRIFT and chain.design.coefficients.free[LOCATION]:
        return drift_alone(chain, j)
    return given_other(chain, row, j)


@kernel
def _overshoot_sigma(chain: Chain, j: int, stream: Stream) -> None:
    dof, scale = inverse_wishart_posterior(chain, j)
    lower = cholesky(scale)
    factor = cholesky(inner_square(multiply(chain.factorised.whiten[j], lower)))
    for row in range(len(factor)):
        overrelax_normals(stream, factor[row, :row])
        factor[row, row] = math.sqrt(
            2.0 * overrelax_gamma(stream, 0.5 * (dof - row), 0.5 * factor[row, row] ** 2)
        )
    assign(from_bartlett(lower, factor), chain.now.sigma[j])
    refresh(chain, j)


@kernel
def overshoot_components(chain: Chain, task: int) -> None:
    """Also decides whether this sweep overshoots."""
    stream, free, values = chain.streams[task], chain.design.coefficients.free, chain.now.coefficients
    chain.overshooting[0] = chain.gain[0] == 0.0 and uniform(stream) < _SHARE
    scores = np.empty((2, chain.design.d))
    for j in range(chain.design.k * chain.overshooting[0]):
        for row in (DRIFT, LOCATION):
            if free[row]:
                weight, sums = _normal_equation(chain, row, j)
                add_scaled(-weight, values[row, j], sums)
                scale_by(-1.0 / math.sqrt(weight), sums)
                copy(apply(chain.factorised.whiten[j], sums), scores[row])
                overrelax_normals(stream, scores[row])
        _overshoot_sigma(chain, j, stream)
        for row in (DRIFT, LOCATION):
            if free[row]:
                weight, sums = _normal_equation(chain, row, j)
                add_scaled(math.sqrt(weight), apply(chain.factorised.lower[j], scores[row]), sums)
                scale_by(1.0 / weight, sums)
                copy(sums, values[row, j])
        refresh_drift(chain, j)
