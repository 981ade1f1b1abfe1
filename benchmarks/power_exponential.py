"""The tables of Dang and colleagues, by their method: EM on scaled columns, and BIC over 16 models."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import score_simulation
from benchmarks.common import BENCHMARK_SETS, each, judged, labelled_set, print_table, quiet_select
from benchmarks.simulations import MSPE_PAPER
from mixzoo.metrics import adjusted_rand_index as ari

MODELS = [name + beta for name in ("EII", "VII", "EEI", "VVI", "EEE", "EEV", "VVE", "VVV") for beta in "EV"]
#: Tables 3 and A2, then 5 and A4, in the order of BENCHMARK_SETS. The paper's BIC has the opposite sign.
_ARI = (0.86, 0.56, 0.94, 1.0, 0.67, 0.44, 0.91, 0.57, 0.70, 0.96, 0.92, 0.83, 0.49)
_BIC = (2681, 235, 18681, 1373, -72, 479, 1327, 799, 5271, 2532, 5474, 12179, 5042)
_LABELLED_ARI = (0.97, 0.77, 0.94, 1.0, 0.80, 0.74, 0.94, 0.90, 1.0, 0.96, 1.0, 0.91, 0.84)
_SEARCH = {
    "family": "mspe",
    "covariance": MODELS,
    "criterion": "bic",
    "method": "em",
    "resolution": 0,
    "cores": 1,
}


def _scaled(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    x, truth = labelled_set(folder, name)
    return (x - x.mean()) / x.std(), truth


def _search(folder: Path, name: str) -> np.ndarray:
    x, truth = _scaled(folder, name)
    chosen = quiet_select(x, 1, k=range(1, 5), **_SEARCH)
    model, k, bic = chosen.table.loc[0, ["covariance", "k", "bic"]]
    return np.array([model, k, bic, ari(truth, chosen.best.labels)], object)


def power_exponential(folder: Path) -> None:
    medians = np.median(each(score_simulation, MSPE_PAPER, ["em"], range(5)), axis=(1, 2))
    rows = [
        (number + 1, paper, judged(round(medians[number], 2), paper))
        for number, paper in enumerate((0.83, 0.94, 0.88))
    ]
    print_table(
        "Dang and colleagues, Table 2: median ARI by EM (ours: k given, 5 replicates)",
        ["Simulation", "Paper", "Ours"],
        rows,
    )
    found = each(partial(_search, folder), BENCHMARK_SETS)
    table = [
        (
            name,
            model,
            k,
            their_bic,
            judged(round(bic), their_bic + 10, at_most=True),
            their_ari,
            round(index, 2),
        )
        for name, (model, k, bic, index), their_bic, their_ari in zip(
            BENCHMARK_SETS, found, _BIC, _ARI, strict=True
        )
    ]
    table.append(("mean", "", "", "", "", np.mean(_ARI), judged(found[:, 3].mean(), 0.76)))
    header = ["Set", "Model", "k", "Paper's BIC", "Ours", "Paper's ARI", "Ours"]
    print_table(
        "Dang and colleagues, Tables 3 and A2: 16 models and k from 1 to 4. Lower BIC is better",
        header,
        table,
    )


def _score_split(folder: Path, name: str, split: int) -> float:
    x, truth = _scaled(folder, name)
    given = np.random.default_rng(split).permutation(len(x)) < round(len(x) / 4)
    best = quiet_select(
        x, split, k=truth.nunique(), labels=truth.astype(object).where(given), starts=1, **_SEARCH
    ).best
    return ari(truth[~given], best.labels[~given])


def power_exponential_labelled(folder: Path) -> None:
    splits = range(int(os.environ.get("REPLICATES", 25)))
    medians = np.median(each(partial(_score_split, folder), BENCHMARK_SETS, splits), axis=1)
    names, papers, ours = (
        [*BENCHMARK_SETS, "mean"],
        [*_LABELLED_ARI, np.mean(_LABELLED_ARI)],
        [*medians, medians.mean()],
    )
    rows = [
        (name, paper, judged(round(value, 2), round(paper, 2)))
        for name, paper, value in zip(names, papers, ours, strict=True)
    ]
    print_table(
        f"Dang and colleagues, Tables 5 and A4: 25% labelled, median ARI of {len(splits)} splits",
        ["Set", "Paper", "Ours"],
        rows,
    )
