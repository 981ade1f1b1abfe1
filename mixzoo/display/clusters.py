"""The rows, coloured by cluster, inside each cluster's outline."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from mixzoo.display.canvas import (
    INK,
    add_panel,
    cluster_names,
    colour,
    finish,
    given_panel,
    marker,
    new_figure,
    one_panel,
    shorten,
)
from mixzoo.display.framing import (
    View,
    axis_limits,
    column_view,
    count_rows,
    fill_missing,
    find_columns,
    principal_view,
    rows_to_draw,
    separating_view,
)
from mixzoo.display.outlines import Outline, find_outlines
from mixzoo.results.grouping import Grouping
from mixzoo.results.regions import check_level
from mixzoo.results.truth import compare_with_truth

VIEWS = ("auto", "pairs", "pca", "separating")
USUAL_PAIRS, MOST_PAIRS = 5, 10  # columns
_HALO: list[Any] = [withStroke(linewidth=2.8, foreground="white")]  # stands out from rows of the same colour
_RING: dict[str, Any] = {"linestyle": "", "marker": "o", "color": "#C00000", "markerfacecolor": "none"}
_DASHES: tuple[Any, ...] = ("-", "--", ":", "-.")  # from the widest region inward


class _Rows(NamedTuple):
    points: np.ndarray  # (rows, axes)
    labels: np.ndarray
    outliers: np.ndarray
    disagree: np.ndarray  # with the truth
    limits: np.ndarray  # (axes, 2)

    @property
    def beyond(self) -> np.ndarray:
        return (self.points < self.limits[:, 0]) | (self.points > self.limits[:, 1])

    def on(self, panel: list[int]) -> _Rows:
        seen = ~np.isnan(self.points[:, panel]).any(axis=1)
        return _Rows(
            self.points[seen][:, panel],
            self.labels[seen],
            self.outliers[seen],
            self.disagree[seen],
            self.limits[panel],
        )


class _Regions(NamedTuple):
    levels: np.ndarray  # the largest first
    outlines: dict[int, list[Outline]]  # by cluster, then by panel

    def each(self, j: int, panel: int) -> Iterator[tuple[np.ndarray, np.ndarray, dict[str, Any]]]:
        """A cluster's points and excess at each level, with the style of that edge."""
        points, excesses = self.outlines[j][panel]
        for place, (level, excess) in enumerate(zip(self.levels, excesses, strict=True)):
            name = f"outline {j}" + f" at {level:g}" * (place > 0)
            yield points, excess, {"gid": name, "linestyle": _DASHES[place % len(_DASHES)]}


def _read_levels(level: Any) -> np.ndarray:
    several = list(level) if isinstance(level, Iterable) and not isinstance(level, str) else []
    return np.unique([check_level(each) for each in several or [level]])[::-1]


def _choose_view(fit: Grouping, x: np.ndarray, labels: np.ndarray, columns: list[int], view: str) -> View:
    if view not in VIEWS:
        raise ValueError(f"Unknown view {view!r}. Choose from: {', '.join(VIEWS)}.")
    if view in ("pca", "separating") and len(columns) < 2:
        raise ValueError(f"The view {view!r} needs at least two columns.")
    if view == "pairs" and len(columns) > MOST_PAIRS:
        raise ValueError(f"A pairs plot holds at most {MOST_PAIRS} columns. Choose fewer, or the view 'pca'.")
    if view == "auto" and len(columns) > USUAL_PAIRS:
        view = fit.projection if fit.k > 1 else "pca"
    if view in ("pca", "separating"):
        return principal_view(x, columns) if view == "pca" else separating_view(x, labels, columns)
    return column_view(fit, columns)


def _scatter(axes: Axes, rows: _Rows, size: float) -> None:
    beyond = rows.beyond.any(axis=1)
    for j in np.unique(rows.labels):  # noise first, so that it lies underneath
        own = (rows.labels == j) & ~beyond
        style: dict[str, Any] = {"marker": marker(j), "markersize": size, "linestyle": "", "color": colour(j)}
        if j < 0:
            axes.plot(*rows.points[own].T, markeredgewidth=0.8, **style)
            continue
        axes.plot(*rows.points[own & ~rows.outliers].T, markeredgewidth=0, alpha=0.7, **style)
        axes.plot(*rows.points[own & rows.outliers].T, markerfacecolor="none", markeredgewidth=0.8, **style)
    if beyond.any():
        pinned = np.clip(rows.points[beyond], *rows.limits.T)
        axes.plot(*pinned.T, "*", color=INK, markersize=8, clip_on=False, in_layout=False)
    if rows.disagree.any():
        marked = np.clip(rows.points[rows.disagree], *rows.limits.T)
        axes.plot(*marked.T, markersize=size + 4, gid="disagrees", zorder=4, **_RING)
    axes.set(xlim=rows.limits[0], ylim=rows.limits[1])


def _number_clusters(axes: Axes, rows: _Rows) -> None:
    """So that colour is not the only cue. A number that would hide another, or its rows, is left out."""
    taken: list[np.ndarray] = []
    for j in np.flatnonzero(np.bincount(rows.labels[rows.labels >= 0]) > 2):
        middle = np.median(rows.points[rows.labels == j], axis=0)
        place = (middle - rows.limits[:, 0]) / np.ptp(rows.limits, axis=1)
        if ((place > 0) & (place < 1)).all() and all(np.abs(place - other).max() > 0.05 for other in taken):
            axes.annotate(str(j), tuple(middle), ha="center", va="center", weight="bold", path_effects=_HALO)
            taken.append(place)


