"""The papers' steps, given by hand: in any order they sample the posterior that `fit` does."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from pymc.step_methods.compound import flatten_steps

import mixzoo
from mixzoo.custom_samplers import ARMS, GIGGibbs, MixtureGibbs
from mixzoo.models.families.sal import EPSILON
from tests.families import two_groups

pytestmark = pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")


@cache
def declared(family, **options):
    return mixzoo.mixture(two_groups(family, 60)[0], 2, family, **options)


@cache
def by_fit(family):
    return mixzoo.fit(declared(family), chains=1, starts=2, random_seed=1, progressbar=False)


def all_but(model, *names):
    return MixtureGibbs([rv for rv in model.free_RVs if rv.name not in names], starts=2, model=model)


def run(model, steps, draws=240, **options):
    options = {"tune": draws // 4, "chains": 1, "random_seed": 2, "quiet": True} | options
    return pm.sample(draws, step=steps, model=model, compute_convergence_checks=False, **options)


def assert_agrees(family, idata):
    expected, found = by_fit(family), mixzoo.Fit.from_idata(declared(family), idata)
    np.testing.assert_array_equal(found.labels, expected.labels)
    first, second = (fit.summary() for fit in (expected, found))
    error = np.hypot(first["mcse_mean"], second["mcse_mean"]) + 1e-9
    assert ((first["mean"] - second["mean"]).abs() < 4.5 * error).all()


def steps_of(model, given):
    """Each step's variables, as `pm.sample` assigns them."""
    provided, selected = pm.sampling.mcmc.assign_step_methods(model, given)
    groups = [(type(step), step.vars) for each in provided for step in flatten_steps(each)]
    return [
        (kind, {model.values_to_rvs[var].name for var in vars}) for kind, vars in [*groups, *selected.items()]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["first", "last"])
@pytest.mark.parametrize(
    ("family", "kind", "name"),
    [("sal", GIGGibbs, "W"), ("laplace", ARMS, "tau2"), ("gsn", MixtureGibbs, "n")],
)
def test_a_latents_step_agrees_with_fit_in_any_order(family, kind, name, place):
    model = declared(family)
    own = kind([model[name]], model=model)
    idata = run(model, [own] if place == "first" else [all_but(model, name), own])
    assert_agrees(family, idata)
    assert (idata.sample_stats["thin"] == (1 if kind is ARMS else 8)).all()


@pytest.mark.parametrize(("family", "kind", "name"), [("t", ARMS, "tau2"), ("nig", GIGGibbs, "W")])
def test_z_and_the_shape_stay_with_the_sweep(family, kind, name):
    model = declared(family)
    rest = {rv.name for rv in model.free_RVs} - {name}
    assert steps_of(model, [kind([model[name]], model=model)]) == [(kind, {name}), (MixtureGibbs, rest)]


@pytest.mark.parametrize("kind", [ARMS, GIGGibbs])
@pytest.mark.parametrize("step_of_model", ["exact", "arms"])
def test_a_known_conditional_is_the_papers(kind, step_of_model):
    """In M-Laplace, 1 / tau2 given the rest is inverse Gaussian with mean sqrt(lambda2 / delta)."""
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 800)
    x = np.column_stack([np.cos(angles), np.sin(angles)]) * np.tile([5.0, 1.0], 400)[:, None]
    fixed = {"mu": np.zeros((1, 2)), "Sigma": np.eye(2)}
    model = mixzoo.laplace_mixture(x, 1, priors=fixed, latent_step=step_of_model)
    point = kind([model["tau2"]], model=model, rng=0).step(model.initial_point())[0]
    precisions = np.exp(-point["tau2_log__"]).reshape(-1, 2)
    means = np.sqrt(2 / np.array([25.0, 1.0]))
    assert (np.abs(precisions.mean(axis=0) - means) < 4 * np.sqrt(means**3 / 2 / 400)).all()


@pytest.mark.slow
def test_a_conditional_written_by_hand_is_the_one_that_counts():
    model = declared("sal")
    z, precision = model["z"], pm.math.matrix_inverse(model["Sigma"])

    def form(vectors):
        return (vectors[:, :, None] * precision[z] * vectors[:, None, :]).sum(axis=(1, 2))

    chi, psi = EPSILON + form(two_groups("sal", 60)[0] - model["mu"][z]), 2 + form(model["alpha"][z])
    right = run(model, GIGGibbs([model["W"]], order=0, chi=chi, psi=psi, model=model), 400)
    assert_agrees("sal", right)
    wrong = run(model, GIGGibbs([model["W"]], order=0, chi=chi, psi=psi / 100, model=model), 20)
    assert wrong.posterior["Sigma"].mean() > 10 * right.posterior["Sigma"].mean()


@pytest.mark.slow
def test_the_start_is_searched_for_behind_any_step_unless_the_user_gives_one():
    model, z = declared("gaussian"), two_groups("gaussian", 60)[1]
    searches = []

    def first_labels(steps, **options):
        return run(model, steps, 1, **options).posterior["z"].values[0, 0]

    with pytest.MonkeyPatch.context() as patch:
        start = mixzoo.models.binding.ModelBinding.start
        patch.setattr(
            mixzoo.models.binding.ModelBinding, "start", lambda *given: searches.append(1) or start(*given)
        )
        moving = ARMS([model["mu_strength"]], model=model)
        for count, steps in enumerate([[moving], [moving, all_but(model, "mu_strength")]], 1):
            assert mixzoo.metrics.adjusted_rand_index(first_labels(steps), z) == 1 and len(searches) == count
        first_labels([moving], initvals={"mu_strength": 0.7})
        first_labels([moving, all_but(model, "mu_strength")], initvals={"weights": np.array([0.3, 0.7])})
    assert len(searches) == 2


@pytest.mark.slow
def test_each_chain_of_a_hand_step_has_its_own_repeatable_draws():
    model = declared("sal", noise=True)
    steps = [all_but(model, "W"), GIGGibbs([model["W"]], model=model)]
    first, second = (run(model, steps, 4, chains=2, cores=1).posterior["W"].values for _ in range(2))
    assert (first == second).all() and (first[0] != first[1]).all()


def test_a_step_that_cannot_know_the_conditional_says_so():
    with declared("gsn") as model, pytest.raises(ValueError, match="whole number.*MixtureGibbs"):
        GIGGibbs([model["n"]])
    with declared("sal") as model:
        for arguments in [{"vars": [model["mu_strength"]]}, {"vars": [model["W"]], "order": 0.0}]:
            with pytest.raises(TypeError, match="needs all of order, chi and psi"):
                GIGGibbs(**arguments)
        with pytest.raises(ValueError, match="thin must be"):
            MixtureGibbs(thin=0)
    with mixzoo.sal_mixture(two_groups("sal", 20)[0], 2) as model:
        pm.Potential("light", -model["W"].sum())
        with pytest.raises(TypeError, match="no term of your own"):
            GIGGibbs([model["W"]])


def test_a_frozen_model_is_sampled_and_fitted_as_the_original_is():
    frozen = freeze_dims_and_data(declared("sal"))
    idata = run(frozen, [all_but(frozen, "W"), GIGGibbs([frozen["W"]], model=frozen)], 20)
    np.testing.assert_array_equal(mixzoo.Fit.from_idata(frozen, idata).labels, by_fit("sal").labels)
    fit = mixzoo.fit(frozen, chains=1, starts=2, random_seed=1, progressbar=False)
    np.testing.assert_array_equal(fit.idata.posterior["mu"], by_fit("sal").idata.posterior["mu"])
