"""Logs and powers of 2 in single precision, with bounds on their errors. They only make proposals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numpy.polynomial import Chebyshev, Polynomial

from mixzoo.custom_samplers.compiling import inlined
from mixzoo.custom_samplers.maths.elementary import polynomial, reinterpret

single: Callable[[Any], float] = np.float32  # type: ignore[assignment]
ROUNDING = 2.0**-24  # the relative error of one operation
LOG2_ERROR, EXP2_ERROR = 3e-6, 2e-5  # absolute, beside the result's own rounding; and relative
_ROUNDER, _LEAST = single(1.5 * 2.0**23), single(-125.0)

_to_bits, _from_bits = reinterpret(types.float32, types.int32), reinterpret(types.int32, types.float32)


def _series(function: Callable[..., Any], degree: int) -> tuple[float, ...]:
    return tuple(
        map(single, Chebyshev.interpolate(function, degree, [-0.5, 0.5]).convert(kind=Polynomial).coef)
    )


_LOG2_SERIES, _EXP2_SERIES = _series(lambda x: np.log2(1.5 + x), 6), _series(np.exp2, 4)


@inlined
def log2(x: float) -> float:
    """For finite x >= 1."""
    bits = _to_bits(x)
    mantissa = _from_bits(np.int32((bits & 0x7FFFFF) | 0x3F800000))
    return single(np.int32((bits >> 23) - 127)) + polynomial(mantissa - single(1.5), _LOG2_SERIES)


@inlined
def exp2(x: float) -> float:
    """For x <= 0, flushed to 0 below -125."""
    rounded = x + _ROUNDER
    power = _from_bits(np.int32((_to_bits(rounded) + 127) << 23))
    value = power * polynomial(x - (rounded - _ROUNDER), _EXP2_SERIES)
    return value if x > _LEAST else single(0.0)
