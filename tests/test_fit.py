"""What `mixzoo.fit` and `Fit` promise."""

import _thread
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats
from sklearn import metrics as reference

import mixzoo
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.structures import STRUCTURES
from mixzoo.results.diagnostics import diagnose
from tests.families import QUICK, every_family, quick_fit, two_groups


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(two_groups("t")[0], [f"s{row}" for row in range(200)], ["height", "weight"])


@pytest.fixture(scope="module")
def fit(frame):
    return mixzoo.fit(mixzoo.t_mixture(frame, 2), random_seed=1)


@every_family
@pytest.mark.parametrize("covariance", STRUCTURES)
@pytest.mark.slow
def test_every_family_fits_with_every_structure_noise_and_labels(family, covariance):
    if (family, covariance) == ("mspe", "factor"):
        pytest.skip("refused; see test_wide.py")
    x, z = two_groups(family, 100)
    labels = [z[row] if row < 10 else None for row in range(100)]
    for options in ({}, {"noise": True}, {"labels": labels}, {"noise": True, "labels": labels}):
        fit = quick_fit(
            x,
            2,
            family,
            {"draws": 30, "tune": 10, "chains": 1, "starts": 2},
            covariance=covariance,
            **options,
        )
        assert fit.probabilities.shape == (100, 2 + ("noise" in options))
        assert np.mean(fit.labels == z) > 0.85


@pytest.mark.parametrize(
    ("covariance", "count"),
    {"EII": 1, "VII": 3, "EEI": 4, "VVI": 12, "EEE": 10, "EEV": 22, "VVE": 18, "VVV": 30}.items(),
)
def test_structures_constrain_sigma_in_the_datas_units_and_count_their_parameters(covariance, count):
    x = np.random.default_rng(0).normal(size=(90, 4)) * [1, 2, 3, 4] + 30 * (np.arange(90) % 3)[:, None]
    fit = quick_fit(x, 3, "gaussian", {"method": "em"}, covariance=covariance)
    a, b, _ = fit.idata.posterior["Sigma"].values[0, 0]
    volume, shape, orientation = covariance
    assert np.allclose(np.linalg.eigvalsh(a), np.linalg.eigvalsh(b)) == (volume == "E")
    assert np.allclose(a, a[0, 0] * np.eye(4)) == (shape == "I")
    assert np.allclose(a, np.diag(np.diag(a))) == (orientation == "I")
    assert np.allclose(a @ b, b @ a) == (orientation != "V")
    assert fit.criteria["bic"] == pytest.approx(
        -2 * fit.score_samples(x).sum() + (count + 12 + 2) * np.log(90)
    )


@every_family
def test_one_dimension(family):
    x, z = two_groups(family)
    fit = quick_fit(x[:, 0], 2, family)
    grid = np.linspace(-150, 200, 7000)
    assert adjusted_rand_index(z, fit.labels) > 0.8
    assert integrate.trapezoid(np.exp(fit.score_samples(grid)), grid) == pytest.approx(1, abs=0.01)


def test_results_are_consistent_and_keep_the_index(fit, frame):
    assert fit.converged and (fit.k, fit.family, fit.classes, fit.warnings) == (2, "t", None, [])
    assert np.mean(fit.labels == two_groups("t")[1]) > 0.98  # the larger group comes first
    np.testing.assert_allclose(fit.probabilities.sum(axis=1), 1)
    np.testing.assert_allclose(fit.uncertainty, 1 - fit.probabilities.max(axis=1), atol=1e-15)
    assert fit.assignments.index.equals(frame.index) and (fit.assignments["cluster"] == fit.labels).all()
    assert list(fit.idata.posterior["feature"]) == ["height", "weight"]
    assert fit.summary().loc["mu[0, height]", "mean"] == pytest.approx(9, abs=0.3)
    assert pickle.loads(pickle.dumps(fit)).criteria["waic"] == fit.criteria["waic"]


