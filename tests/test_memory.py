"""Draws are held once, and what will not fit is refused beforehand."""

import tracemalloc

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mixzoo
from mixzoo.fitting.entry import fit_spec
from mixzoo.fitting.memory_needs import memory_needs
from mixzoo.fitting.settings import Settings
from mixzoo.models import memory
from mixzoo.models.building import build_spec
from mixzoo.results.relabelling import relabel_posterior
from mixzoo.results.tabulation import parameter_table
from tests.families import quick_fit

RNG = np.random.default_rng


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_estimate_is_near_the_peak_and_the_draws_are_most_of_it():
    x = RNG(0).normal(size=(1500, 2)) + 5 * (np.arange(1500) % 4)[:, None]
    spec = build_spec(x, 4, "gaussian", {"samples": np.arange(1500) // 2})
    fit_spec(spec, Settings(2, 2, 1, 1, 0, False, starts=1))  # to load the kernels
    settings = Settings(1000, 10, 4, 1, 0, False, thin=1, starts=1)
    peak = peak_of(lambda: fit_spec(spec, settings))
    assert peak < 1.6 * 8 * 4000 * 750 * 4 and 0.5 < sum(memory_needs(spec, settings).values()) / peak < 2


def test_relabelling_many_components_takes_no_memory_of_draws_times_k_squared():
    k, draws = 150, 600
    mu = RNG(0).permuted(np.tile(10.0 * np.arange(k), (1, draws, 1)), axis=2)
    idata, found = az.from_dict({"posterior": {"mu": mu}}), []
    assert peak_of(lambda: found.append(mixzoo.relabel(idata))) < 8 * draws * k**2
    assert (found[0]["posterior"]["mu"].std("draw") == 0).all() and (idata["posterior"]["mu"] == mu).all()


def test_many_components_are_relabelled_in_the_draws_that_taught_no_reference():
    k, draws = 110, 450
    centres = RNG(0).permuted(np.tile(10.0 * np.arange(k), (1, draws, 1)), axis=2)[..., None]
    posterior = {
        "mu": centres,
        "Sigma": np.ones((1, draws, k, 1, 1)),
        "weights": np.full((1, draws, k), 1 / k),
    }
    dims = {
        "mu": ["component", "feature"],
        "Sigma": ["component", "feature", "feature_bis"],
        "weights": ["component"],
    }
    mixed = az.from_dict({"posterior": posterior}, dims=dims)["posterior"].to_dataset()
    mu = relabel_posterior(mixed, np.zeros(k, int), "gaussian")["mu"]
    assert (mu.std("draw") == 0).all() and np.unique(mu).size == k


def test_bounds_among_too_many_columns_are_refused_before_any_work(monkeypatch):
    x = RNG(0).normal(size=(20, 1500))
    fit = quick_fit(x, 2, "gaussian", {"draws": 8, "tune": 2, "chains": 1, "starts": 1}, covariance="VVI")
    monkeypatch.setattr(memory, "available_memory", lambda: 10**8)
    with pytest.raises(ValueError, match="Leave out limits"):
        mixzoo.fit(mixzoo.gaussian_mixture(x, 2, covariance="VVI", limits={"x0": (0, None)}), draws=8)
    with pytest.raises(ValueError, match="probability of a bound among 1,500 columns"):
        fit.predict(x, bounds=(x - 1, None))


@pytest.mark.parametrize("chains", [1, 3])
def test_the_summary_of_a_large_variable_is_arvizs(chains, monkeypatch):
    monkeypatch.setattr("mixzoo.results.tabulation._MANY_ENTRIES", 6)
    values = RNG(0).standard_t(4, (chains, 101, 2, 4)).cumsum(axis=1) % 9
    values[..., 0, 0], values[..., 0, 1] = 2.0, values[..., 0, 1].round()
    variables = {"nu": (("chain", "draw"), values[..., 1, 1]), "mu": (("chain", "draw", "k", "d"), values)}
    coords = {"chain": range(chains), "draw": range(101), "k": [0, 1], "d": [*"abcd"]}
    idata, options = (
        xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)}),
        {"var_names": ["nu", "mu"]},
    )
    expected = parameter_table(idata, "mcmc", options | {"kind": "all"})
    pd.testing.assert_frame_equal(
        parameter_table(idata, "mcmc", options), expected, check_frame_type=False, rtol=1e-4
    )
