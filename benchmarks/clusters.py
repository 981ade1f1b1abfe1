"""`mixzoo.cluster` beside its peers: studies for `make accuracy` and `make bench`."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import mixzoo
from benchmarks import peer_clusterings as peers
from benchmarks.common import BENCHMARK_SETS, each, judged, labelled_set, print_table, quiet_fit, run_python
from benchmarks.simulations import ONE_GROUP, one_group
from benchmarks.sweeps import ROOT, Sweeper, release
from mixzoo.metrics import adjusted_rand_index as ari

#: By folder: the least mean ARI wanted with nothing given, and with the true number of clusters.
TARGETS = {"": (0.77, 0.83), "more": (0.40, 0.0), "gated": (0.90, 0.91), "blobs": (0.91, 0.92)}
_MOST_ROWS, _SEEDS = 4000, [int(seed) for seed in os.environ.get("SEEDS", "21 22 23").split()]
_CASES = ("wild_rows", "blown_up_cells", "log_counts", "bead_ladder", "counted_rows", "coin_flip_column")
_CASES += ("yes_no_items", "masked_image", "zero_inflated", "many_groups", "compressed_snp", "wide_columns")
_CASES += ("tight_in_field", "crossing_lines")
_MILLION = """
import time, numpy
from benchmarks.clusters import f_measures, quiet_cluster
from benchmarks.common import peak_gigabytes
from benchmarks.simulations import separated
x, z = separated("t", 1_000_000, 8, 5).draw(0)
x[:200], z[:200] = numpy.random.default_rng(0).normal(numpy.eye(8)[4] * 10, size=(200, 8)), 5
began = time.perf_counter()
found = quiet_cluster(x, cores=None)
print(time.perf_counter() - began, peak_gigabytes(), found.k, f_measures(z, found.labels)[5], int(found.converged))
"""
_CLUSTERER = """
import sys, time, warnings, numpy, mixzoo
warnings.simplefilter("ignore", mixzoo.MixzooWarning)
for line in sys.stdin:
    (seed, path), began = line.rstrip().split(maxsplit=1), time.process_time()
    mixzoo.cluster(numpy.load(path), random_seed=int(seed), cores=1, progressbar=False)
    print(time.process_time() - began, flush=True)
"""


class Labelled(NamedTuple):
    x: np.ndarray
    truth: np.ndarray
    scored: np.ndarray  # ungated events are fitted, but not scored

    @property
    def k(self) -> int:
        return np.unique(self.truth[self.scored]).size

    def score(self, labels: np.ndarray | None) -> float:
        return np.nan if labels is None else ari(self.truth[self.scored], labels[self.scored])

    def f1(self, labels: np.ndarray | None) -> float:
        """The mean over the populations, each matched with a cluster of its own (Weber and Robinson 2016)."""
        if labels is None:
            return np.nan
        table = _f_table(self.truth[self.scored], labels[self.scored])
        return table[linear_sum_assignment(table, maximize=True)].sum() / len(table)


def set_names(folder: Path, collection: str) -> list[str]:
    if not collection:
        return list(BENCHMARK_SETS)
    return sorted(f"{collection}/{Path(name).stem}" for name in os.listdir(folder / collection))


def read_set(folder: Path, name: str, most_rows: float = _MOST_ROWS) -> Labelled:
    table, truth = labelled_set(folder, name)
    rows = np.arange(len(table))
    if rows.size > most_rows:
        rows = np.sort(np.random.default_rng(0).choice(rows, int(most_rows), replace=False))
    x, labels = table.to_numpy(float)[rows], truth.to_numpy()[rows]
    scored = labels != 0 if name.startswith("gated") else pd.notna(labels)
    raw_counts = "multicenter" in name
    return Labelled(np.arcsinh(x / 5) if raw_counts else x, labels, scored)


def quiet_cluster(
    x: Any, k: int | None = None, seed: int = 1, cores: int | None = 1, **options: Any
) -> mixzoo.Clustering:
    with warnings.catch_warnings(action="ignore", category=mixzoo.MixzooWarning):
        return mixzoo.cluster(x, k, random_seed=seed, cores=cores, progressbar=False, **options)


def _f_table(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    both = pd.crosstab(truth, labels).to_numpy()
    return 2 * both / (both.sum(axis=0) + both.sum(axis=1)[:, None])


def f_measures(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Of each true group with the cluster that matches it best."""
    return _f_table(truth, labels).max(axis=1)


