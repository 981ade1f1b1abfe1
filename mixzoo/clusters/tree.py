"""The rule: the order in which one draw's components join, and where to stop."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixzoo.clusters.valleys import measure_valleys
from mixzoo.results.moments import Moments

Members = tuple[int, ...]  # components, in rising order
_TIE_BREAK = 1e-3  # of the distance: among sets with no valley between them, the nearest join first


@dataclass(frozen=True)
class Rule:
    """All its settings. A clustering is saved with them."""

    rows: int  # of the table
    least_weight: float  # of a component that takes part; a slighter one follows its nearest
    deep: float = 0.3  # a valley that parts two clusters: that of equal normals 2.9 standard deviations apart
    gap: float = 0.98  # valleys deeper than this are all alike
    unlike: float = 0.05  # a difference in shape: that of one axis 1.6 times as long
    categorical: int = 0  # how many of the components' axes, the last, are of categories
    columns: int = 0  # and how many, the first, are measurements, in which shape alone can part two sets

    @classmethod
    def for_rows(cls, n: int, categorical: int = 0, columns: int = 0) -> "Rule":
        """A component needs 2 rows in a table of 100, and 10 in one of 2500 or more."""
        return cls(n, float(np.clip(np.sqrt(n) / 5, 2, 10)) / n, categorical=categorical, columns=columns)


class Merge(NamedTuple):
    first: int  # the lowest component of each side
    second: int
    valley: float


@dataclass(frozen=True)
class Tree:
    components: int
    merges: tuple[Merge, ...]  # it ends at one cluster, or at one for each labelled class

    @property
    def fewest(self) -> int:
        return self.components - len(self.merges)

    def cut(self, k: int) -> list[Members]:
        """The components of each of k clusters."""
        sets: dict[int, Members] = {j: (j,) for j in range(self.components)}
        for merge in self.merges[: self.components - k]:
            sets[merge.first] = tuple(sorted(sets[merge.first] + sets.pop(merge.second)))
        return list(sets.values())

    def natural_k(self, rule: Rule) -> int:
        """Joining stops at the first deep valley."""
        stops = (place for place, merge in enumerate(self.merges) if merge.valley > rule.deep)
        return self.components - next(stops, len(self.merges))


class Landscape:
    """One draw's components in sets, each known by its lowest, and the valleys between those.

    Along one direction, the valleys inside a large set blur its edge. So two sets are never parted less than their
    two closest components are: that keeps a ring apart from its centre, and a field of close groups from collapsing.
    """

    def __init__(self, components: Moments, rule: Rule) -> None:
        counted = components._replace(weights=components.weights * rule.rows)
        self._components = Moments(*(np.array(part, float, order="C") for part in counted))
        self.sets = Moments(*(part.copy() for part in self._components))  # with rows for weights
        self._unlike, self._log_dets = rule.unlike, np.linalg.slogdet(components.covariances)[1]
        k, self._axes = len(components.weights), (rule.columns, rule.categorical)
        self._inner = self.sets.covariances.copy()
        self.owners, self._measured = np.arange(k), np.zeros((2, k, k))
        self._measure(*np.nonzero(self.owners[:, None] < self.owners))
        self._closest, self.distances = self._measured[0].copy(), self._measured[1]

    def _measure(self, first: np.ndarray, second: np.ndarray) -> None:
        pairs = np.ascontiguousarray(first), np.ascontiguousarray(second)
        (rows, means, covariances), sets = self._components, (*self.sets, self._inner, self._log_dets)
        measure_valleys(
            (rows, means, covariances), sets, self.owners, pairs, self._unlike, self._axes, self._measured
        )

    @property
    def depths(self) -> np.ndarray:
        return np.maximum(self._measured[0], self._closest)

    def join(self, first: int, second: int) -> None:
        weights, means, covariances = self.sets
        share, gap = weights[second] / (weights[first] + weights[second]), means[second] - means[first]
        change = covariances[second] - covariances[first] + (1 - share) * gap[:, None] * gap
        covariances[first] += share * change
        self._inner[first] += share * (self._inner[second] - self._inner[first])
        self._log_dets[first] = np.linalg.slogdet(covariances[first])[1]
        means[first] += share * gap
        weights[first] += weights[second]
        weights[second], self.owners[self.owners == second] = 0.0, first
        self._closest[first] = self._closest[:, first] = self._closest[[first, second]].min(axis=0)
        others = np.flatnonzero(weights)
        self._measure(np.full(others.size, first), others)


def join_components(components: Moments, rule: Rule, labelled: int = 0, whole: bool = True) -> list[Merge]:
    """The shallowest valley goes first. Unless the `whole` tree is wanted, it stops when all are deep.

    Of deep valleys, those that are only just so go first, and those that cut off few rows, and near ones. The first
    `labelled` components are classes that the user told apart, and never join each other.
    """
    landscape, k, merges = Landscape(components, rule), len(components.weights), []
    barred = np.where(np.tri(k, dtype=bool) | (np.arange(k) < labelled), np.inf, 0.0)
    for _ in range(k - max(labelled, 1)):
        depths, weights = landscape.depths, landscape.sets.weights
        costs = depths + barred
        if costs.min() <= rule.deep:
            costs = np.where(costs <= rule.deep, costs + _TIE_BREAK * landscape.distances, np.inf)
        elif whole:
            excess = np.minimum(depths, rule.gap) - rule.deep
            costs = excess * landscape.distances * np.sqrt(np.minimum.outer(weights, weights)) + barred
        else:
            break
        first, second = divmod(int(costs.argmin()), k)
        merges.append(Merge(first, second, float(depths[first, second])))
        landscape.join(first, second)
        barred[second] = barred[:, second] = np.inf
    return merges
