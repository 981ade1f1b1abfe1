"""Mixtures inside a user's own model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import mixzoo
from mixzoo.metrics import adjusted_rand_index
from mixzoo.models.binding import inspect_model
from mixzoo.models.label_terms import LabelTerms
from tests.families import two_groups

X, Z = two_groups(n=60)
SHORT = {"draws": 100, "tune": 50, "chains": 1, "random_seed": 1}


def steps_of(model):
    selected = pm.sampling.mcmc.assign_step_methods(model)[1]
    return {
        step.__name__: {model.values_to_rvs[var].name for var in group} for step, group in selected.items()
    }


def test_an_outcome_informs_the_labels_and_z_stays_in_the_sweep(tmp_path):
    rng, z = np.random.default_rng(0), np.arange(200) % 2
    x, y = rng.normal(2.5 * z), rng.normal(5 * z)
    with pm.Model() as study:
        assert mixzoo.gaussian_mixture(x, 2, model=study) is study
        pm.Normal("outcome", pm.Normal("effect", 0, 10, shape=2)[study["z"]], 1, observed=y)
    assert steps_of(study)["NUTS"] == {"effect"} and "z" in steps_of(study)["MixtureGibbs"]
    mixzoo.fit(study, **SHORT).save(tmp_path / "fit.nc")
    fit = mixzoo.load(tmp_path / "fit.nc")
    assert adjusted_rand_index(fit.labels, z) > 0.9 > adjusted_rand_index(fit.predict(x), z)
    assert "effect[0]" in fit.summary().index


def test_terms_that_tie_rows_together_leave_z_to_pymc():
    for term in (lambda z: -1.0 * z.sum() ** 2, lambda z: 1.0 * pm.math.eq(z, z[::-1])):
        with mixzoo.gaussian_mixture(X, 2) as model:
            pm.Potential("tie", term(model["z"]))
        assert (
            LabelTerms.of(model, inspect_model(model)) is None and "z" not in steps_of(model)["MixtureGibbs"]
        )


@pytest.mark.slow
def test_a_hyperprior_has_the_posterior_of_quadrature():
    x = np.random.default_rng(0).normal(0, 2, 6)
    with pm.Model() as model:
        beta = pm.Gamma("beta", 2, 1)
        priors = {"mu": 0.0, "variances": pm.InverseGamma.dist(3, beta)}
        mixzoo.gaussian_mixture(x, 1, covariance="VVI", priors=priors, model=model)
    assert steps_of(model) == {"MixtureGibbs": {"variances"}, "NUTS": {"beta"}}
    drawn = mixzoo.fit(model, **SHORT | {"draws": 1500}).idata["posterior"]["beta"]
    grid = np.linspace(0.01, 40, 4000)
    chances = stats.gamma.pdf(grid, 2) * grid**3 / (grid + x @ x / 2) ** 6
    assert abs(drawn.mean() - chances @ grid / chances.sum()) < 4 * az.mcse(drawn.values) < 0.5


@pytest.mark.slow
def test_two_mixtures_share_a_model_and_a_hyperprior_under_both_drivers(capsys):
    other = np.r_[np.random.default_rng(0).normal([0, 9, 18], size=(10, 3)).ravel()]
    with pm.Model() as study:
        priors = {"nu": pm.Gamma.dist(2, pm.Gamma("rate", 2, 10))}
        mixzoo.t_mixture(X, 2, priors=priors, model=study)
        mixzoo.t_mixture(other, range(1, 6), priors=priors, model=study, name="b")
        idata = pm.sample(**SHORT, quiet=True)
        assert {"x", "b::x"} == set(pm.compute_log_likelihood(idata, extend_inferencedata=False))
    assert steps_of(study)["NUTS"] == {"rate"} and {"nu", "b::nu", "b::k"} <= steps_of(study)["MixtureGibbs"]
    for fit_of in (
        lambda name: mixzoo.Fit.from_idata(study, idata, name=name),
        lambda name: mixzoo.fit(study, **SHORT, name=name),
    ):
        assert adjusted_rand_index(fit_of("").labels, Z) == 1
        fit = fit_of("b")
        assert adjusted_rand_index(fit.labels, np.arange(30) % 3) == 1 and "rate" in fit.summary().index
    with pytest.raises(ValueError, match=r"name must be one of \['', 'b'\]"):
        mixzoo.fit(study)
    mixzoo.describe_priors(study)
    assert capsys.readouterr().out.count("Gamma(2, f(rate))") == 2


def test_a_name_changes_nothing_else():
    plain, named = (mixzoo.t_mixture(X, 2, limits=(8.5, None), **options) for options in ({}, {"name": "a"}))
    assert {f"a::{name}" for name in plain.named_vars} == set(named.named_vars)
    assert plain.compile_logp()(plain.initial_point(0)) == named.compile_logp()(named.initial_point(0))
    assert (mixzoo.fit(named, **SHORT).probabilities == mixzoo.fit(plain, **SHORT).probabilities).all()


def test_what_would_be_misread_is_refused_or_warned_of():
    with pm.Model() as study:
        rate = pm.Gamma("rate", 2, 10)
        with pytest.warns(mixzoo.MixzooWarning, match="pass model="):
            mixzoo.t_mixture(X, 2)
        with pytest.raises(ValueError, match="pass that to the factory as model="):
            mixzoo.t_mixture(X, 2, priors={"nu": pm.Gamma.dist(2, rate)})
        pm.Normal("mu")
        with pytest.raises(ValueError, match="'mu' already"):
            mixzoo.t_mixture(X, 2, model=study)
    assert list(study.named_vars) == ["rate", "mu"]


def test_any_mixture_is_relabelled_by_the_variables_named():
    rng = np.random.default_rng(0)
    order = rng.permuted(np.tile(np.arange(3), (2, 50, 1)), axis=2)
    truth = {"rate": rng.normal([1, 5, 9], 0.2, order.shape), "size": rng.normal(size=order.shape)}
    switched = {name: np.take_along_axis(values, order, 2) for name, values in truth.items()}
    switched["group"] = np.argsort(order)[..., [0, 0, 2, 1]]
    found = mixzoo.relabel(az.from_dict({"posterior": switched}), match="rate", carry=["size", "group"])[
        "posterior"
    ]
    for name, values in truth.items():
        np.testing.assert_array_equal(found[name], values[..., order[-1, -1]])
    assert (found["group"] == switched["group"][-1, -1]).all()
    with pytest.raises(ValueError, match="no 'other'"):
        mixzoo.relabel(az.from_dict({"posterior": switched}), match=["other"])
