"""A comparison of conditions: each sample's shares, and the table of effects."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from mixzoo.display.canvas import GREY, PLAIN, cluster_names, colour, finish, shorten, wrapped_panels
from mixzoo.results.grouping import Grouping

_MOST_CLUSTERS = 40


def plot_comparison(found: Grouping, comparison: pd.DataFrame | None = None) -> Figure:
    samples: Any = comparison.attrs.get("samples") if isinstance(comparison, pd.DataFrame) else None
    if comparison is None or samples is None or len(samples["shares"][0]) != found.k:
        raise ValueError(
            "comparison must be the table of shares that this result's compare() returned, without values=."
        )
    levels, shares, shown = (
        samples["levels"],
        np.array(samples["shares"]),
        comparison["cluster"].unique()[:_MOST_CLUSTERS],
    )
    x = np.array([*map(levels.index, samples["conditions"])] if levels else samples["conditions"], float)
    pairs, names = pd.factorize(np.array(samples["pairs"] or range(x.size)))[0], cluster_names(found)
    order = np.argsort(x, kind="stable")
    if levels:  # a pair keeps its place within each level
        x += np.random.default_rng(0).uniform(-0.13, 0.13, x.size)[pairs]
    figure, panels = wrapped_panels(max(len(shown), 1), 5, max(2.2, 0.6 * len(levels or ())), 2.3)
    for axes, cluster in zip(panels, shown, strict=False):
        for pair in np.flatnonzero(np.bincount(pairs) > 1):
            own = order[pairs[order] == pair]
            axes.plot(x[own], shares[own, cluster], color=GREY, lw=0.7, zorder=1)
        axes.scatter(x, shares[:, cluster], 22, colour(cluster), linewidths=0, clip_on=False)
        if levels:
            axes.set_xticks(range(len(levels)), [shorten(level, 11) for level in levels], **PLAIN)
            axes.set_xlim(-0.5, len(levels) - 0.5)
        axes.set_ylim(0, 1.08 * shares[:, cluster].max() or 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        changed = comparison.loc[comparison["cluster"] == cluster, "changed"].any()
        title = names[cluster] + (": changed" if changed else "")
        axes.set_title(title, fontsize=10, fontweight="bold" if changed else "normal", **PLAIN)
    notes = ["A point is a sample, and each panel has its own scale."]
    notes += ["Lines join the samples of a pair."] * bool(samples["pairs"])
    notes += [f"Only the first {_MOST_CLUSTERS} clusters are shown."] * (
        comparison["cluster"].nunique() > len(shown)
    )
    return finish(figure, f"Share of each cluster, by {shorten(samples['by'], 40)}", notes)