def _ours(folder: Path, name: str) -> tuple[float, ...]:
    data = read_set(folder, name)
    found = [quiet_cluster(data.x, seed=seed) for seed in _SEEDS]
    scores = [data.score(one.labels) for one in found]
    given = data.score(quiet_cluster(data.x, data.k, _SEEDS[0]).labels)
    return data.k, np.median([one.k for one in found]), *scores, np.mean(scores), given


def clusters(folder: Path) -> None:
    for collection, targets in TARGETS.items():
        names = set_names(folder, collection)
        found = each(partial(_ours, folder), names)
        means = found[:, 2:].mean(axis=0)
        last = "mean", "", "", *means[:-2], *map(judged, means[-2:], targets)
        rows = [*((name, *row) for name, row in zip(names, found, strict=True)), last]
        header = [
            "Set",
            "Groups",
            "Clusters",
            *(f"Seed {seed}" for seed in _SEEDS),
            "Mean",
            "k given",
        ]
        print_table("ARI of cluster", header, rows)


def _theirs(folder: Path, name: str) -> list[float]:
    data = read_set(folder, name)
    by_mclust = peers.mclust(data.x)
    by_flowsom = peers.flowsom(data.x, 10, data.k) if name.startswith("gated") else None
    found = [by_mclust.labels if by_mclust else None, peers.scikit_learn_bic(data.x), peers.hdbscan(data.x)]
    return [data.score(labels) for labels in [*found, *([None, None] if by_flowsom is None else by_flowsom)]]


def peer_clusters(folder: Path) -> None:
    rows = (
        (
            collection or "benchmark",
            *each(partial(_theirs, folder), set_names(folder, collection)).mean(axis=0),
        )
        for collection in TARGETS
    )
    header = ["Sets", "mclust", "scikit-learn, BIC", "HDBSCAN", "FlowSOM, 10", "FlowSOM, k given"]
    print_table("Peers' mean ARI on the same rows; nan where one is absent or does not apply", header, rows)


def _panel(folder: Path, name: str) -> list[float]:
    data, ours = read_set(folder, name, np.inf), []
    for seed in _SEEDS:
        began = time.process_time()
        found = quiet_cluster(data.x, seed=seed)
        seconds = time.process_time() - began
        ours.append((found.k, data.score(found.labels), data.f1(found.labels), found.converged, seconds))
    theirs = peers.flowsom(data.x, 20, data.k)
    theirs = [None, None] if theirs is None else theirs
    return [data.k, *np.mean(ours, axis=0), *(how(each) for each in theirs for how in (data.score, data.f1))]


def panels(folder: Path) -> None:
    names = set_names(folder, "panels")
    found = each(partial(_panel, folder), names)
    means = found.mean(axis=0)
    last = "mean", *means[:2], *map(judged, means[2:5], (0.75, 0.58, 5 / 6)), *means[5:]
    header = ["Panel", "Gates", "Clusters", "ARI", "F1", "Converged", "CPU s"]
    header += [f"FlowSOM, {k}: {measure}" for k in (20, "k given") for measure in ("ARI", "F1")]
    print_table("Panels, all rows", header, [*((n, *row) for n, row in zip(names, found, strict=True)), last])


def lineages(folder: Path) -> None:
    """There are no labels, so the profiles must be read."""
    table = pd.read_csv(folder / "studies" / "stimulation.csv").iloc[:, :10]
    for seed in _SEEDS:
        labels = quiet_cluster(table, seed=seed).labels
        profiles = table.groupby(labels).median().round(1).assign(rows=np.bincount(labels))
        title = f"The stimulation study, seed {seed}: medians of the clusters above 1%, of {len(profiles)}"
        print_table(title, list(profiles), profiles[profiles["rows"] > len(table) / 100].to_numpy())


def awkward_cases(folder: Path) -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for name in _CASES:
            table, truth = labelled_set(folder.parent / "cases", name)
            found = quiet_cluster(
                table, seed=_SEEDS[0], counts=table.pop("count") if "count" in table else None
            )
            scores = f_measures(truth[truth >= 0].to_numpy(), found.labels[truth >= 0])
            yield name, scores.size, found.k, judged(scores.min(), 0.8)

    print_table(
        "Inputs of kinds that users report", ["Case", "Groups", "Clusters", "Lowest F-measure"], rows()
    )


