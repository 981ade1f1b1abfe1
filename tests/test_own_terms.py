"""Custom priors and potentials in the compiled loop. test_exact_joint.py shows that it is exact."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.cli import main
from mixzoo.models import own_terms
from tests.families import QUICK, quick_fit, two_groups

X, Z = two_groups()


@pytest.fixture(autouse=True)
def without_pymcs_driver(monkeypatch):
    monkeypatch.delattr(pm, "sample")


def test_the_posterior_is_that_of_quadrature_and_other_data_reuses_the_code():
    options = {"priors": {"mu": pm.Laplace.dist(0, 0.1), "Sigma": [[1.0]]}}
    for centre in (0.3, 3.0):
        x, grid = np.random.default_rng(0).normal(centre, 1, (30, 1)), np.linspace(-2, 5, 5001)
        density = np.exp(-15 * (grid - x.mean()) ** 2 - np.abs(grid) / 0.1)
        mean = np.average(grid, weights=density)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        compiled = len(own_terms._compiled)
        mu = quick_fit(x, 1, "gaussian", {"draws": 2000}, **options).idata.posterior["mu"]
        assert (float(mu.mean()), float(mu.std())) == pytest.approx((mean, deviation), abs=0.1 * deviation)
    assert len(own_terms._compiled) == compiled


@pytest.mark.slow
def test_a_potential_orders_the_components_and_a_prior_keeps_to_its_support():
    with mixzoo.t_mixture(X, 2, priors={"nu": pm.Pareto.dist(2, 80)}) as model:
        pm.Potential("order", pm.math.switch(model["mu"][0, 0] > model["mu"][1, 0], 0, -np.inf))
        pm.Deterministic("gap", model["mu"][0, 0] - model["mu"][1, 0])
    fit = mixzoo.fit(model, **QUICK)
    assert (fit.labels == 1 - Z).all() and (fit.idata.posterior["nu"] > 80).all()
    assert float(fit.idata.posterior["gap"].mean()) == pytest.approx(11, abs=0.5)


@pytest.mark.slow
def test_sensitivity_starts_from_the_baseline_whatever_the_cores(monkeypatch):
    searches, search_for = [], mixzoo.fitting.entry.search_for
    monkeypatch.setattr(
        mixzoo.fitting.entry, "search_for", lambda spec: searches.append(spec) or search_for(spec)
    )
    alternatives = {"nu": [4, pm.Weibull.dist(2, 9)]}
    tables = [
        mixzoo.sensitivity(mixzoo.t_mixture(X, 2), alternatives, **QUICK | {"cores": cores}).table
        for cores in (1, 2)
    ]
    assert tables[0].equals(tables[1]) and (tables[0]["ari"] == 1).all() and len(searches) == 2


@pytest.mark.parametrize("means", ["20,9;9,20", "file"])
@pytest.mark.slow
def test_the_command_line_takes_prior_means(means, tmp_path):
    pd.DataFrame(X, columns=["a", "b"]).to_csv(tmp_path / "x.csv", index=False)
    (tmp_path / "file").write_text("name,b,a\nsmall,9.0,20.0\nlarge,20.0,9.0\n")
    means = str(tmp_path / means) if means == "file" else means
    flags = ["--means", means, "--means-strength", "5", "--draws", "20", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "x.csv"), *flags]) == 0
    assert (mixzoo.load(tmp_path / "out" / "fit.nc").labels == 1 - Z).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--means", "1,2;3"], "needs 2 numbers"),
        (["--means", "1,2;3,4", "--k", "3"], "give --k 2"),
        (["--means", "near"], "or a file"),
        (["--means-strength", "2"], "needs --means"),
    ],
)
def test_bad_means_are_clear_errors(flags, message, tmp_path, capsys):
    pd.DataFrame(X, columns=["a", "b"]).to_csv(tmp_path / "x.csv", index=False)
    assert main(["fit", str(tmp_path / "x.csv"), *flags, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
