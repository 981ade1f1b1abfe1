"""Moves that multiply sigma and the drift by one factor c.

The data see only w * sigma and w * drift, so plain Gibbs steps creep along that direction. Dividing
w by c as well leaves the likelihood unchanged, and c has an exact GIG draw (Liu and Wu 1999).
"""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.covariance_parameters import pooling_of
from mixzoo.custom_samplers.laws.hyperbolic import gig_parameters
from mixzoo.custom_samplers.maths.gig import gig
from mixzoo.custom_samplers.maths.linalg import scale_by
from mixzoo.custom_samplers.moves.density import runs_of
from mixzoo.custom_samplers.moves.priors import prior_distance, squared_distance, strength_of
from mixzoo.custom_samplers.moves.volume import multiply_size, size_terms, ties_sizes
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain, call_rescale

Terms = tuple[float, float, float]


@inlined
def can_scale(chain: Chain, first: int, last: int) -> bool:
    """Whether these components' sigma and drift can be scaled with the other components left alone."""
    covariance, coefficients = chain.design.covariance, chain.design.coefficients
    if not covariance.free or (ties_sizes(chain) and last - first < chain.design.k):
        return False
    if strength_of(chain, DRIFT, first) > 0.0:
        return coefficients.free[DRIFT] != 0
    return coefficients.free[DRIFT] == 0 and chain.factorised.q[first:last].max() == 0.0


@inlined
def _carries_pooled_scale(chain: Chain, first: int, last: int) -> bool:
    return chain.design.covariance.learns_scale and last - first == chain.design.k


@kernel
def scale_prior_terms(chain: Chain, first: int, last: int) -> Terms:
    """(order, chi, psi) of the GIG density in c that the priors and the Jacobian make."""
    d = chain.design.d
    order = chi = psi = 0.0
    if _carries_pooled_scale(chain, first, last):
        order += 0.5 * d * d
        for axis in range(d):
            psi += d * pooling_of(chain).pooled_scale[axis, axis]
    else:
        shape, rate = size_terms(chain, first, last)
        order, chi = -shape, 2.0 * rate
    for j in range(first, last):
        location_strength, drift_strength = strength_of(chain, LOCATION, j), strength_of(chain, DRIFT, j)
        if location_strength > 0.0:
            order -= 0.5 * d
            chi += location_strength * prior_distance(chain, LOCATION, j)
        if drift_strength > 0.0:
            order += 0.5 * d
            chi += drift_strength * squared_distance(
                chain, j, chain.design.coefficients.mean[DRIFT, j].copy()
            )
            psi += drift_strength * chain.factorised.q[j]
    return order, chi, psi


@inlined
def scale_log_ratio(terms: Terms, log_c: float) -> float:
    order, chi, psi = terms
    return order * log_c - 0.5 * (chi * math.expm1(-log_c) + psi * math.expm1(log_c))


@kernel
def apply_scale(chain: Chain, first: int, last: int, c: float) -> None:
    if _carries_pooled_scale(chain, first, last):
        scale_by(c, pooling_of(chain).pooled_scale.reshape(-1))
    for j in range(first, last):
        multiply_size(chain, j, c)
        scale_by(c, chain.now.coefficients[DRIFT, j])
        call_rescale(chain.algebra.rescale, (chain, j, c))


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
                scale_by(1.0 / c, groups.w[start:stop])


@kernel
def rescale_latents(chain: Chain, task: int) -> None:
    """Each component alone, then all together."""
    k = chain.design.k
    for j in range(k if k > 1 else 0):
        _rescale(chain, j, j + 1, task)
    _rescale(chain, FIRST, k, task)
