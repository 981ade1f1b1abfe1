"""The Bessel function K of real order, for a block of arguments at once.

Small orders climb by recurrence from the two nearest 0. Large ones have Debye's expansion, from which the recurrence
cannot descend: it is unstable that way.
"""

import math

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.polynomial import Polynomial, chebyshev
from scipy import special

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import exp, expm1, interpolate, log, polynomial
from mixzoo.custom_samplers.records import Matrix, Vector

DEBYE_FROM = 12.0  # the order from which the expansion has twelve digits
_DEBYE_TERMS, _NEAR_TERMS, _FAR_TERMS = 13, 12, 19
_DEBYE_POWERS = 3 * _DEBYE_TERMS - 2
_LARGEST = 1e20  # beyond this x, log K is -x to every digit, and the recurrence could overflow


def _debye_polynomials() -> Matrix:
    """Row k holds u_k(p), by Abramowitz and Stegun, 9.3.10."""
    table, u = np.zeros((_DEBYE_TERMS, _DEBYE_POWERS)), Polynomial([1.0])
    for row in table:
        row[: u.coef.size] = u.coef
        u = Polynomial([0, 0, 0.5, 0, -0.5]) * u.deriv() + (Polynomial([1, 0, -5]) * u).integ() / 8
    return table


def _far_polynomials() -> Matrix:
    """sqrt(x) exp(x) K_v(x) for x >= 2 and |v| <= 3/2: powers of v² - 9/8 by row, and of 4/x - 1 by column."""
    squares = 1.125 * chebyshev.chebpts1(11)
    in_x = [
        interpolate(lambda u, v=v: special.kve(v, 4 / (u + 1)) * np.sqrt(4 / (u + 1)), _FAR_TERMS - 1)
        for v in np.sqrt(squares + 1.125)
    ]
    return np.ascontiguousarray(np.linalg.solve(np.vander(squares, increasing=True), in_x))


_DEBYE, _FAR = _debye_polynomials(), _far_polynomials()
# (1 / Gamma(1 - v) - 1 / Gamma(1 + v)) / 2v as a polynomial in 2v, since the difference cancels near 0.
_GAMMA_GAP = interpolate(lambda u: (special.rgamma(1 - u / 2) - special.rgamma(1 + u / 2)) / u, 15)


@kernel
def _combine_rows(table: Matrix, base: float) -> Vector:
    """The sum over k of base**k table[k]."""
    out = np.zeros(table.shape[1])
    for row in range(table.shape[0] - 1, -1, -1):
        for column in range(out.size):
            out[column] = out[column] * base + table[row, column]
    return out


@inlined
def debye_series(order: float) -> tuple[float, ...]:
    """The polynomial in p = order / r, with r² = order² + x², that corrects Laplace's approximation to K(x)."""
    return to_fixed_tuple(_combine_rows(_DEBYE, -1.0 / order), _DEBYE_POWERS)


@kernel
def _temme_series(v: float) -> Matrix:
    """Temme's two sums are linear in his first f, p and q. The rows are their three factors each, in powers of x²/4."""
    series = np.empty((6, _NEAR_TERMS))
    for start in range(3):
        f, p, q = 1.0 * (start == 0), 1.0 * (start == 1), 1.0 * (start == 2)
        for k in range(1, _NEAR_TERMS + 1):
            series[start, k - 1], series[3 + start, k - 1] = f, p - (k - 1) * f
            share = 1.0 / (k * (k * k - v * v))
            f, p, q = (k * f + p + q) * share, p * (k + v) * share, q * (k - v) * share
    return series


@inlined
def _sum_series(series: Matrix, y: float, f: float, p: float, q: float) -> float:
    value = f * polynomial(y, to_fixed_tuple(series[0], _NEAR_TERMS))
    value += p * polynomial(y, to_fixed_tuple(series[1], _NEAR_TERMS))
    return value + q * polynomial(y, to_fixed_tuple(series[2], _NEAR_TERMS))


@kernel
def _near_orders(v: float, x: Vector, log_half: Vector, first: Vector, second: Vector) -> None:
    """Where x < 2, by Temme, "On the numerical evaluation of the modified Bessel function of the third kind"."""
    series, size = _temme_series(v), max(abs(v), 1e-100)
    of_first, of_second = series[:3], series[3:]
    above, below = 0.5 * math.gamma(1.0 + v), 0.5 * math.gamma(1.0 - v)
    of_cosh, of_sinh = 2.0 * above * below * polynomial(2.0 * v, _GAMMA_GAP), 0.5 * (above + below) / size
    for i in range(x.size):
        near, excess = min(x[i], 2.0), expm1(-size * min(log_half[i], 0.0))
        large, small = 1.0 + excess, 1.0 / (1.0 + excess)
        f = of_cosh * (large + small) + of_sinh * excess * (1.0 + small)
        p, q = above * (large if v > 0.0 else small), below * (small if v > 0.0 else large)
        y, growth = 0.25 * near * near, exp(near)
        k0, k1 = growth * _sum_series(of_first, y, f, p, q), growth * _sum_series(of_second, y, f, p, q)
        first[i], second[i] = (k0 if x[i] < 2.0 else first[i]), (k1 if x[i] < 2.0 else second[i])


@kernel
def _first_two_orders(v: float, x: Vector, log_half: Vector, first: Vector, second: Vector) -> None:
    """exp(x) K_v(x) and (x / 2) exp(x) K_(v + 1)(x), for |v| <= 1/2."""
    of_first = to_fixed_tuple(_combine_rows(_FAR, v * v - 1.125), _FAR_TERMS)
    of_second = to_fixed_tuple(_combine_rows(_FAR, (v + 1.0) ** 2 - 1.125), _FAR_TERMS)
    near = 0
    for i in range(x.size):
        far = min(max(x[i], 2.0), _LARGEST)
        reciprocal = 1.0 / far
        u, root = 4.0 * reciprocal - 1.0, math.sqrt(reciprocal)
        first[i], second[i] = root * polynomial(u, of_first), 0.5 * far * root * polynomial(u, of_second)
        near += x[i] < 2.0
    if near:
        _near_orders(v, x, log_half, first, second)


@kernel
def log_bessel_of_small_order(order: float, x: Vector, out: Vector, scratch: Matrix) -> None:
    """out = log((x / 2)**order K_order(x)), for |order| <= DEBYE_FROM and x > 0. Overwrites two rows of `scratch`."""
    steps = int(abs(order) + 0.5)
    v, log_half, following = abs(order) - steps, scratch[0], scratch[1]
    for i in range(x.size):
        log_half[i] = log(0.5 * x[i])
    _first_two_orders(v, x, log_half, out, following)
    for step in range(1, steps):
        for i in range(x.size):
            half = 0.5 * min(x[i], _LARGEST)
            out[i], following[i] = following[i], (v + step) * following[i] + half * half * out[i]
    for i in range(x.size):
        out[i] = log(following[i] if steps else out[i]) + (order - steps) * log_half[i] - x[i]
