"""The mean and covariance of each component of one draw, in the data's units."""

from typing import NamedTuple

import numpy as np
from scipy import special

from mixzoo.custom_samplers.laws import Law
from mixzoo.models.low_rank import LowRank
from mixzoo.models.simulation import outer


class TrueMoments(NamedTuple):
    """A moment that does not exist is NaN."""

    means: np.ndarray  # (k, d)
    variances: np.ndarray  # (k, d)
    covariances: np.ndarray | None = None  # (k, d, d), if they were asked for


def diagonal(Sigma: np.ndarray | LowRank) -> np.ndarray:
    if isinstance(Sigma, LowRank):
        return Sigma.variances + (Sigma.loadings**2).sum(axis=-1)
    return np.einsum("...ii->...i", Sigma)


def as_matrix(Sigma: np.ndarray | LowRank) -> np.ndarray:
    return Sigma.matrix() if isinstance(Sigma, LowRank) else Sigma


def gig_moment(law: Law, shape: np.ndarray, power: float) -> np.ndarray:
    """E[w**power] under a law whose w is a GIG, or NaN. At chi = 0 that is a gamma, and at psi = 0 its inverse."""
    base, slope = np.array(law.mixing, float)
    order, chi, psi = (base + shape[:, None] * slope).T
    with np.errstate(divide="ignore", invalid="ignore"):
        gamma = special.poch(order, power) * (2 / psi) ** power
        inverse = np.where(-order > power, special.poch(-order, -power) * (chi / 2) ** power, np.nan)
        ratio = special.kve(order + power, np.sqrt(chi * psi)) / special.kve(order, np.sqrt(chi * psi))
        return np.select([chi == 0, psi == 0], [gamma, inverse], ratio * (chi / psi) ** (power / 2))


def spread_along(
    means: np.ndarray,
    Sigma: np.ndarray | LowRank,
    size: np.ndarray,
    direction: np.ndarray,
    weight: np.ndarray,
    matrices: bool,
) -> TrueMoments:
    """With the covariance size Sigma + weight direction direction', for a size and a weight by component."""
    variances = size[:, None] * diagonal(Sigma) + weight[:, None] * direction**2
    if not matrices:
        return TrueMoments(means, variances)
    whole = size[:, None, None] * as_matrix(Sigma) + weight[:, None, None] * outer(direction)
    return TrueMoments(means, variances, whole)


def normal_mixture_moments(
    location: np.ndarray,
    drift: np.ndarray,
    Sigma: np.ndarray | LowRank,
    shape: np.ndarray,
    law: Law,
    matrices: bool,
) -> TrueMoments:
    """Of location + w drift + sqrt(w) Normal(0, Sigma), for a w that is a GIG or 1."""
    if law.mixing is None:
        return spread_along(
            location + drift, Sigma, np.ones(len(shape)), drift, np.zeros(len(shape)), matrices
        )
    root, mean, square = (gig_moment(law, shape, power) for power in (0.5, 1.0, 2.0))
    drifts = drift.any(axis=1)  # without a drift, half the power of w is enough
    shifts = np.where(drifts, mean, 0.0 * root)[:, None] * drift
    return spread_along(
        location + shifts, Sigma, mean, drift, np.where(drifts, square - mean**2, 0.0), matrices
    )
