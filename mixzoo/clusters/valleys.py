"""How deep a mixture's density dips between two sets of its components. No row is read.

Both sets are projected on the direction that best separates them, where their density is known. The dip is measured
from the least log-concave curve above it. One normal, flat or skewed group has none, and a small group on the flank
of a large one has one even if it makes no peak of its own.

The pieces of one skewed or curved group differ in shape, and leave a small dip wherever they meet. So between sets
of unlike shape, only that much of a valley counts as their rows could show: the density is smoothed as a kernel
estimate would be, and one standard error of that estimate is taken off.

Two lines that cross, or a tight group in a broad field, have no dip, and yet hardly overlap. That counts as a valley.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.maths.elementary import exp, log
from mixzoo.custom_samplers.maths.linalg import cholesky_into
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Vector

_POINTS = 41  # from one centre to the other
_KERNEL_AREA = math.sqrt(2.0)  # with it, a smoothed count's variance is its value
_LOG_HALO = math.log(3.0)  # a group's outer part may be so many times as wide as its core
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


@kernel
def _blend(first: Matrix, second: Matrix, weights: tuple[float, float], lower: Matrix) -> float:
    """Factorise a weighted sum of the leading axes into `lower`, and return half its log determinant."""
    for row in range(len(lower)):
        for column in range(row + 1):
            lower[row, column] = weights[0] * first[row, column] + weights[1] * second[row, column]
    return cholesky_into(lower, lower)


@kernel
def _gulf_in_shape(first: Matrix, second: Matrix, chance: float, lower: Matrix) -> float:
    """The valley of two equal normals that overlap as little as these covariances would about one centre.

    One may first shrink towards the other, as a halo to its core. `chance` is the variance of a mean of their rows.
    """
    d, halves = (
        len(lower),
        (_blend(first, second, (1.0, 0.0), lower), _blend(first, second, (0.0, 1.0), lower)),
    )
    log_ratio = min(max((halves[0] - halves[1]) / d, -_LOG_HALO), _LOG_HALO)
    blended = _blend(first, second, (0.5 * math.exp(-log_ratio), 0.5 * math.exp(log_ratio)), lower)
    return 1.0 - 2.0 * math.exp(0.5 * (halves[0] + halves[1]) - blended + 0.25 * d * (d + 1) * chance)


@summing
def measure_valleys(
    components: tuple[Vector, Matrix, Cube],
    sets: tuple[Vector, Matrix, Cube, Cube, Vector],
    owners: Indices,
    pairs: tuple[Indices, Indices],
    unlike: float,
    axes: tuple[int, int],
    out: Cube,
) -> None:
    """Write out[:, a, b] and out[:, b, a] for each pair of sets: the valley's depth, and the centres' distance.

    The depth runs from 0 to 1, an empty gap, and the distance is in standard deviations. Components and sets are
    expected rows, means and covariances. Sets also have the mean covariance of their components, and the log
    determinant of their own. `owners` has each component's set. Shapes are wholly `unlike` from that value of the
    Bhattacharyya distance's covariance term. `axes` counts the first, which are columns, and the last, which are
    of categories. In those the pieces of one group would not differ.
    """
    (rows, means, covariances), (sizes, centres, spreads, inner, log_dets) = components, sets
    d, columns = means.shape[1], min(axes[0], means.shape[1] - axes[1])
    lower, direction, counts, logs = np.empty((d, d)), np.empty(d), np.empty(_POINTS), np.empty(_POINTS)
    leading = np.empty((columns, columns))
    for pair in range(pairs[0].size):
        a, b = pairs[0][pair], pairs[1][pair]
        apart = 0.0
        for row in range(d):
            direction[row] = centres[b, row] - centres[a, row]
            apart += direction[row] ** 2 * (row >= d - axes[1])
        difference = _blend(spreads[a], spreads[b], (0.5, 0.5), lower) - 0.25 * (log_dets[a] + log_dets[b])
        if (
            sizes[a] + sizes[b] > rows[a] + rows[b]
        ):  # the whole spread of a curved set would point across its bend
            _blend(inner[a], inner[b], (0.5, 0.5), lower)
        caution = min(max(difference / unlike, 0.0), 1.0) * math.exp(-0.5 * apart)
        square = _discriminant(lower, direction)
        variances = _variance_along(direction, spreads[a]), _variance_along(direction, spreads[b])
        both = min(sizes[a], _ENOUGH_ROWS) * min(sizes[b], _ENOUGH_ROWS)
        bandwidth = min(
            0.9 * (variances[0] * variances[1]) ** 0.25 * both**-0.1, 0.25 * square
        )  # Silverman's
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
        depth = _deepest_dip(counts, logs, caution)
        if columns and 1.0 - 2.0 * math.exp(-difference) > depth:  # or the gulf is no deeper
            depth = max(depth, _gulf_in_shape(spreads[a], spreads[b], 1 / sizes[a] + 1 / sizes[b], leading))
        out[0, a, b] = out[0, b, a] = depth
        out[1, a, b] = out[1, b, a] = square / math.sqrt(0.5 * (variances[0] + variances[1]))
