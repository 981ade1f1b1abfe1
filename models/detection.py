"""What the ties in a column say about how it was recorded."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from mixzoo.models.scaling import robust_moments

SAME = 1e-5  # of a column's spread: closer values differ only by how they were stored
FEW_VALUES = 10
_FEW_EFFECTIVE = 12.0  # a normal has as many values, weighted by their shares, at a step of 0.3 deviations
_ROUGH = 0.02  # (step / deviation)**2 / 4 there
_ALIKE = 1.9  # the largest ratio of two steps side by side; that of log(1 + count) is 1.7
_FAR = 3.0  # standard deviations of the other values


class Tally:
    """A column's distinct values, in order, and how often each occurs."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.counts = np.unique(values, return_counts=True)
        self.scale = robust_moments(values)[1]
        if self.counts.max() == 1:
            return
        # Values that differ only by how they were stored count as one, unless that leaves too few to go by.
        first = np.flatnonzero(np.diff(self.values, prepend=-np.inf) > SAME * self.scale)
        if first.size >= 2 and self.values.size <= 10 * first.size:
            self.values, self.counts = self.values[first], np.add.reduceat(self.counts, first)

    @property
    def has_ties(self) -> bool:
        return bool(self.counts.max() > 1)

    @property
    def is_two_valued(self) -> bool:
        return bool(self.values.size == 2 and self.counts.sum() > 4)

    @cached_property
    def step(self) -> float:
        return float(np.quantile(np.diff(self.values), 0.2, method="lower"))

    @cached_property
    def piled(self) -> np.ndarray:
        """Which values are far commoner than their neighbours, as zeros or an instrument's limit are."""
        padded, counts = np.pad(self.counts, 1), self.counts
        usual = np.maximum(np.maximum(padded[:-2], padded[2:]), np.median(counts))
        return (counts >= 0.01 * counts.sum()) & (counts >= 8 * usual)

    @cached_property
    def unpiled_scale(self) -> float:
        others = np.repeat(self.values, np.where(self.piled, 0, self.counts))
        return robust_moments(others)[1] or self.scale

    def limits(self) -> tuple[float, float]:
        """Piles at the ends. One far from all other values is a placeholder, such as -999."""
        found, values = [-np.inf, np.inf], self.values
        for end, neighbour in ((0, 1), (-1, -2)):
            if (
                self.piled[end]
                and values.size > FEW_VALUES + 1
                and abs(values[neighbour] - values[end]) < _FAR * self.unpiled_scale
            ):
                found[end] = values[end]
        return found[0], found[1]

    def is_on_grid(self, step: float) -> bool:
        steps = np.diff(self.values) / step
        return bool(np.mean(np.abs(steps - np.round(steps)) < 0.02) >= 0.9 and self.values.size > 2)

    @cached_property
    def is_stepped(self) -> bool:
        """Whether the values lie on steps, even or not, as logarithms of counts do.

        Then the gaps on the two sides of a tied value are alike. Between measured values, two times in three they
        are not.
        """
        gaps, counts = np.diff(self.values), np.where(self.counts > 1, self.counts, 0)[1:-1]
        alike = np.abs(np.diff(np.log(gaps))) < np.log(_ALIKE)
        return bool(np.count_nonzero(counts) >= 3 and counts @ alike >= 0.8 * counts.sum())

    def spans(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the way down and up to each value's neighbours, but not across a break in the steps."""
        gaps = np.pad(np.diff(self.values), 1, "edge")
        places = np.maximum(self.values.searchsorted(values, "right") - 1, 0)
        below, above = gaps[places], gaps[places + 1]
        return np.minimum(below, _ALIKE * above) / 2, np.minimum(above, _ALIKE * below) / 2

    def is_coarse(self, step: float) -> bool:
        """Whether rounding would bias a group's variance by more than about 1%.

        Among normal groups, however many, pairs of rows g steps apart are as common as exp(-(g step / deviation)**2
        / 4). A liking for round digits also makes equal pairs common, but gives no such steady fall.
        """
        counts = np.where(self.piled & (self.values.size > FEW_VALUES), 0.0, self.counts)
        pairs = [counts @ (counts - 1)]
        if pairs[0] == 0:
            return step > 0.3 * self.scale
        if counts.sum() ** 2 / pairs[0] < _FEW_EFFECTIVE:
            return True
        for gap in (1, 2, 3):
            partners = np.minimum(
                np.searchsorted(self.values, self.values + (gap - 0.5) * step), counts.size - 1
            )
            pairs.append(
                counts
                @ (counts[partners] * (np.abs(self.values[partners] - self.values - gap * step) < step / 2))
            )
        # Each count of pairs is uncertain by about its root.
        return all(
            far <= near * np.exp(-(2 * gap + 1) * _ROUGH) - 3 * np.sqrt(near) or near == 0 < gap
            for gap, (near, far) in enumerate(pairwise(pairs))
        )
