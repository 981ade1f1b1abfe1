"""Drawing rows from a family with numpy, for the PyMC distributions and for `Fit.sample`."""

import numpy as np
from scipy import special

from mixzoo.models.family import Component, Family

_LARGEST_LOG = 200.0


def box_cox(x: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """(sign(x) |x|**lam - 1) / lam"""
    value = special.boxcox(np.abs(x), lam)
    with np.errstate(divide="ignore"):
        return np.where(x >= 0, value, -value - 2 / lam)


def inverse_box_cox(y: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Held within exp(200) of 1 either way, which a heavy tail at a small power can exceed."""
    base = 1 + lam * y
    with np.errstate(divide="ignore", invalid="ignore"):
        log_base = np.where(base > 0, np.log1p(lam * y), np.log(-base))
        log_size = np.where(lam == 0, y, log_base / lam)
    return np.where(base < 0, -1, 1) * np.exp(np.clip(log_size, -_LARGEST_LOG, _LARGEST_LOG))


def matrix_root(Sigma: np.ndarray) -> np.ndarray:
    """A lower factor that exists even where rounding has made the matrix slightly indefinite."""
    try:
        return np.linalg.cholesky(Sigma)
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(Sigma * (1 + 1e-11 * np.eye(Sigma.shape[-1])))


def polar_rotation(lower: np.ndarray) -> np.ndarray:
    """The orthogonal R for which lower @ R.T is the symmetric root. Stable however unequal the columns' units."""
    left, _, right = np.linalg.svd(lower)
    return left @ right


def colour(Sigma: np.ndarray, white: np.ndarray) -> np.ndarray:
    return np.matvec(matrix_root(Sigma), white)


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
    y = (
        component.location
        + w * component.drift
        + np.sqrt(w) * colour(component.Sigma, rng.normal(size=(*size, d)))
    )
    return y if component.lam is None else inverse_box_cox(y, np.asarray(component.lam)[..., None])
