"""How the clusters' shares differ between samples."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mixzoo.display.canvas import PLAIN, colour, finish, shorten, starts_row, wrapped_panels
from mixzoo.results.abundance import abundance_table
from mixzoo.results.grouping import Grouping

_MOST_CLUSTERS, _MOST_NAMED = 30, 48


def plot_abundance(found: Grouping, *, ax: Any = None) -> Figure:
    table = abundance_table(found)
    names, shown = table.loc[table["cluster"] == 0, "sample"], found.occupied[:_MOST_CLUSTERS]
    places, named = np.arange(len(names)), slice(None, None, -(-len(names) // _MOST_NAMED))
    figure, panels = wrapped_panels(len(shown), 5, 2.2, 0.8 + 0.18 * len(places[named]), ax)
    for axes, cluster in zip(panels, shown, strict=True):
        rows = table[table["cluster"] == cluster]
        axes.barh(places, rows["share"], 0.75, color=colour(cluster))
        axes.hlines(places, rows["lower"], rows["upper"], color="black", lw=1.2)
        first = starts_row(axes, ax)
        axes.set_yticks(places[named], [shorten(name, 24) * first for name in names[named]], **PLAIN)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, None))
        axes.xaxis.set(major_locator=MaxNLocator(3, steps=[1, 2, 5, 10]), major_formatter=PercentFormatter(1))
        axes.set_title(f"cluster {cluster}", fontsize=10)
    notes = [
        "Each panel has its own scale.",
        *["Black lines are 90% intervals."] * (found.run.method != "em"),
    ]
    notes += [f"Only the first {_MOST_CLUSTERS} clusters are shown."] * (len(found.occupied) > len(shown))
    return finish(figure, "Share of each cluster, by sample", notes, ax=ax)
