"""The figures in docs/genotyping.md."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import mixzoo
from benchmarks.common import judged, print_table

#: One sampled mixture per SNP, with the clusters' places fixed by the prior: the baseline for speed.
SETTINGS: dict[str, Any] = {
    "k": 3,
    "family": "t",
    "priors": {
        "mu": pm.Normal.dist([[0.0], [0.5], [1.0]], [[0.03], [0.1], [0.03]]),
        "Sigma": mixzoo.InverseWishart.dist(3, [[1e-3]]),
        "weights": pm.Dirichlet.dist([0.1, 0.1, 0.1]),
        "nu": 4,
    },
    "draws": 250,
    "tune": 100,
    "chains": 2,
    "random_seed": 1,
}


def angle(intensities: np.ndarray) -> np.ndarray:
    """0 for the first allele alone and 1 for the second, however bright the sample."""
    return np.arctan2(intensities[:, 1], intensities[:, 0]) / (np.pi / 2)


def simulate_snp(
    n: int, seed: int, shares: tuple[float, ...] = (0.45, 0.4, 0.15)
) -> tuple[np.ndarray, np.ndarray]:
    """Angles and genotypes."""
    rng = np.random.default_rng(seed)
    z = rng.choice(3, n, p=shares)
    centres = np.array([[1.2, 0.03], [0.7, 0.7], [0.03, 1.2]])[z] * rng.lognormal(0, 0.2, (n, 1))
    return angle(centres * rng.lognormal(0, 0.1, (n, 2)) + 0.01 * rng.standard_t(4, (n, 2))), z


def _labelled_arrays(folder: Path) -> dict[str, tuple[pd.DataFrame, pd.Series, float]]:
    """Each table, its B alleles by another's count, and the agreement to reach."""
    arrays = {}
    for name, target in (("illumina", 0.997), ("affymetrix", 0.99)):
        table = pd.read_csv(folder / "hapmap" / f"{name}.csv")
        arrays[f"HapMap, {name}"] = table, 2 - table.pop("label"), target
    table = pd.read_csv(folder / "snp_called.csv")
    arrays["snp_called"] = table, table.pop("label").map({"AA": 0, "AB": 1, "BB": 2}), 1
    if (path := folder.parent / "cases" / "compressed_snp.csv").exists():
        table = pd.read_csv(path)
        arrays["compressed_snp"] = table, (truth := table.pop("label")), 0.98
        arrays["its mirror image"] = table.rename(columns={"X": "Y", "Y": "X"}), 2 - truth, 0.98
    return arrays


def genotypes(folder: Path) -> None:
    rows = []
    for name, (table, truth, target) in _labelled_arrays(folder).items():
        calls = mixzoo.call_genotypes(table, progressbar=False)["call"]
        agrees = (calls == truth)[calls.notna() & truth.notna()]
        forced = (mixzoo.call_genotypes(table, threshold=0, progressbar=False)["call"] == truth)[
            truth.notna()
        ]
        rates = calls.notna().mean(), truth.notna().mean()
        rows.append((name, judged(agrees.mean(), target), *rates, float(forced.fillna(False).mean())))
    print_table(
        "Genotype calls", ["Array", "Agreement", "Call rate", "The labels' call rate", "Threshold 0"], rows
    )
    _sex_chromosomes(folder / "hapmap")
    _polyploids(folder, {name: table for name, (table, *_) in _labelled_arrays(folder).items()})


def _calls_and_flags(table: pd.DataFrame, **options: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        calls = mixzoo.call_genotypes(table, out=out, progressbar=False, **options)
        return calls, pd.read_csv(Path(out, "snps.csv"), dtype={"chromosome": str, "flags": str})


def _sex_chromosomes(folder: Path) -> None:
    table, sexes = pd.read_csv(folder / "sex_chromosomes.csv"), pd.read_csv(folder / "sex.csv")
    truth, sex = 2 - table.pop("label"), table["sample"].map(sexes.set_index("sample")["sex"])
    single = (table["chromosome"] == "MT") | (table["chromosome"].isin(["X", "Y"]) & (sex == "M"))
    rows = []
    for name, given in (("given", sexes), ("inferred", None)):
        calls, snps = _calls_and_flags(table, sex=given)
        called, flagged = calls["call"].notna(), snps["flags"].notna().groupby(snps["chromosome"]).mean()
        rows.append(
            (
                name,
                float((table["sample"].astype(str).map(calls.attrs["sex"]) == sex).mean()),
                judged((calls["call"] == truth)[single & called & truth.notna()].mean(), 0.995),
                judged(called[single].mean(), 0.95),
                int(called[(table["chromosome"] == "Y") & (sex == "F")].sum()),
                judged(flagged["X"], 2 * flagged["22"], at_most=True),
                flagged["22"],
            )
        )
    print_table(
        "Calls with one copy",
        ["Sex", "Sexes right", "Agreement", "Call rate", "Women's calls on Y", "X flagged", "22 flagged"],
        rows,
    )


def _polyploids(folder: Path, arrays: dict[str, pd.DataFrame]) -> None:
    if (path := folder.parent / "cases" / "tetraploid_array.csv").exists():
        arrays = {"tetraploid_array": pd.read_csv(path), **arrays}
    peaks = {name: _calls_and_flags(table)[1]["peaks"] for name, table in arrays.items()}
    rows = [(name, len(counts), int((counts > 3).sum())) for name, counts in peaks.items()]
    print_table("More than three clusters", ["Array", "SNPs", "Flagged"], rows)


def genotyping(folder: Path, snps: int = 200, samples: int = 5000) -> None:
    angles = [simulate_snp(samples, seed, (0.42, 0.455, 0.125))[0] for seed in range(snps)]
    turn = np.concatenate(angles) * np.pi / 2
    table = pd.DataFrame({"snp": np.repeat(range(snps), samples), "x": np.cos(turn), "y": np.sin(turn)})
    for count in (1, 10):  # the first round loads the kernels
        began = time.process_time()
        for _, fit in mixzoo.fit_many(enumerate(angles[:count]), cores=1, progressbar=False, **SETTINGS):
            if isinstance(fit, Exception):
                raise fit
        sampled = (time.process_time() - began) / count
    began = time.process_time()
    mixzoo.call_genotypes(table, cores=1, progressbar=False)
    called = (time.process_time() - began) / snps
    print_table(
        f"CPU seconds per SNP of {samples} samples",
        ["call_genotypes", "fit_many", "Ratio"],
        [(called, sampled, judged(called / sampled, 0.2, at_most=True))],
    )