def test_new_rows_are_matched_by_name(fit, frame):
    np.testing.assert_array_equal(
        fit.predict_proba(frame[["weight", "height"]].assign(note="x")), fit.probabilities
    )
    np.testing.assert_array_equal(fit.predict(frame.to_numpy()), fit.labels)
    with pytest.raises(ValueError, match="lacks the columns .'weight'"):
        fit.predict(frame[["height"]])


@every_family
def test_samples_resemble_the_data_and_outliers_have_their_level(family):
    x, _ = two_groups(family, 1500)
    fit = quick_fit(x, 2, family, {"thin": 1})
    assert stats.ks_2samp(fit.sample(2000, random_seed=0)["x0"], x[:, 0]).pvalue > 0.01
    assert fit.outliers(0.9).mean() == pytest.approx(0.1, abs=0.025)


def test_the_outlier_rule_of_t_is_the_papers():
    """Lo and Gottardo's threshold on the weight (nu + d) / (nu + delta) is 0.3711."""
    x = np.random.default_rng(0).standard_t(4, (500, 5))
    fit = quick_fit(x, 1, "t", {"method": "em"}, priors={"nu": 4, "mu": 0, "Sigma": np.eye(5)})
    np.testing.assert_array_equal(fit.outliers(0.9), 9 / (4 + (x**2).sum(axis=1)) < 0.3711)


def test_noise_takes_scattered_rows():
    x = np.vstack([two_groups()[0], np.random.default_rng(0).uniform(-20, 50, (20, 2))])
    fit = quick_fit(x, 2, "gaussian", noise=True)
    assert (fit.labels[200:] == -1).sum() >= 18 and (fit.labels[:200] == -1).sum() <= 2
    np.testing.assert_allclose(
        fit.idata.posterior["weights"].sum("component") + fit.idata.posterior["noise_weight"], 1
    )
    assert fit.predict([[500, 500]]) == -1 and fit.outliers()[fit.labels == -1].all()


@pytest.mark.parametrize("count", [1, 10, 200])
@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_labels_anchor_components_from_one_row_to_all(count, method):
    x, z = two_groups()
    names, rows = np.array(["large", "a small"], object)[z], np.argsort(-z, kind="stable")[:count]
    fit = quick_fit(x, fit={"method": method}, labels=np.where(np.isin(range(200), rows), names, None))
    assert fit.classes == ["a small", "large" if count == 200 else None]
    np.testing.assert_array_equal(fit.labels, 1 - z)
    assert (fit.probabilities[rows].max(axis=1) == 1).all()


@pytest.mark.parametrize(("family", "n"), [("sal", 200), ("t", 40_000)])
def test_draws_depend_on_the_seed_and_not_on_the_cores(family, n):
    x = np.random.default_rng(0).normal(size=(n, 2)) + 8 * (np.arange(n) % 2)[:, None]
    short = {"draws": 20, "tune": 5, "starts": 2}
    one, four, other = (
        quick_fit(x, 2, family, short | extra).idata.posterior
        for extra in ({}, {"cores": 4}, {"random_seed": 2})
    )
    assert one.equals(four) and not one["mu"].equals(other["mu"])


def test_it_warns_of_disagreeing_chains_and_of_empty_components(fit, frame):
    model, idata = mixzoo.t_mixture(frame, 2), fit.idata.copy(deep=True)
    idata.posterior["mu"].values[0] += 0.5
    with pytest.warns(mixzoo.MixzooWarning, match="chains disagree about mu"):
        assert not mixzoo.Fit.from_idata(model, idata).converged
    with pytest.warns(mixzoo.MixzooWarning, match=r"keeps component 2 outside.*are empty \(2\)"):
        quick_fit(two_groups()[0], 3, "gaussian", priors={"mu": [[9, 20], [20, 9], [90, 90]]})
    with pytest.warns(mixzoo.MixzooWarning, match="Component 2 is empty, with parameters.*k = 2 may"):
        quick_fit(two_groups()[0], 3, "gaussian", priors={"weights": pm.Dirichlet.dist([1e-3] * 3)})


