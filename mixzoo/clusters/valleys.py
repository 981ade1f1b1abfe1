"""How deep a mixture's density dips between two sets of its components. No row is read.

Both sets are projected on the direction that best separates them, where their density is known. The dip is measured
from the least log-concave curve above it. One normal, flat or skewed group has none, and a small group on the flank
of a large one has one even if it makes no peak of its own.

The pieces of one skewed or curved group differ in shape, and leave a small dip wherever they meet. So between sets
of unlike shape, only that much of a valley counts as their rows could show: the density is smoothed as a kernel
estimate would be, and one standard error of that estimate is taken off.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.maths.elementary import exp, log
from mixzoo.custom_samplers.maths.linalg import cholesky_into
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Vector

_POINTS = 41  # from one centre to the other
_KERNEL_AREA = math.sqrt(
    2.0
)  # makes a smoothed count whose variance is its value, from unscaled normal curves
_ENOUGH_ROWS, _LEAST_ERROR = 2000.0, 0.05  # past these, the answer would depend on the size of the file


@summing
def _discriminant(lower: Matrix, gap: Vector) -> float:
    """Overwrite the gap with inv(lower lower') gap, and return the squared Mahalanobis distance."""
    square = 1e-300
    for row in range(gap.size):
        value = gap[row]
        for column in range(row):
            value -= lower[row, column] * gap[column]
        gap[row] = value / lower[row, row]
        square += gap[row] * gap[row]
    for row in range(gap.size - 1, -1, -1):
        gap[row] /= lower[row, row]
        for column in range(row):
            gap[column] -= lower[row, column] * gap[row]
    return square


@summing
def _variance_along(direction: Vector, covariance: Matrix) -> float:
    variance = 1e-300
    for row in range(direction.size):
        for column in range(direction.size):
            variance += direction[row] * covariance[row, column] * direction[column]
    return variance


@kernel
def _deepest_dip(counts: Vector, logs: Vector, caution: float) -> float:
    """Less `caution` standard errors. The least concave curve above the logs is followed from corner to corner."""
    for point in range(_POINTS):
        logs[point] = log(counts[point])
    depth, corner = 0.0, 0
    while corner < _POINTS - 1:
        steepest, following = -math.inf, corner + 1
        for point in range(corner + 1, _POINTS):
            slope = (logs[point] - logs[corner]) / (point - corner)
            if slope > steepest:
                steepest, following = slope, point
        for point in range(corner + 1, following):
            above = exp(logs[corner] + steepest * (point - corner))
            error = max(math.sqrt(1.0 / counts[point] + 0.5 / above), _LEAST_ERROR)
            depth = max(depth, 1.0 - counts[point] / above * (1.0 + caution * error))
        corner = following
    return depth


@summing
def measure_valleys(
    components: tuple[Vector, Matrix, Cube],
    sets: tuple[Vector, Matrix, Cube, Vector],
    owners: Indices,
    pairs: tuple[Indices, Indices],
    unlike: float,
    measured: int,
    out: Cube,
) -> None:
    """Write out[:, a, b] and out[:, b, a] for each pair of sets: the valley's depth, and the centres' distance.

    The depth runs from 0 to 1, an empty gap, and the distance is in standard deviations. Components and sets are
    expected rows, means and covariances, and sets have the logs of their determinants too. `owners` has each
    component's set. Shapes are wholly `unlike` from that value of the Bhattacharyya distance's covariance term.
    The axes after the `measured` ones are of categories, in which the pieces of one group would not differ.
    """
    (rows, means, covariances), (sizes, centres, spreads, log_dets) = components, sets
    d = means.shape[1]
    pooled, direction, counts, logs = np.empty((d, d)), np.empty(d), np.empty(_POINTS), np.empty(_POINTS)
    for pair in range(pairs[0].size):
        a, b = pairs[0][pair], pairs[1][pair]
        apart = 0.0
        for row in range(d):
            direction[row] = centres[b, row] - centres[a, row]
            apart += direction[row] ** 2 * (row >= measured)
            for column in range(row + 1):
                pooled[row, column] = 0.5 * (spreads[a, row, column] + spreads[b, row, column])
        difference = cholesky_into(pooled, pooled) - 0.25 * (log_dets[a] + log_dets[b])
        caution, square = min(max(difference / unlike, 0.0), 1.0), _discriminant(pooled, direction)
        caution *= math.exp(-0.5 * apart)
        variances = _variance_along(direction, spreads[a]) * _variance_along(direction, spreads[b])
        both = min(sizes[a], _ENOUGH_ROWS) * min(sizes[b], _ENOUGH_ROWS)
        bandwidth = min(0.9 * variances**0.25 * both**-0.1, 0.25 * square)  # Silverman's
        for point in range(_POINTS):
            counts[point] = 0.5 * caution + 1e-100
        for j in range(rows.size):
            if owners[j] == a or owners[j] == b:
                place = 0.0
                for row in range(d):
                    place += direction[row] * (means[j, row] - centres[a, row])
                width = math.sqrt(_variance_along(direction, covariances[j]) + caution * bandwidth**2)
                peak = _KERNEL_AREA * rows[j] * bandwidth / width
                for point in range(_POINTS):
                    score = (point * (square / (_POINTS - 1)) - place) / width
                    counts[point] += peak * exp(-0.5 * score * score)
        out[0, a, b] = out[0, b, a] = _deepest_dip(counts, logs, caution)
        out[1, a, b] = out[1, b, a] = math.sqrt(square)
