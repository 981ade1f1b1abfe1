"""Moves that multiply sigma and the drift by one factor c.

The data see only w * sigma and w * drift, so plain Gibbs steps creep along that direction. Dividing
w by c as well leaves the likelihood unchanged, and c has an exact GIG draw (Liu and Wu 1999).
"""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.laws.hyperbolic import gig_parameters
from mixzoo.custom_samplers.maths.elementary import dot
from mixzoo.custom_samplers.maths.gig import gig
from mixzoo.custom_samplers.maths.linalg import apply, whitened_trace
from mixzoo.custom_samplers.moves.density import refresh, runs_of
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior, prior_distance, strength_of
from mixzoo.custom_samplers.records import Vector
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain

Terms = tuple[float, float, float]


@inlined
def can_scale(chain: Chain, first: int, last: int) -> bool:
    """Whether these components' sigma and drift can be scaled with the other components left alone."""
    covariance, coefficients = chain.design.covariance, chain.design.coefficients
    if not covariance.free or (covariance.shared and last - first < chain.design.k):
        return False
    if strength_of(chain, DRIFT, first) > 0.0:
        return coefficients.free[DRIFT] != 0
    return coefficients.free[DRIFT] == 0 and chain.factors.q[first:last].max() == 0.0


@inlined
def _carries_pooled_scale(chain: Chain, first: int, last: int) -> bool:
    return chain.design.covariance.learns_scale and last - first == chain.design.k


@kernel
def scale_prior_terms(chain: Chain, first: int, last: int) -> Terms:
    """(order, chi, psi) of the GIG density in c that the priors and the Jacobian make."""
    prior, d = chain.design.covariance, chain.design.d
    order = chi = psi = 0.0
    if _carries_pooled_scale(chain, first, last):
        order += 0.5 * d * d
        for axis in range(d):
            psi += d * chain.now.pooled_scale[axis, axis]
    else:
        for j in range(first, first + 1 if prior.shared else last):
            if prior.full:
                dof, scale = inverse_wishart_prior(chain, j)
                order -= 0.5 * dof * d
                chi += whitened_trace(chain.factors.whiten[j], scale)
            else:
                for axis in range(1 if prior.spherical else d):
                    order -= prior.variance_shape[j, axis]
                    chi += 2.0 * prior.variance_rate[j, axis] / chain.now.variances[j, axis]
    for j in range(first, last):
        location_strength, drift_strength = strength_of(chain, LOCATION, j), strength_of(chain, DRIFT, j)
        if location_strength > 0.0:
            order -= 0.5 * d
            chi += location_strength * prior_distance(chain, LOCATION, j)
        if drift_strength > 0.0:
            mean = apply(chain.factors.whiten[j], chain.design.coefficients.mean[DRIFT, j])
            order += 0.5 * d
            chi += drift_strength * dot(mean, mean)
            psi += drift_strength * chain.factors.q[j]
    return order, chi, psi


@inlined
def scale_log_ratio(terms: Terms, log_c: float) -> float:
    order, chi, psi = terms
    return order * log_c - 0.5 * (chi * math.expm1(-log_c) + psi * math.expm1(log_c))


@kernel
def _multiply(values: Vector, c: float) -> None:
    for i in range(values.size):
        values[i] *= c


@kernel
def apply_scale(chain: Chain, first: int, last: int, c: float) -> None:
    now = chain.now
    if _carries_pooled_scale(chain, first, last):
        _multiply(now.pooled_scale.reshape(-1), c)
    for j in range(first, last):
        _multiply(now.sigma[j].reshape(-1), c)
        if not chain.design.covariance.full:
            _multiply(now.variances[j], c)
        _multiply(now.coefficients[DRIFT, j], c)
        refresh(chain, j)


@kernel
def _rescale(chain: Chain, first: int, last: int, task: int) -> None:
    if not can_scale(chain, first, last):
        return
    groups = chain.groups
    order, chi, psi = scale_prior_terms(chain, first, last)
    for j in range(first, last):
        latent_order, latent_chi, latent_psi = gig_parameters(chain.design.mixing, chain.now.shape[j])
        order -= latent_order * groups.moments[j, 0, 1]
        chi += latent_psi * groups.moments[j, 1, 1]
        psi += latent_chi * groups.moments[j, 0, 0]
    c = gig(chain.streams[task], order, chi, psi)
    apply_scale(chain, first, last, c)
    for j in range(first, last):
        groups.moments[j, 0, 0] *= c  # only the moments of w alone are read again in this sweep
        groups.moments[j, 1, 1] /= c
        for shard in range(groups.counts.shape[0]):
            for start, stop, _ in runs_of(chain, shard, j):
                _multiply(groups.w[start:stop], 1.0 / c)


@kernel
def rescale_latents(chain: Chain, task: int) -> None:
    """Each component alone, then all together."""
    k = chain.design.k
    for j in range(k if k > 1 else 0):
        _rescale(chain, j, j + 1, task)
    _rescale(chain, FIRST, k, task)
