"""Rounded and censored data: `python -m benchmarks.recording`. docs/recording.md has the figures."""

from pathlib import Path

import numpy as np
import pandas as pd

import mixzoo
from benchmarks.boxes import box_errors
from benchmarks.common import each, judged, labelled_set, print_table, quiet_fit, run_studies
from mixzoo.models.families import FAMILIES

_MEANS, _DEVIATION, _REPLICATES = np.array([[0.0, 0.0], [4.0, 3.0]]), 0.6, 200
_RECORDINGS = ("a step of 1.7 deviations", "40% censored")
CASES = ("coin_flip_column", "yes_no_items", "masked_image", "zero_inflated")


def _covered(recording: str, exact: bool, seed: int) -> np.ndarray:
    """Whether the 90% intervals hold each mean and each variance."""
    rng = np.random.default_rng(seed)
    means, z = _MEANS + rng.random(2), (rng.random(500) < 0.35).astype(int)
    x = means[z] + _DEVIATION * rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], z.size)
    if recording == _RECORDINGS[0]:
        x = 1.7 * _DEVIATION * np.round(x / (1.7 * _DEVIATION))
    else:  # 40% of each group: the first from below, the second from above
        x = np.clip(x, means[0] - 0.2533 * _DEVIATION, means[1] + 0.2533 * _DEVIATION)
    run = {"draws": 500, "tune": 200, "chains": 1, "starts": 2, "thin": 3}
    draws = quiet_fit(x, 2, "gaussian", seed, run, **({"resolution": 0} if exact else {})).idata.posterior
    found = np.stack([draws["mu"].values[0], np.einsum("skii->ski", draws["Sigma"].values[0])], axis=1)
    low, high = np.quantile(found, [0.05, 0.95], axis=0)
    truth = np.stack([means, np.full((2, 2), _DEVIATION**2)])
    return ((low < truth) & (truth < high)).mean(axis=(1, 2))


def coverage(folder: Path) -> None:
    shares = each(_covered, _RECORDINGS, [False], range(_REPLICATES)).mean(axis=2)[:, 0]
    naive = each(_covered, _RECORDINGS, [True], range(_REPLICATES // 10)).mean(axis=2)[:, 0]
    print_table(
        f"Coverage of 90% intervals: two normal groups, 500 x 2, {_REPLICATES} replicates, default options",
        ["Recorded with", "Means", "Variances", "Means, values taken as exact", "Variances"],
        [(name, *ours, *theirs) for name, ours, theirs in zip(_RECORDINGS, shares, naive, strict=True)],
    )


def boxes(folder: Path) -> None:
    kinds = [(kind, count) for kind in ("rounded", "censored") for count in (1, 2, 3)]
    errors = {family: [np.abs(box_errors(family, *kind)) for kind in kinds] for family in FAMILIES}
    print_table(
        "Mean and largest error in a row's log-likelihood, against quadrature",
        ["Family", *(f"{count} {kind}" for kind, count in kinds)],
        [
            (family, *(f"{one.mean():.3f}, {one.max():.2f}" for one in found))
            for family, found in errors.items()
        ],
    )


def _worst_f_measure(truth: pd.Series, labels: np.ndarray) -> float:
    counts = pd.crosstab(truth, labels).to_numpy()
    return float((2 * counts / (counts.sum(axis=0) + counts.sum(axis=1)[:, None])).max(axis=1).min())


def cases(folder: Path) -> None:
    def row(name: str) -> tuple[object, ...]:
        x, truth = labelled_set(folder.parent / "cases", name)
        fit = quiet_fit(x, truth.nunique(), "t", 1)
        found = mixzoo.cluster(x, random_seed=1, cores=1, progressbar=False)
        scores = (judged(_worst_f_measure(truth, labels), 0.8) for labels in (fit.labels, found.labels))
        return name, *scores, truth.nunique(), found.k, fit.converged, found.converged

    print_table(
        "The F-measure of the group found worst",
        ["Case", "t, true k", "cluster", "Groups", "Clusters", "t converged", "cluster converged"],
        map(row, CASES),
    )


if __name__ == "__main__":
    run_studies(__doc__, [coverage, boxes, cases])
