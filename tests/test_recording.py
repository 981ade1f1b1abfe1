"""Rounded, censored, bounded, two-valued and counted values."""

import io

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from benchmarks.boxes import Component, box_errors
from mixzoo.answers.answer import view_of
from mixzoo.cli import main
from mixzoo.custom_samplers.maths.truncated import log_normal_mass, truncated_quantile
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.building import build_spec
from mixzoo.models.recording import Intervals
from tests.families import NO_COMPILING, QUICK, every_family, quick_fit, two_groups
from tests.test_exact_declaration import assert_same_posterior, row_log_density, sample_with_pymc

RNG = np.random.default_rng
X, Z = two_groups("gaussian", 200)
SHORT = {"draws": 40, "tune": 30, "starts": 2}
ENDS = [(-np.inf, np.inf), (-np.inf, -30), (8, np.inf), (-0.3, 0.1), (-1, 40), (12, 12.01), (-np.inf, 2)]


def spec_of(x, **options):
    return build_spec(x, 2, "t", options)


def mean_of(fit, name):
    return fit.idata.posterior[name].values.mean(axis=(0, 1))


@pytest.mark.parametrize(("a", "b"), ENDS)
def test_the_truncated_normal_is_exact(a, b):
    levels = np.linspace(0.001, 0.999, 41)
    found = sorted(truncated_quantile(float(a), float(b), u, True) for u in levels)
    np.testing.assert_allclose(found, stats.truncnorm.ppf(levels, a, b), atol=1e-9)
    x = np.clip(0, a + 1e-3, b - 1e-3)
    assert log_normal_mass(float(a), float(b)) == pytest.approx(
        stats.norm.logpdf(x) - stats.truncnorm.logpdf(x, a, b), abs=1e-9
    )


@every_family
@pytest.mark.parametrize("kind", ["rounded", "censored"])
def test_box_probabilities_agree_with_quadrature(family, kind):
    assert np.abs(box_errors(family, kind, 1)).max() < 0.015
    assert np.abs(box_errors(family, kind, 2)).mean() < 0.02


@every_family
def test_the_orthants_of_eight_columns_have_their_simulated_shares(family):
    component = Component(family, 8)
    rows = component.draw(200_000, RNG(0))
    cut = np.median(rows, axis=0)
    above = np.array(list(np.ndindex(*[2] * 8)), bool)
    intervals = Intervals(np.where(above, cut, -np.inf), np.where(above, np.inf, cut))
    found = np.exp(component.log_likelihood(np.tile(cut, (256, 1)), intervals))
    shares = np.bincount((rows > cut) @ 2 ** np.arange(8)[::-1], minlength=256) / len(rows)
    assert np.abs(found - shares).sum() < (0.12 if family == "sal" else 0.08)  # its peak is hard to resolve


def test_coarse_rounding_is_found_and_leaves_the_variance_unbiased():
    rng = RNG(0)
    fit = quick_fit(
        np.round(rng.normal(0.2 + 20 * (rng.random(4000) < 0.4), 0.6)), 2, "gaussian", {"starts": 2}
    )
    np.testing.assert_allclose(mean_of(fit, "Sigma").ravel(), 0.36, atol=0.03)
    assert "interval around them: 'x0' to 1" in repr(fit)
    assert (fit.sample(50, 1) % 1 == 0).all(axis=None) and fit.check().passed


def test_fine_rounding_costs_no_intervals():
    for n, digits in ((150, 1), (5000, 1), (5000, 3)):
        assert spec_of(RNG(n).normal(size=(n, 4)).round(digits)).intervals is None


@pytest.mark.parametrize("method", ["mcmc", "em"])
@pytest.mark.parametrize("limits", ["auto", (0.5, None), {"x0": (0.5, 99)}, [(0.5, None), None]], ids=str)
def test_censoring_leaves_the_mean_and_variance_unbiased(method, limits):
    x = RNG(0).multivariate_normal([0.5, 0], [[1, 0.6], [0.6, 1]], 2000) + [0, 9]
    fit = quick_fit(np.maximum(x, 0.5), 1, "gaussian", {"method": method}, limits=limits)
    np.testing.assert_allclose(mean_of(fit, "mu")[0], x.mean(axis=0), atol=0.08)
    np.testing.assert_allclose(mean_of(fit, "Sigma")[0], np.cov(x.T), atol=0.1)
    assert f"'x0' at 0.5 ({(x[:, 0] < 0.5).sum():,} rows)" in repr(fit)


