"""Drawing rows from a family with numpy, for the PyMC distributions and for `Fit.sample`."""

import numpy as np
from scipy.linalg import solve_triangular

from mixzoo.models.family import Component, Family
from mixzoo.models.low_rank import LowRank


def outer(stretch: np.ndarray) -> np.ndarray:
    return stretch[..., :, None] * stretch[..., None, :]


def matrix_root(Sigma: np.ndarray) -> np.ndarray:
    """A lower factor that exists even where rounding has made the matrix slightly indefinite."""
    try:
        return np.linalg.cholesky(Sigma)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(Sigma * (1 + 1e-11 * np.eye(Sigma.shape[-1])))


def draw_normal(Sigma: np.ndarray | LowRank, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
    if isinstance(Sigma, LowRank):
        return Sigma.draw(rng, size)
    return np.matvec(matrix_root(Sigma), rng.normal(size=(*size, Sigma.shape[-1])))


def combined(Sigma: np.ndarray | LowRank, weights: np.ndarray) -> np.ndarray:
    """The covariance of rows @ weights."""
    if not isinstance(Sigma, LowRank):
        return weights.T @ Sigma @ weights
    loadings = weights.T @ Sigma.loadings
    return loadings @ loadings.T + (weights.T * Sigma.variances) @ weights


def squared_distances(Sigma: np.ndarray | LowRank, residuals: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Of rows that have only the `seen` columns."""
    if isinstance(Sigma, LowRank):
        return Sigma.distances(residuals, seen)
    lower = matrix_root(Sigma[np.ix_(seen, seen)])
    return (solve_triangular(lower, residuals.T, lower=True, check_finite=False) ** 2).sum(axis=0)


def draw_rows(
    family: Family,
    rng: np.random.Generator,
    component: Component,
    size: tuple[int, ...],
    w: np.ndarray | None = None,
) -> np.ndarray:
    """(*size, d), given the latent if `w` is passed. The parameters must broadcast to `size`."""
    d = component.Sigma.shape[-1]
    component = component._replace(shape=np.broadcast_to(component.shape, size))
    if family.draw_residual:
        return component.location + family.draw_residual(rng, component)
    if w is None:
        w = family.latent.draw(rng, component.shape, d) if family.latent else np.ones(size)
    w = np.asarray(w, float)[..., None]
    y = component.location + w * component.drift + np.sqrt(w) * draw_normal(component.Sigma, rng, size)
    return y if component.warp is None else family.warp.inverse(y, np.asarray(component.warp)[..., None])
