"""Draws docs/valley.png: `python -m benchmarks.valley_picture`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull
from scipy.stats import norm

from mixzoo.display.palette import INK, colour

#: Two unit normals: the gap between them, and the share of the second.
_PAIRS = {"Close groups": (2.5, 0.5), "Groups apart": (3.6, 0.5), "A small group on a flank": (3.8, 0.04)}


def draw() -> Figure:
    figure = Figure(figsize=(9, 2.6), layout="constrained")
    for axes, (title, (gap, share)) in zip(figure.subplots(1, 3), _PAIRS.items(), strict=True):
        x = np.linspace(-3, gap + 3, 600)
        parts, between = [(1 - share) * norm.pdf(x), share * norm.pdf(x, gap)], (x >= 0) & (x <= gap)
        inner, density = x[between], np.sum(parts, axis=0)[between]
        points = np.column_stack([[*inner, 0, gap], [*np.log(density), -99, -99]])
        corners = np.sort([at for at in ConvexHull(points).vertices if at < inner.size])
        above = np.exp(np.interp(inner, *points[corners].T))
        depth = 1 - (density / above).min()
        for j, part in enumerate(parts):
            axes.fill_between(x, part, color=colour(j if depth > 0.3 else 0), alpha=0.4, linewidth=0)
        axes.plot(x, np.sum(parts, axis=0), color=INK, label="density")
        axes.plot(inner, above, "--", color=INK, label="least log-concave curve above it")
        axes.set(xlabel="standard deviations", yticks=[], ylim=(0, None))
        axes.set_title(
            f"{title}\nvalley {depth:.2f}: {'two clusters' if depth > 0.3 else 'one cluster'}", size=10
        )
        axes.spines[["left", "top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).parents[1] / "docs" / "valley.png", dpi=110)