def test_a_placeholder_or_a_pile_in_the_middle_is_no_limit():
    x = RNG(0).normal(size=500)
    for value in (-999, 0):
        spec = spec_of(np.append(x, [value] * 50))
        assert spec.intervals is None and f"piled at {value}" in spec.cautions[0]
        assert np.ptp(spec.observed[500:]) < 0.11
    assert spec_of(np.maximum(x, 0), limits=None).intervals is None


def test_new_rows_are_censored_as_the_fitted_ones_were():
    fit = quick_fit(np.minimum(X, 20), fit=SHORT)
    (at, past), grid, posterior = (
        fit.score_samples([[9, 20], [9, 500]]),
        np.linspace(20, 60, 2000),
        view_of(fit).posterior,
    )
    density = np.exp(posterior.evaluate(np.column_stack([0 * grid + 9, grid]), posterior.thinned).log_mean)
    assert at == past == pytest.approx(np.log(np.trapezoid(density, grid)), abs=0.005)
    np.testing.assert_allclose(fit.predict_proba(np.minimum(X, 20)), fit.probabilities, atol=1e-12)
    assert not fit.outliers(0.999)[(X > 20).any(axis=1)].any()


@pytest.mark.slow
def test_the_check_passes_censored_data_and_still_flags_a_wrong_family():
    x = RNG(0).normal(size=(600, 2))
    assert quick_fit(np.maximum(x, 0), 1, "gaussian").check().passed
    assert not quick_fit(np.maximum(x**3, 0), 1, "gaussian").check().passed


def test_a_coin_flip_column_does_not_take_over():
    rng = RNG(0)
    x = np.column_stack([rng.normal(2.5 * Z[:, None], size=(200, 3)), rng.integers(2, size=200)])
    assert adjusted_rand_index(Z, quick_fit(x).labels) > 0.85


def test_yes_no_items_give_their_classes():
    x = RNG(0).random((200, 8)) < np.where(Z[:, None] == np.arange(8) % 2, 0.9, 0.1)
    assert adjusted_rand_index(Z, quick_fit(x, fit=SHORT).labels) > 0.9


def test_a_masked_background_is_one_group():
    z = RNG(0).choice(3, 1500, p=[0.8, 0.1, 0.1])
    assert adjusted_rand_index(z, quick_fit(RNG(1).normal(400 * z - 100, 60) * (z > 0), 3).labels) > 0.97


def test_bounds_are_the_same_as_limits():
    low = X < 9
    by_limits = quick_fit(np.maximum(X, 9), limits=(9, None))
    by_bounds = quick_fit(np.where(low, np.nan, X), bounds=(None, np.where(low, 9, np.nan)))
    assert_same_posterior(by_limits, by_bounds)
    assert by_bounds.criteria["waic"] == pytest.approx(by_limits.criteria["waic"], abs=2)
    assert by_bounds.check().passed
    new = {"x": [[np.nan, np.nan]] * 2, "bounds": ([[np.nan, 18], [18, np.nan]], None)}
    assert by_bounds.predict(**new).tolist() == [0, 1]


@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_counts_give_the_fit_of_the_repeated_rows(method, tmp_path):
    counts, run = RNG(0).integers(4, size=200), SHORT | {"method": method}
    frame = pd.DataFrame(X, np.arange(200) * 3)
    counted, repeated = quick_fit(frame, fit=run, counts=counts), quick_fit(X.repeat(counts, 0), fit=run)
    np.testing.assert_array_equal(counted.idata.posterior["mu"], repeated.idata.posterior["mu"])
    assert counted.criteria["bic"] == repeated.criteria["bic"] and counted.outliers().shape == (200,)
    counted.save(tmp_path / "fit.nc")
    for fit in (counted, mixzoo.load(tmp_path / "fit.nc")):
        assert fit.assignments.index.equals(frame.index) and adjusted_rand_index(Z, fit.labels) == 1


def test_fractional_counts_weigh_the_rows_under_em_only():
    weights = RNG(0).random(200) * (1 + 3 * Z)
    fit = quick_fit(X, 2, "gaussian", {"method": "em"}, covariance="VVV", counts=weights)
    np.testing.assert_allclose(mean_of(fit, "mu")[0], np.average(X, 0, weights * Z), atol=1e-6)
    assert mean_of(fit, "weights")[0] == pytest.approx(np.average(Z, weights=weights))
    with pytest.raises(ValueError, match="Fractional counts.*em"):
        quick_fit(X, counts=weights)
    with pytest.raises(ValueError, match="Fractional counts"):
        pm.sample(model=mixzoo.t_mixture(X, 2, counts=weights))


