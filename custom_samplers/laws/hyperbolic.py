"""Generalised hyperbolic laws: w ~ GIG(order, chi, psi), with psi > 0 and 2 * order a whole number.

M-Laplace, SAL and NIG are all of this kind. Given a row, w ~ GIG(order - d / 2, chi + delta, psi + q).
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.arms import arms_sampler
from mixzoo.custom_samplers.maths.bessel import log_bessel_power
from mixzoo.custom_samplers.maths.elementary import LOG_2PI, log
from mixzoo.custom_samplers.maths.gig import centre_on_mode, fill_gig, log_ratio, reach
from mixzoo.custom_samplers.records import Matrix, Stream, Vector

_TINY = 1e-200  # keeps chi positive where a row lies exactly on the location


@inlined
def gig_parameters(mixing: Matrix, shape: float) -> tuple[float, float, float]:
    base, slope = mixing[0], mixing[1]
    return base[0] + shape * slope[0], base[1] + shape * slope[1], base[2] + shape * slope[2]


@kernel
def _log_gig_integral(order: float, chi: Vector, psi: float, out: Vector, scratch: Matrix) -> None:
    """log of 2 (chi / psi)**(order / 2) K_order(sqrt(chi psi)), the normaliser of the GIG."""
    x = scratch[0, : chi.size]
    for i in range(chi.size):
        x[i] = math.sqrt(chi[i] * psi)
    log_bessel_power(abs(order), x, out, scratch[1])
    if order >= 0.0:
        constant = math.log(2.0) - order * math.log(psi)
        for i in range(chi.size):
            out[i] += constant
    else:
        for i in range(chi.size):
            out[i] += math.log(2.0) + order * log(chi[i])


@kernel
def log_density(
    mixing: Matrix, shape: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    order, chi, psi = gig_parameters(mixing, shape)
    shifted, normaliser = scratch[2, : delta.size], scratch[3]
    shifted[0] = chi + _TINY
    _log_gig_integral(order, shifted[:1], psi, normaliser, scratch)
    constant = -normaliser[0] - 0.5 * d * LOG_2PI
    for i in range(delta.size):
        shifted[i] = chi + _TINY + delta[i]
    _log_gig_integral(order - 0.5 * d, shifted, psi + q, out, scratch)
    for i in range(delta.size):
        out[i] += constant + skew[i]


@kernel
def draw_latent(
    mixing: Matrix,
    shape: float,
    d: int,
    q: float,
    delta: Vector,
    out: Vector,
    scratch: Matrix,
    stream: Stream,
) -> None:
    order, chi, psi = gig_parameters(mixing, shape)
    shifted = scratch[2, : delta.size]
    for i in range(delta.size):
        shifted[i] = chi + _TINY + delta[i]
    fill_gig(stream, order - 0.5 * d, shifted, psi + q, out, scratch)


@kernel
def _log_density_of_log(t: float, coefficients: tuple[float, float]) -> float:
    return log_ratio(t, math.exp(t), coefficients[0], coefficients[1])


_arms_update = kernel(arms_sampler(_log_density_of_log))


@kernel
def draw_latent_by_arms(
    mixing: Matrix,
    shape: float,
    d: int,
    q: float,
    delta: Vector,
    out: Vector,
    scratch: Matrix,
    stream: Stream,
) -> None:
    """ARMS on log w. There it is log-concave, so the draw does not depend on the w that z's draw outdated."""
    order, chi, psi = gig_parameters(mixing, shape)
    abscissae = np.zeros(5)
    for i in range(delta.size):
        mode, up, down = centre_on_mode(order - 0.5 * d, chi + _TINY + delta[i], psi + q)
        right, left = reach(up, down), -reach(down, up)
        abscissae[0], abscissae[1], abscissae[3], abscissae[4] = left, 0.4 * left, 0.4 * right, right
        # By concavity, the density is below exp(-60) of its peak beyond these limits.
        lower, upper = left - min(-60.0 * left, 150.0), right + min(60.0 * right, 150.0)
        out[i] = mode * math.exp(_arms_update(stream, 0.0, abscissae, lower, upper, (up, down)))
