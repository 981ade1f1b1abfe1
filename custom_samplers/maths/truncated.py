"""The standard normal cut to an interval, without branches."""

import math

import numpy as np
from scipy import special

from mixzoo.custom_samplers.compiling import inlined
from mixzoo.custom_samplers.maths.elementary import exp, interpolate, log, polynomial, scaled_normal_tail

# With t = sqrt(-2 log p), the quantile of p <= 1/2 plus t is smooth in log t, down to the least float.
_LOW, _HIGH = 0.5 * math.log(2 * math.log(2)), 0.5 * math.log(2 * 710)


def _quantile_plus_t(u: np.ndarray) -> np.ndarray:
    t = np.exp(_LOW + (u + 1) * (_HIGH - _LOW) / 2)
    return special.ndtri_exp(-0.5 * t * t) + t


_QUANTILE_PLUS_T = interpolate(_quantile_plus_t, 20)


@inlined
def normal_cdf(x: float) -> float:
    tail = scaled_normal_tail(x) * exp(-0.5 * x * x)
    return tail if x < 0.0 else 1.0 - tail


@inlined
def normal_quantile(p: float) -> float:
    square = -2.0 * log(p if p < 0.5 else 1.0 - p)
    place = (0.5 * log(square) - _LOW) * (2.0 / (_HIGH - _LOW)) - 1.0
    lower = polynomial(place, _QUANTILE_PLUS_T) - math.sqrt(square)
    return lower if p < 0.5 else -lower


@inlined
def mirrored(a: float, b: float) -> tuple[float, float, float]:
    """The interval or its mirror image, whichever lies lower, where the CDF keeps its digits; and the sign."""
    flips = a > -b
    return (-b if flips else a), (-a if flips else b), (-1.0 if flips else 1.0)


@inlined
def truncated_quantile(a: float, b: float, u: float, bounded: bool) -> float:
    """Exact within 37 standard deviations, and the near end beyond. Unless `bounded`, one end is infinite."""
    low, high, sign = mirrored(a, b)
    below = normal_cdf(low) if bounded else 0.0
    x = normal_quantile(below + u * (normal_cdf(high) - below))
    x = x if (x < high) & (high > -37.0) else high
    return sign * (x if x > low else low)


@inlined
def log_normal_mass(a: float, b: float) -> float:
    low, high, _ = mirrored(a, b)
    top = high if high < 0.0 else 0.0  # exp(-top**2 / 2) is taken out, so that far tails do not underflow
    upper = scaled_normal_tail(high)
    upper = upper if high < 0.0 else 1.0 - upper * exp(-0.5 * high * high)
    lower = scaled_normal_tail(low) * exp(0.5 * (top * top - low * low))
    return log(upper - lower if upper > lower else 0.0) - 0.5 * top * top