def test_a_histogram_gives_the_variance_behind_it():
    centres = np.arange(-3.0, 4)
    shares = np.diff(stats.norm.cdf(np.arange(-3.5, 4), 0.2, 0.6))
    fit = quick_fit(centres, 1, "gaussian", counts=np.round(5000 * shares))
    assert mean_of(fit, "Sigma").item() == pytest.approx(0.36, abs=0.01)
    fit = quick_fit(centres, 1, "gaussian", {"method": "em"}, counts=5000 * shares, resolution=1)
    assert mean_of(fit, "Sigma").item() == pytest.approx(0.36, abs=0.02)


def mixed_data(family):
    x = two_groups(family, 60)[0]
    x = np.column_stack(
        [np.maximum(x[:, 0], np.quantile(x[:, 0], 0.3)), np.round(x[:, 1]), RNG(0).integers(1, 3, 60)]
    )
    x[0, 1] = np.nan
    return x, {"resolution": {"x1": 1}, "limits": {"x0": (x[:, 0].min(), None)}}


@every_family
@pytest.mark.slow
def test_every_family_takes_them_under_em_and_mcmc_and_is_saved_whole(family, tmp_path):
    x, options = mixed_data(family)
    for method in ("em", "mcmc"):
        fit = quick_fit(x, 2, family, SHORT | {"method": method}, **options)
        assert adjusted_rand_index(Z[:60], fit.labels) > 0.85
    fit.save(tmp_path / "fit.nc")
    loaded = mixzoo.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict_proba(x), fit.predict_proba(x))
    assert loaded.criteria["waic"] == fit.criteria["waic"]


@pytest.mark.parametrize("family", ["t", "mspe", "tbc"])
@pytest.mark.slow
def test_the_declared_density_is_that_of_the_true_values(family):
    x, options = mixed_data(family)
    model = mixzoo.mixture(x, 2, family, marginalize=True, noise=True, **options)
    fit = mixzoo.fit(model, **QUICK | SHORT, store_latents=True)
    draw = {rv.name: fit.idata.posterior[rv.name].values[0, 0] for rv in model.free_RVs}
    view = view_of(fit)
    cells, intervals = view.spec.parts.recording.own
    cells[intervals.mask] = draw["true_values"]
    np.testing.assert_array_equal(intervals.inside(cells), cells)
    expected = view.posterior.evaluate(cells, view.posterior.flat()[:1], boxed=True).log_mean
    np.testing.assert_allclose(row_log_density(model, ["x"])(draw)[0], expected, atol=1e-7)
    assert np.isfinite(model.compile_logp(mode=NO_COMPILING)(model.initial_point()))
    group = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False)
    np.testing.assert_array_equal(group["x"], fit.add_log_likelihood().log_likelihood["x"])


@pytest.mark.slow
@every_family
def test_both_drivers_agree(family):
    x, options = mixed_data(family)
    model = mixzoo.mixture(x, 2, family, **options)
    assert_same_posterior(mixzoo.fit(model, chains=1, random_seed=1, starts=2), sample_with_pymc(model, 600))


def test_pymc_simulates_rows_as_they_were_recorded():
    x, options = mixed_data("t")
    model = mixzoo.t_mixture(x, 2, **options)
    idata = pm.sample(3, tune=3, chains=1, model=model, random_seed=1, quiet=True)
    new = (
        pm.sample_posterior_predictive(idata, model, random_seed=1, progressbar=False)
        .posterior_predictive["x"]
        .values
    )
    assert new[..., 0].min() == x[:, 0].min() and (new[..., 1:] % 1 == 0).all()
    assert "true_values" not in mixzoo.Fit.from_idata(model, idata).summary().index.str[:11]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (3, 1)}, "low below high"),
        ({"limits": "zero"}, "limits must be"),
        ({"limits": [(0, 1)] * 3}, "each of the 2 columns"),
        ({"limits": {"height": (0, 1)}}, "unknown columns"),
        ({"limits": (100, None)}, "Every value of column 'x0'"),
        ({"bounds": X}, r"\(lower, upper\)"),
        ({"bounds": (X[:5], None)}, "shape"),
        ({"bounds": (X + 1, None)}, "row 0 of column 'x0'.*exclude the value"),
        ({"counts": [1, 2]}, "each of the 200 rows"),
        ({"counts": -Z}, "0 or more.*row 3"),
        ({"counts": 0 * Z}, "zero in every row"),
        ({"counts": 10**12 * Z}, "memory.*Scale the counts down"),
    ],
)
def test_bad_options_are_clear_errors(options, message):
    with pytest.raises(ValueError, match=message):
        mixzoo.t_mixture(X, 2, **options)


