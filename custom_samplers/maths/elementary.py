"""Branch-free exp, log and friends. A call to libm would stop a loop from vectorising."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy import special

from mixzoo.custom_samplers.compiling import inlined, summing
from mixzoo.custom_samplers.records import Vector

LOG_2PI = math.log(2 * math.pi)
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXPM1_SERIES = tuple(1 / math.factorial(power + 1) for power in range(13))
_EXP_ABOVE_SERIES = tuple(1.0001 / math.factorial(power) for power in range(5))
EXP_ABOVE_RATIO = 1.0002
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(11))
_SINE_SERIES = tuple((-1) ** power / math.factorial(2 * power + 1) for power in range(11))


def interpolate(function: Callable[..., Any], degree: int) -> tuple[float, ...]:
    """Coefficients, lowest first, of the Chebyshev interpolant of `function` on [-1, 1]."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree)).tolist())


# erfcx(x) / t with t = 3 / (3 + x) = (u + 1) / 2 is smooth on the whole half-line.
_ERFCX_OVER_T = interpolate(lambda u: special.erfcx(6 / (u + 1) - 3) * 2 / (u + 1), 22)


def reinterpret(source: types.Type, target: types.Type) -> Callable[[Any], Any]:
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            return builder.bitcast(operands[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


to_bits = reinterpret(types.float64, types.int64)
from_bits = reinterpret(types.int64, types.float64)


def _horner(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Even and odd powers form two chains, so that the processor waits on half as many results."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        terms, square = cgutils.unpack_tuple(builder, operands[1]), builder.fmul(operands[0], operands[0])
        even, odd = (
            reduce(lambda value, term: multiply_add(value, square, term), reversed(terms[first::2]))
            for first in (0, 1)
        )
        return multiply_add(odd, operands[0], even)

    return coefficients.dtype(coefficients.dtype, coefficients), generate


polynomial: Callable[[float, tuple[float, ...]], float] = intrinsic(_horner)


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """exp(x) as power * (1 + excess), where power is a power of 2, for x > -708."""
    bounded = 709.0 if x > 709.0 else x
    rounded = bounded * 1.4426950408889634 + _ROUNDER
    exponent = rounded - _ROUNDER
    rest = bounded - exponent * _LOG2_HIGH - exponent * _LOG2_LOW
    return from_bits((to_bits(rounded) + 1023) << 52), rest * polynomial(rest, _EXPM1_SERIES)


@inlined
def exp(x: float) -> float:
    """exp(x), flushed to 0 below -708 and held at exp(709) above 709."""
    power, excess = _split_exp(x)
    value = power * excess + power
    return value if x > -708.0 else 0.0


@inlined
def exp_above(x: float) -> float:
    """Between exp(x) and EXP_ABOVE_RATIO times it, at a third of the cost. For x <= 0; flushed as `exp` is."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    rest = x - (rounded - _ROUNDER) * 0.6931471805599453
    value = from_bits((to_bits(rounded) + 1023) << 52) * polynomial(rest, _EXP_ABOVE_SERIES)
    return value if x > -708.0 else 0.0


@inlined
def expm1(x: float) -> float:
    power, excess = _split_exp(x)
    value = power * excess + (power - 1.0)
    return value if x > -708.0 else -1.0


@inlined
def log(x: float) -> float:
    """log(x) for finite x >= 0, held near -709 at 0."""
    # AVX2 has no signed shift or conversion for 64 bits, so the exponent is made positive and read as bits.
    biased = np.int64(np.uint64(to_bits(x) - _SQRT_HALF_BITS + (1024 << 52)) >> np.uint64(52))
    mantissa = from_bits(to_bits(x) - ((biased - 1024) << 52))
    exponent = from_bits(to_bits(_ROUNDER) | biased) - (_ROUNDER + 1024.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * 0.6931471805599453 + s * polynomial(s * s, _ATANH_SERIES)


@inlined
def log1p(x: float) -> float:
    total = 1.0 + x
    # The rounding error of the sum matters only near x = 0, where 1 - x does for 1 / total.
    return log(total) + (x - (total - 1.0)) * (1.0 - x if x < 1.0 else 0.0)


@inlined
def sine(x: float) -> float:
    """sin(x) for |x| <= pi / 2."""
    return x * polynomial(x * x, _SINE_SERIES)


@inlined
def scaled_normal_tail(x: float) -> float:
    """Phi(-|x|) exp(x**2 / 2)."""
    t = 3.0 / (3.0 + abs(x) * 0.7071067811865476)
    return 0.5 * t * polynomial(2.0 * t - 1.0, _ERFCX_OVER_T)


@inlined
def log_normal_cdf(x: float) -> float:
    scaled_tail = scaled_normal_tail(x)
    upper = 1.0 - scaled_tail * exp(-0.5 * x * x)
    return log(scaled_tail if x < 0.0 else upper) - (0.5 * x * x if x < 0.0 else 0.0)


@inlined
def fill(values: Vector, value: float) -> None:
    for i in range(values.size):
        values[i] = value


@inlined
def copy(source: Vector, target: Vector) -> None:
    """Slice assignment without numba's broadcasting code, which is slow to compile and to run."""
    for i in range(source.size):
        target[i] = source[i]


@summing
def total(values: Vector) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@summing
def dot(left: Vector, right: Vector) -> float:
    result = 0.0
    for i in range(left.size):
        result += left[i] * right[i]
    return result
