"""Exactness check 4: the kernels against the declared model, and the drivers against each other."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import graph_replace
from scipy import special, stats

import mixzoo
from mixzoo.custom_samplers import MixtureGibbs
from tests.families import FAMILIES, NO_COMPILING, QUICK, every_family, two_groups

LATENT_FAMILIES = [name for name in FAMILIES if name not in ("gaussian", "mspe")]


def awkward_data(family, missing=False):
    x, z = two_groups(family, 60)
    if missing:
        x[0, 0] = x[1, 1] = x[2, :] = np.nan
    return x, {"noise": True, "labels": [z[row] if 5 <= row < 10 else None for row in range(60)]}


def draw_of(fit, model, chain=0, draw=0):
    return {rv.name: fit.idata.posterior[rv.name].values[chain, draw] for rv in model.free_RVs}


def row_log_density(model, names):
    plain = remove_value_transforms(model)
    terms = plain.logp([plain[name] for name in names], sum=False)
    return plain.compile_fn(terms, inputs=plain.value_vars, on_unused_input="ignore", mode=NO_COMPILING)


@every_family
@pytest.mark.slow
def test_log_likelihood_and_waic_match_the_marginal_model(family):
    x, options = awkward_data(family, missing=family != "mspe")
    model = mixzoo.mixture(x, 2, family, marginalize=True, **options)
    fit, density = mixzoo.fit(model, **QUICK | {"draws": 15}), row_log_density(model, ["x"])
    direct = np.array([density(draw_of(fit, model, *index))[0] for index in np.ndindex(2, 15)])
    np.testing.assert_allclose(
        fit.add_log_likelihood().log_likelihood["x"].values.reshape(30, -1), direct, atol=1e-7
    )
    expected = -2 * (special.logsumexp(direct, axis=0) - np.log(30) - direct.var(axis=0, ddof=1)).sum()
    assert fit.criteria["waic"] == pytest.approx(expected)
    assert -2 * mixzoo.waic(fit.idata).elpd == pytest.approx(expected)


@pytest.mark.parametrize("family", LATENT_FAMILIES)
def test_latents_follow_their_conditional_under_the_declared_model(family):
    """Each stored latent, put through the CDF that model.logp implies, must be uniform."""
    x, options = awkward_data(family, missing=family == "nig")  # missing cells make logp slow
    model = mixzoo.mixture(x, 2, family, **options)
    fit = mixzoo.fit(model, **QUICK | {"draws": 3, "thin": 20}, store_latents=True)
    latent = model.free_RVs[-1]
    density, counts = row_log_density(model, [latent.name, "x"]), latent.dtype == "int64"
    grid = np.arange(1, 30) if counts else np.geomspace(1e-4, 1e2, 60)
    rng, uniforms = np.random.default_rng(0), []
    for index in np.ndindex(2, 3):
        values = draw_of(fit, model, *index)
        log_mass = np.array([sum(density(values | {latent.name: np.full(60, w)})) for w in grid])
        mass = special.softmax(log_mass + (0 if counts else np.log(grid)[:, None]), axis=0)
        for w, row in zip(values[latent.name], mass.T, strict=True):
            uniforms.append(
                np.interp(np.log(w), np.log(grid), row.cumsum() - row * (rng.random() if counts else 0.5))
            )
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("family", "covariance"), [*((name, "pooled") for name in FAMILIES), ("t", "VVE")])
@pytest.mark.slow
def test_the_declared_score_has_mean_zero_under_the_sweep(family, covariance):
    """That holds only if the draws of every continuous parameter follow the declared joint density."""
    x, options = awkward_data(family)
    model = mixzoo.mixture(x, 2, family, covariance=covariance, **options)
    fit = mixzoo.fit(model, **QUICK | {"draws": 75, "thin": 40}, store_latents=True)
    parameters = [
        rv
        for rv in model.free_RVs
        if "row" not in model.named_vars_to_dims.get(rv.name, ()) and rv.name != "orientation"
    ]
    score = model.compile_dlogp(parameters, mode=NO_COMPILING)
    inputs = {rv: rv.type() for rv in model.free_RVs}
    transforms = model.rvs_to_transforms
    outputs = [
        transforms[rv].forward(value, *rv.owner.inputs) if transforms[rv] else value + 0
        for rv, value in inputs.items()
    ]
    to_point = pm.pytensorf.compile(
        list(inputs.values()), graph_replace(outputs, inputs, strict=False), mode=NO_COMPILING
    )
    names = [var.name for var in model.value_vars]
    scores = np.array(
        [
            score(dict(zip(names, to_point(*draw_of(fit, model, *index).values()), strict=True)))
            for index in np.ndindex(2, 75)
        ]
    )
    assert np.abs(scores.mean(axis=0) / stats.sem(scores)).max() < 4.6


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_the_prior_predictive_is_quiet_under_numba_and_draws_the_same():
    model = mixzoo.t_mixture(two_groups("t", 30)[0], 2)
    compiled, plain = (
        pm.sample_prior_predictive(5, model=model, random_seed=1, compile_kwargs={"mode": mode})
        for mode in ("NUMBA", "FAST_COMPILE")
    )
    np.testing.assert_allclose(compiled.prior_predictive["x"], plain.prior_predictive["x"])


@every_family
@pytest.mark.parametrize("marginalize", [False, True])
@pytest.mark.slow
def test_prior_and_posterior_predictive_sampling(family, marginalize):
    x, _ = two_groups(family, 100)
    model, slow = mixzoo.mixture(x, 2, family, marginalize=marginalize), {"mode": NO_COMPILING}
    assert np.isfinite(model.compile_logp(**slow)(make_initial_point_fn(model=model)(0)))
    prior = pm.sample_prior_predictive(5, model=model, random_seed=1, compile_kwargs=slow)
    assert prior.prior_predictive["x"].shape == (1, 5, 100, 2)
    idata = mixzoo.fit(model, **QUICK | {"draws": 20}).idata
    new = pm.sample_posterior_predictive(idata, model, random_seed=1, progressbar=False, compile_kwargs=slow)
    quartiles = np.quantile(new.posterior_predictive["x"], [0.15, 0.85], axis=(0, 1, 2))
    np.testing.assert_allclose(quartiles, np.quantile(x, [0.15, 0.85], axis=0), atol=0.4 * x.std())


def assert_same_posterior(a, b):
    """Medians agree within Monte Carlo error."""
    for name in a._view.variables:
        first, second = a.idata.posterior[name], b.idata.posterior[name]
        if first.std() > 0:
            error = np.hypot(az.mcse(first, method="median"), az.mcse(second, method="median"))
            difference = first.median(["chain", "draw"]) - second.median(["chain", "draw"])
            assert (np.abs(difference) < 5 * error).all(), (name, (difference / error).values)


def sample_with_pymc(model, draws=300, tune=100, **options):
    idata = pm.sample(draws, tune=tune, chains=1, model=model, random_seed=2, quiet=True, **options)
    return mixzoo.Fit.from_idata(model, idata)


@every_family
@pytest.mark.slow
def test_both_drivers_agree(family):
    model = mixzoo.mixture(two_groups(family, 100)[0], 2, family)
    assert list(pm.sampling.mcmc.assign_step_methods(model)[1]) == [MixtureGibbs]
    assert_same_posterior(mixzoo.fit(model, chains=1, random_seed=1, starts=2), sample_with_pymc(model, 600))


@pytest.mark.slow
@every_family
def test_nuts_on_the_marginal_model_agrees(family):
    """In one dimension, where NUTS mixes well enough for its Monte Carlo error to be trusted."""
    # Under the default priors, NUTS sticks on the ridge of lam and mu, and seldom changes the sign of psi.
    tighter = {"lam": pm.Beta.dist(100, 100), "psi": pm.Normal.dist(0, 1.5)}
    priors = {name: prior for name, prior in tighter.items() if name in FAMILIES[family].parameters}
    x = two_groups(family, 60)[0][:, 0]
    model = mixzoo.mixture(x, 2, family, covariance="EII", priors=priors, marginalize=True)
    fit = mixzoo.fit(model, chains=1, random_seed=1, starts=2, thin=60)
    with pytensor.config.change_flags(mode="NUMBA"):
        options = {"nuts_sampler": "pymc", "init": "adapt_diag", "initvals": draw_of(fit, model)}
        nuts = sample_with_pymc(model, 4000, 1000, **options)
    assert az.ess(nuts.idata.posterior["mu"]).min() > 200
    assert_same_posterior(fit, nuts)


@pytest.mark.slow
@every_family
def test_both_drivers_honour_a_potential(family):
    """Reweighting the plain fit by the potential gives the exact answer."""

    def imbalance(fit):
        return (fit.idata.posterior["weights"] ** 2).sum("component")

    model = mixzoo.mixture(two_groups(family, 100)[0], 2, family)
    plain = imbalance(mixzoo.fit(model, random_seed=1, cores=1, starts=2, thin=1)).values
    with model:
        pm.Potential("balance", -60 * (model["weights"] ** 2).sum())
    fits = mixzoo.fit(model, 300, 50, 1, 1, 3, progressbar=False, starts=2), sample_with_pymc(model, tune=50)
    assert_same_posterior(*fits)
    expected = np.average(plain, weights=np.exp(-60 * plain))
    for fit in fits:
        assert abs(imbalance(fit).mean() - expected) < 5 * az.mcse(imbalance(fit)) < plain.mean() - expected