def _draw_strips(rows: _Rows, name: str, regions: _Regions, size: float, ax: Any) -> Figure:
    """One column: a strip of jittered rows for each cluster, over its region."""
    rows = rows.on([0])
    clusters = np.unique(rows.labels)
    figure, axes = one_panel(6.5, max(3.0, 1.4 + 0.36 * len(clusters)), ax)
    heights = np.searchsorted(clusters, rows.labels) + np.random.default_rng(0).uniform(
        -0.3, 0.3, len(rows.labels)
    )
    limits = np.array([rows.limits[0], [len(clusters) - 0.4, -0.6]])
    _scatter(
        axes, rows._replace(points=np.column_stack([rows.points, heights]), limits=np.sort(limits)), size
    )
    for height, j in enumerate(clusters):
        for points, excess, style in regions.each(j, 0) if j in regions.outlines else ():
            style |= {"facecolor": (colour(j), 0.1), "edgecolor": colour(j)}
            axes.fill_between(points[:, 0], height - 0.4, height + 0.4, excess <= 0, **style)
    axes.set_yticks(range(len(clusters)), ["noise" if j < 0 else str(j) for j in clusters])
    axes.set(xlabel=shorten(name, 60), ylabel="cluster", ylim=limits[1])
    return figure


def _draw_pairs(
    rows: _Rows, names: list[str], panels: list[list[int]], regions: _Regions, size: float, ax: Any
) -> Figure:
    side = len(names) - 1
    inches = max(5.6, 2.1 * side + 0.6)
    figure = new_figure(inches + 0.4, inches) if ax is None else given_panel(ax, len(panels))[0]
    grid, letters = GridSpec(side, side, figure), int(10.5 * (inches - 0.6) / side)
    for place, (across, down) in enumerate(panels):
        axes, shown = ax or add_panel(figure, grid[down - 1, across]), rows.on([across, down])
        for j in regions.outlines:
            for points, excess, style in regions.each(j, place):
                if excess.min() < 0 < excess.max():
                    lines = axes.contour(
                        *np.moveaxis(points, -1, 0), excess, [0], colors=colour(j), linewidths=1.3
                    )
                    lines.set(zorder=3, path_effects=_HALO, **style)
        _scatter(axes, shown, size)
        axes.set(xlabel=shorten(names[across], letters), ylabel=shorten(names[down], letters))
        if side == 1:
            _number_clusters(axes, shown)
        else:
            axes.label_outer()
    return figure


def _legend(fit: Grouping, rows: _Rows, levels: np.ndarray) -> list[Line2D]:
    keys = [
        Line2D([], [], linestyle="", marker=marker(j), color=colour(j), label=name)
        for j, name in cluster_names(fit).items()
    ]
    for level, dashes in zip(levels, cycle(_DASHES)):
        keys.append(Line2D([], [], color=INK, linestyle=dashes, label=f"{100 * level:g}% region"))
    keys.append(Line2D([], [], linestyle="", marker="o", color=INK, markerfacecolor="none", label="outlier"))
    if rows.beyond.any():
        keys.append(Line2D([], [], linestyle="", marker="*", color=INK, label="off the scale"))
    if rows.disagree.any():
        keys.append(Line2D([], [], markersize=9, label="disagrees with truth", **_RING))
    return keys


def plot_clusters(
    fit: Grouping,
    *,
    columns: Any = None,
    view: str = "auto",
    level: Any = 0.9,
    max_rows: int = 5000,
    truth: Any = None,
    ax: Any = None,
) -> Figure:
    labels, levels = fit.labels, _read_levels(level)
    kept, notes = rows_to_draw(fit, max_rows)
    x, labels = fit.shown[kept], labels[kept]
    chosen = _choose_view(fit, x, labels, find_columns(fit, columns), view)
    incomplete = int(np.isnan(x[:, chosen.columns]).any(axis=1).sum())
    if incomplete and chosen.loadings is None:
        notes.append(f"Left out where a cell is missing: {count_rows(incomplete)}.")
    elif incomplete:
        x = fill_missing(x, labels)
        notes.append(f"Placed by the cluster's median where a cell is missing: {count_rows(incomplete)}.")
    points = chosen.project(x)
    limits = np.array([axis_limits(values, labels) for values in points.T])
    disagree = np.zeros(fit.spec.n, bool)
    if truth is not None:
        disagree, known = compare_with_truth(fit, truth)
        notes.append(f"Of {count_rows(known)} with a known label, {disagree.sum():,} disagree with it.")
    rows = _Rows(points, labels, fit.outliers(levels[0])[kept], disagree[kept], limits)
    if beyond := int(rows.beyond.any(axis=1).sum()):
        notes.append(f"Off the scale, and drawn at its edge: {count_rows(beyond)}.")
    if fit.spec.d > min(len(chosen.names), 2):
        notes.append(
            f"Outliers are judged on all {fit.spec.d} columns, so some lie inside the regions drawn."
        )
    panels = [[across, down] for down in range(len(chosen.names)) for across in range(down)] or [[0]]
    outlines = {
        int(j): find_outlines(fit.posterior, np.flatnonzero(fit.membership == j), chosen, panels, levels)
        for j in fit.occupied
    }
    size = float(np.clip(110 / np.sqrt(len(x) * np.sqrt(len(panels))), 2.2, 5.0))
    if len(chosen.names) == 1:
        figure = _draw_strips(rows, chosen.names[0], _Regions(levels, outlines), size, ax)
    else:
        figure = _draw_pairs(rows, chosen.names, panels, _Regions(levels, outlines), size, ax)
    title = (
        "Clusters"
        if chosen.loadings is None
        else f"Clusters, on {chosen.kind} of {len(chosen.columns)} columns"
    )
    return finish(figure, title, notes, _legend(fit, rows, levels), ax)
