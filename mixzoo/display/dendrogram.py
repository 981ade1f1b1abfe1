"""The tree of merges, and where it was cut."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mixzoo.clusters.view import ClusterView
from mixzoo.display.canvas import GREY, INK, colour, finish, one_panel

_STEP = 0.25  # shared among the merges, so that each lies above the last


def _leaf_order(found: ClusterView) -> list[int]:
    leaves = {j: [j] for j in range(found.consensus.tree.components)}
    for merge in found.consensus.tree.merges:
        leaves[merge.first] += leaves.pop(merge.second)
    return [leaf for branch in leaves.values() for leaf in branch]


def _heights(found: ClusterView) -> list[float]:
    heights, step = [0.0], _STEP / max(len(found.consensus.tree.merges), 12)
    for merge in found.consensus.tree.merges:
        heights.append(max(merge.valley, heights[-1] + step))
    return heights


def plot_tree(found: ClusterView, *, ax: Any = None) -> Figure:
    tree, order, heights = found.consensus.tree, _leaf_order(found), _heights(found)
    joined, deep = tree.components - found.k, found.consensus.rule.deep
    figure, axes = one_panel(float(np.clip(0.3 * tree.components + 1.5, 6.5, 14)), 4.4, ax)
    tops = {leaf: (float(place), 0.0) for place, leaf in enumerate(order)}
    for count, (merge, height) in enumerate(zip(tree.merges, heights[1:], strict=True)):
        (left, low), (right, other_low) = tops[merge.first], tops.pop(merge.second)
        shade = colour(found.membership[merge.first]) if count < joined else GREY
        axes.plot([left, left, right, right], [low, height, height, other_low], color=shade, linewidth=1.8)
        tops[merge.first] = (left + right) / 2, height
        if count >= joined and found.k <= 15:
            place = tops[merge.first]
            axes.annotate(
                f"{max(merge.valley, 0):.2f}", place, (3, 2), textcoords="offset points", fontsize=8
            )
    weights = found.mixture.draws["weights"].values.mean(axis=(0, 1))
    shades = [colour(found.membership[leaf]) for leaf in order]
    axes.scatter(
        range(len(order)), np.zeros(len(order)), 15 + 500 * weights[order], shades, zorder=3, clip_on=False
    )
    below, above = heights[joined], [*heights, heights[-1] + 0.1][joined + 1]
    cut = deep if below < deep < above else (below + above) / 2
    line = axes.axhline(cut, color=INK, linestyle="--", linewidth=1, label=f"cut into {found.k}")
    axes.set_xticks(range(len(order)), [f"{leaf}\n{found.membership[leaf]}" for leaf in order], fontsize=8)
    axes.set(
        xlabel="component, above its cluster", ylabel="depth of the valley", xlim=(-0.7, len(order) - 0.3)
    )
    axes.set_ylim(-0.06, max(1.05, heights[-1] + 0.12))
    notes = [
        "A dot's area follows its weight. A join is drawn above the one before it, even if its valley is shallower."
    ]
    return finish(figure, "How the components join", notes, [line], ax)
