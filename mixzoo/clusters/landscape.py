"""The valleys between any two sets of a mixture's components."""

from itertools import product

import numpy as np

from mixzoo.clusters.valleys import Group, Valley, measure_valley, weigh_group
from mixzoo.models.blurring import WIDTH, sharp_values
from mixzoo.models.counts import CLUSTERING, refuse_fractions
from mixzoo.models.principal import principal_components
from mixzoo.models.scaling import tame_deviations
from mixzoo.models.spec import Spec

Members = tuple[int, ...]  # components, in rising order
_GAP = 0.5  # so deep a valley between every two components is a gap, however the sets curl round each other
_RIDGE_HEIGHT = 0.3  # of the lower set's peak: a component below it is a fringe, and bridges nothing
_FEWEST_ROWS = 4.0  # that can stand as a cluster, but for tiny tables
_SLIVER = 0.001  # of all rows


def _standardised(y: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """A missing cell gets the mean of the row's components."""
    y = np.clip((y - np.nanmedian(y, axis=0)) / tame_deviations(y), -1e3, 1e3)
    for column in y.T:
        if (missing := np.isnan(column)).any():
            seen = probabilities[~missing]
            column[missing] = probabilities[missing] @ (column[~missing] @ seen / (seen.sum(axis=0) + 1e-9))
    return np.nan_to_num(y, copy=False)


class Landscape:
    """Rows are seen on the scale on which the components are elliptical, and no finer than any blur."""

    def __init__(
        self, spec: Spec, probabilities: np.ndarray, warp: float, rows: np.ndarray | slice = slice(None)
    ) -> None:
        """`probabilities` are by component, and `warp` is the typical value of the warp's parameter, if any."""
        refuse_fractions(spec.counts, CLUSTERING)
        self.k, self._blur = spec.k, WIDTH * bool(spec.blur)
        self._probabilities = np.asfortranarray(probabilities[:, : self.k] * ~spec.blank[rows, None])
        self._y = _standardised(
            spec.parts.warp.apply(sharp_values(spec)[rows], np.array(warp)), self._probabilities
        )
        if spec.wide:  # among so many columns, some direction would part any two sets of rows
            self._y = _standardised(principal_components(self._y).scores, self._probabilities)
        self.n, self.d = self._y.shape
        self._groups: dict[Members, Group] = {}
        self._direct: dict[tuple[Members, Members], Valley] = {}
        parts = [self._group((j,)) for j in range(self.k)]
        self._pooled = sum(part.size * part.covariance for part in parts) / self.n
        # As if in two columns: in many, the slightest change of width swings a density by powers of ten.
        widths = np.array([self.log_width((j,)) for j in range(self.k)])
        self._heights = np.log([part.size for part in parts]) - min(self.d, 2) * widths

    def _group(self, members: Members) -> Group:
        if members not in self._groups:
            self._groups[members] = weigh_group(self._y, self._probabilities[:, members].sum(axis=1))
        return self._groups[members]

    def size(self, members: Members) -> float:
        return self._group(members).size

    def log_width(self, members: Members) -> float:
        """The mean log of the standard deviations along the principal axes."""
        group, d = self._group(members), self.d
        imaginary = 0.2 * (d + 2)
        covariance = (group.size * group.covariance + imaginary * self._pooled) / (group.size + imaginary)
        return float(np.linalg.slogdet(covariance + 1e-12 * np.eye(d))[1] / (2 * d))

    def _is_slight(self, group: Group) -> bool:
        """In a large table, a spare component gathers slivers of many rows without holding any."""
        rows = group.size if group.size >= _SLIVER * self.n else min(group.size, (group.weights > 0.5).sum())
        return bool(rows < np.clip(self.n / 20, 1.5, _FEWEST_ROWS))

    def _measure(self, first: Members, second: Members) -> Valley:
        key = min(first, second), max(first, second)
        if key not in self._direct:
            a, b = map(self._group, key)
            if self._is_slight(a) or self._is_slight(b):
                self._direct[key] = Valley(-1.0, float(np.linalg.norm(a.mean - b.mean)))
            else:
                self._direct[key] = measure_valley(self._y, a, b, self._blur)
        return self._direct[key]

    def valley(self, first: Members, second: Members) -> Valley:
        """One direction can show a false valley along an arc, and miss a true one inside a ring.

        So the valleys between the sets' components have a say too.
        """
        whole = self._measure(first, second)
        if whole.depth == -1:
            return whole
        depths = np.reshape(
            [self._measure((a,), (b,)).depth for a, b in product(first, second)], (len(first), -1)
        )
        heights = self._heights[list(first)], self._heights[list(second)]
        lowest = min(heights[0].max(), heights[1].max()) + np.log(_RIDGE_HEIGHT)
        real = depths > -1
        ridge = depths[np.outer(heights[0] >= lowest, heights[1] >= lowest) & real].min(initial=1.0)
        gap = depths[real].min() if real.any() else 0.0
        return whole._replace(depth=float(max(min(whole.depth, ridge), gap if gap > _GAP else -1.0)))
