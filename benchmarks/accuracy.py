"""Accuracy with default settings: `make accuracy`."""

import os
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import mixzoo
from benchmarks.clusters import (
    awkward_cases,
    clusters,
    lineages,
    many_groups,
    one_cluster,
    panels,
    peer_clusters,
    quiet_cluster,
)
from benchmarks.columns import imputation, known_errors, latent_classes, mixed_tables, noise_columns
from benchmarks.common import (
    BENCHMARK_SETS,
    SEEDS,
    each,
    judged,
    labelled_set,
    print_table,
    quiet_fit,
    quiet_select,
    run_studies,
)
from benchmarks.comparisons import comparisons
from benchmarks.cytometry import gating, share_coverage
from benchmarks.genotypes import genotypes
from benchmarks.how_many import calibration, close_groups, galaxies
from benchmarks.simulations import MSPE_PAPER, SAL_PAPER, Mixture, separated
from benchmarks.studies import covariates, laboratories, random_batches, slope_coverage, stimulation
from benchmarks.wide import structures, wide_sets
from mixzoo.metrics import adjusted_rand_index as ari
from mixzoo.metrics import classification_rate

REPLICATES = range(int(os.environ.get("REPLICATES", 20)))


def misclassified(truth: pd.Series, labels: np.ndarray) -> int:
    return round(len(truth) * (1 - classification_rate(truth, labels)))


def score_set(folder: Path, family: str, name: str, seed: int) -> tuple[float, int]:
    """ARI and the number of misclassified rows, with k given."""
    x, truth = labelled_set(folder, name)
    labels = quiet_fit(x, truth.nunique(), family, seed).labels
    return ari(truth, labels), misclassified(truth, labels)


def known_k(folder: Path) -> None:
    scores = np.median(each(partial(score_set, folder, "t"), BENCHMARK_SETS, SEEDS)[..., 0], axis=1)
    rows = [*zip(BENCHMARK_SETS, scores, strict=True), ("mean", judged(scores.mean(), 0.82))]
    print_table("t, k given: median ARI over seeds 1 to 5", ["Set", "ARI"], rows)


def paper_sets(folder: Path) -> None:
    rows = []
    for family, name, target in (
        ("sal", "yeast", 0.79),
        ("gsn", "segmentation", 0.62),
        ("sal", "segmentation", 0),
    ):
        rows.append(
            (
                family,
                name,
                "ARI",
                judged(np.median(each(partial(score_set, folder, family, name), SEEDS)[:, 0]), target),
            )
        )
    for name, most in (("bankruptcy", 10), ("crabs", 16)):
        errors = np.median(each(partial(score_set, folder, "tbc", name), SEEDS)[:, 1])
        rows.append(("tbc", name, "misclassified", judged(errors, most, at_most=True)))
    print_table(
        "The papers' sets, k given: median over seeds 1 to 5", ["Family", "Set", "Measure", "Value"], rows
    )


def _worst_diagnostics(fit: mixzoo.Fit) -> tuple[float, float]:
    """Over every variable in the posterior that is not fixed."""
    varying = [name for name, variable in fit.idata.posterior.items() if variable.std() > 0]
    with np.errstate(all="ignore"):
        rhat, ess = az.rhat(fit.idata, var_names=varying), az.ess(fit.idata, var_names=varying)
    return max(float(rhat[name].max()) for name in varying), min(float(ess[name].min()) for name in varying)


def _cover(mixture: Mixture, seed: int) -> tuple[float, float, float]:
    x, z = mixture.draw(seed)
    fit = quiet_fit(x, mixture.k, mixture.family, seed)
    order = linear_sum_assignment(np.eye(mixture.k)[z].T @ fit.probabilities, maximize=True)[1]
    covered = []
    for name, truth in {"weights": mixture.weights, **mixture.parameters}.items():
        low, high = np.quantile(fit.idata.posterior[name].values[:, :, order], [0.05, 0.95], axis=(0, 1))
        inside = (low <= truth) & (truth <= high)
        covered += list(
            inside[(..., *np.tril_indices(x.shape[1]))].ravel() if name == "Sigma" else inside.ravel()
        )
    return sum(covered), len(covered), _worst_diagnostics(fit)[0]


def coverage(folder: Path) -> None:
    found = each(_cover, SAL_PAPER, REPLICATES)
    parts = {**{f"SAL {number + 1}": part for number, part in enumerate(found)}, "all": found.reshape(-1, 3)}
    rows = [
        (name, part[:, 0].sum() / part[:, 1].sum(), f"{np.median(part[:, 2]):.4f}")
        for name, part in parts.items()
    ]
    print_table(
        f"90% intervals on {len(REPLICATES)} replicates (wanted: 0.83 to 0.96, and 1.01)",
        ["Simulation", "Coverage", "Median worst R-hat"],
        rows,
    )


def _mixing(family: str, seed: int) -> tuple[float, float]:
    return _worst_diagnostics(quiet_fit(separated(family, 1000).draw(seed)[0], 3, family, seed))


def mixing(folder: Path) -> None:
    families = ("mspe", "tbc", "nig", "skew_t")
    rows = [
        (family, f"{found[:, 0].max():.4f}", f"{found[:, 1].min():.0f}")
        for family, found in zip(families, each(_mixing, families, SEEDS), strict=True)
    ]
    print_table(
        "1000 rows of each family, worst of seeds 1 to 5 (wanted: 1.01, and 400)",
        ["Family", "R-hat", "Bulk ESS"],
        rows,
    )


