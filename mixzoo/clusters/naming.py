"""What a person has made of a cut: the clusters' names, and the joins that those imply."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.clusters.tree import Members, Tree


def union(pieces: Iterable[Members]) -> Members:
    return tuple(sorted(j for piece in pieces for j in piece))


def find_cluster(cluster: Any, k: int, names: Sequence[str] | None) -> int:
    """From its number or its name."""
    if isinstance(cluster, str) and names and cluster in names:
        return names.index(cluster)
    if isinstance(cluster, int | np.integer) and not isinstance(cluster, bool) and 0 <= cluster < k:
        return int(cluster)
    named = f", or one of the names {list(names)}" if names else ""
    raise ValueError(f"There is no cluster {cluster!r}. Give a number from 0 to {k - 1}{named}.")


def read_names(given: Any, k: int, current: Sequence[str] | None) -> dict[int, str | None]:
    """By number. None or a blank takes a name away."""
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f'Give a dict from clusters to names, such as {{0: "B"}}; got {type(given).__name__}.'
        )
    names: dict[int, str | None] = {}
    for key, name in given.items():
        if not isinstance(name, str | None):
            raise TypeError(f"A name must be text, and that of cluster {key!r} is {name!r}.")
        cluster, name = find_cluster(key, k, current), (name or "").strip() or None
        if names.setdefault(cluster, name) != name:
            raise ValueError(f"Cluster {cluster} is named both {names[cluster]!r} and {name!r}. Keep one.")
    return names


@dataclass(frozen=True)
class ClusterNames:
    """A cluster is known by its components, so that a name outlives a change of number or of cut."""

    names: Mapping[Members, str] = field(default_factory=dict)
    joins: tuple[tuple[Members, ...], ...] = ()  # the pieces of each, the earliest first

    def to_record(self) -> dict[str, Any]:
        return {"names": [*self.names.items()], "joins": self.joins}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "ClusterNames":
        return cls(
            {tuple(members): name for members, name in record.get("names", ())},
            tuple(tuple(map(tuple, pieces)) for pieces in record.get("joins", ())),
        )

    def within(self, clusters: list[Members]) -> "ClusterNames":
        """For a cut of the tree, which undoes every join."""
        return ClusterNames({members: name for members, name in self.names.items() if members in clusters})

    def unjoined(self, clusters: list[Members]) -> list[Members]:
        for pieces in reversed(self.joins):
            clusters = [*(members for members in clusters if members != union(pieces)), *pieces]
        return clusters

    def listed(self, clusters: list[Members], classes: list[Any] | None) -> list[str]:
        """One that has no name goes by its class or its number."""
        names, taken = [], set(self.names.values())
        for j, members in enumerate(clusters):
            usual = f"cluster {j}" if not classes or classes[j] is None else str(classes[j])
            while usual in taken:
                usual += " (unnamed)"
            names.append(self.names.get(members, usual))
        return names

    def renamed(
        self, clusters: list[Members], given: dict[int, str | None]
    ) -> tuple[list[Members], "ClusterNames"]:
        groups: dict[str | Members, list[Members]] = {}
        for j, members in enumerate(clusters):
            groups.setdefault(given.get(j, self.names.get(members)) or members, []).append(members)
        names = {union(pieces): name for name, pieces in groups.items() if isinstance(name, str)}
        joins = [tuple(pieces) for pieces in groups.values() if len(pieces) > 1]
        return [*map(union, groups.values())], ClusterNames(names, (*self.joins, *joins))

    def split(
        self, clusters: list[Members], cluster: int, tree: Tree
    ) -> tuple[list[Members], "ClusterNames"]:
        """The pieces have no names."""
        whole = clusters[cluster]
        pieces = next((pieces for pieces in self.joins if union(pieces) == whole), None)
        if pieces is None:
            finer = (tree.cut(k) for k in range(tree.fewest, tree.components + 1))
            inside = (tuple(each for each in cut if set(each) < set(whole)) for cut in finer)
            pieces = next(filter(None, inside), None)
        if pieces is None:
            raise ValueError(
                f"Cluster {cluster} is one component, so it has no join to undo. Cluster its rows by themselves, "
                "or all rows with a larger k."
            )
        names = {members: name for members, name in self.names.items() if members != whole}
        others = [members for members in clusters if members != whole]
        return [*others, *pieces], ClusterNames(names, tuple(join for join in self.joins if join != pieces))
