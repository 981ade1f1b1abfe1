"""Factor covariances, compact diagonals, and `cluster` on many columns."""

import tracemalloc

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from benchmarks.simulations import under_common_factors
from mixzoo.cli import main
from mixzoo.fitting import kept_draws
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import build_spec
from tests.families import FAMILIES, quick_fit

X, Z = under_common_factors(90, 120, factors=2)
SHORT = {"draws": 40, "tune": 40, "starts": 2, "thin": 1}


@pytest.fixture(scope="module")
def fit():
    return quick_fit(X, 3, "t", SHORT, covariance="factor")


def test_it_looks_past_common_factors_and_learns_their_number(fit):
    assert adjusted_rand_index(Z, fit.labels) > 0.9
    posterior = fit.idata.posterior
    assert posterior.sizes["factor"] > 4 and posterior["factors"].median() <= 4
    assert posterior["sharing"].mean() > 0.95
    assert {name.split("[")[0] for name in fit.summary(kind="stats").index} == {
        *("weights", "mu", "nu", "column_variances", "sharing", "factors")
    }


def test_it_learns_that_loadings_are_not_shared():
    x = np.vstack([under_common_factors(60, 70, 1, 2, seed)[0] + 3 * seed for seed in (1, 2)])
    assert quick_fit(x, 2, "gaussian", SHORT, covariance="factor").idata.posterior["sharing"].mean() < 0.5


@pytest.mark.parametrize("covariance", ["factor", "VVI", "EVI"])
@pytest.mark.slow
def test_densities_are_those_of_sigma_with_cells_missing_too(covariance):
    fit = quick_fit(X, 3, "t", {"method": "em", "starts": 1}, covariance=covariance)
    draw, rows = fit.idata.posterior.isel(chain=0, draw=0), X[:2].copy()
    rows[1, ::3] = np.nan
    for row, found in zip(rows, fit.score_samples(rows), strict=True):
        seen = ~np.isnan(row)
        parts = zip(*(draw[name].values for name in ("mu", "Sigma", "nu")), strict=True)
        terms = [
            stats.multivariate_t(mu[seen], Sigma[np.ix_(seen, seen)], nu).logpdf(row[seen])
            for mu, Sigma, nu in parts
        ]
        assert found == pytest.approx(np.logaddexp.reduce(terms + np.log(draw["weights"].values)), rel=1e-9)
    np.testing.assert_allclose(np.einsum("kii->ki", draw["Sigma"].values), draw["column_variances"])


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "mspe"])
@pytest.mark.slow
def test_every_normal_mixture_takes_factors_and_missing_cells(family):
    x = np.where(
        (np.random.default_rng(0).random(X.shape) < 0.2) & (np.arange(90) < 8)[:, None], np.nan, X + 20
    )
    fit = quick_fit(x, 3, family, SHORT, covariance="factor", noise=True)
    assert adjusted_rand_index(Z, fit.labels) > 0.9
    assert np.isfinite(fit.sample(5, random_seed=1).to_numpy()).all() and fit.outliers().mean() < 0.5
    assert np.isfinite([fit.criteria[name] for name in ("waic", "bic")]).all()


@pytest.mark.parametrize("covariance", ["factor", "VVI", "EII"])
@pytest.mark.slow
def test_nothing_of_columns_by_columns_is_formed(covariance):
    x, z = under_common_factors(40, 3000, 2, 0)
    options = {"draws": 8, "tune": 5, "chains": 1, "starts": 4, "thin": 1}
    quick_fit(x[:, :70], 2, "gaussian", options, covariance=covariance)  # loads the kernels
    tracemalloc.start()
    fit = quick_fit(x, 2, "gaussian", options, covariance=covariance, priors={"mu_strength": 1}, resolution=0)
    labels, _ = fit.labels, (fit.outliers(), fit.sample(3), repr(fit))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 and adjusted_rand_index(z, labels) == 1


