"""The values of blank cells."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixzoo
from mixzoo.models.conditioning import condition
from mixzoo.models.low_rank import LowRank
from tests.families import quick_fit, two_groups
from tests.test_categories import survey


def test_a_normal_is_conditioned_alike_as_a_matrix_and_as_factors():
    rng = np.random.default_rng(0)
    factors = LowRank(rng.uniform(1, 2, 5), rng.normal(size=(5, 2)))
    residuals, Sigma = np.where(rng.random((30, 5)) < 0.5, np.nan, rng.normal(size=(30, 5))), factors.matrix()
    for row, *found in zip(
        residuals, *condition(Sigma, residuals), *condition(factors, residuals), strict=True
    ):
        lacks = np.isnan(row)
        slopes = np.linalg.solve(Sigma[~lacks][:, ~lacks], Sigma[~lacks][:, lacks])
        wanted = row[~lacks] @ slopes, np.diag(Sigma[lacks][:, lacks] - Sigma[lacks][:, ~lacks] @ slopes)
        np.testing.assert_allclose(np.array(found)[:, lacks], 2 * wanted, atol=1e-9)


def test_a_blanked_column_gets_the_mixtures_regression():
    x = pd.DataFrame(two_groups()[0], columns=["a", "b"], index=np.arange(200)[::-1])
    fit = quick_fit(x, 2, "gaussian", {"method": "em"})
    weights, mu, Sigma = (fit.idata.posterior[name].values[0, 0] for name in ("weights", "mu", "Sigma"))
    a = np.linspace(8, 21, 40)[:, None]
    chances = weights * stats.norm.pdf(a, mu[:, 0], np.sqrt(Sigma[:, 0, 0]))
    lines = mu[:, 1] + Sigma[:, 0, 1] / Sigma[:, 0, 0] * (a - mu[:, 0])
    found = fit.impute(pd.DataFrame({"b": np.nan, "a": a[:, 0]}))
    np.testing.assert_allclose(found["b"], (chances * lines).sum(axis=1) / chances.sum(axis=1), atol=1e-3)
    pd.testing.assert_frame_equal(fit.impute(), x)


@pytest.mark.parametrize("family", ["t", "sal", "mspe", "tbc"])
def test_draws_cover_the_truth_and_average_to_the_mean(family):
    true = two_groups(family, 300)[0]
    blank = np.arange(600).reshape(300, 2) % 7 == 0
    fit = quick_fit(np.where(blank, np.nan, true), 2, family)
    mean, draws = fit.impute().to_numpy(), np.array(fit.impute(draws=60, random_seed=1))
    assert (mean[~blank] == true[~blank]).all() and (draws[:, ~blank] == true[~blank]).all()
    lower, upper = np.quantile(draws[:, blank], [0.05, 0.95], axis=0)
    assert 0.75 < ((lower < true[blank]) & (true[blank] < upper)).mean() < 0.98
    scores = (draws.mean(axis=0) - mean)[blank] / draws[:, blank].std(axis=0) * np.sqrt(60)
    assert np.median(np.abs(scores)) < 1.3


def test_a_yes_or_no_gets_its_chance_and_draws_stay_as_recorded():
    rng = np.random.default_rng(0)
    true = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200)
    fit = quick_fit(np.column_stack([true[:, 0], true[:, 1] > 0]), 1, "gaussian")
    new = [[-2.0, np.nan], [0.0, np.nan], [2.0, np.nan], [np.nan, 1.0]]
    found = fit.impute(new).to_numpy()
    np.testing.assert_allclose([*found[:3, 1], found[3, 0]], [0, 0.5, 1, 0.72], atol=0.2)
    assert set(np.array(fit.impute(new, draws=5, random_seed=1))[..., 1].flat) == {0, 1}


def test_categories_get_the_likeliest_level_in_the_given_rows_of_counted_data():
    x, z = survey()
    x["item 0"] = x["item 0"].where(np.arange(len(x)) >= 30)
    found = quick_fit(x, 3, counts=np.arange(len(x)) % 4).merge(3).impute()
    assert list(found) == list(x) and found.notna().all(axis=None)
    assert (found.astype(object) == x).equals(x.notna())
    assert (found["item 0"][:30] == np.array(["red", "green", "blue"])[z[:30]]).mean() > 0.85


def test_bad_arguments_are_named():
    fit = mixzoo.fit(mixzoo.t_mixture(two_groups()[0], 1, noise=True), method="em", progressbar=False)
    assert np.isfinite(fit.impute([[np.nan, 90.0]], draws=2)).all()
    with pytest.raises(ValueError, match="draws must be at least 1"):
        fit.impute(draws=0)
    with pytest.raises(TypeError, match="bounds= describes new rows"):
        fit.impute(bounds=(0, 1))
