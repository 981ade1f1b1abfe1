"""The skewed power exponential: density proportional to exp(-delta**beta / 2) 2 Phi(skew)."""

import math

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.maths.elementary import exp, log, log_normal_cdf
from mixzoo.custom_samplers.records import Matrix, Vector


@kernel
def log_variance_factor(beta: float, d: int) -> float:
    """log c, where the symmetric law has covariance c * sigma."""
    moments = math.lgamma(0.5 * (d + 2) / beta) - math.lgamma(0.5 * d / beta)
    return math.log(2.0) / beta + moments - math.log(d)


@kernel
def log_density(
    mixing: Matrix, beta: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    ratio = 0.5 * d / beta
    constant = math.lgamma(1.0 + 0.5 * d) - math.lgamma(1.0 + ratio)
    constant -= 0.5 * d * math.log(math.pi) + ratio * math.log(2.0)
    for i in range(delta.size):
        out[i] = constant - 0.5 * exp(min(beta * log(delta[i]), 650.0))
    if q > 0.0:
        for i in range(delta.size):
            out[i] += math.log(2.0) + log_normal_cdf(skew[i])


POWER_EXPONENTIAL = Law(log_density, drift_pull=0.0)
