"""`samples=`: common components, and each sample's own weights."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import mixzoo
from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.moves.sample_weights import _weights as attached_weights
from mixzoo.custom_samplers.moves.sample_weights import draw_sample_weights
from mixzoo.models.edits import close_held
from mixzoo.models.lowering import lower
from tests.families import QUICK, every_family, two_groups
from tests.joint import THRESHOLD, joint_scores, small_spec
from tests.test_exact_declaration import draw_of, row_log_density
from tests.test_exact_joint import SAFE, swapping

SAMPLES = list("aabcaabb")
UNLIKE = {"concentration": pm.LogNormal.dist(0.5, 1)}  # so that eight rows say something of it
SHARES = {"north": 0.9, "south": 0.2, "east": 0.0}
CASES = {
    "default": ("t", {}, []),
    "unlike samples": ("nig", {"k": 3, "priors": UNLIKE | {"weights": pm.Dirichlet.dist([3, 1, 2])}}, []),
    "noise and missing cells": ("t", {"noise": True, "missing": True, "priors": UNLIKE}, []),
    "labels": ("gaussian", {"labels": ["x", "y", *[None] * 6], "priors": UNLIKE}, []),
    "no latent": ("mspe", {"priors": {"concentration": 2.0}}, []),
    "one component": ("tbc", {"k": 1, "noise": True, **SAFE["tbc"]}, []),
    "held weights": ("t", {"priors": UNLIKE}, ["sample_weights"]),
    "held typical weights": ("t", {"priors": UNLIKE}, ["typical_weights"]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_sweeps_keep_the_prior(case):
    family, options, held = CASES[case]
    spec = small_spec(family, samples=SAMPLES, **options)
    assert schedule.faults(schedule.sweep(lower(spec, close_held(spec, held)))) == []
    scores = joint_scores(spec, held)
    assert max(scores.values()) < THRESHOLD, scores
    assert case != "default" or {"sample_weights", "typical_weights", "concentration"} <= scores.keys()
    assert "sample_weights" not in held or not {"sample_weights", "typical_weights"} & scores.keys()


@kernel
def draw_with_a_swelling_concentration(chain, task):
    draw_sample_weights(chain, task)
    attached_weights(chain).concentration[0] *= 1.2


def test_a_wrong_update_is_caught():
    spec = small_spec("t", samples=SAMPLES, priors=UNLIKE)
    scores = joint_scores(spec, sabotage=swapping({draw_sample_weights: draw_with_a_swelling_concentration}))
    assert scores["concentration"] > THRESHOLD


def cohort(size=300, gap=3.0):
    rng, samples = np.random.default_rng(0), np.tile(list(SHARES), size)
    z = rng.random(samples.size) < pd.Series(samples).map(SHARES).to_numpy()
    return rng.normal(10 + gap * z[:, None], 1, (samples.size, 2)), z, samples


@pytest.fixture(scope="module")
def fit():
    x, _, samples = cohort()
    return mixzoo.fit(mixzoo.t_mixture(x, 2, samples=samples), **QUICK | {"draws": 300})


def test_abundance_gives_each_samples_shares(fit):
    _, z, samples = cohort()
    table = fit.abundance
    assert list(table) == ["sample", "cluster", "share", "lower", "upper"]
    np.testing.assert_allclose(table.groupby("sample")["share"].sum(), 1)
    second = table[table["cluster"] == 1].set_index("sample")
    assert list(second.index) == list(SHARES)
    np.testing.assert_allclose(second["share"], pd.Series(z).groupby(samples, sort=False).mean(), atol=0.025)
    binomial = np.diff(stats.binom.interval(0.9, 300, 0.2))[0] / 300
    assert 0.8 * binomial < second.loc["south", "upper"] - second.loc["south", "lower"] < 1.4 * binomial
    assert float(fit.idata.posterior["weights"][..., 1].mean()) == pytest.approx(second["share"].mean())


def test_fitted_rows_use_their_samples_weights_and_new_rows_the_overall_ones(fit):
    x, _, samples = cohort()
    east = samples == "east"
    assert fit.probabilities[east, 1].sum() < 1.5 < 3 < fit.predict_proba(x[east])[:, 1].sum()
    assert fit.criteria["waic"] < mixzoo.fit(mixzoo.t_mixture(x, 2), **QUICK).criteria["waic"] - 300


def test_a_saved_fit_keeps_its_samples(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = mixzoo.load(tmp_path / "fit.nc")
    assert_frame_equal(loaded.abundance, fit.abundance)
    np.testing.assert_allclose(loaded.probabilities, fit.probabilities)


@pytest.mark.slow
def test_the_likelihood_matches_the_declared_model():
    x, z, samples = cohort(10)
    options = {"noise": True, "labels": [*z[:4], *[None] * 26], "samples": samples}
    model = mixzoo.t_mixture(x, 2, marginalize=True, **options)
    fit, density = mixzoo.fit(model, **QUICK | {"draws": 3}), row_log_density(model, ["x"])
    direct = [density(draw_of(fit, model, *index))[0] for index in np.ndindex(2, 3)]
    np.testing.assert_allclose(
        fit.add_log_likelihood().log_likelihood["x"].values.reshape(6, -1), direct, atol=1e-7
    )
    assert pm.draw(model["x"], random_seed=0, mode="FAST_COMPILE").shape == x.shape


@every_family
@pytest.mark.parametrize("method", ["mcmc", "em"])
def test_every_family_takes_samples(family, method):
    x, z = two_groups(family, 80)
    samples = np.where((z == 0) & (np.arange(80) % 2 == 0), 7, 3)
    fit = mixzoo.fit(mixzoo.mixture(x, 2, family, samples=samples), **QUICK | {"method": method})
    assert fit.abundance.query("sample == 7")["share"].max() > 0.8
    assert method == "mcmc" or (np.diff(fit.objective) > -1e-6).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors", [None, {"concentration": pm.Gamma.dist(2, 0.5)}], ids=["pm.sample", "custom"]
)
def test_pymc_gives_the_same_shares(fit, priors):
    x, _, samples = cohort()
    model = mixzoo.t_mixture(x, 2, samples=samples, priors=priors)
    if priors:
        other = mixzoo.fit(model, 100, 50, 1, 1, 0, False, starts=2)
    else:
        idata = pm.sample(100, tune=50, chains=1, model=model, random_seed=0, progressbar=False)
        other = mixzoo.Fit.from_idata(model, idata)
    np.testing.assert_allclose(other.abundance["share"], fit.abundance["share"], atol=0.015)


def test_a_series_is_aligned_and_the_priors_are_described(capsys):
    frame = pd.DataFrame(cohort(2)[0], list("uvwxyz"))
    samples = pd.Series(list("aaaabb"), frame.index)[::-1]
    model = mixzoo.t_mixture(frame, 2, samples=samples)
    assert model.coords["sample_id"] == ("a", "b")
    mixzoo.describe_priors(model)
    assert "concentration * typical_weights" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ("donor", "one value for each of the 6 rows"),
        ([1, 2], "one value for each"),
        (np.ones((6, 2)), "one value for each"),
        (["a", None, *"abab"], "missing in row 1"),
        ([1, "1"] * 3, "two ways"),
        (range(6), "of its own"),
    ],
)
def test_bad_samples_are_explained(samples, cause):
    with pytest.raises(ValueError, match=cause):
        mixzoo.t_mixture(cohort(2)[0], 2, samples=samples)


def test_abundance_without_samples_is_explained():
    with pytest.raises(ValueError, match="samples="):
        _ = mixzoo.fit(mixzoo.t_mixture(cohort(9)[0], 2), **QUICK).abundance


@pytest.mark.parametrize("matrix", [np.asarray, sparse.csr_matrix])
def test_an_anndata_is_clustered_and_takes_its_assignments_back(matrix):
    anndata = pytest.importorskip("anndata")
    x, z, samples = cohort(30, gap=9)
    obs = pd.DataFrame({"donor": pd.Categorical(samples)}, [f"cell{n}" for n in range(90)])
    cells = anndata.AnnData(matrix(x), obs, pd.DataFrame(index=["CD3", "CD4"]))
    fit = mixzoo.fit(mixzoo.t_mixture(cells, 2, samples=cells.obs["donor"]), **QUICK)
    cells.obs = cells.obs.join(fit.assignments)
    assert cells.obs["cluster"].tolist() == z.tolist() == fit.predict(cells[:, ::-1]).tolist()
    assert fit.abundance["sample"].unique().tolist() == list(SHARES)
