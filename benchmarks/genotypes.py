"""Genotype calling with the settings that docs/scale.md recommends."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

import mixzoo

GENOTYPES = np.array(["AA", "AB", "BB"])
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


def call_genotypes(table: pd.DataFrame, snp: str, channels: list[str]) -> pd.Series:
    angles = pd.Series(angle(table[channels].to_numpy()), table.index).groupby(table[snp])
    calls = []
    for _, fit in mixzoo.fit_many(angles, progressbar=False, **SETTINGS):
        if isinstance(fit, Exception):
            raise fit
        calls.append(pd.Series(GENOTYPES[fit.labels], fit.assignments.index))
    return pd.concat(calls).loc[table.index]
