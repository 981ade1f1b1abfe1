"""R-hat and the effective sample size, against ArviZ's."""

import tracemalloc

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import mixzoo
from mixzoo.results.diagnostics import diagnose, rhat_and_ess
from mixzoo.results.run import Run
from mixzoo.results.verdict import cluster_verdict


@pytest.mark.parametrize(("chains", "draws"), [(4, 400), (2, 51), (3, 8), (2, 4), (1, 101)])
def test_they_equal_those_of_arviz(chains, draws):
    noise = np.random.default_rng(0).standard_t(3, (chains, draws))
    series = [lfilter([1], [1, -memory], noise) for memory in (-0.8, 0, 0.5, 0.99)]
    values = np.array([*series, noise.round(), noise + np.arange(chains)[:, None]])
    rhat, ess = rhat_and_ess(values)
    split = values if chains > 1 else np.concatenate([values[..., :50], values[..., -50:]], axis=1)
    np.testing.assert_allclose(rhat, az.rhat(split, chain_axis=1, draw_axis=2))
    np.testing.assert_allclose(ess, az.ess(values, chain_axis=1, draw_axis=2))


def test_the_worst_entry_is_named_without_a_copy_of_the_draws():
    values = np.random.default_rng(0).random((2, 128, 4, 15_000))
    values[0, :, 2, 77] += 1
    values[0, :, 1, 5] += 9
    draws = xr.Dataset({"mu": (("chain", "draw", "component", "feature"), values)})
    tracemalloc.start()
    found = diagnose(draws, ["mu"], np.array([0, 2, 3]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert str(found.least_agreed) == "mu[2, 77]" and peak < values.nbytes / 2


def verdict_on(offsets, memory=0.0, doubtful=None):
    """Of two clusters' shares, the second of which is moved by these offsets in the four chains."""
    values = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=(4, 2, 400))).mT
    values[..., 1] += np.array(offsets)[:, None]
    found = diagnose(xr.Dataset({"share": (("chain", "draw", "component"), values)}), ["share"], np.arange(2))
    return cluster_verdict(Run("mcmc", thin=2), found, doubtful or {}, 1, "mixzoo")


def test_the_verdict_advises_a_longer_run_only_where_it_would_help():
    assert verdict_on([0, 0, 0, 0]).startswith("Converged")
    assert "Try a thin above 2: about " in verdict_on([0, 0, 0, 0], memory=0.92)
    for text, cause in (
        (verdict_on([0, 0, 9, 9]), "keep to different answers"),
        (verdict_on([0, 0, 2, 2]), "drift among mixtures"),
        (verdict_on([0, 0, 0.7, 0.7], doubtful={"1": 0.6}), "stands by itself (support 0.60)"),
    ):
        assert "the share of cluster 1" in text and cause in text and "Try" not in text


@pytest.mark.parametrize(
    ("stats", "advice"),
    [({"thin": 5}, r"thin above 5: .*MixtureGibbs\(thin="), ({}, r"Try \d+ times as many draws")],
)
def test_advice_after_pm_sample_is_true_of_that_run(stats, advice):
    model = mixzoo.gaussian_mixture(np.random.default_rng(0).normal(size=200), 2)
    idata = mixzoo.fit(model, draws=50, tune=20, thin=1, starts=1, random_seed=1).idata
    idata["posterior"].attrs["inference_library"] = "pymc"
    by_draw = {name: (("chain", "draw"), np.full((4, 50), value)) for name, value in stats.items()}
    idata["sample_stats"] = xr.Dataset(by_draw)
    with pytest.warns(mixzoo.MixzooWarning, match=advice):
        mixzoo.Fit.from_idata(model, idata)
