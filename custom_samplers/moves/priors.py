"""Log prior densities, up to constants."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.covariance_parameters import pooling_of
from mixzoo.custom_samplers.design import ScalarPrior
from mixzoo.custom_samplers.maths.elementary import dot
from mixzoo.custom_samplers.maths.linalg import apply, combine, difference, whitened_trace
from mixzoo.custom_samplers.records import Matrix, Vector
from mixzoo.custom_samplers.state import Chain, call_distance


@kernel
def scalar_log_prior(prior: ScalarPrior, j: int, x: float) -> float:
    """One formula that covers the Gamma, inverse Gamma, Beta, normal, log-normal and Wald families."""
    if not prior.limits[j, 0] < x < prior.limits[j, 1]:
        return -math.inf
    power, mirror_power, rate, inverse_rate, precision, mean, log_precision, log_mean = prior.coefficients[j]
    log_x = math.log(x)
    value = power * log_x - rate * x - inverse_rate / x
    value -= 0.5 * (precision * (x - mean) ** 2 + log_precision * (log_x - log_mean) ** 2)
    return value + mirror_power * math.log1p(-x) if mirror_power != 0.0 else value


@inlined
def strength_of(chain: Chain, row: int, j: int) -> float:
    prior = chain.design.coefficients
    return chain.now.strength[row] if prior.learned[row] else prior.strength[row, j]


@kernel
def inverse_wishart_prior(chain: Chain, j: int) -> tuple[float, Matrix]:
    """Degrees of freedom and a fresh copy of the scale matrix of sigma[j]'s prior."""
    prior, d = chain.design.covariance, chain.design.d
    if not prior.pooled:
        return prior.dof[j], prior.scale[j].copy()
    dof, scale = d + math.exp(pooling_of(chain).log_pooling[0]), np.empty((d, d))
    combine(dof, pooling_of(chain).pooled_scale, 0.0, pooling_of(chain).pooled_scale, scale)
    return dof, scale


@kernel
def covariance_log_prior(chain: Chain, j: int) -> float:
    """For a full matrix."""
    dof, scale = inverse_wishart_prior(chain, j)
    log_det_term = (dof + chain.design.d + 1) * chain.factorised.half_log_det[j]
    return -log_det_term - 0.5 * whitened_trace(chain.factorised.whiten[j], scale)


@inlined
def squared_distance(chain: Chain, j: int, vector: Vector) -> float:
    """Under sigma[j]. The vector is overwritten."""
    call_distance(chain.algebra.distance, (chain, j, vector))
    return vector[0]


@kernel
def prior_distance(chain: Chain, row: int, j: int) -> float:
    """Squared Mahalanobis distance of a coefficient from its prior mean, under sigma[j]."""
    offset = difference(chain.now.coefficients[row, j], chain.design.coefficients.mean[row, j])
    return squared_distance(chain, j, offset)


@kernel
def coefficient_log_prior(chain: Chain, j: int) -> float:
    """Of location and drift, given sigma."""
    prior, half_log_det, value = chain.design.coefficients, chain.factorised.half_log_det[j], 0.0
    for row in range(2):
        strength = strength_of(chain, row, j)
        if strength == 0.0:
            offset = difference(chain.now.coefficients[row, j], prior.mean[row, j])
            for axis in range(offset.size):
                value -= 0.5 * prior.diagonal[row, j, axis] * offset[axis] ** 2
            if prior.precision.size:
                value -= 0.5 * dot(offset, apply(prior.precision[row, j], offset))
        else:
            value -= half_log_det + 0.5 * strength * prior_distance(chain, row, j)
    return value
