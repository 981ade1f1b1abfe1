"""Adaptive rejection Metropolis sampling.

Gilks, Best and Tan 1995, "Adaptive Rejection Metropolis Sampling within Gibbs Sampling". The envelope
is built from chords through the abscissae, gains a point at each rejection, and need not lie above
the density: a Metropolis step corrects for that. For a log-concave density the step always accepts,
and the draw is exact and independent.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.records import Matrix, Stream, Vector, int64

MAX_POINTS = 64
_FLOOR = -1e100  # stands in for a log-density of -inf, so that chords stay finite


@kernel
def _chord(points: Matrix, first: int, x: float) -> float:
    """The line through abscissae `first` and `first + 1`, at x."""
    (x0, y0), (x1, y1) = points[first], points[first + 1]
    slope = (y1 - y0) / (x1 - x0)
    return y0 + slope * (x - x0) if y0 > y1 else y1 + slope * (x - x1)


@kernel
def _build_envelope(points: Matrix, lower: float, upper: float) -> Matrix:
    """Linear pieces (left, right, value at left, value at right) of the paper's equation 6."""
    count = points.shape[0]
    pieces = np.empty((2 * count, 4))
    pieces[0] = lower, points[0, 0], _chord(points, 0, lower), points[0, 1]
    pieces[-1] = points[-1, 0], upper, points[-1, 1], _chord(points, count - 2, upper)
    for i in range(count - 1):
        (left, at_left), (right, at_right) = points[i], points[i + 1]
        # How far the neighbouring chords rise above this one, each at its far end.
        from_left = _chord(points, i - 1, right) - at_right if i > 0 else math.inf
        from_right = _chord(points, i + 1, left) - at_left if i < count - 2 else math.inf
        share, lift = 0.5, 0.0
        if from_left > 0.0 and from_right > 0.0:
            share = 1.0 / (1.0 + from_left / from_right)
            lift = 1.0 / (1.0 / from_left + 1.0 / from_right)
        corner = left + share * (right - left)
        at_corner = (1.0 - share) * at_left + share * at_right + lift
        if min(at_left, at_right) <= _FLOOR or lift > 1e50:  # the support ends nearby: stay flat
            at_left = at_right = at_corner = max(at_left, at_right)
        pieces[2 * i + 1] = left, corner, at_left, at_corner
        pieces[2 * i + 2] = corner, right, at_corner, at_right
    return pieces


@kernel
def _envelope_at(pieces: Matrix, x: float) -> float:
    for left, right, at_left, at_right in pieces:
        if left <= x <= right and right > left:
            return at_left + (at_right - at_left) * (x - left) / (right - left)
    return -math.inf


@kernel
def _draw_from_envelope(stream: Stream, pieces: Matrix) -> float:
    top = -math.inf
    for left, right, at_left, at_right in pieces:
        if right > left:
            top = max(top, at_left, at_right)
    cumulative = np.zeros(pieces.shape[0] + 1)
    for i, (left, right, at_left, at_right) in enumerate(pieces):
        fall = max(abs(at_right - at_left), 1e-12)
        height = math.exp(min(max(at_left, at_right) - top, 0.0))
        cumulative[i + 1] = cumulative[i] + (right - left) * height * -math.expm1(-fall) / fall
    target, chosen = uniform(stream) * cumulative[-1], 0
    while cumulative[chosen + 1] < target:
        chosen += 1
    left, right, at_left, at_right = pieces[chosen]
    fall = max(abs(at_right - at_left), 1e-12)
    from_high_end = -math.log1p(uniform(stream) * math.expm1(-fall)) / fall * (right - left)
    return left + from_high_end if at_left > at_right else right - from_high_end


@kernel
def _insert(points: Matrix, count: int, x: float, value: float) -> int:
    """Add an abscissa in order, unless the table is full or has it already. Returns the new count."""
    for i in range(count):
        if points[i, 0] == x:
            return count
    if count == MAX_POINTS:
        return count
    place = count
    while place > 0 and points[place - 1, 0] > x:
        points[place] = points[place - 1, 0], points[place - 1, 1]
        place -= 1
    points[place] = x, max(value, _FLOOR)
    return count + 1


def arms_sampler(log_density: Callable[[float, Any], float]) -> Callable[..., float]:
    """An ARMS update for `log_density(x, context)`. Wrap it in `kernel` if the density is compiled."""

    def update(
        stream: Stream, current: float, abscissae: Vector, lower: float, upper: float, context: Any
    ) -> float:
        """The next state in [lower, upper]. The three or more abscissae must not depend on `current`."""
        points, count = np.empty((MAX_POINTS, 2)), int64(0)
        for x in abscissae:
            count = _insert(points, count, x, log_density(x, context))
        for _ in range(100 * MAX_POINTS):
            pieces = _build_envelope(points[:count], lower, upper)
            proposal = _draw_from_envelope(stream, pieces)
            at_proposal = log_density(proposal, context)
            excess = at_proposal - _envelope_at(pieces, proposal)
            if math.log(uniform(stream)) < excess:
                current_excess = log_density(current, context) - _envelope_at(pieces, current)
                log_ratio = max(excess, 0.0) - max(current_excess, 0.0)
                return proposal if math.log(uniform(stream)) < log_ratio else current
            count = _insert(points, count, proposal, at_proposal)
        return current

    return update
