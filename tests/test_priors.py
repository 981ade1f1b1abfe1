"""Swapped priors and edited models."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import mixzoo
from tests.families import FAMILIES, NO_COMPILING, QUICK, quick_fit, two_groups

X, Z = two_groups("t", 60)


def by_pymc(model, **options):
    settings = {"draws": 150, "tune": 150, "chains": 1, "random_seed": 1, "quiet": True} | options
    return mixzoo.Fit.from_idata(model, pm.sample(model=model, **settings))


def by_fit(model):
    return mixzoo.fit(model, **QUICK | {"draws": 150, "tune": 150, "chains": 1, "progressbar": False})


@pytest.mark.parametrize("driver", [by_fit, by_pymc])
@pytest.mark.parametrize(
    "prior", [pm.LogNormal.dist(np.log(40), 0.02), pm.Weibull.dist(60, 40)], ids=["compiled", "custom"]
)
@pytest.mark.slow
def test_a_tight_prior_moves_the_posterior_under_both_drivers(driver, prior):
    nu = driver(mixzoo.t_mixture(X, 2, priors={"nu": prior})).idata.posterior["nu"]
    assert nu.mean() == pytest.approx(40, abs=1) and 0.4 < nu.std() < 1.3


@pytest.mark.slow
def test_a_custom_prior_on_a_location_anchors_it_and_gives_the_exact_posterior():
    centres = np.array([[20.0, 9.0], [9.0, 20.0]])
    fit = by_fit(
        mixzoo.gaussian_mixture(
            X, 2, priors={"mu": pm.StudentT.dist(1e4, mu=centres, sigma=0.2), "Sigma": np.eye(2)}
        )
    )
    np.testing.assert_array_equal(fit.labels, 1 - Z)
    expected = (X[Z == 1].sum(axis=0) + 25 * centres[0]) / ((Z == 1).sum() + 25)
    np.testing.assert_allclose(fit.idata.posterior["mu"].mean(["chain", "draw"])[0], expected, atol=0.06)


CUSTOM = {
    "weights": pm.StickBreakingWeights.dist(2.0, K=1),
    "noise_weight": pm.Kumaraswamy.dist(1, 5),
    "mu": pm.Cauchy.dist(10, 10),
    "Sigma": pm.Wishart.dist(4, np.eye(2)),
    "alpha": pm.Laplace.dist(0, 1),
    "psi": pm.Normal.dist(1, 2),
    "p": pm.Kumaraswamy.dist(5, 1),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_every_parameter_takes_a_fixed_value_or_any_distribution(family):
    x, parameters = two_groups(family, 60)[0], FAMILIES[family].parameters
    values = {"weights": [0.3, 0.7], "noise_weight": 0.1, "mu": x[[0, 3]], "Sigma": np.eye(2), **parameters}
    for name, value in values.items():
        posterior = quick_fit(
            x, 2, family, {"draws": 10, "tune": 0, "starts": 1}, noise=True, priors={name: value}
        ).idata.posterior
        np.testing.assert_allclose(
            posterior["relative_weights" if name == "weights" else name] - np.array(value), 0, atol=1e-12
        )
    model = mixzoo.mixture(
        x, 2, family, noise=True, priors={name: CUSTOM.get(name, pm.Weibull.dist(2, 1)) for name in values}
    )
    assert np.isfinite(model.compile_logp(mode=NO_COMPILING)(model.initial_point()))
    assert "WishartRV" in type(model["Sigma"].owner.op).__name__


def test_priors_are_described_with_their_steps(capsys):
    mixzoo.describe_priors(
        mixzoo.gsn_mixture(X, 2, priors={"p": pm.Beta.dist(5, 1), "mu": pm.Cauchy.dist(0, 1)})
    )
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines()}
    assert "Beta(alpha=5, beta=1)" in lines["p"] and "conjugate Gibbs" in lines["p"]
    assert "Cauchy" in lines["mu"] and lines["mu"].endswith("[step: Metropolis, with Gibbs proposals]")
    mixzoo.describe_priors(mixzoo.t_mixture(X, 2, priors={"mu_strength": pm.HalfCauchy.dist(1)}))
    assert "PyMC" in capsys.readouterr().out
    mixzoo.describe_priors(mixzoo.gaussian_mixture(X, 2, priors="paper"))
    assert "InverseWishart(nu=3, scale=1 I)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("t", {"priors": {"df": 4}}, "no parameter 'df'.*weights, mu, Sigma, nu"),
        ("t", {"priors": "paper"}, "only for gaussian, laplace, gsn"),
        ("t", {"priors": {"nu": pm.Normal.dist(10, 1)}}, "allows other values"),
        ("t", {"priors": {"nu": -1}}, "between 0 and inf"),
        ("t", {"priors": {"nu": [3, 4, 5]}}, "shape"),
        ("t", {"priors": {"nu": [3, 4]}, "shared": ["nu"]}, "shape"),
        ("t", {"priors": {"nu": "large"}}, "must be a number"),
        ("t", {"priors": {"weights": [0.5, 0.6]}}, "sum to 1"),
        ("t", {"priors": {"weights": pm.Dirichlet.dist([1, 1, 1])}}, "shape"),
        ("t", {"priors": {"Sigma": [[1, 2], [2, 1]]}}, "positive definite"),
        ("t", {"priors": {"Sigma": np.eye(2)}, "covariance": "VVI"}, "variances"),
        ("t", {"priors": {"mu": mixzoo.ConjugateNormal([0, 0, 0])}}, "shape"),
        ("t", {"priors": {"mu": mixzoo.ConjugateNormal(0, -1)}}, "impossible strength"),
        ("t", {"priors": {"noise_weight": 0.1}}, "noise=True"),
        ("gsn", {"priors": {"p": pm.Gamma.dist(2, 2)}}, "between 0 and 1"),
        ("mspe", {"priors": {"psi": 1.0}, "skew": False}, "skew=False"),
    ],
)
def test_a_wrong_prior_is_a_clear_error(family, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixzoo.mixture(X, 2, family, **options)


@pytest.mark.slow
@pytest.mark.parametrize("driver", [by_fit, by_pymc])
def test_do_and_added_variables_are_honoured(driver):
    model = pm.do(mixzoo.t_mixture(X, 2, covariance="VVV"), {"mu": np.array([[20.0, 9.0], [9.0, 20.0]])})
    with model:
        pm.Normal("reading", pm.Normal("bias", 0, 0.001) + model["weights"][0], 0.005, observed=0.8)
    fit = driver(model)
    np.testing.assert_array_equal(fit.labels, 1 - Z)
    assert fit.idata.posterior["weights"].mean(["chain", "draw"])[0] == pytest.approx(0.8, abs=0.01)
    assert "bias" in fit.summary().index and (fit.idata.posterior["mu"][..., 0, 0] == 20).all()


@pytest.mark.slow
def test_a_fixed_z_is_honoured():
    halves = np.arange(60) // 30
    fit = by_fit(pm.do(mixzoo.gaussian_mixture(X, 2, covariance="VVV"), {"z": halves}))
    np.testing.assert_allclose(
        fit.idata.posterior["mu"].mean(["chain", "draw"]), [X[:30].mean(0), X[30:].mean(0)], atol=0.5
    )


@pytest.mark.slow
def test_an_edited_marginal_model_runs_on_nuts_and_em_refuses_edits():
    with mixzoo.gaussian_mixture(X, 2, marginalize=True, covariance="EII") as model:
        pm.Potential("pull", pm.logp(pm.Normal.dist(5, 0.1), model["variances"]))
    fit = mixzoo.fit(model, 50, 50, 1, random_seed=1, progressbar=False)
    assert fit.idata.posterior["variances"].mean() == pytest.approx(5, abs=0.2)
    with pytest.raises(ValueError, match="EM cannot honour an edited model"):
        mixzoo.fit(model, method="em")


@pytest.mark.slow
def test_the_step_survives_spawned_processes():
    fit = by_pymc(
        mixzoo.t_mixture(X, 2, priors={"nu": pm.LogNormal.dist(np.log(40), 0.02)}),
        chains=2,
        cores=2,
        mp_ctx="spawn",
    )
    np.testing.assert_array_equal(fit.labels, Z)


def test_sensitivity_aligns_components_and_measures_shifts():
    alternatives = {
        "nu": [pm.Gamma.dist(2, 0.11), pm.Gamma.dist(4000, 40)],
        "weights": [pm.Dirichlet.dist([200, 800])],
    }
    result = mixzoo.sensitivity(mixzoo.t_mixture(X, 2), alternatives, **QUICK)
    _, mild, tight, reordered = result.fits
    shifts = result.table.set_index(["prior", "parameter"])["shift"]
    assert shifts[mild].abs().max() < 0.5 and shifts[tight, "nu[0]"] > 3
    assert shifts[reordered, "weights[0]"] > 2 and abs(shifts[reordered, "mu[0, x0]"]) < 0.5
    assert (result.table["ari"] == 1).all() and (result.table["lower"] <= result.table["upper"]).all()


def test_power_scaling_tells_a_tight_prior_from_a_loose_one():
    def sensitivity_to_prior(prior):
        idata = quick_fit(X, fit={"draws": 1000}, priors={"mu": prior}).add_log_likelihood()
        return az.psense(idata, var_names=["mu"], group_var_names=["mu"])["mu"].max()

    assert (
        sensitivity_to_prior(pm.Normal.dist(15, 100)) < 0.05 < sensitivity_to_prior(pm.Normal.dist(15, 0.8))
    )
