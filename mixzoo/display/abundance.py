"""How the clusters' shares differ between samples."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mixzoo.display.canvas import PLAIN, cluster_names, colour, finish, shorten, starts_row, wrapped_panels
from mixzoo.results.abundance import abundance_table
from mixzoo.results.grouping import Grouping

_MOST_CLUSTERS, _MOST_NAMED = 30, 48


def plot_abundance(found: Grouping, *, ax: Any = None) -> Figure:
    table = abundance_table(found)
    names, shown = table.loc[table["cluster"] == 0, "sample"], found.occupied[:_MOST_CLUSTERS]
    places, named = np.arange(len(names)), slice(None, None, -(-len(names) // _MOST_NAMED))
    figure, panels = wrapped_panels(len(shown), 5, 2.2, 1.0 + 0.18 * len(places[named]), ax)
    top, titles = 1.05 * table[["share", "upper"]].max().max(), cluster_names(found)
    for axes, cluster in zip(panels, shown, strict=True):
        rows = table[table["cluster"] == cluster]
        axes.barh(places, rows["share"], 0.75, color=colour(cluster))
        axes.hlines(places, rows["lower"], rows["upper"], color="black", lw=1.2)
        first = starts_row(axes, ax)
        axes.set_yticks(places[named], [shorten(name, 24) * first for name in names[named]], **PLAIN)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, top))
        axes.xaxis.set(major_locator=MaxNLocator(3, steps=[1, 2, 5, 10]), major_formatter=PercentFormatter(1))
        ends = dict.fromkeys(
            f"{100 * share:.2g}%".replace("1e+02", "100") for share in rows["share"].agg(["min", "max"])
        )
        axes.set_title(f"{titles[cluster]}\n{' to '.join(ends)}", fontsize=10, **PLAIN)
    notes = [
        "All panels have one scale.",
        *["Black lines are 90% intervals."] * (found.run.method != "em"),
    ]
    notes += [f"Only the first {_MOST_CLUSTERS} clusters are shown."] * (len(found.occupied) > len(shown))
    return finish(figure, "Share of each cluster, by sample", notes, ax=ax)
