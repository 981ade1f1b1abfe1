"""Categories, columns of noise, errors and blanks: studies for `make accuracy`."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.clusters import quiet_cluster
from benchmarks.common import BENCHMARK_SETS, each, judged, labelled_set, print_table, quiet_fit
from mixzoo.metrics import adjusted_rand_index as ari

_MIXED = ("heart", "prostate", "soybean")
_MOST_CLASSES, _PATIENCE = 20, 2  # StepMix tries more classes until so many in a row have not lowered its BIC


def _timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return call(*arguments), time.process_time() - began


def _stepmix_labels(x: pd.DataFrame) -> np.ndarray:
    from stepmix.stepmix import StepMix
    from stepmix.utils import get_mixed_descriptor

    numbers = list(x.select_dtypes("number"))
    text = {
        name: pd.Series(pd.factorize(x[name])[0]).replace(-1, np.nan) for name in x if name not in numbers
    }
    kinds = {"categorical_nan": list(text)} | ({"continuous_nan": numbers} if numbers else {})
    data, descriptor = get_mixed_descriptor(x.assign(**text), **kinds)
    models, scores = [], []
    with warnings.catch_warnings(action="ignore"):
        while len(models) < _MOST_CLASSES and (not models or len(models) - np.argmin(scores) <= _PATIENCE):
            options = {"n_init": 5, "random_state": 1, "verbose": 0, "progress_bar": 0}
            models.append(StepMix(len(models) + 1, measurement=descriptor, **options).fit(data))
            scores.append(np.nan_to_num(models[-1].bic(data), nan=np.inf))
        return models[np.argmin(scores)].predict(data)


def mixed_tables(folder: Path) -> None:
    rows = []
    for name in _MIXED:
        x, truth = labelled_set(folder / "mixed", name)
        found, ours = _timed(quiet_cluster, x)
        labels, theirs = _timed(_stepmix_labels, x)
        rows.append(
            (name, found.k, ari(truth, found.labels), ours, len(set(labels)), ari(truth, labels), theirs)
        )
    _, score, ours, _, peer, theirs = np.mean([row[1:] for row in rows], axis=0)
    print_table(
        "Mixed tables, k not given",
        ["Set", "Clusters", "ARI", "CPU s", "StepMix's classes", "ARI", "CPU s"],
        [
            *rows,
            ("mean", "", judged(score, max(peer, 0.4)), judged(ours, theirs, at_most=True), "", peer, theirs),
        ],
    )


def _answers(n: int, items: int, classes: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Each class has its own shares of four answers to each item."""
    z, shares = rng.integers(classes, size=n), rng.dirichlet(np.ones(4), (classes, items))
    codes = (shares.cumsum(axis=2)[z, :, :3] < rng.random((n, items, 1))).sum(axis=2)
    return pd.DataFrame(np.array(list("abcd"))[codes]).add_prefix("item"), z


def latent_classes(folder: Path) -> None:
    rows = []
    for classes, skewed in ((1, False), (1, True), (3, True)):
        found = []
        for rng in map(np.random.default_rng, range(5)):
            x, _ = _answers(400, 10, classes, rng)
            found.append(quiet_cluster(x.assign(size=rng.gamma(2, size=400)) if skewed else x).k)
        rows.append((classes, "yes" * skewed, " ".join(map(str, found))))
    print_table(
        "400 rows of 10 items, five replicates", ["Classes", "A skewed measurement", "Clusters"], rows
    )
    rows = []
    for n in (10_000, 100_000):
        x, z = _answers(n, 30, 4, np.random.default_rng(0))
        found, seconds = _timed(quiet_cluster, x)
        rows.append((n, found.k, ari(z, found.labels), seconds))
    print_table(
        "Four classes in 30 items (wanted: at most 12 times as long)", ["Rows", "k", "ARI", "CPU s"], rows
    )


