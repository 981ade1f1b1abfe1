"""Every entry of the manual's table of options that combine is fitted, saved and opened."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.metrics import adjusted_rand_index
from tests.families import FAMILIES

ROWS = np.arange(90)
Z, RNG = ROWS % 2, np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(20 + 12 * Z[:, None], size=(90, 2)), columns=["a", "b"])
OPTIONS = {
    "k": range(1, 5),
    "noise": True,
    "priors": {"nu": pm.Gamma.dist(3, 0.2)},
    "batches": ROWS // 45,
    "samples": ROWS // 15,
    "limits": {"a": (19, None)},
    "labels": np.where(ROWS < 6, Z, -1),
    "counts": 1 + ROWS % 3,
    "categorical": ["kind"],
    "errors": pd.DataFrame(RNG.uniform(0.1, 0.5, X.shape), columns=X.columns),
    "select_columns": True,
    "periodic": {"b": 360},
    **{
        name: pd.DataFrame({name: RNG.normal(size=90)}) for name in ("adjust_for", "regress_on", "weights_on")
    },
}


def promised():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for line in manual.split("| With every family but | Works with |\n")[1].split("\n\n")[0].splitlines()[1:]:
        options, left_out, partners = (re.findall("`(.+?)`", cell) for cell in line.split("|")[1:4])
        for option in options:
            yield from ((family, option, option) for family in FAMILIES if family not in left_out)
            yield from (("t", option, partner) for partner in partners if partner != option)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "option", "partner"), list(promised()))
def test_they_combine(family, option, partner, tmp_path):
    names = {option, partner}
    x, options = X.copy(), {"k": 2} | {name: OPTIONS[name] for name in names & OPTIONS.keys()}
    if "categorical" in names:
        x["kind"] = np.where((Z == 1) ^ (ROWS % 7 == 0), "round", "flat")
    if "limits" in names:
        x["a"] = x["a"].clip(19)
    if "NaN" in names:
        x.loc[::11, "a"] = np.nan
    if "model" in names:
        options["model"] = pm.Model()
    if partner.isupper():
        options["covariance"] = partner
    short = {"draws": 25, "tune": 300, "chains": 1, "starts": 2, "thin": 4, "random_seed": 1}
    fit = mixzoo.fit(mixzoo.mixture(x, family=family, **options), **short, progressbar=False)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(mixzoo.load(tmp_path / "fit.nc").probabilities, fit.probabilities, atol=1e-9)
    assert adjusted_rand_index(fit.labels[:90], Z) > 0.7