def score_simulation(mixture: Mixture, method: str, seed: int) -> float:
    x, z = mixture.draw(seed)
    return ari(z, quiet_fit(x, mixture.k, mixture.family, seed, {"method": method}).labels)


def _fit_simulation(mixture: Mixture, seed: int) -> tuple[float, float, bool]:
    x, z = mixture.draw(seed)
    fit = quiet_fit(x, mixture.k, mixture.family, seed)
    return score_simulation(mixture, "em", seed), ari(z, fit.labels), fit.converged


def power_exponential(folder: Path) -> None:
    found = each(_fit_simulation, MSPE_PAPER, REPLICATES)
    rows = [
        (
            number + 1,
            *(judged(score, target) for score in np.median(found[number, :, :2], axis=0)),
            judged(found[number, :, 2].mean(), 0.9),
        )
        for number, target in enumerate((0.83, 0.94, 0.86))
    ]
    print_table(
        f"MSPE on its paper's simulations, {len(REPLICATES)} replicates",
        ["Simulation", "Median ARI, EM", "MCMC", "Share converged"],
        rows,
    )


def score_split(folder: Path, family: str, fit: dict[str, int], name: str, split: int) -> float:
    x, truth = labelled_set(folder, name)
    given = np.random.default_rng(split).permutation(len(x)) < round(len(x) / 4)
    labels = quiet_fit(
        x, truth.nunique(), family, split, fit, labels=truth.astype(object).where(given)
    ).labels
    return ari(truth[~given], labels[~given])


def _partial_labels(folder: Path, family: str, fit: dict[str, int], target: float) -> None:
    scores = np.median(each(partial(score_split, folder, family, fit), BENCHMARK_SETS, range(10)), axis=1)
    rows = [*zip(BENCHMARK_SETS, scores, strict=True), ("mean", judged(scores.mean(), target))]
    print_table(f"{family}, 25% labelled: median ARI on the other rows over 10 splits", ["Set", "ARI"], rows)


def labelled_t(folder: Path) -> None:
    _partial_labels(folder, "t", {}, 0.915)


def labelled_mspe(folder: Path) -> None:
    """With short runs, since the defaults would take half an hour."""
    _partial_labels(folder, "mspe", {"draws": 200, "tune": 100, "chains": 1, "starts": 2, "thin": 2}, 0)


def _selected(folder: Path, most: int, name: str, seed: int) -> float:
    x, truth = labelled_set(folder, name)
    return ari(truth, quiet_select(x, seed, k=range(1, most + 1), cores=1).best.labels)


def selection(folder: Path) -> None:
    for most, target in ((4, 0.80), (9, 0.77)):
        scores = each(partial(_selected, folder, most), BENCHMARK_SETS, range(1, 4))
        rows = [(name, *row, row.mean()) for name, row in zip(BENCHMARK_SETS, scores, strict=True)]
        rows += [("mean", *scores.mean(axis=0), judged(scores.mean(), target))]
        print_table(f"ARI of select, k from 1 to {most}", ["Set", "Seed 1", "2", "3", "Mean"], rows)


def finds_k(mixture: Mixture, seed: int) -> bool:
    return quiet_cluster(mixture.draw(seed)[0], seed=seed).k == mixture.k


def selects_k(mixture: Mixture, seed: int) -> bool:
    return quiet_select(mixture.draw(seed)[0], seed, cores=1).best.k == mixture.k


def true_k(folder: Path) -> None:
    cases = {f"SAL {number + 1}": mixture for number, mixture in enumerate(SAL_PAPER)}
    cases |= {f"three {family}": separated(family, 1000) for family in ("gsn", "t")}
    cases |= {f"one {family}": separated(family, 500, k=1) for family in ("gaussian", "t", "sal")}
    rows = (
        (
            name,
            *(judged(each(partial(call, mixture), REPLICATES).mean(), 0.9) for call in (finds_k, selects_k)),
        )
        for name, mixture in cases.items()
    )
    print_table(f"Share of {len(REPLICATES)} replicates with the true k", ["Data", "cluster", "select"], rows)


def _score_blanked(folder: Path, seed: int) -> float:
    x, truth = labelled_set(folder, "penguins")
    blank = np.random.default_rng(seed).permutation(x.size).reshape(x.shape) < x.size / 10
    return ari(truth, quiet_fit(x.mask(blank), 3, "t", seed).labels)


def missing_values(folder: Path) -> None:
    scores = each(partial(_score_blanked, folder), SEEDS)
    print_table(
        "Penguins with 10% of cells blank, t, seeds 1 to 5",
        ["Median ARI", "Lowest"],
        [(np.median(scores), judged(scores.min(), 0.8))],
    )


if __name__ == "__main__":
    studies = [clusters, peer_clusters, panels, lineages, awkward_cases, one_cluster, close_groups]
    studies += [calibration, galaxies, many_groups, wide_sets, structures]
    studies += [known_k, paper_sets, coverage, mixing, power_exponential, labelled_t, labelled_mspe]
    studies += [laboratories, random_batches, covariates, slope_coverage, comparisons, stimulation]
    studies += [mixed_tables, latent_classes, noise_columns, known_errors, imputation]
    run_studies(__doc__, [*studies, selection, true_k, missing_values, genotypes, gating, share_coverage])
