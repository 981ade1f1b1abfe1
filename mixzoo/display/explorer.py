"""What the interactive view draws: a sample of the rows on every axis, and their clusters in each cut."""

import zlib
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.clusters.cuts import LabelledCut, label_cuts
from mixzoo.clusters.tabulation import marked_by
from mixzoo.clusters.view import ClusterView
from mixzoo.display.framing import (
    axis_limits,
    fill_missing,
    principal_view,
    separating_view,
    telling_columns,
)
from mixzoo.display.markup import packed
from mixzoo.display.palette import COLOURS, GREY
from mixzoo.results.grouping import Grouping

_ROWS_DRAWN, _ROWS_COUNTED, _MOST_CELLS = 8000, 30_000, 1_000_000
_FEWEST_OF_A_CLUSTER, _FEW_COLUMNS = 60, 5
_BY_CLUSTER = -1  # in place of an axis


def _keeping_the_rare(labellings: list[np.ndarray], most: int) -> np.ndarray:
    """A repeatable sample, which has enough rows of every cluster of each labelling to show it."""
    count = labellings[0].size
    order, reserved = np.random.default_rng(0).permutation(count), np.zeros(count, bool)
    for labels in labellings:
        reserved |= pd.Series(order).groupby(labels[order]).cumcount().to_numpy() < _FEWEST_OF_A_CLUSTER
    return np.sort(np.concatenate([order[reserved], order[~reserved]])[:most])


def _holds(members: tuple[int, ...]) -> str:
    return " ".join(f"c{j}" for j in members)


