"""The rule, applied draw by draw: how many clusters there are, the draw that speaks for all, and its support.

Draws differ in their components, so their partitions are compared on a common set of landmarks, which are the
components of a few draws. The medoid under Binder's loss gives the tree (see Wade and Ghahramani, "Bayesian cluster
analysis: point estimation and credible balls").
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mixzoo.clusters.components import counterparts, misfits, select
from mixzoo.clusters.tree import Members, Merge, Rule, Tree, join_components
from mixzoo.results.moments import Moments

RIVAL = 0.05  # the probability from which another number of clusters is worth a look
_MATCH = 0.8  # the F-measure from which a draw's cluster counts as the same
_PAIRS = 15_000  # of components, in all the draws that are partitioned
_FEWEST_DRAWS, _MOST_DRAWS = 64, 400
_TINY, _FLEETING = 3.0, 0.25  # a cluster of fewer least weights, with less support, is folded into another
_LANDMARKS, _FEWEST_LANDMARK_DRAWS = 200, 8


@dataclass(frozen=True)
class Consensus:
    """All that a file needs beside the mixture, so that a change of rule never changes a saved answer."""

    rule: Rule
    tree: Tree
    natural: int  # the number of clusters that the rule found
    places: np.ndarray  # (chain, draw, component): the leaf of the tree that each counts for
    k_probabilities: dict[int, float] | None = None
    support: dict[Members, float] | None = None  # of every branch

    def to_record(self) -> dict[str, Any]:
        record = {"rule": asdict(self.rule), "merges": self.tree.merges, "natural": self.natural}
        if self.k_probabilities and self.support:
            record |= {"k_probabilities": [*self.k_probabilities.items()], "support": [*self.support.items()]}
        return record | {"homes": self.places.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any], rows: int) -> "Consensus":
        """Format 3 has a depth in place of the rule, and no probabilities."""
        places, older = np.array(record["homes"]), Rule(rows, 0.0, record.get("deep", 0.3), gap=1.0)
        return cls(
            Rule(**record["rule"]) if "rule" in record else older,
            Tree(places.shape[-1], tuple(Merge(*merge[:3]) for merge in record["merges"])),
            record["natural"],
            places,
            dict(record.get("k_probabilities", ())) or None,
            {tuple(members): share for members, share in record.get("support", ())} or None,
        )


def taking_part(weights: np.ndarray, rule: Rule, labelled: int) -> np.ndarray:
    """Which components are not too slight. A class always takes part, and so does a draw's heaviest."""
    heaviest = weights == weights.max(axis=-1, keepdims=True)
    return (weights > rule.least_weight) | heaviest | (np.arange(weights.shape[-1]) < labelled)


def partition(draw: Moments, rule: Rule, labelled: int = 0) -> np.ndarray:
    """Each component's cluster, known by its lowest component; -1 for one that takes no part."""
    solid = np.flatnonzero(taking_part(draw.weights, rule, labelled))
    clusters = np.full(len(draw.weights), -1)
    clusters[solid] = solid
    for first, second, _ in join_components(select(draw, solid), rule, labelled, whole=False):
        clusters[clusters == solid[second]] = solid[first]
    return clusters


def count_clusters(partitions: np.ndarray) -> np.ndarray:
    return (partitions == np.arange(partitions.shape[-1])).sum(axis=-1)


def _grow_tree(draw: Moments, solid: np.ndarray, rule: Rule, labelled: int) -> Tree:
    """Slight components join first, the slightest before the others, each the one that suits it best."""
    with np.errstate(all="ignore"):
        costs = np.where(solid, misfits(Moments(*(part[None] for part in draw)), draw)[0], np.inf)
    joins = [Merge(j, int(costs[j].argmin()), 0.0) for j in np.argsort(draw.weights) if not solid[j]]
    numbers, lowest, merges = np.flatnonzero(solid), np.arange(solid.size), []
    for first, second, valley in join_components(select(draw, numbers), rule, labelled):
        joins.append(Merge(numbers[first], numbers[second], valley))
    for one, other, valley in joins:
        merges.append(Merge(*sorted((int(lowest[one]), int(lowest[other]))), valley))  # type: ignore[call-arg]
        lowest[lowest == merges[-1].second] = merges[-1].first
    return Tree(solid.size, tuple(merges))


