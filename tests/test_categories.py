"""Categorical columns, beside measurements and alone."""

import io

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.custom_samplers import schedule
from mixzoo.metrics import adjusted_rand_index as ari
from mixzoo.models.building import build_spec
from mixzoo.models.declaration import declare
from mixzoo.models.lowering import lower
from mixzoo.models.table import as_table
from tests.families import quick_fit
from tests.joint import ROWS, THRESHOLD, joint_scores, small_spec

N, LEVELS = 240, np.array(["red", "green", "blue"])
EM = {"method": "em"}


def survey(n=N, items=8, seed=0):
    """Three classes, each with its own usual answer to every item, and a score that hardly tells them apart."""
    rng, z = np.random.default_rng(seed), np.arange(n) % 3
    usual = (z[:, None] + np.arange(items)) % 3
    answers = LEVELS[np.where(rng.random((n, items)) < 0.7, usual, rng.integers(3, size=(n, items)))]
    table = pd.DataFrame(answers).add_prefix("item ").mask(rng.random((n, items)) < 0.05)
    table.insert(1, "score", rng.normal(z))
    return table, z


X, Z = survey()
ALONE = X.drop(columns="score")
both_kinds = pytest.mark.parametrize("x", [X, ALONE], ids=["mixed", "alone"])


def test_auto_takes_text_and_categories_but_never_numbers():
    grades = pd.Categorical(["low", "high", "low", "low"] * 2, ["low", "unused", "high"], ordered=True)
    frame = pd.DataFrame({"text": ["b", "a", " ", "b"] * 2, "spelt": list("12341234"), "grade": grades})
    table = as_table(frame.assign(flag=True, coded=pd.Categorical([1, 2] * 4)))
    assert table.columns == ("spelt", "flag", "coded") and table.codes[:4].T.tolist() == [
        [1, 0, -1, 1],
        [0, 1, 0, 0],
    ]
    assert [(each.levels, each.ordered) for each in table.categorical] == [
        (("a", "b"), False),
        (("low", "high"), True),
    ]
    assert as_table(frame[["spelt"]], categorical=["spelt"]).categorical[0].levels == tuple("1234")


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ([f"patient {row}" for row in range(N)], {}, "'extra' holds text or codes that mostly differ"),
        (np.arange(N), {"categorical": ["extra"]}, "'extra' holds text or codes that mostly differ"),
        (["1", "2", "3", "4o"] * 60, {}, "'extra' holds text or another non-number: '4o'"),
        (["1,5", "2,5"] * 120, {}, "'extra' holds text or another non-number"),
        (0.0, {"categorical": ["absent"]}, "categorical names 'absent'"),
        (0.0, {"categorical": []}, "'item 0' holds text"),
        (0.0, {"noise": True}, "noise=True does not work with categorical"),
    ],
)
def test_what_cannot_be_categories_is_refused_by_name(column, options, message):
    with pytest.raises(ValueError, match=message):
        build_spec(X.assign(extra=column), 2, "t", options)


def test_categories_that_differ_by_case_or_spaces_are_pointed_out():
    spec = build_spec(X.assign(sex=["male", "Male ", "female"] * 80), 2, "t", {})
    assert any("'Male ', 'male'" in caution for caution in spec.cautions)
    assert "Taken as categories: item 0, item 1" in spec.notes[0]


@pytest.mark.parametrize(
    ("other", "alike"), [("cafe\u0301", True), ("\uff43af\u00e9", True), ("cafe", False)]
)
def test_categories_that_differ_by_encoding_are_pointed_out(other, alike):
    spec = build_spec(X.assign(drink=["caf\u00e9", other] * 120), 2, "t", {})
    assert any("'drink' has categories that differ only" in caution for caution in spec.cautions) == alike


@both_kinds
@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_a_fit_finds_the_classes_and_is_saved_predicted_with_and_sampled(x, method, tmp_path):
    quick_fit(x, 3, fit={"method": method}).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    assert ari(fit.labels, Z) > 0.9 and (fit.predict(x[x.columns[::-1]]) == fit.labels).all()
    shares = fit.idata.posterior["shares_item_0"].mean(["chain", "draw"]).sel(category_item_0=LEVELS)
    np.testing.assert_allclose(shares[fit.labels[:3]], 0.1 + 0.7 * np.eye(3), atol=0.15)

    with pytest.warns(mixzoo.MixzooWarning, match="never saw, which count as missing: 'pink'"):
        unseen = fit.predict_proba(x.assign(**{"item 2": "pink"}))
    np.testing.assert_array_equal(unseen, fit.predict_proba(x.assign(**{"item 2": None})))
    assert fit.predict(x[:1].mask(x[:1].notna())) == -1

    drawn = fit.sample(500, 1, labels=True)
    assert list(drawn) == [*x, "component"] and ari(fit.predict(drawn), drawn["component"]) > 0.85


