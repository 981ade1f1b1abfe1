"""Each cluster's shares of each category."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mixzoo.display.canvas import INK, PLAIN, cluster_names, finish, one_panel, shorten
from mixzoo.results.categories import category_shares, telling_categories
from mixzoo.results.grouping import Grouping

_MOST_LEVELS, _MOST_OF_A_COLUMN, _MOST_NUMBERS = 40, 12, 600


def shares_to_draw(fit: Grouping, columns: Any = None) -> tuple[pd.DataFrame, list[str]]:
    """Part of `category_shares`, and notes on what it leaves out."""
    shares, names = category_shares(fit), [column.name for column in fit.spec.table.categorical]
    if not names:
        raise ValueError("The data has no categorical columns. Name some with categorical=.")
    sizes = {name: min(shares[name].shape[1], _MOST_OF_A_COLUMN) for name in names}
    if columns is None:
        ranked = telling_categories(fit).index
        kept = ranked[np.cumsum([sizes[name] for name in ranked]) <= _MOST_LEVELS]
        chosen = [name for name in names if name in kept]
    else:
        chosen = [columns] if isinstance(columns, str) else list(map(str, columns))
        if not chosen or not set(chosen) <= set(names):
            raise ValueError(f"columns must name some of the categorical columns, {names}; got {columns!r}.")
    notes = []
    if columns is None and len(chosen) < len(names):
        notes.append(
            f"The {len(chosen)} of {len(names)} categorical columns that best separate the clusters."
        )
    if any(sizes[name] < shares[name].shape[1] for name in chosen):
        notes.append(f"Of each column, at most the {_MOST_OF_A_COLUMN} commonest categories.")
    common = {name: set(shares[name].max().nlargest(sizes[name]).index) for name in chosen}
    return shares[
        [(name, level) for name in chosen for level in shares[name] if level in common[name]]
    ], notes


def size_for(shares: pd.DataFrame) -> tuple[float, float]:
    return max(0.3 * shares.shape[1] + 2.2, 6.0), max(0.32 * len(shares), 1.0) + 1.7


def draw_shares(axes: Axes, fit: Grouping, shares: pd.DataFrame) -> None:
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (cluster, place), share in np.ndenumerate(shares) if shares.size <= _MOST_NUMBERS else ():
        ink = "white" if share > 0.55 else INK
        axes.text(place, cluster, f"{100 * share:.0f}", ha="center", va="center", fontsize=8, color=ink)
    columns = shares.columns.get_level_values("column")
    for edge in np.flatnonzero(columns[1:] != columns[:-1]):
        axes.axvline(edge + 0.5, color=INK, linewidth=0.8)
    names = [f"{shorten(column, 18)} = {shorten(level, 12)}" for column, level in shares.columns]
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor", **PLAIN)
    axes.set_yticks(range(fit.k), [name for j, name in cluster_names(fit).items() if j >= 0], **PLAIN)
    axes.spines[:].set_visible(False)


def plot_categories(fit: Grouping, *, columns: Any = None, ax: Any = None) -> Figure:
    shares, notes = shares_to_draw(fit, columns)
    figure, axes = one_panel(*size_for(shares), ax)
    draw_shares(axes, fit, shares)
    return finish(
        figure, "Categories in each cluster", [*notes, "Numbers are percent of the cluster."], ax=ax
    )
