"""The other cuts of a tree, all labelled in one pass through some of the rows."""

from typing import NamedTuple

import numpy as np

from mixzoo.clusters.view import ClusterView
from mixzoo.results.grouping import Grouping

_NUMBERS_AT_ONCE = 2**23
_FINER = 10  # clusters, that a cut may have beyond the most that is shown or likely


class LabelledCut(NamedTuple):
    view: Grouping
    probabilities: np.ndarray  # of some of the rows
    sizes: np.ndarray  # among all rows

    @property
    def labels(self) -> np.ndarray:
        return self.view.likeliest(self.probabilities, np.zeros(len(self.probabilities), bool))


def _leaf_probabilities(
    found: ClusterView, views: list[ClusterView], rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(selections of draws, rows, leaves and noise), and the selection that each view averages over."""
    (flats, picks), leaves = found.labelling_draws, found.spec.k
    selections, own = np.unique([view.clusters_in(picks)[0] for view in views], axis=0, return_inverse=True)
    places = found.consensus.places[:, picks].reshape(len(flats), -1)
    # Draws that differ in neither way are evaluated together.
    kinds, first, codes = np.unique(
        np.hstack([places, selections.T]), axis=0, return_index=True, return_inverse=True
    )
    weights = selections[:, first] * np.bincount(codes.ravel()) / selections.sum(axis=1, keepdims=True)
    width, parts = leaves + found.spec.noise, []
    for some in np.array_split(rows, -(-rows.size * len(kinds) * width // _NUMBERS_AT_ONCE)):
        chances = [
            found.posterior.evaluate_fitted(flats[codes.ravel() == code], some, given=True).probabilities
            @ np.eye(width)[[*places[draw], *range(leaves, width)]]
            for code, draw in enumerate(first)
        ]
        parts.append(np.tensordot(weights, chances, 1))
    return np.concatenate(parts, axis=1), own.ravel()


def label_cuts(found: ClusterView, rows: np.ndarray) -> list[LabelledCut]:
    """As `at` gives them, if these are all the rows. Otherwise sizes, and so the clusters' order, are estimates.

    The cut that is shown is left out, and so is one that only adds a cluster with no row.
    """
    tree, noise = found.consensus.tree, found.spec.noise
    supported = found.cuts.index[found.cuts["supported"]]
    most = min(max(found.k, *supported) + _FINER, tree.components)
    views = [found.at(k) for k in range(tree.fewest, most + 1) if set(tree.cut(k)) != set(found.members)]
    if not views:
        return []
    by_leaf, selections = _leaf_probabilities(found, views, rows)
    shown = found.labels % (found.k + 1)
    stands_for = np.bincount(shown[~found.spec.blank])[shown[rows]] / np.bincount(shown[rows])[shown[rows]]
    cuts, filled = [], 0
    for view, selection in zip(views, selections, strict=True):
        chances = by_leaf[selection] @ np.eye(view.k + noise)[[*view.membership, *[view.k] * noise]]
        sizes = np.bincount(chances.argmax(axis=1), stands_for, view.k)[: view.k].round().astype(int)
        order = np.lexsort((-(stands_for @ chances)[: view.k], -sizes))
        if np.count_nonzero(sizes) > filled or view.k in supported:
            ordered = ClusterView(view.mixture, view.consensus, [view.members[j] for j in order], view.naming)
            cuts.append(
                LabelledCut(ordered, chances[:, [*order, *[view.k] * noise]].astype("f4"), sizes[order])
            )
        filled = int(np.count_nonzero(sizes))
    return cuts
