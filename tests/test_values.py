"""Values that could be misread without a word: shares for counts, truncated columns, and headers in another case."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixzoo
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.models.building import build_spec
from tests.families import two_groups

RNG = np.random.default_rng
X, Z = two_groups("gaussian", 100)


def estimate(data, k, **options):
    model = mixzoo.gaussian_mixture(data, k, **options)
    return mixzoo.fit(model, method="em", starts=2, cores=1, random_seed=1, progressbar=False)


def deviations(fit):
    return np.sqrt(fit.idata.posterior["Sigma"].values.ravel())


def cautions(data, **options):
    return build_spec(data, 2, "gaussian", options).cautions


def test_shares_give_the_deviations_behind_a_histogram():
    edges, true = np.arange(6.0, 39), [1.5, 2, 2.5]
    shares = np.diff(stats.norm.cdf(edges[:, None], [12, 21, 30], true) @ [0.5, 0.3, 0.2])
    with pytest.warns(mixzoo.MixzooWarning, match="they are shares.* for [0-9,]+ rows"):
        fit = estimate(edges[1:] - 0.5, 3, counts=shares)
    np.testing.assert_allclose(deviations(fit), true, rtol=0.04)


def test_equal_shares_are_the_rows_themselves():
    with pytest.warns(mixzoo.MixzooWarning, match="for 100 rows"):
        fit = estimate(X, 2, counts=np.full(100, 0.01))
    plain = estimate(X, 2)
    np.testing.assert_allclose(view_of(fit).spec.row_weights, 1)
    assert fit.criteria["bic"] == pytest.approx(plain.criteria["bic"], rel=0.01)  # the pilots draw other rows
    with pytest.raises(ValueError, match="Fractional counts"):
        mixzoo.fit(mixzoo.gaussian_mixture(X, 2, counts=np.full(100, 0.01)))


def test_other_fractions_count_as_they_are_and_say_so():
    spec = build_spec(X, 2, "gaussian", {"counts": np.full(100, 0.5)})
    assert spec.row_weights.sum() == 50 and "for 50 rows" in " ".join(spec.notes) and not spec.cautions
    assert "for 5 rows" in cautions(X, counts=np.full(100, 0.05))[0]


@pytest.mark.parametrize("step", [1e-9, 0.1])
@pytest.mark.parametrize(("limits", "sign"), [((-1, None), 1), ((None, 1), -1)])
def test_limits_on_truncated_data_are_questioned(limits, sign, step):
    x = np.round(RNG(0).normal(size=1000) / step) * step
    (caution,) = cautions(sign * x[x > -1 + step / 2], limits=limits)
    assert "look truncated" in caution and "censoring" in caution and f"'x0' at {-sign}" in caution
    assert not cautions(sign * np.maximum(x, -1), limits=limits)


def test_limits_that_no_row_reaches_or_that_bounds_state_are_not():
    x = RNG(0).normal(size=1000)
    assert not cautions(x, limits=(-5, 5)) and not cautions(x, limits=(x.min() - 0.01, x.max() + 0.01))
    assert not cautions(np.append(x + 100, x[:10] + 10), limits=(0, None))[1:]  # but for the extreme values
    below = np.where(x < -1, -1, np.nan)
    assert not cautions(np.where(x < -1, np.nan, x), limits=(-1, None), bounds=(None, below))


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        (lambda rng: np.full(100, rng.normal()), "are constant"),
        (lambda rng: rng.integers(0, 4, 100), "rounded measurements"),
        (lambda rng: np.where(np.arange(100) < 20, -999, rng.normal(size=100)), "piled"),
        (lambda rng: X @ rng.normal(size=2), "linear combination"),
    ],
)
def test_columns_with_one_fault_share_one_warning(column, fault):
    rng = RNG(0)
    (caution,) = cautions(np.column_stack([X, *(column(rng) for _ in range(30))]))
    assert caution.startswith("30 columns, 'x2', 'x3'") and "and 24 more" in caution and fault in caution


@pytest.fixture(scope="module")
def named():
    return estimate(pd.DataFrame(X, columns=["CD4", "Größe"]), 2)


def test_predict_matches_names_in_any_case(named):
    new = pd.DataFrame({"note": "a", "GRÖSSE ": X[:, 1], "cd4": X[:, 0]})
    np.testing.assert_array_equal(named.predict(new), named.labels)
    assert named.predict(new.iloc[0, 1:]) == named.labels[0]
    lower = new.iloc[:, 1:].where(new.iloc[:, 1:] > 20)
    expected = named.predict_proba(X, bounds=(lower.to_numpy()[:, ::-1], None))
    np.testing.assert_array_equal(named.predict_proba(new, bounds=(lower, None)), expected)


def test_the_exact_name_wins_and_two_near_ones_are_refused(named):
    new = pd.DataFrame({"cd4": 0.0, "CD4": X[:, 0], "größe": X[:, 1]})
    np.testing.assert_array_equal(named.predict(new), named.labels)
    with pytest.raises(ValueError, match=r"\['cd4', 'Cd4'\].*ambiguous"):
        named.predict(new.rename(columns={"CD4": "Cd4"}))


def test_the_command_matches_names_in_any_case(named, tmp_path, capsys):
    named.save(tmp_path / "fit.nc")
    pd.DataFrame({"größe": X[:, 1], "cd4": X[:, 0]}).to_csv(tmp_path / "new.csv", index=False)
    assert main(["predict", str(tmp_path / "fit.nc"), str(tmp_path / "new.csv")]) == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out))
    assert (
        table.columns[0] == "cluster" and (table["cluster"] == named.labels).all() and "'cd4'" in printed.err
    )
