"""The order in which components join, and where to stop."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mixzoo.clusters.landscape import Landscape, Members

DEEP = 0.3  # a valley that parts two clusters
# Many rows in few columns leave chance little room to make a dip, so a shallower one counts.
_MANY_ROWS, _FEW_COLUMNS, _DEEP_IF_CLEAR = 1000, 4, 0.2
_SMALL_SHARE, _FAR = 0.02, 5.0


class Merge(NamedTuple):
    first: int  # the lowest component of each side
    second: int
    valley: float
    contrast: float  # how many times wider one side is than the other


@dataclass(frozen=True)
class Tree:
    components: int
    merges: tuple[Merge, ...]  # it ends at one cluster, or at one for each labelled class
    deep: float  # the valley that parts two clusters in this table

    @property
    def fewest(self) -> int:
        return self.components - len(self.merges)

    def cut(self, k: int) -> list[Members]:
        """The components of each of k clusters."""
        sets: dict[int, Members] = {j: (j,) for j in range(self.components)}
        for merge in self.merges[: self.components - k]:
            sets[merge.first] = tuple(sorted(sets[merge.first] + sets.pop(merge.second)))
        return list(sets.values())

    def natural_k(self, contrast: float = math.inf) -> int:
        """Joining stops at the first deep valley, or at two sides that differ in width by more than `contrast`.

        The two signs add up as a distance does, so most of each is enough.
        """
        stops = (
            place
            for place, merge in enumerate(self.merges)
            if merge.valley > -1
            and math.hypot(max(merge.valley, 0) / self.deep, math.log(merge.contrast, contrast)) > 1
        )
        return self.components - next(stops, len(self.merges))


def _resistance(landscape: Landscape, first: Members, second: Members) -> tuple[float, float]:
    """Shallow valleys go first. Of deep ones, those that cut off few rows go first, and near ones before far."""
    depth, distance = landscape.valley(first, second)
    if depth > DEEP:
        share = min(landscape.size(first), landscape.size(second)) / landscape.n
        remoteness = max(distance, _FAR) / (max(distance, _FAR) + _FAR)
        depth = DEEP + (depth - DEEP) * remoteness * math.sqrt(min(share / _SMALL_SHARE, 1))
    return depth, distance


def grow_tree(landscape: Landscape, labelled: int = 0) -> Tree:
    """The first `labelled` components are classes that the user told apart, and never join each other."""
    sets: list[Members] = [(j,) for j in range(landscape.k)]
    pairs = {(a, b): _resistance(landscape, a, b) for a, b in combinations(sets, 2) if b[0] >= labelled}
    merges = []
    while pairs:
        a, b = min(pairs, key=pairs.__getitem__)
        contrast = float(np.exp(abs(landscape.log_width(a) - landscape.log_width(b))))
        merges.append(Merge(a[0], b[0], landscape.valley(a, b).depth, contrast))
        joined, sets = tuple(sorted(a + b)), [each for each in sets if each not in (a, b)]
        pairs = {pair: value for pair, value in pairs.items() if a not in pair and b not in pair}
        for other in sets:
            if max(joined[0], other[0]) >= labelled:
                pairs[min(joined, other), max(joined, other)] = _resistance(landscape, joined, other)
        sets.append(joined)
    clear = landscape.n > _MANY_ROWS and landscape.d <= _FEW_COLUMNS
    return Tree(landscape.k, tuple(merges), _DEEP_IF_CLEAR if clear else DEEP)
