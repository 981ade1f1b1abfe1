"""The view of a clustering, in which a group holds one component or several."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.clusters import tabulation
from mixzoo.clusters.components import normal_stand_ins, rule_for, select
from mixzoo.clusters.consensus import Consensus, Partitions
from mixzoo.clusters.cut_offs import cut_off_draws
from mixzoo.clusters.naming import ClusterNames, find_cluster, read_names
from mixzoo.clusters.readings import SURE, describe_cuts, describe_number, describe_readings
from mixzoo.clusters.tree import Members, Rule, Tree
from mixzoo.models.building import check_count
from mixzoo.results.diagnostics import diagnose
from mixzoo.results.grouping import Grouping
from mixzoo.results.moments import component_centres
from mixzoo.results.posterior import Posterior
from mixzoo.results.relevance import telling_notes
from mixzoo.results.verdict import cluster_verdict, count_of
from mixzoo.results.view import FitView

#: Where a mixture that was thinned to save room keeps the weights and centres of all its draws.
_ALL_DRAWS = "posterior_centres"
_MOST_BYTES, _FEWEST_KEPT = 12e6, 16  # of the thinned draws; and those of each chain
_LEAVE_CUT_OFFS = (
    "samples",
    "counts",
    "bounds",
    "labels",
)  # the options by row under which a value has one meaning
_VALLEY_DRAWS, _OFTEN = 12, 0.6
_ROW_DRAWS, _FEWEST_LABELLING = 400_000, 48  # the work of labelling, and the draws that it takes at least


def _cut(tree: Tree, k: Any) -> list[Members]:
    if check_count("k", k, 1) > tree.components:
        raise ValueError(
            f"This mixture has {count_of(tree.components, 'component')}, too few to cut into {k} clusters. "
            f"Use mixzoo.cluster(data, k={k})."
        )
    if k < tree.fewest:
        raise ValueError(f"The labels name {tree.fewest} classes, so k must be at least that; got {k}.")
    return tree.cut(k)


def _weights_and_centres(mixture: FitView) -> xr.Dataset:
    """Of the components, in all draws."""
    if _ALL_DRAWS in mixture.idata.children:
        return mixture.idata[_ALL_DRAWS].to_dataset()
    draws = mixture.draws
    with np.errstate(all="ignore"):  # an empty component's draws can be extreme
        centres = np.nan_to_num(component_centres(draws, mixture.spec.family)[1])
    if periods := mixture.spec.periods:
        centres = periods.gathered(centres, draws["weights"].values.reshape(centres.shape[:2]))
    kept = draws[[name for name in ("weights", "sample_weights") if name in draws]]
    return kept.assign(centre=(draws["mu"].dims, centres.reshape(draws["mu"].shape)))


class ClusterView(Grouping):
    """One cut of a mixture's tree."""

    @property
    def projection(self) -> str:
        return "separating"

    def __init__(
        self,
        mixture: FitView,
        consensus: Consensus,
        members: list[Members],
        naming: ClusterNames | None = None,
    ) -> None:
        self.naming = naming or ClusterNames()
        self.mixture, self.consensus, self.members, self.spec = mixture, consensus, members, mixture.spec
        self._step = -(
            -consensus.places.shape[1] // mixture.draws.sizes["draw"]
        )  # between the mixture's draws
        self.run = replace(mixture.run, thin=mixture.run.thin // self._step)
        self.membership = np.zeros(self.spec.k, int)
        for cluster, components in enumerate(members):
            self.membership[list(components)] = cluster

    @classmethod
    def of(
        cls, mixture: FitView, k: Any = None, deep: float = Rule.deep, slight: Members = ()
    ) -> "ClusterView":
        """The clusters are in no order until `finished`. The `slight` components take no part in the tree."""
        spec, k = mixture.spec, None if k is None else check_count("k", k, 1)
        rule, chains = replace(rule_for(spec, spec.counted), deep=deep), mixture.draws.sizes["chain"]
        partitions = Partitions(normal_stand_ins(mixture), chains, rule, len(spec.classes or ()))
        draw, solid = partitions.medoid(k)
        if np.delete(solid, slight).any():
            solid[list(slight)] = False
        consensus = partitions.consensus(draw, solid, mixture.run.method != "em")
        return cls(mixture, consensus, _cut(consensus.tree, k or consensus.natural))

    def at(self, k: Any) -> "ClusterView":
        members = _cut(self.consensus.tree, k)
        return ClusterView(self.mixture, self.consensus, members, self.naming.within(members))

    def renamed(self, names: Any) -> "ClusterView":
        members, naming = self.naming.renamed(self.members, read_names(names, self.k, self.names))
        view, classes = ClusterView(self.mixture, self.consensus, members, naming), self.spec.classes or ()
        for each in members:
            if len(joined := [classes[j] for j in each if j < len(classes)]) > 1:
                raise ValueError(f"The labels tell the classes {joined} apart, so they cannot share a name.")
        targets = [*view.membership[[each[0] for each in self.members]], *[view.k] * self.spec.noise]
        view.__dict__["probabilities"] = self.probabilities @ np.eye(view.k + self.spec.noise)[targets]
        return view if view.k == self.k else view.by_size()

    def split(self, cluster: Any) -> "ClusterView":
        parts = self.naming.split(
            self.members, find_cluster(cluster, self.k, self.names), self.consensus.tree
        )
        return ClusterView(self.mixture, self.consensus, *parts).by_size()

    @property
    def names(self) -> list[str] | None:
        return self.naming.listed(self.members, self.classes) if self.naming.names else None

    def by_size(self) -> "ClusterView":
        order = np.lexsort((-self.expected_sizes, -self.sizes))
        view = ClusterView(
            self.mixture, self.consensus, [self.members[cluster] for cluster in order], self.naming
        )
        view.__dict__["probabilities"] = self.probabilities[:, [*order, *[self.k] * self.spec.noise]]
        return view

    def finished(self, k: Any = None, light: bool = False) -> "ClusterView":
        """With the rows labelled. A cluster that is the likeliest for none is folded into its neighbour."""
        view, slight = self, set[int]()
        while True:
            view = (view._lightened() if light else view).by_size()
            empty = {
                j for members, size in zip(view.members, view.sizes, strict=True) for j in members if not size
            }
            empty -= {*range(len(self.spec.classes or ()))}
            if empty <= slight:
                return view
            slight |= empty
            view = self.of(self.mixture, k, self.consensus.rule.deep, tuple(slight))

    def _lightened(self) -> "ClusterView":
        """With as few of the mixture's draws as labelling needs. Shares and centres keep all of theirs."""
        mixture, length = self.mixture, self.mixture.draws.sizes["draw"]
        step = min(int(np.ceil(mixture.draws.nbytes / _MOST_BYTES)), length // _FEWEST_KEPT)
        if step <= 1 or self.spec.wide:
            return self
        step = -(-length // -(-length // step))  # which the two lengths then imply
        idata = mixture.idata.isel(draw=slice(None, None, step), missing_dims="ignore").copy(deep=True)
        idata[_ALL_DRAWS] = _weights_and_centres(mixture)
        thinned = FitView(self.spec, idata, replace(mixture.run, thin=mixture.run.thin * step))
        return ClusterView(thinned, self.consensus, self.members)

    def to_record(self) -> dict[str, Any]:
        return self.consensus.to_record() | self.naming.to_record() | {"members": self.members}

    @classmethod
    def from_record(cls, mixture: FitView, record: dict[str, Any]) -> "ClusterView":
        return cls(
            mixture,
            Consensus.from_record(record, mixture.spec.counted),
            [tuple(each) for each in record["members"]],
            ClusterNames.from_record(record),
        )

    @cached_property
    def _components(self) -> xr.Dataset:
        return _weights_and_centres(self.mixture)

    @cached_property
    def _clusters(self) -> np.ndarray:
        """(chain, draw, component): the cluster that each counts for."""
        return self.membership[self.consensus.places]

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        """Sums over each cluster's components, of values of shape (chain, draw, any, components)."""
        return values @ np.eye(self.k)[self._clusters]

    @cached_property
    def _complete(self) -> np.ndarray:
        """(chain, draw): which draws have the clusters that many lack. A rival cut is shown given that it exists."""
        if self.naming.joins:  # so that a join is the sum of its pieces
            return ClusterView(self.mixture, self.consensus, self.naming.unjoined(self.members))._complete
        shares = self._pooled(self._components["weights"].values[:, :, None])[:, :, 0]
        present = shares >= self.consensus.rule.least_weight
        chances = present.mean(axis=(0, 1))
        return present[..., (chances > 0) & (chances < _OFTEN)].all(axis=2)

    def _given_complete(self, values: np.ndarray) -> np.ndarray:
        """Each chain's complete draws, repeated evenly to its length. A chain that has none is left to show it."""
        own = [np.flatnonzero(each | ~each.any()) for each in self._complete]
        places = np.arange(length := self._complete.shape[1])
        return np.stack(
            [chain[at[places * at.size // length]] for chain, at in zip(values, own, strict=True)]
        )

    @property
    def labelling_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """The flats that label the rows, whatever the cut, and their places in each chain."""
        posterior = self.posterior
        count = len(posterior.thinned)
        if self.consensus.support:  # format 3 took them all, and keeps its probabilities
            count = min(count, max(_ROW_DRAWS // self.spec.n, _FEWEST_LABELLING))
        per_chain = -(-count // posterior.chains)
        return posterior.flat(per_chain), self._step * posterior.picks(per_chain)

    def clusters_in(self, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these draws this cut uses, and the cluster of each one's components."""
        used = self._complete[:, picks].ravel()
        return used | ~used.any(), self._clusters[:, picks].reshape(used.size, -1)

    def averaged(self, probabilities: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        (flats, picks), total = self.labelling_draws, np.zeros(())
        used, clusters = self.clusters_in(picks)
        flats, clusters = flats[used], clusters[used]
        patterns, codes = np.unique(clusters, axis=0, return_inverse=True)
        for code, pattern in enumerate(patterns):
            chosen, noise = codes.ravel() == code, [self.k] * self.spec.noise
            pooling = chosen.mean() * np.eye(self.k + len(noise))[[*pattern, *noise]]
            total = total + probabilities(flats[chosen]) @ pooling
        return total

    @property
    def sample_shares(self) -> np.ndarray:
        return self._given_complete(self._pooled(self._components["sample_weights"].values))

    @cached_property
    def probabilities(self) -> np.ndarray:
        return self.averaged(self.mixture.own_probabilities)

    @property
    def posterior(self) -> Posterior:
        return self.mixture.posterior

    @property
    def component_probabilities(self) -> np.ndarray:
        return self.mixture.component_probabilities

    @cached_property
    def draws(self) -> xr.Dataset:
        """Each cluster's `share`, and its `centre`: the weighted mean of its components' centres."""
        weights = self._components["weights"].values[:, :, None]
        # A slight component may be one wild row, which must not move a centre.
        pulls = np.where(weights > self.consensus.rule.least_weight, weights, 0.0)
        totals, sums = self._pooled(pulls), self._pooled(pulls * self._components["centre"].values.mT)
        # In a draw that leaves a cluster with no component, its centre is its usual one.
        usual = sums.sum(axis=(0, 1)) / np.maximum(totals.sum(axis=(0, 1)), 1e-300)
        for cluster in np.flatnonzero(~totals.any(axis=(0, 1, 2))):
            usual[:, cluster] = np.median(
                self._components["centre"].values[:, :, self.members[cluster][0]], (0, 1)
            )
        centres = np.where(totals > 0, sums / np.maximum(totals, 1e-300), usual).mT
        if self.spec.periods:  # all of a cluster's draws take the same turn
            centres = centres + self.spec.periods.as_written(usual.T) - usual.T
        return xr.Dataset(
            {
                "share": (
                    ("chain", "draw", "component"),
                    self._given_complete(self._pooled(weights)[:, :, 0]),
                ),
                "centre": (("chain", "draw", "component", "feature"), self._given_complete(centres)),
            },
            {"component": np.arange(self.k), "feature": list(self.spec.table.columns)},
        )

    @property
    def variables(self) -> list[str]:
        if not self.spec.d:
            return ["share"]
        return ["share", "centre"] if self.k > 1 else ["centre"]

    @property
    def support(self) -> np.ndarray:
        known = self.consensus.support or {}
        return np.array([known.get(members, np.nan) for members in self.members])

    @property
    def judged(self) -> np.ndarray:
        return np.flatnonzero(self.draws["share"].values.mean(axis=(0, 1)) * self.spec.n >= 2)

    @cached_property
    def _unsettled(self) -> int:
        alone = (diagnose(self.draws, self.variables, cluster) for cluster in self.judged[:, None])
        return 0 if self.converged else sum(not found.passed for found in alone)

    @cached_property
    def neighbours(self) -> pd.DataFrame:
        complete = self._complete[:, :: self._step].ravel()
        draws = np.flatnonzero(complete | ~complete.any())
        draws = draws[:: -(-draws.size // _VALLEY_DRAWS)]
        clusters = self._clusters[:, :: self._step].reshape(complete.size, -1)[draws]
        components = select(normal_stand_ins(self.mixture), draws)
        return tabulation.nearest_neighbours(components, clusters, self.k, self.consensus.rule)

    @cached_property
    def cuts(self) -> pd.DataFrame:
        return describe_cuts(self.consensus)

    @property
    def title(self) -> str:
        spec = self.spec
        return (
            f"{count_of(self.k, 'cluster')}{' and noise' * spec.noise} in {count_of(spec.counted, 'row')} x "
            f"{count_of(len(spec.table.all_columns), 'column')}, "
            f"from {count_of(spec.k, spec.family.title + ' component')}"
        )

    @property
    def verdict(self) -> str:
        if self.run.method == "em" or not self.run.settled or not np.isfinite(self.diagnostics.ess):
            return self.mixture.verdict
        doubtful = {str(cluster): share for cluster, share in enumerate(self.support) if share < SURE}
        return cluster_verdict(self.run, self.diagnostics, doubtful, self._unsettled, self.mixture.driver)

    @property
    def warnings(self) -> list[str]:
        cautions = [
            *self.mixture.input_cautions,
            *self.batch_cautions,
            *([] if self.converged else [self.verdict]),
        ]
        if self.consensus.natural == 1:
            cautions.append(
                "No separate groups were found: the rows form one cloud, with no valley in it. "
                + (
                    "Groups that overlap heavily look the same; if you know of some, give k."
                    if self.k == 1
                    else f"The {self.k} clusters are parts of it."
                )
            )
        if (empty := np.flatnonzero(self.sizes == 0)).size:
            cautions.append(
                f"No row is likeliest in cluster {', '.join(map(str, empty))}; the data shows fewer."
            )
        return cautions

    @property
    def notes(self) -> list[str]:
        found = self.consensus
        key = (
            f"Valley: how far the density falls towards the nearest cluster, from 0 (not at all) to 1 (an empty "
            f"gap); above {found.rule.deep} they are distinct."
        )
        key += " Support: the share of draws in which a cluster stands by itself." * bool(found.support)
        if self.cut_offs is not None:
            key += " Cut-off: the value from which the next cluster above is likelier"
            key += "." if self.run.method == "em" else ", with its 90% interval."
        number = describe_number(found, f"mixture of {count_of(self.spec.k, 'component')}")
        readings = describe_readings(self.cuts, self.k, found.natural)
        return [*number, *readings, *telling_notes(self), *[key] * (self.k > 1), *super().notes]

    @cached_property
    def cut_offs(self) -> np.ndarray | None:
        """(draws, k), for one column that decides the cluster by itself."""
        others = [each for each in self.spec.by_row if each.name not in _LEAVE_CUT_OFFS]
        if self.spec.d != 1 or self.k == 1 or others or self.spec.table.categorical:
            return None
        flats, picks = self.labelling_draws
        used, clusters = self.clusters_in(picks)
        centres = self.draws["centre"].values.mean(axis=(0, 1))[:, 0]
        return cut_off_draws(self.posterior, flats[used], clusters[used], centres)

    @property
    def summary(self) -> pd.DataFrame:
        return tabulation.summary_table(self, self.draws, self.support, self.neighbours, self.cut_offs)

    @property
    def table(self) -> pd.DataFrame:
        return tabulation.brief_table(self, self.summary)