def _axis(name: str, values: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    """Single precision is enough for the offsets from the middle."""
    low, high = axis_limits(values, labels)
    offsets = np.clip(values - (low + high) / 2, -1e38, 1e38)
    return {"name": name, "range": [low, high], "offset": (low + high) / 2, "values": packed(offsets, "<f4")}


def _cut_title(cut: LabelledCut, shown: ClusterView) -> str:
    k, chances = cut.view.k, shown.consensus.k_probabilities
    if cut.view is shown and set(shown.members) != set(shown.consensus.tree.cut(k)):
        return f"{k} (as joined or split)"
    return f"{k}" if chances is None else f"{k} (probability {chances.get(k, 0):.2f})"


class Exploration:
    """`values` are columns that were not clustered, by row of the fit."""

    def __init__(self, fit: Grouping, values: pd.DataFrame) -> None:
        self.fit, self._values = fit, values
        counted, labels = np.flatnonzero(~fit.spec.blank), fit.labels
        rows = counted[_keeping_the_rare([labels[counted]], _ROWS_COUNTED)]
        self._exact, self.cuts = (
            rows.size == counted.size,
            [LabelledCut(fit, fit.probabilities[rows], fit.sizes)],
        )
        if isinstance(fit, ClusterView):
            self.cuts = sorted([*self.cuts, *label_cuts(fit, rows)], key=lambda cut: cut.view.k)
        self._drawn = _keeping_the_rare([labels[rows], self.cuts[-1].labels], _ROWS_DRAWN)
        self._rows, self._labels = rows[self._drawn], labels[rows[self._drawn]]

    def named(self, choice: dict[str, Any]) -> ClusterView:
        """The clustering that the page shows after this choice."""
        assert isinstance(self.fit, ClusterView)
        if not choice:
            return self.fit
        view: Any = self.cuts[choice["cut"]].view
        view = view if view is self.fit else view.by_size()
        return view.renamed({j: choice["names"].get(_holds(each)) for j, each in enumerate(view.members)})

    def _axes(self) -> tuple[list[dict[str, Any]], list[int], list[str]]:
        """Also the pair to begin with, and notes."""
        fit, labels, most = self.fit, self._labels, _MOST_CELLS // self._rows.size
        x, places, names = (
            fit.posterior.without_effects(fit.spec.table.values[self._rows], self._rows),
            telling_columns(fit, most),
            fit.spec.table.columns,
        )
        axes = [_axis(names[place], x[:, place], labels) for place in places]
        pair = [places.index(place) for place in telling_columns(fit, 2)]
        notes = [f"The menus have the {most:,} columns that best separate the clusters."] * (
            most < len(names)
        )
        if len(names) > 2 and len(x) > 2:
            filled, every = fill_missing(x, labels), list(range(len(names)))
            separable = fit.projection == "separating" and np.ptp(labels) > 0
            view = separating_view(filled, labels, every) if separable else principal_view(filled, every)
            pair = pair if len(names) <= _FEW_COLUMNS else [len(axes), len(axes) + 1]
            axes += map(_axis, view.names, view.project(filled).T, [labels] * 2)
        table = fit.spec.table
        for kind, codes in (
            ()
            if table.codes is None
            else zip(table.categorical[:most], table.codes[self._rows].T, strict=False)
        ):
            levels, values = [*map(str, kind.levels)], packed(np.where(codes < 0, np.nan, codes), "<f4")
            axes.append(
                {"name": kind.name, "range": [-0.5, len(levels) - 0.5], "levels": levels, "values": values}
            )
        if not np.array_equal(x, table.values[self._rows], equal_nan=True):
            notes.append("The effects of batches and adjustments are taken out.")
        pair = pair or [0]
        for name, column in self._values.iloc[self._rows, :most].items():
            axes.append(_axis(str(name), column.to_numpy(), labels))
        notes += [f"They have the first {most:,} of the other columns."] * (most < self._values.shape[1])
        return axes, [*pair, _BY_CLUSTER][:2], notes

    def _describe(self, cut: LabelledCut) -> dict[str, Any]:
        view, chances = cut.view, cut.probabilities[self._drawn]
        contested = np.flatnonzero(chances.max(axis=1) <= 0.5)
        facts: dict[str, Any] = {
            "rows": cut.sizes.tolist(),
            "known": ["" if name is None else str(name) for name in view.classes or [None] * view.k],
        }
        if isinstance(view, ClusterView):
            facts |= {
                "holds": map(_holds, view.members),
                "share": view.draws["share"].values.mean(axis=(0, 1)).tolist(),
                "support": [None if np.isnan(share) else share for share in view.support.tolist()],
                "marks": marked_by(view),
            }
        else:
            facts |= {"share": (view.expected_sizes / view.spec.counted).tolist(), "support": [None] * view.k}
        return {
            "title": _cut_title(cut, self.fit) if isinstance(self.fit, ClusterView) else "",
            "exact": self._exact or view is self.fit,
            "clusters": [dict(zip(facts, row, strict=True)) for row in zip(*facts.values(), strict=True)],
            "labels": packed(cut.labels[self._drawn], "<i2"),
            "contested": packed(contested, "<i4"),
            "chances": packed(chances[contested], "<f4"),
        }

    def data(self, hand_over: tuple[str, str]) -> dict[str, Any]:
        """For explorer.js. `hand_over` is a sentence and a command, which say how names become labels."""
        fit, (axes, (x, y), notes) = self.fit, self._axes()
        cuts = [*map(self._describe, self.cuts)]
        if self._rows.size < fit.spec.counted:
            notes.append(
                f"Drawn: {self._rows.size:,} of {fit.spec.counted:,} rows, at random, but for the first "
                f"{_FEWEST_OF_A_CLUSTER} of each cluster, so that rare ones show."
            )
        names = fit.naming.names if isinstance(fit, ClusterView) else {}
        data = {
            "axes": axes,
            "x": x,
            "y": y,
            "cuts": cuts,
            "shown": [cut.view for cut in self.cuts].index(fit),
            "nameable": isinstance(fit, ClusterView),
            "names": {_holds(members): name for members, name in names.items()},
            "hand_over": hand_over,
            "notes": ["Click a cluster to pick it out, and drag to zoom.", *notes],
            "colours": COLOURS,
            "grey": GREY,
        }
        return data | {"id": zlib.crc32(ascii(data).encode())}
