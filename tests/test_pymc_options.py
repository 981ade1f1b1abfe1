"""What a PyMC user sets or adds is honoured, and never misread."""

import numpy as np
import pymc as pm
import pytest

import mixzoo
from tests.families import QUICK, two_groups

X, Z = two_groups("t", 40)
SHORT = QUICK | {"draws": 10, "tune": 10, "starts": 1}


@pytest.mark.slow
def test_target_accept_reaches_the_step_of_an_edited_variable(monkeypatch):
    asked, build = [], pm.NUTS.__init__

    def record(step, *arguments, **options):
        asked.append(options.get("target_accept"))
        build(step, *arguments, **options | {"max_treedepth": 1, "early_max_treedepth": 1})

    monkeypatch.setattr(pm.NUTS, "__init__", record)
    with mixzoo.gaussian_mixture(X, 2) as model:
        pm.Potential("even", -model["weights"].var())
    idata = pm.sample(2, tune=2, chains=1, model=model, target_accept=0.93, random_seed=1, quiet=True)
    assert asked == [0.93]
    assert mixzoo.metrics.adjusted_rand_index(idata.posterior["z"].values[0, 0], Z) == 1


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_chains_begin_at_an_initial_value(order):
    model, centres = mixzoo.t_mixture(X, 2), np.array([[9.0, 20.0], [20.0, 9.0]])[order]
    model.set_initval(model["mu"], centres)
    idata = pm.sample(2, tune=0, chains=1, model=model, random_seed=1, quiet=True)
    np.testing.assert_allclose(idata.posterior["mu"][0, 0], centres, atol=2)


def test_fit_begins_at_an_initial_value_too():
    """Nothing but the start can leave one component with every row."""
    model = mixzoo.gaussian_mixture(X, 2, priors={"Sigma": np.eye(2), "mu": pm.Normal.dist(0, 1e4)})
    model.set_initval(model["mu"], [[14.0, 14.0], [900.0, 900.0]])
    assert not mixzoo.fit(model, **SHORT).labels.any()
    with pytest.raises(ValueError, match="EM cannot.*initial value"):
        mixzoo.fit(model, method="em")


def test_a_users_own_alpha_does_not_steer_relabelling():
    with mixzoo.gaussian_mixture(X, 2) as model:
        idata = mixzoo.fit(model, **SHORT).idata
        pm.Normal("alpha", 0, 1e3, dims=("component", "feature"))
    mu = idata.posterior["mu"]
    idata.posterior["alpha"] = mu.copy(data=np.random.default_rng(0).normal(0, 1e3, mu.shape))
    np.testing.assert_array_equal(mixzoo.Fit.from_idata(model, idata).idata.posterior["mu"], mu)
    idata.posterior.attrs.clear()
    np.testing.assert_array_equal(mixzoo.relabel(idata).posterior["mu"], mu)
    with pytest.raises(ValueError, match="lacks.*kappa"):
        mixzoo.relabel(idata, "nig")
