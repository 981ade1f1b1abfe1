"""Rows simulated from a fit, as a view shows them."""

import numpy as np

from mixzoo.display.framing import View
from mixzoo.models.family import Component
from mixzoo.models.principal import WIDE
from mixzoo.models.simulation import combined, draw_rows
from mixzoo.results.posterior import Posterior

_CELLS_AT_ONCE = 4_000_000


def skips_columns(posterior: Posterior, view: View) -> bool:
    """Whether wide rows can be drawn on the view's axes alone. Given w, any combination of the columns is normal."""
    family = posterior.spec.family
    return (
        posterior.spec.d > WIDE
        and family.has_marginals
        and (view.loadings is None or not family.warp.scalars)
    )


def _on_axes_alone(
    posterior: Posterior, flat: np.ndarray, view: View, z: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    spec, (parameters, unit) = posterior.spec, posterior._accurate_components(flat)
    weights, rows = np.zeros((spec.d, len(view.names))), np.empty((z.size, len(view.names)))
    weights[view.columns] = np.eye(len(view.names)) if view.loadings is None else view.loadings
    for j, size in zip(*np.unique(z, return_counts=True), strict=True):
        if j == spec.k:  # noise, which only a view of columns asks for
            rows[z == j] = rng.uniform(
                spec.frame.low @ weights, spec.frame.high @ weights, rows[z == j].shape
            )
            continue
        location, drift, Sigma, shape, warp = Component(
            *(None if each is None else each[j] for each in parameters)
        )
        own = Component(
            view.project(location[None])[0], drift @ weights, combined(Sigma, weights), shape, warp
        )
        w = spec.latent.draw(rng, np.full(size, shape), spec.d) if spec.latent else np.ones(size)
        scale = 1.0 if warp is None else np.broadcast_to(unit, spec.d)[view.columns]
        rows[z == j] = scale * draw_rows(spec.family, rng, own, (size,), w)
    return rows


def simulate_in_view(
    posterior: Posterior, flat: np.ndarray, view: View, z: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(rows, axes), a row from each of the components `z`."""
    if skips_columns(posterior, view):
        return _on_axes_alone(posterior, flat, view, z, rng)
    batches = np.array_split(z, 1 + z.size * posterior.spec.d // _CELLS_AT_ONCE)
    return np.vstack([view.project(posterior.simulate(flat, rng, batch)) for batch in batches])
