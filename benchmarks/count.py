"""A range for k: Richardson and Green's galaxies, and what the range costs."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import mixzoo
from benchmarks.common import judged, print_table, quiet_fit
from mixzoo.answers.answer import view_of

_PAPER = pd.Series([0.061, 0.128, 0.182, 0.199, 0.160, 0.109, 0.071, 0.040, 0.023, 0.013], range(3, 13))


def galaxies(folder: Path) -> None:
    x = pd.read_csv(folder / "galaxies.csv")["velocity"]
    span = x.max() - x.min()
    with pm.Model() as model:
        beta = pm.Gamma("beta", 0.2, 10 / span**2)
        priors = {"mu": pm.Normal.dist(x.min() + span / 2, span), "variances": pm.InverseGamma.dist(2, beta)}
        mixzoo.gaussian_mixture(x, range(1, 31), covariance="VVI", priors=priors, resolution=0, model=model)
    found = mixzoo.fit(
        model, draws=12_000, chains=2, thin=8, random_seed=1, progressbar=False
    ).k_probabilities
    print_table(
        "Richardson and Green, On Bayesian analysis of mixtures with an unknown number of components: the galaxies",
        ["k", "Paper", "Ours", "Difference"],
        [
            (k, paper, found[k], judged(abs(found[k] - paper), 0.03, at_most=True))
            for k, paper in _PAPER.items()
        ],
    )


def cost_of_a_range(folder: Path) -> None:
    x = np.random.default_rng(0).normal(size=(1000, 5)) + 5 * np.eye(5)[np.arange(1000) % 4]

    def timed(k: int | range, seed: int) -> float:
        began = time.process_time()
        fit = quiet_fit(x, k, "t", seed)
        assert view_of(fit).sizes.size == 4
        return time.process_time() - began

    ks = 4, range(1, 16), range(1, 31)
    seconds = np.median(
        [[timed(k, seed) for k in ks] for seed in range(4)][1:], axis=0
    )  # the first may compile
    rows = [(k, own, judged(own / seconds[0], 3, at_most=True)) for k, own in zip(ks, seconds, strict=True)]
    print_table("A default t fit of 1000 x 5 with four groups", ["k", "CPU s", "Over k = 4"], rows)
