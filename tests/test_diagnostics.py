"""R-hat and the effective sample size, against ArviZ's."""

import tracemalloc

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from mixzoo.results.diagnostics import diagnose, rhat_and_ess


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
