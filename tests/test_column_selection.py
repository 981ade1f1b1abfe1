"""select_columns= and relevance."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.moves.selection import _selection, draw_relevant
from mixzoo.metrics import adjusted_rand_index as ari
from mixzoo.models.principal import noise_columns
from tests.families import NO_COMPILING
from tests.joint import THRESHOLD, joint_scores, small_spec
from tests.test_exact_joint import swapping

QUICK = {"draws": 100, "tune": 50, "chains": 2, "random_seed": 1, "progressbar": False}


def table(d, n=180, seed=0):
    """Three groups, 7 standard deviations apart in the first two columns."""
    rng, z = np.random.default_rng(seed), np.arange(n) % 3
    x = rng.normal(size=(n, d))
    x[:, :2] += np.array([[0, 0], [7, 0], [3.5, 6]])[z]
    return pd.DataFrame(x).add_prefix("x"), z


JOINT = {
    "t": ("t", {"d": 3}),
    "nig": ("nig", {"d": 3, "noise": True, "missing": True, "k": 3}),
    "gsn": ("gsn", {"origin": 1.0, "priors": {"inclusion": 0.3}}),
    "recorded": ("gaussian", {"d": 3, "recorded": True, "categories": True}),
    "batches": (
        "t",
        {"batches": [0, 0, 0, 0, 1, 1, 1, 1], "priors": {"mu": mixzoo.ConjugateNormal([2, 5], 2)}},
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "t")) for case in JOINT]
)
def test_sweeps_keep_the_prior(case):
    family, options = JOINT[case]
    scores = joint_scores(small_spec(family, select_columns=True, **options))
    assert {"relevant", "sigma", "coefficients"} <= scores.keys()
    assert max(scores.values()) < THRESHOLD, scores


@kernel
def draw_relevant_with_other_odds(chain, task):
    chance = _selection(chain).inclusion
    kept = chance[0]
    chance[0] = kept**1.5
    draw_relevant(chain, task)
    chance[0] = kept


@pytest.mark.slow
def test_a_wrong_draw_of_the_indicators_is_caught():
    wrong = swapping({draw_relevant: draw_relevant_with_other_odds})
    assert joint_scores(small_spec("t", select_columns=True), sabotage=wrong)["relevant"] > THRESHOLD


@pytest.mark.parametrize("d", [12, 60, 61, 300])
def test_cluster_finds_groups_in_two_of_many_columns_and_marks_them_by_those(d):
    x, z = table(d)
    found = mixzoo.cluster(x, **QUICK)
    assert ari(z, found.labels) > 0.95
    assert (found.relevance[:2] > 0.9).all() and (found.relevance[2:] > 0.5).sum() <= 2
    named = set(found.summary()["marked by"].str.findall(r"x\d+").sum())
    assert {"x0", "x1"} <= named <= set(found.relevance.index[found.relevance > 0.5])
    assert ari(z, found.predict(table(d, seed=1)[0])) > 0.95


def test_a_column_that_only_follows_a_relevant_one_is_not_relevant_and_correlated_noise_is_not_either(
    tmp_path,
):
    x, z = table(6, n=600)
    x["x2"] += x["x0"]
    x["x3"] += 3 * x["x4"]
    x["kind"], x["coin"] = np.array(list("aab"))[z], np.array(list("ht"))[np.arange(600) // 3 % 2]
    fit = mixzoo.fit(mixzoo.t_mixture(x, 3, select_columns=True), **QUICK)
    assert list(fit.relevance.index[fit.relevance > 0.5]) == ["x0", "x1", "kind"]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(mixzoo.load(tmp_path / "fit.nc").relevance, fit.relevance)
    assert mixzoo.fit(mixzoo.t_mixture(x, 3), **QUICK).relevance["x2"] > 0.99  # by itself, it does tell


def test_em_climbs_with_the_pilots_columns():
    x, z = table(10)
    fit = mixzoo.fit(mixzoo.nig_mixture(x, 3, select_columns=True), method="em", random_seed=1)
    assert ari(z, fit.labels) > 0.95 and list(fit.relevance) == [1] * 2 + [0] * 8
    assert np.diff(view_of(fit).run.objective).min() > -1e-6


@pytest.mark.slow
def test_pm_sample_agrees_and_leaves_what_is_unused_to_its_prior():
    x, z = table(4)
    prior = {"Sigma": mixzoo.InverseWishart.dist(9, np.eye(4))}
    model = mixzoo.t_mixture(x, 3, select_columns=True, priors=prior)
    idata = pm.sample(
        300,
        tune=30,
        chains=1,
        model=model,
        random_seed=1,
        compile_kwargs={"mode": NO_COMPILING},
        progressbar=False,
    )
    sampled, fit = mixzoo.Fit.from_idata(model, idata), mixzoo.fit(model, **QUICK)
    assert ari(sampled.labels, fit.labels) > 0.98
    np.testing.assert_allclose(sampled.relevance, fit.relevance, atol=0.05)
    unused = idata.posterior["common_Sigma"].values[0, :, 0, 0]
    assert stats.kstest(unused, stats.invgamma(7, scale=17 / 8).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"family": "mspe"}, "mspe"),
        ({"covariance": "EEI"}, "EEI"),
        ({"k": range(1, 4)}, "range"),
        ({"priors": {"mu": pm.Normal.dist(0, 3)}}, "ConjugateNormal"),
        ({"priors": {"mu": mixzoo.ConjugateNormal(0, [1, 2])}}, "for all components"),
    ],
)
def test_what_it_cannot_do_is_named(options, named):
    with pytest.raises(ValueError, match=f"select_columns.*{named}"):
        mixzoo.mixture(table(3)[0], **{"k": 2} | options, select_columns=True)


def test_a_column_is_kept_for_a_valley_of_its_own_or_for_a_rare_group_or_for_a_ring():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(20_000, 6)), rng.random(20_000), rng.exponential(size=20_000)])
    x[::2, 0] += 4
    x[:30, 1] += 9
    angle = rng.uniform(0, 7, 5000)
    x[1::4, 2:4] += 3 * np.column_stack([np.cos(angle), np.sin(angle)])
    assert list(noise_columns(x)) == [False] * 4 + [True] * 4


def test_cluster_can_be_told_not_to_select():
    found = mixzoo.cluster(table(8)[0], select_columns=False, **QUICK)
    assert "relevant" not in found.fit.idata.posterior


def test_the_flag_reaches_the_model(tmp_path):
    table(4)[0].to_csv(tmp_path / "x.csv", index=False)
    assert main(["cluster", str(tmp_path / "x.csv"), "--select-columns", "--out", str(tmp_path / "out")]) == 0
    assert "relevant" in mixzoo.load(tmp_path / "out" / "fit.nc").fit.idata.posterior


def test_columns_are_kept_where_the_spread_of_one_follows_the_other():
    tables = np.random.default_rng(0).normal(size=(20, 600, 8))
    tables[..., 1] *= np.exp(0.5 * tables[..., 0])
    idle = np.array([noise_columns(x) for x in tables])
    assert not idle[:, :2].any() and idle[:, 2:].mean() > 0.9


def test_flat_noise_seldom_seems_to_have_a_valley():
    tables = np.random.default_rng(0).uniform(size=(20, 1500, 21))
    tables[..., 0] += 2 * (np.arange(1500) % 2)
    idle = np.array([noise_columns(x) for x in tables])
    assert not idle[:, 0].any() and idle[:, 1:].mean() > 0.9


def test_noise_does_not_blur_thin_groups():
    """A prior that is as wide as the whole table would fill the valley between them."""
    rng, z = np.random.default_rng(0), np.arange(150) % 2
    x = rng.normal(size=(150, 16))
    x[:, :4] += 12 * rng.normal(size=(150, 1))
    x[:, 0] += 7 * z
    found = mixzoo.cluster(x, **QUICK)
    assert "relevant" in found.fit.idata.posterior and ari(z, found.labels) > 0.9
