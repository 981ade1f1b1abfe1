"""`batches=`, `adjust_for=` and `regress_on=`, from fitting to new rows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import mixzoo
from mixzoo.metrics import adjusted_rand_index
from tests.families import quick_fit

CENTRES = np.array([[0.0, 0.0], [7.0, 0.0], [0.0, 7.0]])
DRIVERS = ["mcmc", "em", pytest.param("pymc", marks=pytest.mark.slow)]
DISTORTIONS = {"a": (0.0, 1.0), "b": (4.0, 1.5), "c": (-3.0, 0.7), "new": (6.0, 1.3)}
SHARES = {"a": [1, 1, 1], "b": [2, 1, 1], "c": [1, 1, 0], "new": [1, 1, 4]}  # c lacks a group


def batch_rows(names, size=200, seed=0):
    rng, batches = np.random.default_rng(seed), np.repeat(names, size)
    z = np.concatenate([rng.choice(3, size, p=np.divide(SHARES[b], sum(SHARES[b]))) for b in names])
    clean = CENTRES[z] + rng.normal(size=(z.size, 2))
    shift, stretch = np.array([DISTORTIONS[b] for b in batches]).T[..., None]
    return pd.DataFrame(clean * stretch + shift, columns=["u", "v"]), batches, z, clean


def crossing_lines(n=200, seed=0):
    rng = np.random.default_rng(seed)
    known = pd.DataFrame({"dose": rng.uniform(0, 4, n), "site": rng.choice(["north", "south"], n)})
    z = rng.integers(2, size=n)
    y = (
        20
        + np.where(z, 2.0, -1.0) * (known["dose"] - 2)
        + 3 * (known["site"] == "south")
        + rng.normal(0, 0.3, n)
    )
    return y.to_frame("y"), {"regress_on": known[["dose"]], "adjust_for": known[["site"]]}, z


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    x, batches, _, _ = batch_rows([*"abc"])
    path = tmp_path_factory.mktemp("batches") / "fit.nc"
    mixzoo.cluster(x, batches=batches, random_seed=1, cores=1).save(path)
    return mixzoo.load(path)


def test_batches_are_aligned_though_one_lacks_a_group(aligned):
    x, batches, z, clean = batch_rows([*"abc"])
    assert adjusted_rand_index(aligned.labels, z) > 0.98 and aligned.warnings == []
    assert min(np.corrcoef(aligned.corrected[name], clean[:, j])[0, 1] for j, name in enumerate(x)) > 0.995
    assert aligned.abundance.query("sample == 'c'")["share"].min() < 0.02
    np.testing.assert_allclose(aligned.predict_proba(x, batches=batches), aligned.probabilities, atol=1e-9)
    assert 0.05 < aligned.outliers(0.9).mean() < 0.15 and aligned.fit.check(100).passed
    assert len(aligned.plot("batches").axes) == 4


def test_clusters_that_follow_the_samples_get_a_warning():
    x, batches, _, _ = batch_rows([*"ab"])
    with pytest.warns(mixzoo.MixzooWarning, match="follow the samples.*batches="):
        mixzoo.fit(mixzoo.t_mixture(x, 6, samples=batches), method="em", random_seed=1, starts=2)


def test_a_new_batch_is_aligned_and_gets_its_own_shares(aligned):
    x, batches, z, _ = batch_rows(["new", "a"], 400, seed=1)
    labels = aligned.predict(x, batches=batches)
    assert adjusted_rand_index(labels, z) > 0.98
    shares = aligned.predict_abundance(x, batches, batches)
    counted = pd.crosstab(batches, labels, normalize="index").loc[["new", "a"]].to_numpy().ravel()
    np.testing.assert_allclose(shares["share"], counted, atol=0.01)
    width = 2 * 1.645 * np.sqrt(counted * (1 - counted) / 400)
    np.testing.assert_allclose(shares["upper"] - shares["lower"], width, rtol=0.1)
    with pytest.raises(ValueError, match="made with batches="):
        aligned.predict(x)


def test_em_climbs_with_batches_gaps_labels_and_limits():
    x, batches, z, _ = batch_rows([*"abc"], 100)
    x = x.clip(upper=15).mask(np.arange(600).reshape(-1, 2) % 41 == 0)
    labels = np.where(np.arange(300) % 10 == 0, z, -1)
    fit = quick_fit(
        x, 3, "t", {"method": "em"}, batches=batches, labels=labels, limits=(None, 15), noise=True
    )
    assert (fit.labels == z).mean() > 0.95 and np.diff(fit.objective).min() > -1e-6
    stretch = fit.idata["posterior"]["batch_stretch"].squeeze()
    np.testing.assert_allclose(stretch / stretch[0], [[1, 1], [1.5, 1.5], [0.7, 0.7]], rtol=0.2)


@pytest.mark.parametrize("driver", [*DRIVERS, "cluster"])
def test_crossing_lines_are_found_after_adjusting(driver, tmp_path):
    y, options, z = crossing_lines()
    if driver == "pymc":
        model = mixzoo.gaussian_mixture(y, 2, **options)
        found = mixzoo.Fit.from_idata(
            model, pm.sample(300, tune=100, chains=2, cores=1, model=model, random_seed=1)
        )
    elif driver == "cluster":
        found = mixzoo.cluster(y, random_seed=1, cores=1, family="t", **options)
    else:
        found = quick_fit(y, 2, "t", {"method": driver}, **options)
    found.save(tmp_path / "fit.nc")
    found = mixzoo.load(tmp_path / "fit.nc")
    assert found.k == 2 and adjusted_rand_index(found.labels, z) > 0.75
    np.testing.assert_allclose(found.predict_proba(y, **options), found.probabilities, atol=1e-9)
    assert found.corrected.groupby(options["adjust_for"]["site"])["y"].mean().std() < 0.5
    assert len(found.plot("covariates").axes) == 2
    if driver != "cluster":
        draws = found.idata["posterior"]
        np.testing.assert_allclose(np.sort(draws["slopes"].mean(["chain", "draw"]), None), [-1, 2], atol=0.1)
        assert abs(float(draws["effects"].mean())) == pytest.approx(3, abs=0.15)
        assert 0.04 < found.outliers(0.9).mean() < 0.16
    with pytest.raises(ValueError, match="level 'east', which the fit has not seen"):
        found.predict(y, **options | {"adjust_for": pd.DataFrame({"site": ["east"] * len(y)})})


def test_a_prior_on_the_slopes_is_heeded():
    y, options, _ = crossing_lines()
    priors = {"standard_slopes": pm.Normal.dist(0, 1e-4), "standard_effects": 0.0}
    draws = quick_fit(y, 2, "t", priors=priors, **options).idata["posterior"]
    assert 0 < np.abs(draws["slopes"]).max() < 1e-3 and (draws["effects"] == 0).all()


@pytest.mark.parametrize("driver", DRIVERS)
def test_weights_follow_a_covariate(driver, tmp_path):
    rng = np.random.default_rng(0)
    age = pd.Series(rng.uniform(20, 80, 400), name="age")
    z = rng.random(400) < 1 / (1 + np.exp(-0.1 * (age - 60)))
    x = rng.normal(4.0 * z)
    if driver == "pymc":
        model = mixzoo.gaussian_mixture(x, 2, weights_on=age)
        fit = mixzoo.Fit.from_idata(
            model, pm.sample(200, tune=50, chains=2, cores=1, model=model, random_seed=1)
        )
    else:
        fit = quick_fit(x, 2, "t", {"method": driver}, weights_on=age)
    fit.save(tmp_path / "fit.nc")
    means = (fit := mixzoo.load(tmp_path / "fit.nc")).idata["posterior"].to_dataset().mean(["chain", "draw"])
    np.testing.assert_allclose(means["weight_slopes"][:, 0], [-0.05, 0.05], atol=0.015)
    assert means["weights"][1] == pytest.approx(z.mean(), abs=0.03) and (np.diff(fit.objective) > -1e-6).all()
    assert fit.predict([2.0, 2.0], weights_on=[20, 80]).tolist() == [0, 1]
    assert np.diff(fit.plot("weights").axes[0].lines[1].get_ydata()).min() > 0


AGE, HALVES = np.linspace(20, 60, 40), np.arange(40) % 2
REFUSED = {
    "'c1' in adjust_for is constant": {"adjust_for": np.c_[AGE, np.ones(40)]},
    "'months' in regress_on is collinear": {"regress_on": pd.DataFrame({"years": AGE, "months": 12 * AGE})},
    "regress_on is collinear with adjust_for": {"regress_on": AGE, "adjust_for": -AGE},
    "adjust_for is collinear with batches": {"adjust_for": HALVES * 3.0, "batches": HALVES},
    "missing or infinite in row 0": {"adjust_for": np.where(AGE > 20, AGE, np.nan)},
    "a row for each of the 40": {"adjust_for": "age"},
    "text with 40 levels": {"adjust_for": AGE.astype(str)},
    "weights_on does not work with batches": {"weights_on": AGE, "batches": HALVES},
    "only one batch": {"batches": np.ones(40)},
    "batches is missing in row 1": {"batches": np.where(HALVES, None, "a")},
    "batches does not work with the family 'tbc'": {"batches": HALVES, "family": "tbc"},
    "regress_on does not work with the family 'mspe'": {"regress_on": AGE, "family": "mspe"},
    'batches does not work with covariance="factor"': {"batches": HALVES, "covariance": "factor"},
    "adjust_for does not work with counts of 0": {"adjust_for": AGE, "counts": HALVES},
    "adjust_for needs one scale.*shared": {"adjust_for": AGE, "family": "tbc", "shared": []},
}


@pytest.mark.parametrize(("message", "options"), REFUSED.items(), ids=range(len(REFUSED)))
def test_what_cannot_work_is_refused(message, options):
    with pytest.raises(ValueError, match=message):
        mixzoo.mixture(np.random.default_rng(0).normal(9, 1, (40, 3)), 2, **options)