def test_a_component_under_another_is_not_empty_and_is_diagnosed():
    x = np.random.default_rng(0).normal(size=200)
    priors = {"mu": [[0], [0]], "weights": [0.8, 0.2], "Sigma": np.eye(1)}
    model = mixzoo.t_mixture(x, 2, priors=priors | {"nu": pm.Uniform.dist(20, 30)})
    with pytest.warns(mixzoo.MixzooWarning, match="Component 1 is the likeliest for few.*expected 40 rows"):
        fit = mixzoo.fit(model, **QUICK)
    assert not fit.labels.any() and "empty" not in repr(fit) and fit.converged
    fit.idata.posterior["nu"].values[0, :, 1] += 5
    with pytest.warns(mixzoo.MixzooWarning, match="chains disagree about nu"):
        mixzoo.Fit.from_idata(model, fit.idata)


def test_the_diagnostics_find_what_arviz_finds_worst():
    fit = quick_fit(np.random.default_rng(0).normal(size=(80, 6)), 3, "nig")
    found = diagnose(fit.idata.posterior.to_dataset(), fit._view.variables, np.arange(3))
    assert (found.rhat, found.ess) == pytest.approx(
        (fit.summary()["r_hat"].max(), fit.summary()["ess_bulk"].min())
    )


def test_relabel_undoes_any_switching_and_carries_z():
    x = np.random.default_rng(0).normal(size=(120, 2)) + 7 * np.repeat([0, 1, 2], [60, 40, 20])[:, None]
    idata = quick_fit(x, 3, "sal", {"store_latents": True}).idata
    posterior = idata.posterior.to_dataset().drop_attrs()
    order = np.random.default_rng(1).permuted(np.tile([0, 1, 2], (2, 200, 1)), axis=2)
    switched = posterior.drop_vars("component").isel(
        component=xr.DataArray(order, dims=("chain", "draw", "component"))
    )
    switched["z"] = posterior["z"].copy(
        data=np.take_along_axis(np.argsort(order), posterior["z"].values, axis=2)
    )
    restored = mixzoo.relabel(az.convert_to_datatree(switched)).posterior
    for name in ("weights", "mu", "alpha", "Sigma", "z", "W"):
        np.testing.assert_array_equal(restored[name], posterior[name])


@pytest.mark.parametrize(("tune", "message"), [(10, "draws made so far"), (10**7, "warm-up draws")])
def test_an_interrupt_returns_the_draws_so_far(monkeypatch, frame, tune, message):
    run, calls = Sampler.run, []

    def run_then_interrupt(self, draws, thin=1, pool=None, threads=1):
        calls.append(pool)
        if pool and calls.count(pool) == 9:
            _thread.interrupt_main()
        return run(self, draws, thin, pool, threads)

    monkeypatch.setattr(Sampler, "run", run_then_interrupt)
    with pytest.warns(mixzoo.MixzooWarning, match=message):
        fit = mixzoo.fit(mixzoo.t_mixture(frame, 2), **QUICK | {"draws": 200_000, "tune": tune})
    assert 0 < fit.idata.posterior.sizes["draw"] < 200_000
    assert np.mean(fit.labels == two_groups("t")[1]) > 0.98


def test_metrics_match_their_definitions():
    a, b = np.random.default_rng(0).integers(3, size=(2, 50))
    assert adjusted_rand_index(a, list(map(str, b))) == pytest.approx(reference.adjusted_rand_score(a, b))
    assert mixzoo.metrics.classification_rate([0, 0, 1, 1, 2], ["b", "b", "a", "a", "a"]) == 0.8
    entropies = sum(stats.entropy(np.bincount(labels)) for labels in (a, b))
    assert mixzoo.metrics.variation_of_information(a, b) == pytest.approx(
        entropies - 2 * reference.mutual_info_score(a, b)
    )
