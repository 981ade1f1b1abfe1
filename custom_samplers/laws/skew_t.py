"""The skew-t: w ~ InverseGamma(nu / 2, nu / 2), with a drift.

Given a row, w ~ GIG(-order, nu + delta, q), with order = (nu + d) / 2. Its normaliser has K_order(x), at
x² = (nu + delta) q. EM and the boxes read moments of w from the density at lower d, so the order may be negative.
"""

import math
from dataclasses import replace

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws import Law, hyperbolic
from mixzoo.custom_samplers.laws.student import student_law
from mixzoo.custom_samplers.maths.elementary import LOG_2PI, log, log1p, polynomial
from mixzoo.custom_samplers.maths.real_bessel import DEBYE_FROM, debye_series, log_bessel_of_small_order
from mixzoo.custom_samplers.records import Matrix, Vector

STIRLING_FROM = 1e3
_LEAST_Q = 1e-200  # keeps x positive where there is no drift


@kernel
def _log_scaled_gamma(a: float) -> float:
    """log(Gamma(a) (e / a)**a), whose terms cancel at large a."""
    if a < STIRLING_FROM:
        return math.lgamma(a) + a - a * math.log(a)
    return 0.5 * (LOG_2PI - math.log(a)) + 1.0 / (12.0 * a)


@kernel
def _by_debye(nu: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector) -> None:
    """Arranged so that nothing of the size of nu is subtracted."""
    order, reciprocal = 0.5 * (nu + d), 1.0 / nu
    series = debye_series(order)
    constant = 0.5 * (LOG_2PI - d * (LOG_2PI + 1.0)) - _log_scaled_gamma(0.5 * nu)
    for i in range(delta.size):
        square = (nu + delta[i]) * q
        r = math.sqrt(order * order + square)
        excess, inverse = square / (r + order), 1.0 / r  # r - order
        powers = order * (log1p((d + excess) * reciprocal) - log1p(delta[i] * reciprocal))
        correction = 0.5 * log(polynomial(order * inverse, series) ** 2 * inverse)
        out[i] = constant + skew[i] - excess + powers + correction


@kernel
def log_density(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    order, x = 0.5 * (nu + d), scratch[2, : delta.size]
    if order >= DEBYE_FROM:
        _by_debye(nu, d, q, delta, skew, out)
        return
    for i in range(delta.size):
        x[i] = math.sqrt((nu + delta[i]) * (q + _LEAST_Q))
    log_bessel_of_small_order(order, x, out, scratch)
    constant = math.log(2.0) + 0.5 * (nu - d * LOG_2PI) - _log_scaled_gamma(0.5 * nu)
    for i in range(delta.size):
        out[i] += constant + skew[i] - order * log(0.5 * (nu + delta[i]))


def skew_t_law(d: int) -> Law:
    """The t's ridge serves, since the drift follows sigma along it and so keeps the mean nearly in place."""
    return replace(
        student_law(d),
        log_density=log_density,
        draw_latent=hyperbolic.draw_latent,
        log_likelihood=None,
        costly=True,
    )
