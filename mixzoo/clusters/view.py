"""The view of a clustering, in which a group holds one component or several."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mixzoo.clusters import tabulation
from mixzoo.clusters.homes import average_by_group, find_homes
from mixzoo.clusters.landscape import Landscape, Members
from mixzoo.clusters.readings import describe_cuts, reading_notes
from mixzoo.clusters.tree import DEEP, Merge, Tree, grow_tree
from mixzoo.models.building import check_count
from mixzoo.results.diagnostics import Diagnostics, diagnose
from mixzoo.results.grouping import Grouping
from mixzoo.results.moments import component_centres
from mixzoo.results.posterior import Posterior
from mixzoo.results.verdict import count_of, diagnostic_figures
from mixzoo.results.view import FitView

_ROW_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 400_000, 8, 60  # behind the valleys


def _survey(mixture: FitView, homes: np.ndarray) -> Landscape:
    spec, posterior = mixture.spec, mixture.posterior
    per_chain = -(-int(np.clip(_ROW_DRAWS // spec.n, _FEWEST_DRAWS, _MOST_DRAWS)) // posterior.chains)
    places = homes[:, posterior.picks(per_chain)].reshape(-1, spec.k)
    probabilities = average_by_group(mixture.own_probabilities, posterior.flat(per_chain), places, spec.k)
    warp = sum(float(mixture.draws[scalar.name].mean()) for scalar in spec.family.warp.scalars)
    return Landscape(spec, probabilities, warp)


def _cut(tree: Tree, k: Any) -> list[Members]:
    if check_count("k", k, 1) > tree.components:
        raise ValueError(
            f"This mixture has {count_of(tree.components, 'component')}, too few to cut into {k} clusters. "
            f"Use mixzoo.cluster(data, k={k})."
        )
    if k < tree.fewest:
        raise ValueError(f"The labels name {tree.fewest} classes, so k must be at least that; got {k}.")
    return tree.cut(k)


class ClusterView(Grouping):
    """One cut of a mixture's tree. `natural` is the number of clusters that the rule found."""

    @property
    def projection(self) -> str:
        return "separating"

    def __init__(
        self, mixture: FitView, homes: np.ndarray, tree: Tree, natural: int, members: list[Members]
    ) -> None:
        self.mixture, self.homes, self.tree, self.natural, self.members = (
            mixture,
            homes,
            tree,
            natural,
            members,
        )
        self.spec, self.run, self.membership = mixture.spec, mixture.run, np.zeros(tree.components, int)
        for cluster, components in enumerate(members):
            self.membership[list(components)] = cluster

    @classmethod
    def of(cls, mixture: FitView, k: Any = None, contrast: float = np.inf) -> "ClusterView":
        """The clusters are in no order until `by_size`, which must label the rows."""
        homes = find_homes(mixture)
        tree = grow_tree(_survey(mixture, homes), len(mixture.spec.classes or ()))
        natural = tree.natural_k(contrast)
        return cls(mixture, homes, tree, natural, _cut(tree, natural if k is None else k))

    def _with(self, members: list[Members]) -> "ClusterView":
        return ClusterView(self.mixture, self.homes, self.tree, self.natural, members)

    def at(self, k: Any) -> "ClusterView":
        return self._with(_cut(self.tree, k))

    def by_size(self) -> "ClusterView":
        order = np.lexsort((-self.expected_sizes, -self.sizes))
        view = self._with([self.members[cluster] for cluster in order])
        view.__dict__["probabilities"] = self.probabilities[:, [*order, *[self.k] * self.spec.noise]]
        return view

    def to_record(self) -> dict[str, Any]:
        """All that a file needs beside the mixture, so that a change of rule never changes a saved answer."""
        tree = {"merges": self.tree.merges, "deep": self.tree.deep}
        return tree | {"natural": self.natural, "members": self.members, "homes": self.homes.tolist()}

    @classmethod
    def from_record(cls, mixture: FitView, record: dict[str, Any]) -> "ClusterView":
        merges = tuple(Merge(*merge) for merge in record["merges"])
        tree = Tree(mixture.spec.k, merges, record.get("deep", DEEP))
        members = [tuple(components) for components in record["members"]]
        return cls(mixture, np.array(record["homes"]), tree, record["natural"], members)

    def averaged(self, probabilities: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        flats = self.posterior.thinned
        places = self.homes[:, self.posterior.picks(len(flats) // self.posterior.chains)]
        return average_by_group(probabilities, flats, self.membership[places].reshape(len(flats), -1), self.k)

    def pooled_draws(self, values: np.ndarray) -> np.ndarray:
        return values @ np.eye(self.k)[self.membership[self.homes]]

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
        draws = self.mixture.draws
        with np.errstate(all="ignore"):  # an empty component's draws can be extreme
            weights, means = component_centres(draws, self.spec.family)
        lead = draws.sizes["chain"], draws.sizes["draw"]
        weights = weights.reshape(*lead, 1, -1)
        shares = self.pooled_draws(weights)
        sums = self.pooled_draws(weights * np.nan_to_num(means).mT.reshape(*lead, self.spec.d, -1))
        # In a draw that leaves a cluster with no component, its centre is its usual one.
        usual = sums.sum(axis=(0, 1)) / np.maximum(shares.sum(axis=(0, 1)), 1e-300)
        centres = np.where(shares > 0, sums / np.maximum(shares, 1e-300), usual)
        return xr.Dataset(
            {
                "share": (("chain", "draw", "component"), shares[:, :, 0]),
                "centre": (("chain", "draw", "component", "feature"), centres.mT),
            },
            {"component": np.arange(self.k), "feature": list(self.spec.table.columns)},
        )

    @property
    def variables(self) -> list[str]:
        return ["share", "centre"] if self.k > 1 else ["centre"]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        filled = np.flatnonzero(self.draws["share"].values.mean(axis=(0, 1)) * self.spec.n >= 2)
        return diagnose(self.draws, self.variables, filled)

    @cached_property
    def neighbours(self) -> pd.DataFrame:
        return tabulation.nearest_neighbours(_survey(self.mixture, self.homes), self.members)

    @cached_property
    def cuts(self) -> pd.DataFrame:
        return describe_cuts(self.tree, self.natural)

    @property
    def converged(self) -> bool:
        return self.run.settled and (self.run.method == "em" or self.diagnostics.passed)

    @property
    def title(self) -> str:
        spec = self.spec
        return (
            f"{count_of(self.k, 'cluster')}{' and noise' * spec.noise} in {count_of(spec.counted, 'row')} x "
            f"{count_of(spec.d, 'column')}, from {count_of(spec.k, spec.family.title + ' component')}"
        )

    @property
    def verdict(self) -> str:
        if self.run.method == "em" or not self.run.settled or not np.isfinite(self.diagnostics.ess):
            return self.mixture.verdict
        figures = diagnostic_figures(self.diagnostics)
        if self.converged:
            return f"Converged: the chains agree on the clusters' shares and centres ({figures})."
        sweeps = self.draws.sizes["draw"] * self.run.thin
        return (
            f"Not converged: the clusters' shares and centres have not settled ({figures}), so their intervals are "
            f"rough. For a longer run, give draws={4 * sweeps}."
        )

    @property
    def warnings(self) -> list[str]:
        cautions = [*self.mixture.input_cautions, *([] if self.converged else [self.verdict])]
        if self.natural == 1 and self.tree.components > 1 or self.natural == self.k == 1:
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
        key = (
            f"Valley: how far the density falls towards the nearest cluster, from 0 (not at all) to 1 (an empty "
            f"gap); above {self.tree.deep} they are distinct."
        )
        readings = reading_notes(self.cuts, self.k, self.natural)
        return [*readings, *self.telling_notes, *[key] * (self.k > 1), *super().notes]

    @property
    def summary(self) -> pd.DataFrame:
        return tabulation.summary_table(self, self.draws, self.neighbours)

    @property
    def table(self) -> pd.DataFrame:
        return tabulation.brief_table(self, self.summary)
