"""Student's t: w ~ InverseGamma(nu / 2, nu / 2), with no drift."""

import math

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws import Law
from mixzoo.custom_samplers.maths.elementary import log1p
from mixzoo.custom_samplers.maths.random import fill_gamma
from mixzoo.custom_samplers.records import Matrix, Stream, Vector


@kernel
def log_density(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, scratch: Matrix
) -> None:
    power, reciprocal = 0.5 * (nu + d), 1.0 / nu
    constant = math.lgamma(power) - math.lgamma(0.5 * nu) - 0.5 * d * math.log(nu * math.pi)
    for i in range(delta.size):
        out[i] = constant - power * log1p(delta[i] * reciprocal)


@kernel
def draw_latent(
    mixing: Matrix, nu: float, d: int, q: float, delta: Vector, out: Vector, scratch: Matrix, stream: Stream
) -> None:
    rates = scratch[2, : delta.size]
    for i in range(delta.size):
        rates[i] = 0.5 * (nu + delta[i])
    fill_gamma(stream, 0.5 * (nu + d), rates, out, scratch)
    for i in range(delta.size):
        out[i] = 1.0 / out[i]


def student_law(d: int) -> Law:
    # Along this ridge, nu and the scale have no Fisher information in common.
    return Law(log_density, draw_latent, mixing=((0, 0, 0), (-0.5, 1, 0)), ridge=(2 / d, d))
