"""Conditional maximisations with closed forms: the modes of the Gibbs conditionals."""

import numpy as np

from mixzoo.custom_samplers.moves.matrix import prior_precision
from mixzoo.custom_samplers.moves.priors import strength_of
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain

TINY = 1e-9
# A component on one wild row is a needle, whose width would be lost in the rounding errors of its length.
ROUNDING = 1e-12


def maximise_weights(chain: Chain, counts: np.ndarray) -> None:
    prior, weights, k = chain.design.weights, chain.now.weights, chain.design.k
    if prior.noise_free:
        noise = max(counts[k] + prior.concentration[k] - 1, TINY)
        weights[k] = noise / (noise + max(counts[:k].sum() + prior.noise_rest - 1, TINY))
    shares = np.maximum(counts[:k] + prior.concentration[:k] - 1, TINY) if prior.free else weights[:k]
    weights[:k] = shares / shares.sum() * (1 - weights[k])


def with_prior(
    chain: Chain, j: int, moments: np.ndarray, rows: tuple[int, ...] = (0, 1)
) -> tuple[np.ndarray, int]:
    """The moments with conjugate priors as observations, and how many there are."""
    strengths = np.array([strength_of(chain, row, j) * (row in rows) for row in range(2)])
    observations = np.hstack([np.eye(2), chain.design.coefficients.mean[:, j]])
    return moments + (observations.T * strengths) @ observations, int(np.count_nonzero(strengths))


def maximise_coefficients(chain: Chain, j: int, moments: np.ndarray, hold_location: bool = False) -> None:
    """Location and drift given sigma, from moments `with_prior`."""
    prior, coefficients = chain.design.coefficients, chain.now.coefficients[:, j]
    free = [row for row in (LOCATION, DRIFT) if prior.free[row] and not (hold_location and row == LOCATION)]
    if not free:
        return
    gradient = (moments[:2, 2:] - moments[:2, :2] @ coefficients)[free]
    curvature = moments[np.ix_(free, free)] + TINY * np.eye(len(free))  # an empty component stays put
    if not (prior.precision[:, j].any() or prior.diagonal[:, j].any()):
        coefficients[free] += np.linalg.solve(curvature, gradient)
        return
    precision, d = chain.factorised.whiten[j].T @ chain.factorised.whiten[j], chain.design.d
    own = np.array([prior_precision(chain, row, j) for row in free])
    gradient = gradient @ precision - np.matvec(own, coefficients[free] - prior.mean[free, j])
    curvature = np.kron(curvature, precision)
    for place in range(len(free)):
        curvature[place * d : (place + 1) * d, place * d : (place + 1) * d] += own[place]
    coefficients[free] += np.linalg.solve(curvature, gradient.ravel()).reshape(-1, d)


def residual_scatter(moments: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    residual = np.vstack([-coefficients, np.eye(coefficients.shape[1])])
    scatter = residual.T @ moments @ residual
    return (scatter + scatter.T) / 2 + ROUNDING * np.diag(np.diag(moments)[2:])