def test_em_reaches_the_frequencies_and_counts_repeat_rows():
    x = pd.DataFrame({"a": list("ppqq"), "b": list("uvuw")})
    fit = quick_fit(x, 1, fit=EM, counts=[6, 2, 2, 0], categorical=["a", "b"])
    np.testing.assert_allclose(fit.idata.posterior["shares_a"].values.ravel(), [0.8, 0.2])
    assert fit.criteria["bic"] == pytest.approx(-4 * np.log(0.8**8 * 0.2**2) + 3 * np.log(10))
    assert len(fit.labels) == 4


def test_priors_on_the_shares_can_be_swapped_or_fixed():
    firm = pm.Dirichlet.dist([[1, 1, 900], [1, 900, 1], [900, 1, 1]])
    fit = quick_fit(ALONE, 3, priors={"shares_item_0": firm, "shares_item_1": [0.2, 0.3, 0.5]})
    assert fit.labels[:3].tolist() == [0, 1, 2]  # red, green and blue, whose levels are sorted
    assert (fit.idata.posterior["shares_item_1"] == [0.2, 0.3, 0.5]).all()


def test_select_finds_their_number_with_samples_and_labels():
    known = np.where(np.arange(N) < 6, Z, -1)
    options = {"samples": np.arange(N) // 120, "labels": known, "random_seed": 1, "progressbar": False}
    best = mixzoo.select(X, range(3, 5), "gaussian", method="em", criterion="bic", cores=1, **options).best
    assert best.k == 3 and (best.labels == Z).mean() > 0.95


@both_kinds
def test_cluster_finds_their_number_and_shows_their_shares(x):
    found = mixzoo.cluster(x, random_seed=1, draws=40, chains=2, cores=1, progressbar=False)
    summary = found.summary().iloc[found.labels[:3]]
    assert found.k == 3 and ari(found.labels, Z) > 0.9 and summary["marked by"].str.contains("item").all()
    shares = summary[[f"share of item 0 = {level}" for level in LEVELS]]
    np.testing.assert_allclose(shares, 0.1 + 0.7 * np.eye(3), atol=0.15)
    assert "item 0 = red" in [
        label.get_text() for label in found.plot("profile").axes[int("score" in x)].get_xticklabels()
    ]


@both_kinds
def test_a_range_for_k_finds_the_classes(x):
    fit = quick_fit(x, range(1, 7), "gaussian")
    assert fit.k_probabilities[:2].sum() == 0 and ari(fit.labels, Z) > 0.9


def test_independent_categories_are_one_cluster():
    x = pd.DataFrame(LEVELS[np.random.default_rng(1).integers(3, size=(N, 8))])
    with pytest.warns(mixzoo.MixzooWarning, match="No separate groups"):
        assert mixzoo.cluster(x, random_seed=1, draws=40, chains=2, cores=1, progressbar=False).k == 1


@pytest.mark.slow
def test_pymcs_sampler_finds_them_too():
    with mixzoo.gaussian_mixture(ALONE.iloc[:, :5], 3) as model:
        idata = pm.sample(30, tune=10, chains=1, random_seed=1, quiet=True)
    assert ari(mixzoo.Fit.from_idata(model, idata).labels, Z) > 0.7


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("t", {"missing": True, "samples": np.arange(ROWS) % 2}),
        ("gaussian", {"d": 0, "priors": {"shares_a": pm.Dirichlet.dist([[4, 1], [0.5, 2]])}}),
        ("gaussian", {"d": 0, "k": range(1, 4)}),
    ],
)
@pytest.mark.slow
def test_the_sweep_keeps_the_prior(family, options):
    spec = small_spec(family, categories=True, **options)
    assert schedule.faults(schedule.sweep(lower(spec))) == []
    scores = joint_scores(spec, replicates=1000)
    assert "category_shares" in scores and max(scores.values()) < THRESHOLD, scores


@pytest.mark.parametrize("d", [0, 2])
def test_the_kernels_density_is_the_models(d):
    model = declare(small_spec("t", d, categories=True, marginalize=True, labels=[0, *[None] * 7]))
    fit = mixzoo.fit(model, 4, 20, 1, 1, random_seed=1, progressbar=False, starts=1)
    theirs = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False, progressbar=False)
    totals = (theirs["x"] + theirs["categories"]).sum("row")[0]
    np.testing.assert_allclose(view_of(fit).criteria.evaluation.totals, totals, rtol=1e-8)


def test_the_command_line_takes_only_named_categories(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Fit, "report", lambda self, path, **_: path.write_text(""))
    X.assign(code=Z + 1).to_csv("survey.csv", index=False)
    flags = ["fit", "survey.csv", "--k", "3", "--method", "em", "--cores", "1", "--force", "--out", "out"]
    assert main([*flags, "--categorical", "code,item 0"]) == 0
    assert "Taken as categories: item 0, code." in (printed := capsys.readouterr().out)
    assert "Left out item 1: text" in printed
    assert main([*flags, "--columns", ",".join(ALONE)]) == 0 and capsys.readouterr()
    assert main(["predict", "out/fit.nc", "survey.csv"]) == 0
    assert ari(pd.read_csv(io.StringIO(capsys.readouterr().out))["cluster"], Z) > 0.9
    assert main([*flags, "--categorical", "absent"]) == 2
