"""What sets each cluster apart, column by column."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mixzoo.clusters.tabulation import standard_offsets, standard_profile
from mixzoo.clusters.view import ClusterView
from mixzoo.display.canvas import (
    INK,
    PLAIN,
    add_panel,
    cluster_names,
    colour,
    finish,
    new_figure,
    one_panel,
    shorten,
    wrapped_panels,
)
from mixzoo.display.categories import draw_shares, shares_to_draw, size_for
from mixzoo.display.framing import axis_limits, find_columns, rows_to_draw, telling_columns
from mixzoo.results.grouping import Grouping
from mixzoo.results.other_columns import read_other_columns

_PROFILED, _MOST_NUMBERS, _HISTOGRAMS = 40, 400, 12
_DARKEST = 2.5  # standard deviations


def _chosen(found: Grouping, columns: Any, most: int) -> tuple[list[int], list[str]]:
    places = telling_columns(found, most) if columns is None else find_columns(found, columns)
    cut = columns is None and len(places) < found.spec.d
    return places, [f"The {len(places)} of {found.spec.d} columns that best separate the clusters."] * cut


def _short_number(value: float) -> str:
    return (
        f"{value:,.0f}" if 100 <= abs(value) < 1e5 else f"{value:.3g}" if abs(value) >= 1 else f"{value:.2g}"
    )


def plot_profile(found: ClusterView, *, columns: Any = None, values: Any = None, ax: Any = None) -> Figure:
    return draw_profile(found, columns, read_other_columns(found.spec, values), ax)


def draw_profile(found: ClusterView, columns: Any, others: pd.DataFrame, ax: Any = None) -> Figure:
    """`others` are columns that were not clustered, by row of the fit."""
    places, notes = _chosen(found, columns, _PROFILED)
    centres = found.draws["centre"].values.mean(axis=(0, 1))
    offsets, centres = standard_profile(found, centres)[:, places], centres[:, places]
    names = [shorten(found.spec.table.columns[place], 24) for place in places]
    if others.shape[1]:
        notes += ["Right of the line: medians of columns that were not clustered."]
        notes += [f"They are the first {_PROFILED} of {others.shape[1]}."] * (others.shape[1] > _PROFILED)
        others = others.iloc[:, :_PROFILED]
        medians = others.groupby(found.labels).median().reindex(range(found.k))
        own = standard_offsets(medians.fillna(others.median()).to_numpy(), found.sizes, others.to_numpy())
        offsets, centres = (
            np.hstack([offsets, np.where(medians.isna(), np.nan, own)]),
            np.hstack([centres, medians]),
        )
        names += [shorten(name, 24) for name in others]
    numbered = centres.size <= _MOST_NUMBERS and len(names) <= 20
    width, height = (0.62 if numbered else 0.26) * len(names), (0.4 if found.k <= 15 else 0.22) * found.k
    width, height = max(width + 3.0, 6.0), max(height, 1.4) + 1.0 + 0.055 * max(map(len, names))
    if columns is None and ax is None and found.spec.table.categorical:
        categories, cuts = shares_to_draw(found)
        across, down = size_for(categories)
        figure: Figure = new_figure(max(width, across), height + down)
        axes, notes = (
            add_panel(figure, 2, 1, 1),
            [*notes, *cuts, "Categories are in percent of each cluster."],
        )
        draw_shares(add_panel(figure, 2, 1, 2), found, categories)
    else:
        figure, axes = one_panel(width, height, ax)
    image = axes.imshow(offsets, cmap="RdBu_r", vmin=-_DARKEST, vmax=_DARKEST, aspect="auto")
    figure.colorbar(image, ax=axes, label="standard deviations", aspect=15)
    for (cluster, column), centre in np.ndenumerate(centres) if numbered else ():
        ink = "white" if abs(offsets[cluster, column]) > 0.6 * _DARKEST else INK
        axes.text(
            column,
            cluster,
            "" if np.isnan(centre) else _short_number(centre),
            ha="center",
            va="center",
            fontsize=8.5,
            color=ink,
        )
    shares = found.draws["share"].values.mean(axis=(0, 1))
    rows = [f"{name} ({100 * shares[j]:.2g}%)" for j, name in cluster_names(found).items() if j >= 0]
    axes.set_yticks(range(found.k), [row.replace("1e+02", "100") for row in rows], **PLAIN)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor", **PLAIN)
    axes.spines[:].set_visible(False)
    if others.shape[1]:
        axes.axvline(len(places) - 0.5, color=INK)
    notes += [
        "Red is above the other clusters' rows, and blue below.",
        *["Numbers are the centres."] * numbered,
    ]
    return finish(figure, "Profile of each cluster", notes, ax=ax)


def plot_histograms(found: Grouping, *, columns: Any = None) -> Figure:
    """Each cluster's curve has the same height, so that a rare one shows too."""
    places, notes = _chosen(found, columns, _HISTOGRAMS)
    kept = rows_to_draw(found, 50_000)[0]
    labels, clusters = found.labels[kept], np.flatnonzero(found.sizes).tolist()
    height = float(np.clip(0.9 + 0.26 * len(clusters), 2.2, 7.0))
    figure, panels = wrapped_panels(len(places), 4, 2.6, height)
    for axes, place in zip(panels, places, strict=True):
        values = found.shown[kept, place]
        limits = axis_limits(values, labels)
        for row, j in enumerate(clusters):
            own = values[(labels == j) & ~np.isnan(values)]
            counts, edges = np.histogram(own, int(np.clip(3 * np.sqrt(own.size), 15, 60)), limits)
            axes.stairs(
                0.9 * counts / counts.max(initial=1) - row, edges, baseline=-row, fill=True, color=colour(j)
            )
        axes.set_yticks(0.3 - np.arange(len(clusters)), [str(j) for j in clusters])
        axes.set(xlabel=shorten(found.spec.table.columns[place], 28), xlim=limits)
    keys = [Patch(color=colour(j), label=name) for j, name in cluster_names(found).items() if j >= 0]
    return finish(
        figure, "Each column, by cluster", [*notes, "Each histogram is scaled to the same height."], keys
    )
