"""Criteria, selection and checks."""

import arviz as az
import numpy as np
import pytest

import mixzoo
from benchmarks.simulations import SAL_PAPER, separated
from mixzoo.studies import candidates
from tests.families import QUICK, quick_fit, two_groups

X = two_groups("t")[0]


def test_criteria_agree_with_arviz_and_with_their_definitions():
    fit, normal = quick_fit(X), quick_fit(X, family="gaussian")
    criteria, idata = fit.criteria, fit.add_log_likelihood()
    overlap, totals = (
        -2 * np.log(fit.probabilities.max(axis=1)).sum(),
        idata.log_likelihood["x"].sum("row").values,
    )
    assert criteria["loo"] == pytest.approx(-2 * az.loo(idata).elpd, abs=0.2)
    assert criteria["wicl"] == pytest.approx(criteria["waic"] + overlap + 2 * 3 * (np.log(200) - 2))
    assert criteria["icl"] == pytest.approx(criteria["bic"] + overlap)
    assert criteria["bicm"] == pytest.approx(
        -2 * (totals.mean() + totals.var()) + 2 * totals.var() * np.log(200)
    )
    assert isinstance(mixzoo.waic(idata), az.ELPDData) and mixzoo.waic(fit).elpd == pytest.approx(
        mixzoo.waic(idata).elpd
    )
    assert az.compare({"normal": normal.add_log_likelihood(), "t": idata}).index[0] == "t"


def test_criteria_compare_across_families():
    """Box-Cox at lam = 1 is a shifted t, so their criteria must agree, Jacobian and all."""
    shifted, plain = quick_fit(1000 * X, family="tbc", priors={"lam": 1}), quick_fit(1000 * X)
    assert shifted.criteria["waic"] == pytest.approx(plain.criteria["waic"], abs=3)


@pytest.mark.parametrize(("family", "k"), [("t", 3), ("gsn", 3), ("sal", 1)])
@pytest.mark.slow
def test_the_default_call_finds_k_and_the_family(family, k):
    selection = mixzoo.select(separated(family, 400, k=k).draw(0)[0], k=range(1, 6), **QUICK)
    assert (selection.best.k, selection.best.family) == (k, family)
    assert selection.table.loc[0, "wicl"] == selection.best.criteria["wicl"] == selection.table["wicl"].min()
    assert selection.table.loc[0, ["run", "occupied"]].tolist() == ["full", k]


def in_a_row(centres):
    x = np.random.default_rng(0).normal(size=(500 * len(centres), 2))
    x[:, 0] += np.repeat(centres, 500)
    return x


def test_two_overlapping_groups_are_not_denied():
    selection = mixzoo.select(in_a_row([0, 3]), [1, 2, 3], "t", **QUICK)
    scores = selection.table.set_index("k")
    assert scores["wicl"].idxmin() == 1 and scores.loc[2, "bic"] < scores.loc[1, "bic"] - 10
    assert (selection.best.k, scores.loc[2, "run"]) == (2, "full")


def test_it_warns_when_overlap_hides_a_group_that_bic_shows():
    with pytest.warns(mixzoo.MixzooWarning, match="BIC prefers k = 3 to the chosen 2"):
        assert mixzoo.select(in_a_row([0, 3, 20]), [2, 3], "gaussian", **QUICK).best.k == 2


def test_a_failure_is_a_row_and_the_largest_k_warns():
    with pytest.warns(mixzoo.MixzooWarning, match="largest tried"):
        table = mixzoo.select(X, [1, 2], ["t", "mspe"], ["EII", "EIIE"], noise=[False, True], **QUICK).table
    failed = table.query("family == 't' and covariance == 'EIIE'")  # a name that only MSPE has
    assert (
        (len(table), len(failed)) == (16, 4)
        and failed["error"].str.contains("Unknown covariance").all()
        and failed["wicl"].isna().all()
    )


def test_the_papers_rules_and_em():
    by_waic = mixzoo.select(X, range(1, 6), "gaussian", criterion="waic", rule="first_minimum", **QUICK)
    scores = by_waic.table.set_index("k")["waic"].sort_index()
    assert by_waic.best.k == next((k for k in range(1, 5) if scores[k + 1] >= scores[k]), 5)
    simplest = mixzoo.select(
        two_groups()[0], 2, "gaussian", ["EII", "EEE", "VVV"], "bic", rule="parsimony", method="em", **QUICK
    ).table
    close = simplest[simplest["bic"] <= simplest["bic"].min() + 10]
    assert simplest.loc[0, "parameters"] == close["parameters"].min()


def test_selection_does_not_depend_on_the_cores():
    one, two = (mixzoo.select(X, [1, 2], ["t", "sal"], **QUICK | {"cores": cores}).table for cores in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    "arguments",
    [
        {"family": "normal"},
        {"covariance": "VIV"},
        {"criterion": "aic"},
        {"k": []},
        {"nois": True},
        {"method": "em"},
    ],
)
def test_bad_arguments_are_errors(arguments):
    with pytest.raises((ValueError, TypeError)):
        mixzoo.select(X, **arguments)


@pytest.mark.slow
def test_check_flags_a_gaussian_fit_to_sal_data_and_passes_the_sal_fit():
    x, _ = SAL_PAPER[0].draw(0)
    wrong, right = quick_fit(x, 2, "gaussian").check(), quick_fit(x, 2, "sal").check()
    assert not wrong.passed and wrong.ks_pvalue < 0.01
    assert right.passed and right.ks_pvalue > 0.05


def test_check_passes_a_correct_model_with_many_parameters():
    assert quick_fit(separated("gaussian", 150, 12, 3).draw(0)[0], 3, "gaussian").check().passed


def test_screening_warms_up_on_rows_that_the_pilots_did_not_see(monkeypatch):
    tunes, fit_spec = {}, candidates.fit_spec

    def spy(spec, settings, *search):
        tunes.setdefault(spec.n, settings.tune)
        return fit_spec(spec, settings, *search)

    monkeypatch.setattr(candidates, "fit_spec", spy)
    for n in (100, 4100):
        mixzoo.select(np.random.default_rng(0).normal(size=n), 1, "gaussian", draws=20, tune=20, chains=1)
    assert tunes == {100: 0, 4100: 20}
