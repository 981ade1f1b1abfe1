"""Cells with known errors, and columns that wrap around."""

import io

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.custom_samplers import schedule
from mixzoo.metrics import adjusted_rand_index as ari
from mixzoo.models.building import build_spec
from mixzoo.models.conversion import write_values
from mixzoo.models.lowering import lower
from mixzoo.results.posterior import Posterior
from tests.families import quick_fit
from tests.joint import ROWS, THRESHOLD, joint_scores, small_spec

N, RNG = 300, np.random.default_rng(0)
Z, ERROR = np.arange(N) % 2, pd.Series(RNG.uniform(0.05, 0.6, N), name="error")
VALUE = pd.Series(RNG.normal(3.0 * Z, 0.2) + RNG.normal(0, ERROR), name="value")
ANGLES = pd.DataFrame({"heading": RNG.normal(180.0 * Z, 25) % 360, "speed": RNG.normal(5.0 * Z)})
PERIODIC = {"heading": 360}
SMALL_ERRORS = np.random.default_rng(1).uniform(0, 2, (ROWS, 2)) * (
    np.arange(2 * ROWS).reshape(-1, 2) % 5 > 0
)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("t", {"errors": SMALL_ERRORS, "missing": True, "noise": True, "samples": np.arange(ROWS) % 2}),
        ("sal", {"errors": SMALL_ERRORS, "covariance": "VVV"}),
        ("t", {"periodic": {"x0": 2.0, "x1": 5.0}, "missing": True, "noise": True}),
    ],
)
@pytest.mark.slow
def test_the_sweep_keeps_the_prior(family, options):
    spec = small_spec(family, **options)
    assert schedule.faults(schedule.sweep(lower(spec))) == []
    scores = joint_scores(spec, replicates=1000)
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize("family", ["gaussian", "t", "gsn", "sal"])
def test_densities_with_errors_are_the_convolution_of_those_without(family):
    spec, errors = small_spec(family, errors=SMALL_ERRORS), np.array([0.7, 0.0])
    problem = lower(spec)
    flat, centre = problem.initial.copy(), [[1.0, 2.0], [2.0, -1.0]]
    values = {
        "mu": centre,
        "alpha": centre,
        "Sigma": [[[1.0, 0.6], [0.6, 2.0]]] * 2,
        "nu": [3.0, 40],
        "p": [0.3, 0.9],
    }
    write_values(
        spec, problem.design, {name: np.array(values[name]) for name in values.keys() & spec.dims}, flat
    )
    posterior, grid = Posterior.__new__(Posterior), np.linspace(-6, 6, 601)
    posterior.spec, posterior._problem = spec, problem
    for row in [[3.0, 6.0], [9.0, 1.0], [2.0, np.nan]]:
        by_row = small_spec(family, errors=np.tile(errors, (ROWS, 1))).by_row.take(slice(1))
        exact = posterior.evaluate(row + grid[:, None] * errors, flat[None]).log_mean
        found = posterior.evaluate(np.array([row]), flat[None], by_row=by_row).log_mean
        np.testing.assert_allclose(found, np.log(np.exp(exact) @ stats.norm.pdf(grid) * 0.02), atol=5e-3)


@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_errors_are_taken_out_of_the_groups_widths(method, tmp_path):
    quick_fit(VALUE, 2, "gaussian", {"method": method}, errors=ERROR[::-1]).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.moments()["sd"], 0.2, atol=0.06)
    assert (fit.predict(VALUE, errors=ERROR) == fit.labels).all() and 0.04 < fit.outliers().mean() < 0.16
    sure, vague = fit.predict_proba([[1.0], [1.0]], errors=[0.05, 5.0]).max(axis=1)
    assert vague < 0.6 and sure > 0.99
    with pytest.raises(ValueError, match="made with errors="):
        fit.predict(VALUE)


def test_a_group_across_the_seam_is_one_cluster_with_its_centre_there(tmp_path):
    options = {"random_seed": 1, "draws": 40, "chains": 2, "cores": 1, "progressbar": False, "family": "t"}
    mixzoo.cluster(ANGLES, periodic=PERIODIC, **options).save(tmp_path / "fit.nc")
    found = mixzoo.load(tmp_path / "fit.nc")
    assert found.k == 2 and ari(found.labels, Z) > 0.98
    north, south = found.summary()["centre of heading"][found.labels[:2]]
    assert 0 <= north < 360 and min(north, 360 - north) < 8 and abs(south - 180) < 8
    assert np.ptp(view_of(found).shown[Z == 0, 0]) < 270
    np.testing.assert_allclose(found.predict_proba(ANGLES - [720, 0]), found.probabilities, atol=1e-6)
    assert found.fit.sample(50, 1)["heading"].between(0, 360).all()
    assert abs((found.impute([[np.nan, 0.0]])["heading"][0] + 180) % 360 - 180) < 8

    circle = np.column_stack([np.arange(360.0), np.full(360, np.nan)])
    assert np.exp(found.fit.score_samples(circle)).sum() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("data", "options"), [(VALUE[:60], {"errors": ERROR[:60]}), (ANGLES[:60], {"periodic": PERIODIC})]
)
@pytest.mark.slow
def test_pymcs_sampler_draws_the_true_values(data, options):
    with mixzoo.gaussian_mixture(data, 2, **options) as model:
        idata = pm.sample(20, tune=10, chains=1, random_seed=1, quiet=True)
    assert ari(mixzoo.Fit.from_idata(model, idata).labels, Z[:60]) > 0.9
    assert idata.posterior["true_values" if "errors" in options else "turns"].shape == (1, 20, 60)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        (
            "t",
            {"errors": -ERROR.to_numpy()[:, None] * [1, 1]},
            "errors is -0.4.* in row 0 of column 'heading'",
        ),
        ("t", {"errors": ERROR}, "name each after the column"),
        ("t", {"periodic": {"bearing": 360}}, "periodic names 'bearing'"),
        ("t", {"periodic": {"heading": 0}}, "must be a positive number"),
        ("mspe", {"errors": 1.0}, "errors= does not work with the mspe family"),
        ("t", {"errors": 1.0, "periodic": PERIODIC}, "periodic= does not work with errors="),
        ("t", {"periodic": PERIODIC, "resolution": 5}, "periodic= does not work with resolution="),
        ("t", {"errors": 1.0, "covariance": "factor"}, "errors= does not work with covariance="),
    ],
)
def test_what_cannot_work_is_named(family, options, message):
    with pytest.raises(ValueError, match=message):
        build_spec(ANGLES, 2, family, options)


def test_the_command_line_pairs_errors_and_takes_periods(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Fit, "report", lambda self, path, **_: path.write_text(""))
    pd.concat([VALUE, ERROR], axis=1).to_csv("bars.csv", index=False)
    ANGLES.to_csv("angles.csv", index=False)
    flags = ["--k", "2", "--family", "gaussian", "--draws", "30", "--chains", "1", "--cores", "1"]
    assert main(["fit", "angles.csv", "--periodic", "heading=360", *flags]) == 0
    assert ari(mixzoo.load("angles_mixzoo/fit.nc").labels, Z) > 0.98
    assert main(["fit", "bars.csv", "--errors", "value=error", *flags]) == 0
    assert "rows on: value\n" in capsys.readouterr().out
    assert main(["predict", "bars_mixzoo/fit.nc", "bars.csv", "--errors", "value=error"]) == 0
    assert ari(pd.read_csv(io.StringIO(capsys.readouterr().out))["cluster"], Z) > 0.95
