"""Student's t: w ~ InverseGamma(nu / 2, nu / 2), with no drift."""

import math

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.laws.mixing import GIGParameters, gig_mixing
from mixzoo.custom_samplers.maths.elementary import fill, log, log1p, total
from mixzoo.custom_samplers.maths.random import fill_gamma
from mixzoo.custom_samplers.records import Matrix, Stream, Vector

_FACTORS = 8  # multiplied together before one log is taken
_NEARLY_NORMAL = 1e5  # above this nu, 1 + delta / nu loses too many digits


@kernel
def log_peak(nu: float, d: int) -> float:
    return math.lgamma(0.5 * (nu + d)) - math.lgamma(0.5 * nu) - 0.5 * d * math.log(nu * math.pi)


@kernel
def log_density(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    power, reciprocal, constant = 0.5 * (nu + d), 1.0 / nu, log_peak(nu, d)
    for i in range(delta.size):
        out[i] = constant - power * log1p(delta[i] * reciprocal)


@kernel
def log_likelihood(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    size, reciprocal, overflows = -(-delta.size // _FACTORS), 1.0 / nu, 0
    fill(out[:size], 1.0)
    for start in range(0, delta.size, size):
        part = delta[start : start + size]
        for i in range(part.size):
            out[i] *= 1.0 + part[i] * reciprocal
    for i in range(size):
        overflows += not out[i] < 1e300
        out[i] = log(out[i])
    if overflows or nu > _NEARLY_NORMAL:
        log_density(mixing, nu, d, q, delta, skew, out, scratch)
        out[0] = total(out)
    else:
        out[0] = delta.size * log_peak(nu, d) - 0.5 * (nu + d) * total(out[:size])


@kernel
def draw_latent(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, out: Vector, scratch: Matrix, stream: Stream
) -> None:
    rates = scratch[2, : delta.size]
    for i in range(delta.size):
        rates[i] = 0.5 * (nu + delta[i])
    fill_gamma(stream, 0.5 * (nu + d), rates, out)
    for i in range(delta.size):
        out[i] = 1.0 / out[i]


def student_law(d: int) -> Law:
    mixing = gig_mixing(lambda nu: GIGParameters(order=-nu / 2, chi=nu, psi=0))
    # Along this ridge, nu and the scale have no Fisher information in common.
    return Law(log_density, draw_latent, log_likelihood, mixing=mixing, ridge=(2 / d, d))