def _spaced(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


class Partitions:
    """The partitions of evenly spaced draws."""

    def __init__(self, components: Moments, chains: int, rule: Rule, labelled: int = 0) -> None:
        self._components, self._chains, self._rule, self._labelled = components, chains, rule, labelled
        count, k = components.weights.shape
        self._draws = _spaced(count, int(np.clip(_PAIRS // k**2, _FEWEST_DRAWS, _MOST_DRAWS)))
        partitions = np.array([partition(select(components, draw), rule, labelled) for draw in self._draws])
        self._counts, self._solid = count_clusters(partitions), partitions >= 0
        marked = _spaced(self._draws.size, max(_LANDMARKS // k, _FEWEST_LANDMARK_DRAWS))
        self._landmarks, self._marked = select(components, self._draws[marked]), self._solid[marked]
        self._weights = self._landmarks.weights[self._marked]
        #: (draws, landmarks)
        self._clusters = np.array(
            [each[self._locate(draw, each >= 0)] for draw, each in zip(self._draws, partitions, strict=True)]
        )

    def _locate(self, draw: int, solid: np.ndarray) -> np.ndarray:
        """Each landmark's component in a draw."""
        return counterparts(self._landmarks, select(self._components, draw), solid, self._labelled)[
            self._marked
        ]

    def medoid(self, k: int | None = None) -> tuple[int, np.ndarray]:
        """A draw with the likeliest number of clusters, and which of its components take part.

        If possible, it has components enough to be cut into k, and into each rival number.
        """
        tally = np.bincount(self._counts)
        wanted = k or np.flatnonzero(tally >= min(RIVAL * self._counts.size, float(tally.max()))).max()
        clusters = self._clusters.astype(np.int16)
        together = clusters[:, :, None] == clusters[:, None]
        # The roots of the weights let small clusters count too.
        costs = (1 - 2 * together.mean(axis=0)) * np.sqrt(np.outer(self._weights, self._weights))
        losses = [np.vdot(costs, each) for each in together]
        lacking, unlikely = np.maximum(wanted - self._solid.sum(axis=1), 0), self._counts != tally.argmax()
        best = np.lexsort((losses, unlikely, lacking) if k else (losses, lacking, unlikely))[0]
        return int(self._draws[best]), self._solid[best].copy()

    def _support(self, tree: Tree, leaves: np.ndarray) -> dict[Members, float]:
        """For each branch, the share of the draws in which some cluster matches it."""
        shared = np.zeros((tree.components, self._draws.size, tree.components))  # by leaf, draw and cluster
        np.add.at(shared, (leaves, np.arange(self._draws.size)[:, None], self._clusters), self._weights)
        sizes = shared.sum(axis=0) + 1e-300

        def matched(members: Members) -> float:
            both = shared[list(members)].sum(axis=0)
            return float(((2 * both / (sizes + both[0].sum())).max(axis=1) > _MATCH).mean())

        branches = {members for k in range(tree.fewest, tree.components + 1) for members in tree.cut(k)}
        return {members: matched(members) for members in sorted(branches)}

    def _branches(self, draw: int, solid: np.ndarray) -> tuple[Tree, dict[Members, float]]:
        """A draw's tree, with the support of its branches. Tiny clusters that few draws have are folded into others."""
        reference, rule = select(self._components, draw), self._rule
        tree = _grow_tree(reference, solid, rule, self._labelled)
        support, kept = self._support(tree, self._locate(draw, solid)), solid.copy()
        for members in tree.cut(tree.natural_k(rule)):
            tiny = reference.weights[list(members)].sum() < _TINY * rule.least_weight
            if tiny and support[members] < _FLEETING and members[0] >= self._labelled:
                kept[list(members)] = False
        return self._branches(draw, kept) if 0 < kept.sum() < solid.sum() else (tree, support)

    def consensus(self, draw: int, solid: np.ndarray, sampled: bool) -> Consensus:
        """With the tree of these components of this draw. A point estimate is not `sampled`."""
        tree, support = self._branches(draw, solid)
        reference, shares = select(self._components, draw), np.bincount(self._counts) / self._counts.size
        places = counterparts(self._components, reference, np.ones_like(solid), self._labelled)
        return Consensus(
            self._rule,
            tree,
            tree.natural_k(self._rule),
            places.reshape(self._chains, -1, solid.size),
            {int(k): float(shares[k]) for k in np.flatnonzero(shares)} if sampled else None,
            support if sampled else None,
        )
