"""How well `mixzoo.cluster` knows the number of clusters: studies for `make accuracy`."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.clusters import quiet_cluster
from benchmarks.common import each, judged, print_table
from mixzoo.clusters.consensus import count_clusters, partition
from mixzoo.clusters.tree import Rule
from mixzoo.results.moments import Moments

_SEEDS = range(2000, 2000 + int(os.environ.get("REPLICATES", 100)))


def _count_in_pair(gap: float, seed: int) -> int:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(150, 2))
    x[:, 0] += gap * (rng.random(150) < 0.5)
    return quiet_cluster(x, seed=seed).k


def close_groups(folder: Path) -> None:
    apart, together = (each(partial(_count_in_pair, gap), _SEEDS) for gap in (3.25, 0.0))
    row = judged((apart == 2).mean(), 0.8), judged((together == 1).mean(), 0.95)
    header = ["Two normals 3.25 apart are found", "One normal stays whole"]
    print_table(f"Share of {len(_SEEDS)} tables of 150 x 2", header, [row])


def _likeliest_count(seed: int) -> tuple[float, bool]:
    """Its probability, and whether it is the rule's count on the true parameters."""
    rng = np.random.default_rng(seed)
    k, d, n = rng.integers(2, 5), rng.integers(2, 5), int(100 * 20 ** rng.random())
    centres = np.outer(rng.uniform(2, 4, k).cumsum(), np.ones(d) / np.sqrt(d))
    truth = Moments(rng.dirichlet(np.full(k, 10)), centres, np.tile(np.eye(d), (k, 1, 1)))
    chances = quiet_cluster(rng.normal(centres[rng.choice(k, n, p=truth.weights)]), seed=seed).k_probabilities
    return chances.max(), chances.idxmax() == count_clusters(partition(truth, Rule.for_rows(n, columns=d)))


def calibration(folder: Path) -> None:
    chances, right = each(_likeliest_count, _SEEDS).T
    sure = chances >= 0.9
    rows = [
        ("0.9 or more", sure.sum(), chances[sure].mean(), judged(right[sure].mean(), 0.85)),
        ("less", (~sure).sum(), chances[~sure].mean(), right[~sure].mean()),
    ]
    title = "Two to four normals in a row, 2 to 4 apart, in 100 to 2000 rows and 2 to 4 columns"
    print_table(title, ["Probability of the likeliest number", "Tables", "Its mean", "Right"], rows)


def galaxies(folder: Path) -> None:
    table = pd.read_csv(folder / "galaxies.csv")
    found = [quiet_cluster(table, seed=seed) for seed in _SEEDS[:6]]
    chances = pd.DataFrame([one.k_probabilities for one in found]).fillna(0).sort_index(axis=1)
    rows = [(np.bincount(one.labels), *row) for one, row in zip(found, chances.to_numpy(), strict=True)]
    rows.append(("range", *(judged(np.ptp(chances[k]), 0.2, at_most=True) for k in chances)))
    print_table("The galaxies, by seed", ["Rows", *(f"k = {k}" for k in chances)], rows)
