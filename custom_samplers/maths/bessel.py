"""The Bessel function K of integer and half-integer order, for a block of arguments at once."""

import math

import numpy as np
from scipy import special

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import exp, interpolate, log, polynomial
from mixzoo.custom_samplers.records import Vector

# Up to x = 2: the ascending series in x²/4 (Abramowitz and Stegun, 9.6.11 and 9.6.13).
_POWERS = np.arange(13)
_I0 = 1 / special.factorial(_POWERS) ** 2
_I0_SERIES = tuple(_I0.tolist())
_I1_SERIES = tuple((_I0 / (_POWERS + 1)).tolist())
_K0_SERIES = tuple((_I0 * special.digamma(_POWERS + 1)).tolist())
_K1_SERIES = tuple(
    (_I0 / (_POWERS + 1) * (special.digamma(_POWERS + 1) + special.digamma(_POWERS + 2))).tolist()
)
# Beyond: sqrt(x) exp(x) K(x), interpolated in u = 4/x - 1.
_K0_FAR = interpolate(lambda u: special.k0e(4 / (u + 1)) * np.sqrt(4 / (u + 1)), 20)
_K1_FAR = interpolate(lambda u: special.k1e(4 / (u + 1)) * np.sqrt(4 / (u + 1)), 20)


@inlined
def _near_integer_orders(x: float) -> tuple[float, float]:
    """exp(x) K0(x) and x exp(x) K1(x), for x <= 2."""
    y, log_half, growth = 0.25 * x * x, log(0.5 * x), exp(x)
    k0 = polynomial(y, _K0_SERIES) - log_half * polynomial(y, _I0_SERIES)
    k1 = 1.0 + y * (2.0 * log_half * polynomial(y, _I1_SERIES) - polynomial(y, _K1_SERIES))
    return growth * k0, growth * k1


@inlined
def _far_integer_orders(x: float) -> tuple[float, float]:
    """The same for x >= 2."""
    reciprocal = 1.0 / x
    u, root = 4.0 * reciprocal - 1.0, math.sqrt(reciprocal)
    return root * polynomial(u, _K0_FAR), x * root * polynomial(u, _K1_FAR)


@kernel
def _first_two_integer_orders(x: Vector, first: Vector, second: Vector) -> None:
    near = 0
    for i in range(x.size):
        first[i], second[i] = _far_integer_orders(max(x[i], 2.0))
        near += x[i] < 2.0
    if near:
        for i in range(x.size):
            k0, k1 = _near_integer_orders(min(x[i], 2.0))
            first[i], second[i] = (k0 if x[i] < 2.0 else first[i]), (k1 if x[i] < 2.0 else second[i])


@kernel
def log_bessel_power(order: float, x: Vector, out: Vector, spare: Vector) -> None:
    """out = log(x**order * K_order(x)), where 2 * order is a whole number >= 0 and x > 0.

    The recurrence runs upward on f(v) = x**v exp(x) K_v(x), divided by x + order at each step so that
    it cannot overflow.
    """
    if order < 0.0 or (2.0 * order) % 1.0 > 0.0:
        raise ValueError(
            "The Bessel kernel takes only the orders 0, 0.5, 1, ...; another GIG needs a density kernel of its own."
        )
    steps = int(order)
    if order == 0.5:
        for i in range(x.size):
            out[i] = 0.5 * math.log(0.5 * math.pi) - x[i]
        return
    if order > steps:
        for i in range(x.size):
            out[i], spare[i] = math.sqrt(0.5 * math.pi), math.sqrt(0.5 * math.pi) * (1.0 + x[i])
    else:
        _first_two_integer_orders(x, out, spare)
    if steps == 0:
        for i in range(x.size):
            out[i] = log(out[i]) - x[i]
        return
    for step in range(1, steps):
        twice_order = 2.0 * (order - steps + step)
        for i in range(x.size):
            shrink = 1.0 / (x[i] + order)
            out[i], spare[i] = spare[i] * shrink, (x[i] * x[i] * out[i] + twice_order * spare[i]) * shrink
    for i in range(x.size):
        out[i] = log(spare[i]) - x[i]
    if steps > 1:
        for i in range(x.size):
            out[i] += (steps - 1) * log(x[i] + order)
