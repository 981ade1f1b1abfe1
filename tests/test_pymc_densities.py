"""Every route to a pointwise likelihood gives the marginal one, or refuses."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from tests.families import QUICK, two_groups

X, Z = two_groups("t", 40)
SHORT = QUICK | {"draws": 10, "tune": 10, "starts": 1}


def marginal(idata, known=None):
    """Of a t mixture's first draw, by SciPy."""
    draw = idata.posterior.isel(chain=0, draw=0)
    parts = zip(*(draw[name].values for name in ("weights", "mu", "Sigma", "nu")), strict=True)
    terms = np.array([weight * stats.multivariate_t(mu, scale, nu).pdf(X) for weight, mu, scale, nu in parts])
    return np.log(terms.sum(axis=0) if known is None else terms[known, np.arange(len(X))])


def sample(model, **options):
    step = mixzoo.custom_samplers.MixtureGibbs(model=model, starts=1)
    return pm.sample(10, tune=5, chains=1, step=step, model=model, random_seed=1, quiet=True, **options)


@pytest.fixture(scope="module")
def model():
    return mixzoo.t_mixture(X, 2)


@pytest.mark.parametrize("store_latents", [False, True])
def test_a_fits_draws_give_the_marginal_likelihood(model, store_latents):
    fit = mixzoo.fit(model, **SHORT, store_latents=store_latents)
    group = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False)
    assert "log_likelihood" not in fit.idata.children
    np.testing.assert_allclose(group["x"][0, 0], marginal(fit.idata))
    with model:
        pm.compute_log_likelihood(fit.idata)
    assert -2 * mixzoo.waic(fit.idata).elpd == pytest.approx(fit.criteria["waic"])


def test_sampling_can_store_it_and_a_conditional_one_is_not_carried_into_a_fit(model):
    idata = sample(model, idata_kwargs={"log_likelihood": True})
    np.testing.assert_allclose(idata.log_likelihood["x"][0, 0], marginal(idata))
    idata.log_likelihood["x"].values[:] = 0
    carried = mixzoo.Fit.from_idata(model, idata).idata
    np.testing.assert_allclose(carried.log_likelihood["x"][0, 0], marginal(idata))


def test_labels_count_once_and_a_users_own_observations_keep_their_terms():
    model = mixzoo.t_mixture(X, 2, labels=Z)
    idata = mixzoo.fit(model, **SHORT).idata
    with model:
        pm.Normal("y", model["mu"][0, 0], observed=[9.5])
        group = pm.compute_log_likelihood(idata, progressbar=False).log_likelihood
    assert set(group) == {"x", "y"}
    np.testing.assert_allclose(group["x"][0, 0], marginal(idata, Z))
    np.testing.assert_allclose(group["y"][..., 0], stats.norm.logpdf(9.5, idata.posterior["mu"][..., 0, 0]))
    assert set(mixzoo.Fit.from_idata(model, idata).add_log_likelihood().log_likelihood) == {"x", "y"}


def test_what_cannot_be_marginal_is_refused(model):
    idata = mixzoo.fit(model, **SHORT).idata
    with pytest.raises(ValueError, match="replaced.*score_samples.*add_log_likelihood"):
        pm.compute_log_likelihood(idata, model=pm.observe(model, {"x": X + 1}))
    with pytest.raises(ValueError, match="sample_dims.*add_log_likelihood"):
        pm.compute_log_likelihood(idata.isel(chain=0), model=model, sample_dims=["draw"])
    with pytest.raises(ValueError, match=r"lacks \['tau2', 'z'\].*add_log_likelihood"):
        pm.stats.compute_log_prior(idata, model=model)


def test_other_models_are_left_to_pymc():
    with pm.Model():
        pm.Normal("x", pm.Normal("z"), observed=[1.0])
        idata = pm.sample(5, tune=0, chains=1, step=pm.Metropolis(), random_seed=1, quiet=True)
        pm.compute_log_likelihood(idata, progressbar=False)
    np.testing.assert_allclose(idata.log_likelihood["x"][..., 0], stats.norm.logpdf(1, idata.posterior["z"]))
