"""Batches, covariates and whole studies."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.clusters import quiet_cluster
from benchmarks.common import each, judged, print_table, quiet_fit
from mixzoo.metrics import adjusted_rand_index

WAYS = ("batches", "samples", "z-scores by batch", "each by itself")
_LABORATORIES = ("four_labs", "four_labs_lopsided")


def _score(truth: pd.Series, labels: np.ndarray) -> float:
    return adjusted_rand_index(truth.dropna(), labels[truth.notna()])


def cluster_laboratories(folder: Path, name: str, way: str, seed: int) -> tuple[float, float]:
    """The ARI on the gated cells, and CPU seconds."""
    x = pd.read_csv(folder / "studies" / f"{name}.csv")
    truth, batches, began = x.pop("label"), x.pop("batch"), time.process_time()
    if way == "each by itself":
        parts = x.groupby(batches).indices.values()
        score = np.mean(
            [_score(truth.iloc[rows], quiet_cluster(x.iloc[rows], seed=seed).labels) for rows in parts]
        )
    else:
        x = (
            x.groupby(batches).transform(lambda column: (column - column.mean()) / column.std())
            if "z-" in way
            else x
        )
        options: dict[str, Any] = {"batches" if way == "batches" else "samples": batches}
        score = _score(truth, quiet_cluster(x, seed=seed, **options).labels)
    return float(score), time.process_time() - began


def laboratories(folder: Path) -> None:
    found = each(partial(cluster_laboratories, folder), _LABORATORIES, WAYS, range(1, 4)).mean(axis=2)
    rows = [(way, *found[:, place, 0], *found[:, place].mean(axis=0)) for place, way in enumerate(WAYS)]
    print_table("Four laboratories, ARI over seeds 1 to 3", ["Way", *_LABORATORIES, "Mean", "CPU s"], rows)


def cluster_cohort(folder: Path, with_batches: bool, seed: int) -> float:
    cohort = pd.concat({n: pd.read_csv(folder / "cohort" / f"sample_{n}.csv") for n in range(1, 9)})
    gates, samples = cohort.pop("label"), cohort.index.get_level_values(0).to_numpy()
    batches = (np.random.default_rng(seed).permutation(8) % 3)[samples - 1] if with_batches else None
    found = quiet_cluster(np.arcsinh(cohort / 5), seed=seed, samples=samples, batches=batches)
    return _score(gates.where(gates != 0), found.labels)


def random_batches(folder: Path) -> None:
    without, within = each(partial(cluster_cohort, folder), (False, True), range(1, 3)).mean(axis=1)
    row = without, within, judged(without - within, 0.02, at_most=True)
    print_table(
        "The cohort, with its samples in three batches at random", ["ARI without", "With", "Fall"], [row]
    )


def covariates(folder: Path) -> None:
    sites, lines = (
        pd.read_csv(folder.parent / "cases" / f"{name}.csv") for name in ("site_shift", "crossing_lines")
    )
    found = quiet_cluster(sites.filter(like="x"), adjust_for=sites[["site", "age"]])
    rows = [("site_shift: ARI", judged(_score(sites["label"], found.labels), 0.9))]
    found = quiet_cluster(lines[["response"]], regress_on=lines[["dose"]])
    rows += [("crossing_lines: clusters; ARI", f"{found.k}; {_score(lines['label'], found.labels):.2f}")]
    for name, table in (("crossing_lines", lines), ("tones", pd.read_csv(folder / "tones.csv"))):
        fit = quiet_fit(table.iloc[:, [1]], 2, "t", 1, regress_on=table.iloc[:, [0]])
        slopes = fit.idata["posterior"]["slopes"].mean(["chain", "draw"]).values.ravel().round(2)
        rows += [(f"{name}: slopes; converged", f"{slopes}; {fit.converged}")]
    print_table("Covariates", ["Measure", "Value"], rows)


def covers_slopes(seed: int, n: int = 200) -> float:
    """Two lines in two columns, with t errors."""
    rng = np.random.default_rng(seed)
    x, z, slopes = rng.normal(size=n), rng.integers(2, size=n), rng.normal(size=(2, 2))
    errors = rng.normal(size=(n, 2)) / np.sqrt(rng.chisquare(5, (n, 1)) / 5)
    fit = quiet_fit(
        3 * z[:, None] + slopes[z] * x[:, None] + errors,
        2,
        "t",
        seed,
        {"draws": 200, "tune": 100, "chains": 2, "thin": 2, "starts": 2},
        regress_on=x,
    )
    lower, upper = np.quantile(fit.idata["posterior"]["slopes"].values[..., 0, :], [0.05, 0.95], axis=(0, 1))
    slopes = slopes[::-1] if np.mean(fit.labels == z) < 0.5 else slopes
    return float(((lower < slopes) & (slopes < upper)).mean())


def slope_coverage(folder: Path) -> None:
    print_table(
        "Slopes' 90% intervals, in 100 simulated tables",
        ["Covered"],
        [(each(covers_slopes, range(100)).mean(),)],
    )


def stimulation(folder: Path) -> None:
    cells, design = (pd.read_csv(folder / "studies" / f"stimulation{end}.csv") for end in ("", "_design"))
    found = quiet_cluster(cells.iloc[:, :10], samples=cells["sample"])
    compare = partial(found.compare, design, "condition", reference="Ref", pair="donor")
    shares, states, medians = (
        compare(),
        compare(values=cells.iloc[:, 10:24]),
        cells.iloc[:, :10].groupby(found.labels).median(),
    )
    table = shares.assign(rows=np.bincount(found.labels), CD20=medians["CD20"], CD33=medians["CD33"])
    table = table.drop(columns="contrast")
    print_table("The stimulation study: shares", [*table], table.to_numpy(object))
    table = states[states["column"] == "pS6"].drop(columns="contrast")
    print_table("Its pS6", [*table], table.to_numpy(object))
    cells, design = (pd.read_csv(folder / "studies" / f"therapy{end}.csv") for end in ("", "_design"))
    table = quiet_cluster(cells.drop(columns="sample"), samples=cells["sample"]).compare(
        design, "therapy", control_for="day"
    )
    print_table("The therapy study", [*table], table.to_numpy(object))
