"""Exact draws from GIG(order, chi, psi), with density w**(order - 1) exp(-(chi / w + psi w) / 2).

The log of the variable is log-concave for every parameter, so a flat top with two exponential tails
is an envelope (the idea of Devroye 2014). It needs no branches, and so vectorises.
"""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import exp, log
from mixzoo.custom_samplers.maths.random import Counter, normal_at, rejection_samplers, reserve, uniform_at
from mixzoo.custom_samplers.records import Matrix, Stream, Vector


@inlined
def centre_on_mode(order: float, chi: float, psi: float) -> tuple[float, float, float]:
    """The mode of log w as a value of w, and the coefficients of `log_ratio` around it."""
    large = 0.5 * (math.sqrt(order * order + chi * psi) + abs(order))
    small = max(0.25 * chi * psi / large, 1e-290)
    mode = (2.0 * large if order >= 0.0 else chi) / (psi if order >= 0.0 else 2.0 * large)
    return mode, (large if order >= 0.0 else small), (small if order >= 0.0 else large)


@inlined
def log_ratio(t: float, growth: float, up: float, down: float) -> float:
    """Log-density of t = log(w / mode), relative to its maximum; growth = exp(t)."""
    return -up * (growth - 1.0 - t) - down * (1.0 / growth - 1.0 + t)


@inlined
def reach(up: float, down: float) -> float:
    """A point t > 0 where the log-density has fallen by about 1. Any point would be valid."""
    return min(log(1.0 + 1.0 / up + math.sqrt(2.0 / up)), 1.0 / down + math.sqrt(2.0 / down))


@inlined
def _tail(up: float, down: float) -> tuple[float, float]:
    """Where the tangent at `reach` meets the flat top, and the area under it from there on."""
    t = reach(up, down)
    growth = exp(t)
    area = 1.0 / (up * (growth - 1.0) + down * (1.0 - 1.0 / growth))
    return t + log_ratio(t, growth, up, down) * area, area


@inlined
def _attempt(order: float, chi: float, psi: float, counter: Counter) -> float:
    mode, up, down = centre_on_mode(order, chi, psi)
    right, right_area = _tail(up, down)
    left, left_area = _tail(down, up)
    flat = uniform_at(counter, 0) * (left + right + left_area + right_area) - left - left_area
    depth = -log(uniform_at(counter, 1))
    beyond = right + depth * right_area if flat > right else -left - depth * left_area
    in_tail = (flat > right) | (flat < -left)
    t = beyond if in_tail else flat
    growth = exp(t)
    bound = log_ratio(t, growth, up, down) + (depth if in_tail else 0.0)
    return mode * growth if log(uniform_at(counter, 2)) < bound else -1.0


_draw_one, _draw_block = rejection_samplers(_attempt)


@kernel
def _fill_inverse_gaussian(stream: Stream, reciprocal: bool, chi: Vector, psi: float, out: Vector) -> None:
    """Orders -1/2 and, as its reciprocal, 1/2 need no rejection (Michael, Schucany and Haas 1976)."""
    counter = reserve(stream, 3 * chi.size)
    for i in range(chi.size):
        omega = math.sqrt(chi[i] * psi)
        r = normal_at(counter, 3 * i) ** 2 / (2.0 * omega)
        root = 1.0 + r + math.sqrt(r * (r + 2.0))
        takes_small_root = uniform_at(counter, 3 * i + 2) * (1.0 + root) < root
        out[i] = omega * (1.0 / psi) * (root if takes_small_root == reciprocal else 1.0 / root)


@kernel
def gig(stream: Stream, order: float, chi: float, psi: float) -> float:
    return _draw_one(stream, order, chi, psi)


@kernel
def fill_gig(stream: Stream, order: float, chi: Vector, psi: float, out: Vector, scratch: Matrix) -> None:
    """out[i] ~ GIG(order, chi[i], psi). Overwrites `chi` and two rows of `scratch`."""
    if abs(order) == 0.5 and psi > 0.0:
        _fill_inverse_gaussian(stream, order > 0.0, chi, psi, out)
    else:
        _draw_block(stream, order, chi, psi, out, scratch)
