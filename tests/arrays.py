"""Simulated genotyping arrays with sex chromosomes."""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd

from mixzoo.genotyping import prior, report, surveying

HUMAN = {"1": 12, "X": 24, "Y": 6, "XY": 3, "MT": 5}


def cohort(karyotypes, snps=HUMAN, background=0.02, seed=0):
    """A long table, and each row's true copies and call. `karyotypes` are such as "XX" or "XXY", by sample."""
    rng = np.random.default_rng(seed)
    chromosomes = np.repeat(list(snps), list(snps.values()))
    by_name = {name: [each.count(name) for each in karyotypes] for name in "XY"} | {
        "MT": [1] * len(karyotypes)
    }
    copies = np.array([by_name.get(name, [2] * len(karyotypes)) for name in chromosomes])
    b = rng.binomial(copies, rng.uniform(0.2, 0.8, (len(copies), 1)))
    gains = rng.lognormal(0, 0.15, (2, len(copies), 1)) * rng.lognormal(0, 0.2, len(karyotypes))
    light = np.array([copies - b, b]) ** 0.7 * rng.lognormal(0, 0.08, (2, *b.shape))
    x, y = gains * (light + background * rng.gamma(4, 1 / 4, light.shape))
    names = [f"rs{j}" for j in range(len(copies))], [f"s{i}" for i in range(len(karyotypes))]
    table = pd.MultiIndex.from_product(names, names=["snp", "sample"]).to_frame(index=False)
    table = table.assign(chromosome=chromosomes.repeat(len(karyotypes)), x=x.ravel(), y=y.ravel()).round(4)
    calls = 2 * b / np.where(copies > 0, copies, np.nan)
    return table, pd.DataFrame({"copies": copies.ravel(), "call": calls.ravel()})


def quickly():
    """A context in which no prior is learned and no report is drawn, which is most of a small run's time."""
    stack = ExitStack()
    stack.enter_context(patch.object(surveying, "learn_prior", lambda _: (prior.BROAD, 0)))
    stack.enter_context(patch.object(report, "write_report", lambda *_: None))
    return stack


def sexes_of(karyotypes):
    return pd.Series({f"s{i}": "M" if "Y" in each else "F" for i, each in enumerate(karyotypes)})