def _stays_one(shape: str, n: int, seed: int) -> bool:
    return quiet_cluster(one_group(shape, n, 2 + seed % 3, seed), seed=seed).k == 1


def one_cluster(folder: Path) -> None:
    sizes, seeds = (200, 2000, 20_000), range(int(os.environ.get("REPLICATES", 10)))
    rows = (
        (
            shape,
            *(judged(share, 0.9) for share in each(partial(_stays_one, shape), sizes, seeds).mean(axis=1)),
        )
        for shape in ONE_GROUP
    )
    title = f"One group in 2 to 4 columns: share of {len(seeds)} replicates that give one cluster"
    print_table(title, ["Shape", *(f"{n} rows" for n in sizes)], rows)


def many_groups(folder: Path) -> None:
    x, truth = labelled_set(folder.parent / "cases", "many_groups")
    results = {
        "cluster": quiet_cluster(x, cores=None),
        "t_mixture(k=30)": quiet_fit(x, 30, "t", 1, {"cores": None}),
    }
    rows = [
        (name, judged((f_measures(truth.to_numpy(), found.labels) > 0.8).sum(), 29))
        for name, found in results.items()
    ]
    print_table("Of 30 groups of 28 to 2766 rows, those matched with F > 0.8", ["Call", "Found"], rows)


def _time_beside_mclust(folder: Path, name: str) -> tuple[float, ...]:
    data = read_set(folder, name, np.inf)
    quiet_cluster(data.x[:1001])  # loads the kernels
    began = time.process_time()
    found = quiet_cluster(data.x)
    seconds, theirs = time.process_time() - began, peers.mclust(data.x)
    peer = (theirs.seconds, data.score(theirs.labels)) if theirs else (np.nan, np.nan)
    return len(data.x), found.converged, seconds, data.score(found.labels), *peer


def time_to_answer(folder: Path) -> None:
    names = set_names(folder, "gated")
    found = each(partial(_time_beside_mclust, folder), names)
    rows = [*((name, *row) for name, row in zip(names, found, strict=True)), ("mean", *found.mean(axis=0))]
    header = ["Sample", "Rows", "Converged", "cluster, CPU s", "ARI", "Mclust, CPU s", "ARI"]
    print_table("The gated samples with all their rows", header, rows)
    row = judged(found[:, 2].sum() / found[:, 4].sum(), 0.1, at_most=True), judged(found[:, 1].mean(), 0.8)
    print_table("All of them together", ["CPU time, as a share of Mclust's", "Converged"], [row])


def clusters_against_release(folder: Path) -> None:
    def rows(workers: list[Sweeper], path: Path) -> Iterator[tuple[Any, ...]]:
        for collection, most in (("panels", 0.5), ("gated", 0.6)):
            seconds = np.zeros(2)
            for place, name in enumerate(set_names(folder, collection)):
                np.save(path, read_set(folder, name, np.inf).x)
                for _ in range(1 if place else 2):  # the first call loads the kernels
                    own = [worker.seconds(f"{_SEEDS[0]} {path}") for worker in workers]
                seconds += own
            yield collection, *seconds, judged(seconds[0] / seconds[1], most, at_most=True)

    with ExitStack() as stack:
        path = Path(stack.enter_context(TemporaryDirectory())) / "table.npy"
        workers = [Sweeper(checkout, stack, _CLUSTERER) for checkout in (ROOT, release())]
        print_table(
            "CPU seconds of cluster on all rows",
            ["Sets", "Ours", "The release", "Ratio"],
            rows(workers, path),
        )


def large_clusterings(folder: Path) -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        x, began = read_set(folder, "more/satellite", np.inf).x, time.process_time()
        quiet_cluster(x)
        yield "satellite, 6435 x 36: CPU s", judged(time.process_time() - began, 120, at_most=True)
        seconds, peak, k, rare, converged = map(float, run_python(_MILLION)[1].split())
        yield "1,000,000 x 8, six groups: wall s", judged(seconds, 300, at_most=True)
        yield "peak GB", judged(peak, 2, at_most=True)
        yield "clusters; converged", f"{k:.0f}; {bool(converged)}"
        yield "F-measure of its group of 200 rows", judged(rare, 0.8)

    print_table("cluster on large tables", ["Measure", "Value"], rows())
