"""Conditional maximisations with closed forms: the modes of the Gibbs conditionals."""

import numpy as np

from mixzoo.custom_samplers.moves.covariance import improve_axes
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior, strength_of
from mixzoo.custom_samplers.state import DRIFT, LOCATION, OWN_AXES, SHARED_AXES, UNROTATED, Chain

_TINY = 1e-9
# A component on one wild row is a needle, whose width would be lost in the rounding errors of its length.
_ROUNDING = 1e-12


def maximise_weights(chain: Chain, counts: np.ndarray) -> None:
    prior, weights, k = chain.design.weights, chain.now.weights, chain.design.k
    if prior.noise_free:
        noise = max(counts[k] + prior.concentration[k] - 1, _TINY)
        weights[k] = noise / (noise + max(counts[:k].sum() + prior.noise_rest - 1, _TINY))
    shares = np.maximum(counts[:k] + prior.concentration[:k] - 1, _TINY) if prior.free else weights[:k]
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
    precision, d = chain.factors.whiten[j].T @ chain.factors.whiten[j], chain.design.d
    gradient = (moments[:2, 2:] - moments[:2, :2] @ coefficients)[free]
    curvature = moments[np.ix_(free, free)] + _TINY * np.eye(len(free))  # an empty component stays put
    if not prior.precision[:, j].any():
        coefficients[free] += np.linalg.solve(curvature, gradient)
        return
    gradient = gradient @ precision - np.matvec(
        prior.precision[free, j], coefficients[free] - prior.mean[free, j]
    )
    curvature = np.kron(curvature, precision)
    for place, row in enumerate(free):
        curvature[place * d : (place + 1) * d, place * d : (place + 1) * d] += prior.precision[row, j]
    coefficients[free] += np.linalg.solve(curvature, gradient.ravel()).reshape(-1, d)


def residual_scatter(moments: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    residual = np.vstack([-coefficients, np.eye(coefficients.shape[1])])
    scatter = residual.T @ moments @ residual
    return (scatter + scatter.T) / 2 + _ROUNDING * np.diag(np.diag(moments)[2:])


def _maximise_full(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    now, prior, k, d = chain.now, chain.design.covariance, chain.design.k, chain.design.d
    if prior.shared:
        dof, scatter = np.full(k, dof.sum()), np.broadcast_to(scatter.sum(axis=0), scatter.shape)
    for _ in range(4 if prior.learns_scale else 1):
        for j in range(k):
            prior_dof, scale = inverse_wishart_prior(chain, j)
            now.sigma[j] = (scale + scatter[j]) / max(prior_dof + d + 1 + dof[j], _TINY)
            now.sigma[j] *= 1 + _ROUNDING * np.eye(d)
        if prior.learns_scale:
            v = d + np.exp(now.log_pooling[0])
            scale = (k * v - 1) * np.linalg.inv(d * np.eye(d) + v * np.linalg.inv(now.sigma).sum(axis=0))
            now.pooled_scale[:] = (scale + scale.T) / 2


def _maximise_axes(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    now, prior, k = chain.now, chain.design.covariance, chain.design.k
    chain.groups.scatter[:] = scatter
    for first, last in {UNROTATED: [], SHARED_AXES: [(0, k)], OWN_AXES: [(j, j + 1) for j in range(k)]}[
        prior.axes
    ]:
        improve_axes(chain, first, last)
    axes = np.eye(chain.design.d) if prior.axes == UNROTATED else now.orientation
    sums = np.maximum(np.diagonal(axes.mT @ scatter @ axes, axis1=1, axis2=2), 0)
    tied = (0,) * prior.shared + (1,) * prior.spherical
    counts = np.broadcast_to(dof[:, None], sums.shape).sum(axis=tied, keepdims=True)
    rate = prior.variance_rate + sums.sum(axis=tied, keepdims=True) / 2
    now.variances[:] = rate / np.maximum(prior.variance_shape + 1 + counts / 2, _TINY)
    now.sigma[:] = (axes * now.variances[:, None, :]) @ axes.mT


def maximise_covariances(chain: Chain, dof: np.ndarray, scatter: np.ndarray) -> None:
    """Raise |sigma|**(-dof / 2) etr(-inv(sigma) scatter / 2) times the prior, within the structure."""
    if chain.design.covariance.free:
        (_maximise_full if chain.design.covariance.full else _maximise_axes)(chain, dof, scatter)
    for j in range(chain.design.k):
        refresh(chain, j)
