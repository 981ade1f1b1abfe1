"""A fit says when a prior fights the data, when a bound decides a parameter, and what its check found."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from tests.families import every_family, quick_fit, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")

X, Z = two_groups("gaussian", 100)
CENTRES = np.array([[9.0, 20.0], [20.0, 9.0]])


def about(fit, words):
    return [text for text in fit.warnings if words in text]


def test_a_gsn_prior_at_the_centres_conflicts_and_the_warning_says_what_mu_means():
    with pytest.warns(
        mixzoo.MixzooWarning, match="prior on mu conflicts with the data.*offset from the origin"
    ):
        fit = quick_fit(X + 100, 2, "gsn", priors={"mu": pm.Normal.dist(CENTRES + 100, 1)})
    assert not about(fit, "may be enough")
    offsets = CENTRES - X.mean(axis=0)
    assert not quick_fit(X + 100, 2, "gsn", priors={"mu": pm.Normal.dist(offsets, 1)}).warnings


@every_family
def test_a_firm_prior_far_from_the_rows_conflicts_in_any_family(family):
    assert about(quick_fit(X, 2, family, priors={"mu": pm.Normal.dist(-300, 0.1)}), "prior on mu conflicts")


@pytest.mark.parametrize(
    ("name", "prior", "sign"),
    [
        ("mu", CENTRES + 3, "log-likelihood"),
        ("mu", mixzoo.ConjugateNormal(CENTRES + 3, 1000), "log-likelihood"),
        ("mu", pm.Normal.dist(200, 25), "of the prior's sds"),
        ("mu", mixzoo.ConjugateNormal([[14, 14], [500, 500]], [0.01, 100]), "outside their range"),
        ("Sigma", mixzoo.InverseWishart.dist(500, 500 * 30 * np.eye(2)), "log-likelihood"),
        ("weights", pm.Dirichlet.dist([1, 5000]), "log-likelihood"),
    ],
)
@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_each_kind_of_conflict_names_its_prior(name, prior, sign, method):
    fit = quick_fit(X, 2, "gaussian", {"method": method}, priors={name: prior})
    (text,) = about(fit, "conflicts")
    assert f"prior on {name} " in text and sign in text


@pytest.mark.parametrize(
    "priors",
    [
        "paper",
        {"mu": CENTRES},
        {"mu": pm.Normal.dist(CENTRES, 0.05), "Sigma": mixzoo.InverseWishart.dist(500, 500 * np.eye(2))},
        {"mu": pm.Normal.dist(0, 1000), "weights": pm.Dirichlet.dist([60, 40])},
    ],
)
def test_a_prior_that_is_right_or_vague_is_no_conflict(priors):
    assert not about(quick_fit(X, 2, "gaussian", priors=priors), "conflicts")


@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_a_power_piled_at_zero_is_named_with_its_remedy(method):
    pareto = 1 + np.random.default_rng(0).pareto(1.5, 400)
    (text,) = about(quick_fit(pareto, 1, "tbc", {"method": method}), "lam is piled")
    assert "bound of 0" in text and "priors={'lam': 0}" in text


def test_any_bound_is_named_but_only_where_draws_pile_up():
    rng = np.random.default_rng(0)
    wild = np.concatenate([rng.standard_t(0.6, 300), 1e4 + rng.normal(size=200)])
    assert about(quick_fit(wild), "nu is piled at its bound of 1 in component 0.")
    heavy, light = rng.standard_t(3, 400), pm.Uniform.dist(20, 60)
    assert about(
        quick_fit(heavy, 1, priors={"nu": light}), "bound of 20 in component 0. That is where its prior"
    )
    assert not about(quick_fit(heavy, 1), "piled") + about(
        quick_fit(heavy[:8], 1, priors={"nu": light}), "piled"
    )


def test_a_normal_component_of_gsn_is_a_note_and_no_warning():
    fit = quick_fit(X, 2, "gsn")
    assert "Note: p is piled at its bound of 1" in repr(fit) and not fit.warnings


def test_the_check_names_its_worst_statistic_and_a_positive_column_that_it_simulates_negative():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"weight": rng.normal(2.2, 1, 2000), "change": rng.normal(size=2000)})
    sound = quick_fit(data[:600], 1, "gaussian").check(100)
    assert sound.passed and "negative" not in sound.verdict
    worst = sound.table["p_value"][sound.worst_first[0]]
    assert f"worst statistic is the {sound.worst_first[0]}" in sound.verdict and abs(worst - 0.5) > 0.25
    check = quick_fit(data[data["weight"] > 0][:900], 1, "gaussian").check(100)
    share = check.table.loc["negative share of weight"]
    assert share["flagged"] and not check.passed and 0.005 < share["simulated"] < 0.02
    assert f"weight is never negative in the data, but is in {share['simulated']:.1%}" in check.verdict
