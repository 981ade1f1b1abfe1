"""The figures in docs/cytometry.md."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
from array import array
from pathlib import Path

import numpy as np
import pandas as pd

import mixzoo
from benchmarks.common import judged, print_table, quiet_fit
from mixzoo.cli import main
from mixzoo.metrics import adjusted_rand_index

LINEAGE_MARKERS = "TCRyd,TCRb,NK1/1,CD3,CD4,CD8,CD19"


def _cluster(files: list[Path], *flags: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        if main(["cluster", *map(str, files), *flags, "--out", out]):
            raise RuntimeError("mixzoo cluster failed")
        return pd.read_csv(Path(out, "assignments.csv"))["cluster"].to_numpy()


def gating(folder: Path) -> None:
    gates = pd.read_csv(folder / "fcs" / "immune_panel_gates.csv", header=None)[0]
    labels = _cluster([folder / "fcs" / "immune_panel.fcs"], "--columns", LINEAGE_MARKERS)
    results = {"immune_panel.fcs": (gates, labels, gates != "Unlabeled")}
    cohort = pd.concat({n: pd.read_csv(folder / "cohort" / f"sample_{n}.csv") for n in range(1, 9)})
    gates, samples = cohort.pop("label"), cohort.index.get_level_values(0)
    found = mixzoo.cluster(np.arcsinh(cohort / 5), samples=samples, random_seed=0, progressbar=False)
    results["cohort, 8 samples"] = gates, found.labels, gates != 0
    rows = [
        (
            name,
            labels.max() + 1,
            gates[gated].nunique(),
            judged(adjusted_rand_index(gates[gated], labels[gated]), 0.95),
        )
        for name, (gates, labels, gated) in results.items()
    ]
    print_table("Agreement with manual gates", ["Data", "Clusters", "Gates", "ARI on gated events"], rows)


def share_coverage(folder: Path, cohorts: int = 40, samples: int = 6, events: int = 400) -> None:
    """Three overlapping t populations, whose shares vary by a logistic normal rather than the model's Dirichlet."""
    centres, covered = np.array([[0, 0], [4, 0], [0, 4.5]]), []
    for seed in range(cohorts):
        rng = np.random.default_rng(seed)
        shares = np.array([0.6, 0.3, 0.1]) * rng.lognormal(0, 0.6, (samples, 3))
        shares /= shares.sum(axis=1, keepdims=True)
        z = np.concatenate([rng.choice(3, events, p=each) for each in shares])
        x = centres[z] + rng.normal(size=(z.size, 2)) / np.sqrt(rng.gamma(4, 1 / 4, (z.size, 1)))
        short = {"draws": 300, "tune": 100, "chains": 1, "starts": 3}
        fit = quiet_fit(x, 3, "t", seed, short, samples=np.repeat(range(samples), events))
        means = fit.idata.posterior["mu"].values.mean(axis=(0, 1))
        truth = shares[:, np.linalg.norm(means[:, None] - centres, axis=2).argmin(axis=1)].ravel()
        covered.append(((fit.abundance["lower"] <= truth) & (truth <= fit.abundance["upper"])).mean())
    error = float(np.std(covered) / cohorts**0.5)
    print_table(
        "90% intervals for a sample's shares", ["Coverage", "Standard error"], [(np.mean(covered), error)]
    )


def cluster_files(samples: int, events: int = 100_000, markers: int = 12) -> tuple[float, ...]:
    """Ten populations, each bright in some markers, with log-normal staining and a detector's noise.

    The files are in two plates, of which one is brighter, and treatment triples the fifth population.
    """
    import flowio

    rng, truth, places = np.random.default_rng(0), [], np.arange(samples)
    bright = (rng.random((10, markers)) < 0.4) * rng.uniform(3000, 30_000, (10, markers))
    design = pd.DataFrame(
        {"sample": places, "donor": places // 2, "treated": places % 2, "plate": places // 2 % 2}
    )
    with tempfile.TemporaryDirectory() as scratch:
        files, out = [Path(scratch, f"{n}.fcs") for n in places], Path(scratch, "out")
        for path, treated, plate in zip(files, design["treated"], design["plate"], strict=True):
            shares = rng.dirichlet(600 * 0.7 ** np.arange(10) * 3.0 ** (treated * (np.arange(10) == 4)))
            truth.append(rng.choice(10, events, p=shares))
            light = bright[truth[-1]] * rng.lognormal(0.3 * plate, 0.4, (events, markers))
            light += rng.normal(0, 60, (events, markers))
            with path.open("wb") as file:
                flowio.create_fcs(
                    file, array("f", light.astype("f").tobytes()), [f"FL{n}-A" for n in range(markers)]
                )
        design.to_csv(Path(scratch, "design.csv"), index=False)
        flags = [
            "--design",
            Path(scratch, "design.csv"),
            "--batches",
            "plate",
            "--compare",
            "treated",
            "--pair",
            "donor",
        ]
        command = [sys.executable, "-m", "mixzoo", "cluster", *files, *flags, "--cores", "1", "--out", out]
        _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
        if status:
            raise RuntimeError("mixzoo cluster failed")
        labels = pd.read_csv(out / "assignments.csv", usecols=["cluster"])["cluster"]
        findings = pd.read_csv(out / "comparison.csv")["changed"].sum()
    score = adjusted_rand_index(np.concatenate(truth), labels)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, score, findings


def large_cohort(folder: Path) -> None:
    rows = ((samples, *cluster_files(samples)) for samples in (10, 100))
    header = ["Files", "CPU s", "Peak GB", "ARI", "Findings (one is true)"]
    print_table("From files of 100,000 events and 12 markers to findings, on one core", header, rows)