@pytest.mark.parametrize("extra", [[], ["--by", "plate"]], ids=["whole", "by group"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_the_command_line_reads_bounds_booleans_and_flags(sep, decimal, extra, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Fit, "report", lambda self, path, **_: None)
    level = ["<9.5" if a < 9.5 else "> 20" if a > 20 else f"{a:.3f}" for a in X[:, 0]]
    table = pd.DataFrame({"level": level, "size": X[:, 1].round(), "ok": Z == 0, "n": 1 + Z, "plate": "p"})
    table["level"] = table["level"].str.replace(".", decimal)
    table.to_csv("data.csv", sep=sep, decimal=decimal, index=False)
    flags = "--k 2 --draws 40 --chains 2 --cores 1 --columns level,size,ok --counts n --resolution size=1"
    assert main(["fit", "data.csv", "--out", "out", *flags.split(), "--limits", "size=8:", *extra]) == 0
    assert adjusted_rand_index(Z, pd.read_csv("out/assignments.csv")["cluster"]) == 1
    saved = next((tmp_path / "out").rglob("*.nc"))
    spec = view_of(mixzoo.load(saved)).spec
    assert (
        spec.n == 280
        and spec.recording.low[1] == 8
        and spec.recording.step[1] == 1
        and spec.recording.two_valued[2]
    )
    np.testing.assert_array_equal(spec.bounds.upper[:, 0] == 9.5, (X[:, 0] < 9.5).repeat(1 + Z))
    np.testing.assert_array_equal(spec.bounds.lower[:, 0] == 20, (X[:, 0] > 20).repeat(1 + Z))
    capsys.readouterr()
    assert main(["predict", str(saved), "data.csv"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(
        printed["probability_0"], pd.read_csv("out/assignments.csv")["probability_0"], atol=1e-9
    )


def test_cluster_takes_bounds_and_whole_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Clustering, "report", lambda self, path, **_: None)
    level = ["<9" if a < 9 else str(a) for a in X[:, 0]]
    pd.DataFrame({"a": level, "b": X[:, 1], "n": np.arange(200) % 7 > 0}).to_csv("data.csv", index=False)
    assert (
        main(["cluster", "data.csv", "--out", "out", "--counts", "n", "--family", "t", "--draws", "40"]) == 0
    )
    assert adjusted_rand_index(Z, pd.read_csv("out/assignments.csv")["cluster"]) == 1
    assert "known only by their bounds" in repr(mixzoo.load("out/fit.nc"))
    with pytest.raises(ValueError, match="Fractional counts cannot show"):
        mixzoo.cluster(X, counts=Z + 0.5, method="em")


def test_cluster_settles_on_a_masked_image():
    z = RNG(0).choice(3, 1500, p=[0.8, 0.1, 0.1])
    found = mixzoo.cluster(RNG(1).normal(400 * z - 100, 60) * (z > 0), random_seed=1, cores=1)
    assert found.k == 3 and adjusted_rand_index(z, found.labels) > 0.97 and "stands in" in repr(found)


def test_bounds_are_read_where_only_one_of_several_files_has_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixzoo.Clustering, "report", lambda self, path, **_: None)
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "age": np.where(Z, "<50", ">=50")})
    table[:100].to_csv("one.csv", index=False)
    table.assign(a=["<9" if a < 9 else str(a) for a in X[:, 0]])[100:].to_csv("two.csv", index=False)
    assert main(["cluster", "one.csv", "two.csv", "--out", "out", "--family", "t", "--draws", "40"]) == 0
    spec = view_of(mixzoo.load("out/fit.nc")).spec
    assert spec.table.columns == ("a", "b") and spec.bounds.mask.sum() == (X[100:, 0] < 9).sum()