def test_factors_do_not_take_up_the_groups_of_a_short_table():
    x, z = under_common_factors(60, 600, 3, 2)
    found = mixzoo.cluster(x, random_seed=1, draws=100, chains=1, progressbar=False)
    assert adjusted_rand_index(z, found.labels) == 1 and "take up the groups" not in str(found)
    at_risk = quick_fit(x, 3, "t", {"draws": 5, "tune": 1, "starts": 1}, covariance="factor")
    assert any("factors may take up the groups" in text for text in at_risk.warnings)


def test_an_exponential_prior_on_a_strength_stays_in_the_kernels():
    priors = {"mu_strength": pm.Exponential.dist(4)}
    prior = build_spec(X, 3, "t", {"covariance": "factor", "priors": priors}).priors["mu_strength"]
    assert (prior.kind, prior["alpha"], prior["beta"]) == ("Gamma", 1, 4)


def test_large_loadings_are_kept_for_some_draws_and_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(kept_draws, "_BULKY_BYTES", 1)
    found = quick_fit(X, 3, "t", SHORT, covariance="factor")
    assert "loadings" not in found.idata.posterior and found.idata.posterior.sizes["draw"] == 40
    assert found.idata["posterior_loadings"]["draw"].values.tolist() == list(range(0, 40, 5))
    assert adjusted_rand_index(Z, found.merge().labels) > 0.9
    found.add_log_likelihood()
    found.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(mixzoo.load(tmp_path / "fit.nc").score_samples(X), found.score_samples(X))


def test_sigma_is_computed_when_read_and_never_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    Sigma = mixzoo.load(tmp_path / "fit.nc").idata.posterior["Sigma"]
    assert (tmp_path / "fit.nc").stat().st_size < Sigma.nbytes / 4
    draw = fit.idata.posterior.isel(chain=1, draw=3, component=2)
    loadings, variances, volume = (draw[name].values for name in ("loadings", "variances", "volume"))
    np.testing.assert_allclose(Sigma[1, 3, 2], volume * (loadings @ loadings.T + np.diag(variances)))


def test_cluster_picks_factors_and_names_the_telling_columns(tmp_path, capsys):
    pd.DataFrame(X).add_prefix("gene").to_csv(tmp_path / "wide.csv", index=False)
    assert main(["cluster", str(tmp_path / "wide.csv"), "--draws", "30", "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    named = printed.split("apart most: ")[1].split(",")[:5]
    assert 'covariance="factor" was chosen' in printed and all(
        int(name.split("gene")[1]) < 12 for name in named
    )
    assert adjusted_rand_index(Z, mixzoo.load(tmp_path / "out" / "fit.nc").labels) > 0.9


@pytest.mark.slow
def test_one_wide_group_stays_one():
    assert mixzoo.cluster(under_common_factors(100, 200, 1)[0], random_seed=1).k == 1


@pytest.mark.slow
def test_pymc_drives_it_too_and_limits_are_honoured():
    x, z = under_common_factors(60, 6, 2, 1)
    x = np.maximum(x + 8 * z[:, None], -1)
    with mixzoo.t_mixture(x, 2, covariance="factor", factors=2, limits=(-1, None)) as model:
        idata = pm.sample(20, tune=20, chains=1, random_seed=1, quiet=True, compute_convergence_checks=False)
    fit = mixzoo.Fit.from_idata(model, idata)
    assert adjusted_rand_index(z, fit.labels) > 0.9 and (idata.posterior["true_values"] < -1).all()


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("mspe", {"covariance": "factor"}, "normal given a latent"),
        ("t", {"factors": 2}, 'needs covariance="factor"'),
        ("t", {"covariance": "factor", "factors": 0}, "from 1 to 120"),
        ("t", {"covariance": "factor", "factors": 1.5}, "whole number"),
        ("t", {"covariance": "VEI", "priors": {"volume": 2}}, "tight prior"),
    ],
)
def test_what_cannot_work_is_a_clear_error(family, options, message):
    with pytest.raises(ValueError, match=message):
        mixzoo.mixture(X, 2, family, **options)