def _with_noise(folder: Path, name: str, kind: str) -> tuple[float, float]:
    x, truth = labelled_set(folder, name)
    draw = getattr(np.random.default_rng(7), kind or "normal")
    noise = pd.DataFrame(draw(size=(len(x), 20 * bool(kind)))).add_prefix("noise")
    found = quiet_cluster(x.join(noise), seed=22)
    return ari(truth, found.labels), (found.relevance[noise.columns] > 0.5).sum()


def noise_columns(folder: Path) -> None:
    kinds = ("", "normal", "uniform", "exponential")
    scores, taken = each(partial(_with_noise, folder), BENCHMARK_SETS, kinds).transpose(2, 0, 1)
    plain, *noisy = scores.mean(axis=0)
    rows = [(name, *row) for name, row in zip(BENCHMARK_SETS, scores, strict=True)]
    rows += [("mean", plain, *(judged(score, plain - 0.05) for score in noisy))]
    rows += [("noise taken for relevant", *taken.mean(axis=0))]
    print_table("ARI with 20 more columns, of noise", ["Set", "None", *kinds[1:]], rows)


def _cover_deviations(seed: int) -> np.ndarray:
    """Two groups of deviation 0.15, whose values have errors from a third to five times that."""
    rng, z = np.random.default_rng(seed), np.arange(400) % 2
    errors = np.exp(rng.uniform(np.log(0.05), np.log(0.75), z.size))
    x = rng.normal(1.5 * z, np.hypot(0.15, errors))
    found = quiet_fit(
        x,
        2,
        "gaussian",
        seed,
        {"draws": 200, "tune": 100, "chains": 2, "starts": 2, "thin": 2},
        errors=errors,
    ).moments()
    return ((found["sd_lower"] < 0.15) & (found["sd_upper"] > 0.15)).to_numpy()


def known_errors(folder: Path) -> None:
    covered = np.mean([_cover_deviations(seed) for seed in range(60)])
    print_table(
        "errors=, 60 replicates of two groups (wanted: 0.85 to 0.95)",
        ["Deviations in their 90% intervals"],
        [(covered,)],
    )


def _score_imputation(seed: int) -> tuple[float, float, float]:
    """Three normal groups in three columns. The true model's means are worked out here."""
    rng, n = np.random.default_rng(seed), 1000
    means, roots = rng.normal(0, 2.5, (3, 3)), rng.normal(0, 0.6, (3, 3, 3)) + np.eye(3)
    z, covariances = rng.integers(3, size=n), roots @ roots.mT
    true = means[z] + np.matvec(roots[z], rng.normal(size=(n, 3)))
    blank = rng.integers(9, size=n)[:, None] == np.arange(3)
    best = np.zeros((n, 3))
    for column, rows in enumerate(blank.T):
        seen, terms, lines = np.arange(3) != column, [], []
        for mean, covariance in zip(means, covariances, strict=True):
            given, inner = true[rows][:, seen] - mean[seen], covariance[seen][:, seen]
            terms.append(stats.multivariate_normal(cov=inner).logpdf(given))
            lines.append(mean[column] + given @ np.linalg.solve(inner, covariance[seen, column]))
        best[rows, column] = (special.softmax(terms, axis=0) * lines).sum(axis=0)
    fit = quiet_fit(np.where(blank, np.nan, true), 3, "t", seed, {"draws": 200, "tune": 100})
    lower, upper = np.quantile(
        np.array(fit.impute(draws=200, random_seed=seed))[:, blank], [0.05, 0.95], axis=0
    )
    errors = [((guess - true)[blank] ** 2).mean() for guess in (fit.impute().to_numpy(), best)]
    return errors[0], errors[1], ((lower < true[blank]) & (true[blank] < upper)).mean()


def imputation(folder: Path) -> None:
    ours, best, covered = np.mean([_score_imputation(seed) for seed in range(5)], axis=0)
    print_table(
        "impute on five simulated mixtures, a third of whose 1000 rows have a blank",
        ["RMS error over the true model's", "Covered by 90% of the draws"],
        [(judged(np.sqrt(ours / best), 1.05, at_most=True), covered)],
    )
