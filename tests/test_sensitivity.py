"""A sensitivity analysis leads with what means the same under both priors."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from matplotlib.figure import Figure

import mixzoo
from tests.families import QUICK, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")

X = two_groups("laplace", 150)[0]
NEAR = pm.Normal.dist(np.array([[10.123, 21.123], [21.123, 10.123]]), 0.05)


@cache
def study():
    alternatives = {"lambda2": [0.002, 2000.0, pm.Gamma.dist(400, 2)], "mu": [NEAR]}
    scenarios = {"firm": {"mu": NEAR, "lambda2": 4}, "paper": "paper"}
    return mixzoo.sensitivity(mixzoo.laplace_mixture(X, 2), alternatives, scenarios=scenarios, **QUICK)


def rows_of(result, label):
    return result.table[result.table["prior"] == label].set_index("parameter")


def test_what_the_likelihood_cannot_see_shows_no_comparable_shift():
    for label in list(study().fits)[1:4]:
        rows = rows_of(study(), label)
        assert abs(rows.loc["Sigma[0, x0, x0]", "shift"]) > 5
        assert set(rows[~rows["comparable"]].index.str.partition("[").get_level_values(0)) == {
            "Sigma",
            "lambda2",
        }
        assert rows.loc[rows["comparable"], "shift"].abs().max() < 3
        assert rows["rows_moved"].eq(0).all() and rows["waic_change"].abs().max() < 10
    assert "Sigma" not in repr(study()).splitlines()[3]


def test_a_prior_that_moves_the_means_is_shown_to():
    summary = study().summary()
    for label in ("mu: Normal 1", "firm"):
        assert rows_of(study(), label).loc["mean[0, x0]", "shift"] > 5
        assert abs(summary.loc[label, "shift"]) > 5 and summary.loc[label, "waic_change"] > 30
    assert rows_of(study(), "mu: Normal 1")["comparable"].all()


def test_scenarios_have_their_names_and_change_their_priors_together():
    fits, priors = study().fits, study().priors
    assert list(fits)[-3:] == ["mu: Normal 1", "firm", "paper"] and max(map(len, fits)) <= 40
    assert "10.12" in priors["mu: Normal 1"] and "lambda2: fixed at 4" in priors["firm"]
    assert (fits["firm"].idata.posterior["lambda2"] == 4).all() and "InverseWishart" in priors["paper"]
    moments = fits["baseline"].moments()
    np.testing.assert_array_equal(
        rows_of(study(), "baseline").filter(like="sd[", axis=0)["mean"], moments["sd"]
    )


def test_a_transformed_scale_is_never_compared():
    result = mixzoo.sensitivity(mixzoo.tbc_mixture(two_groups("tbc", 100)[0], 2), {"lam": [1]}, **QUICK)
    rows = rows_of(result, "lam: fixed at 1")
    assert set(rows[~rows["comparable"]].index.str.partition("[").get_level_values(0)) == {
        "mu",
        "Sigma",
        "lam",
    }


def test_the_plot_takes_a_choice_of_parameters():
    figure = study().plot(var_names=["weights", "Sigma[0, x0, x0]"])
    assert [axes.get_title() for axes in figure.axes] == ["weights[0]", "weights[1]", "Sigma[0, x0, x0]"]
    assert figure.axes[2].get_yticklabels()[1].get_text() == "not comparable"
    assert all("WAIC" in text.get_text() for text in figure.legends[0].get_texts()[1:])
    own = Figure().subplots()
    assert study().plot("mean[0, x0]", ax=own) is own.figure and own.get_title() == "mean[0, x0]"
    with pytest.raises(ValueError, match="Unknown variable 'nu'.*weights, mu"):
        study().plot("nu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give the alternatives"),
        ({"scenarios": ["paper"]}, "Give the alternatives"),
        ({"scenarios": {"baseline": {"lambda2": 1}}}, "other than 'baseline'"),
        ({"scenarios": {"lambda2": 4}}, "dictionary of the priors"),
        ({"scenarios": {"firm": {"nu": 4}}}, "no parameter 'nu'"),
    ],
)
def test_a_wrong_scenario_is_refused_before_any_fit(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mixzoo.sensitivity(mixzoo.laplace_mixture(X, 2), **arguments)
