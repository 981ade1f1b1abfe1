"""LOO where ArviZ has no tail to smooth."""

import numpy as np
import pytest
import xarray as xr

from mixzoo.results.criteria import left_out_elpd


def pointwise(values):
    return xr.Dataset({"x": (("chain", "draw", "row"), values)})


def test_a_row_whose_likelihood_never_changes_counts_as_that():
    values = np.random.default_rng(0).normal(-2, 0.3, (2, 200, 3))
    constant = np.insert(values, 1, -7.0, axis=2)
    assert left_out_elpd(pointwise(constant), 1.0) == pytest.approx(left_out_elpd(pointwise(values), 1.0) - 7)


def test_a_few_draws_give_the_harmonic_mean():
    values = np.log([[[0.1], [0.2]], [[0.4], [0.4]]])
    assert left_out_elpd(pointwise(values), 1.0) == pytest.approx(np.log(4 / 20))
