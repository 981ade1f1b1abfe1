"""How deep the density dips between two groups of rows, seen along the direction that best separates them.

The dip is measured from the least log-concave curve above the density. One normal, flat or skewed group has none,
and a small group on the flank of a large one has one even if it makes no peak of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

_NEGLIGIBLE = 0.005  # of a group's largest membership
_CELLS_PER_BANDWIDTH, _MARGIN = 3, 12
_KERNEL_ROUGHNESS = 0.2821  # 1 / (2 sqrt(pi)): a smoothed count over this has its own value as variance
_ENOUGH_ROWS = 2000  # more would narrow the bandwidth, and make the answer depend on the size of the file
_LEAST_ERROR = 0.05


class Group(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray  # of those rows
    size: float
    mean: np.ndarray
    covariance: np.ndarray


class Valley(NamedTuple):
    depth: (
        float  # up to 1 for an empty gap, less one standard error; so at most 0 where there is no sign of one
    )
    distance: float  # between the centres, in the groups' standard deviations


def weigh_group(y: np.ndarray, memberships: np.ndarray) -> Group:
    rows = np.flatnonzero(memberships >= max(_NEGLIGIBLE * memberships.max(), 1e-300))
    weights, points = memberships[rows], y[rows]
    size = weights.sum() + 1e-300
    mean = weights @ points / size
    points -= mean
    return Group(rows, weights, float(size), mean, (points.T * weights) @ points / size)


def _discriminant(a: Group, b: Group, blur: float) -> np.ndarray:
    """Scaled so that the centres are 1 apart. A small group's covariance leans on the pooled one."""
    d, gap = a.mean.size, b.mean - a.mean
    pooled = (a.size * a.covariance + b.size * b.covariance) / (a.size + b.size)
    pooled = pooled + np.diag(0.1 * min(0.5, d / (a.size + b.size)) * np.diag(pooled) + 1e-9)
    both = sum((each.size * each.covariance + (d + 2) * pooled) / (each.size + d + 2) for each in (a, b))
    direction = np.linalg.solve(both + 2 * blur**2 * np.eye(d), gap)
    return direction / (direction @ gap + 1e-300)


def _corners_above(values: np.ndarray) -> np.ndarray:
    """Where the least concave curve above the values touches them."""
    corners: list[tuple[int, float]] = []
    for place, value in enumerate(values.tolist()):
        while len(corners) > 1:
            (start, first), (middle, second) = corners[-2:]
            if (second - first) * (place - middle) > (value - second) * (middle - start):
                break
            corners.pop()
        corners.append((place, value))
    return np.array([place for place, _ in corners])


def _deepest_dip(counts: np.ndarray) -> float:
    places, corners = np.arange(counts.size), _corners_above(np.log(counts))
    ratios = counts / np.exp(np.interp(places, corners, np.log(counts[corners])))
    errors = np.sqrt(1 / counts + np.interp(places, corners, 0.5 / counts[corners]))
    return float(1 - (ratios * (1 + np.maximum(errors, _LEAST_ERROR))).min())


def measure_valley(y: np.ndarray, a: Group, b: Group, blur: float = 0.0) -> Valley:
    """Detail finer than `blur`, in the units of y, does not count."""
    direction = _discriminant(a, b, blur)
    spreads = np.sqrt([max(direction @ each.covariance @ direction, 1e-18) for each in (a, b)])
    usual = 0.9 * spreads * np.minimum([a.size, b.size], _ENOUGH_ROWS) ** -0.2  # Silverman's, for each side
    bandwidth = max(np.clip(np.sqrt(usual.prod()), 0.01, 0.25), min(blur * np.linalg.norm(direction), 0.5))
    cell = bandwidth / _CELLS_PER_BANDWIDTH
    length = int(1 / cell) + 1 + 2 * _MARGIN
    counts = np.zeros(length)
    for each in (a, b):
        places = (y[each.rows] @ direction - a.mean @ direction) / cell + _MARGIN
        inside = (places >= 0) & (places < length)
        counts += np.bincount(places[inside].astype(int), each.weights[inside], length)
    smooth = gaussian_filter1d(counts, _CELLS_PER_BANDWIDTH, mode="constant")[_MARGIN : 1 - _MARGIN]
    depth = _deepest_dip(smooth * _CELLS_PER_BANDWIDTH / _KERNEL_ROUGHNESS + 0.5)
    return Valley(depth, float((spreads**2).mean() ** -0.5) if direction.any() else 0.0)
