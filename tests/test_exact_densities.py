"""Exactness check 1: the PyTensor and the compiled densities against reference values and each other."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import mixzoo
from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.models.building import build_spec
from mixzoo.models.families import sal
from mixzoo.models.lowering import lower_without_rows, with_rows
from tests.families import FAMILIES, NO_COMPILING, every_family

REFERENCED = [name for name, row in FAMILIES.items() if row.distribution.__name__ in mixzoo.__all__]
SIGMA = np.array([[1.0, 0.3], [0.3, 0.8]])


def pytensor_logp(distribution, parameters, x):
    return pm.logp(distribution.dist(**parameters), np.array(x)).eval(mode=NO_COMPILING)


def compiled_logp(family, parameters, x, pure=False):
    """Of a one-component mixture with every parameter fixed."""
    x = np.array(x)
    data = np.random.default_rng(0).lognormal(size=(20, x.shape[1]))
    spec = build_spec(data, 1, family, {"priors": parameters, **({"origin": 0} if family == "gsn" else {})})
    problem = with_rows(spec, lower_without_rows(spec), x)
    if pure:
        problem.design.mixing[problem.design.mixing == sal.EPSILON] = 0
    return evaluate(problem, problem.initial[None]).log_mean + spec.frame.log_jacobian(x)


@pytest.mark.parametrize("family", [name for name in REFERENCED if name != "skew_t"])
def test_densities_match_the_reference(family, reference_densities):
    """The skew-t's reference is quadrature, in test_skew_t.py."""
    distribution = FAMILIES[family].distribution
    for case in reference_densities[distribution.__name__]:
        parameters, x = case["parameters"], case["x"]
        np.testing.assert_allclose(
            pytensor_logp(distribution, parameters, x), case["logp"], rtol=1e-10, atol=1e-10
        )
        np.testing.assert_allclose(
            compiled_logp(family, parameters, x, pure=True), case["logp"], rtol=1e-10, atol=1e-10
        )


@every_family
def test_the_two_back_ends_agree(family):
    row = FAMILIES[family]
    parameters = {"mu": [1.0, 2.0], "Sigma": SIGMA, **row.parameters}
    x = np.random.default_rng(0).standard_t(2, (300, 2)) * 3
    expected = pytensor_logp(row.distribution, parameters, x)
    np.testing.assert_allclose(compiled_logp(family, parameters, x, pure=True), expected, rtol=1e-10)


@pytest.mark.parametrize("family", REFERENCED)
def test_draws_follow_the_density_which_integrates_to_one(family):
    row = FAMILIES[family]
    parameters = {
        name: value[:1] if isinstance(value, list) else value for name, value in row.parameters.items()
    }
    parameters |= {"mu": [6.0], "Sigma": [[0.7]]}
    grid = np.linspace(-60, 400, 92_000)
    cdf = integrate.cumulative_trapezoid(
        np.exp(pytensor_logp(row.distribution, parameters, grid[:, None])), grid, initial=0
    )
    draws = pm.draw(row.distribution.dist(**parameters, size=20_000), random_seed=0, mode=NO_COMPILING)
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(draws[:, 0], lambda x: np.interp(x, grid, cdf)).pvalue > 1e-4


@pytest.mark.parametrize("family", REFERENCED)
def test_gradients_match_finite_differences(family):
    row = FAMILIES[family]
    values = {
        name: np.array(value)
        for name, value in {"mu": [1.0, 2.0], "Sigma": np.eye(2), **row.parameters}.items()
    }
    t = pt.dscalar("t")
    x = np.array([[0.5, 1.0], [3.0, 7.0]])
    for moved in values:
        direction = SIGMA if moved == "Sigma" else 1.0
        logp = pm.logp(row.distribution.dist(**values | {moved: values[moved] + t * direction}), x).sum()
        evaluate_at = pytensor.function([t], [logp, pytensor.grad(logp, t)], mode=NO_COMPILING)
        assert evaluate_at(0)[1] == pytest.approx(
            (evaluate_at(1e-6)[0] - evaluate_at(-1e-6)[0]) / 2e-6, rel=1e-5
        )


def test_only_the_mixture_caps_the_pole_of_sal():
    parameters = {"mu": [1.0, 2.0], "Sigma": SIGMA, "alpha": [0.5, 0.0]}
    assert pytensor_logp(mixzoo.SAL, parameters, [1.0, 2.0]) == np.inf
    assert np.isfinite(compiled_logp("sal", parameters, [[1.0, 2.0]]))


def test_box_cox_is_continuous_at_its_special_powers_and_does_not_overflow():
    x = [[1e6, 2.0], [0.5, 1e-6]]
    for lam in (0.0, 1.0, 3.0):
        at, near = (
            {"mu": [1.0, 2.0], "Sigma": SIGMA, "nu": 4.0, "lam": power} for power in (lam, lam + 1e-9)
        )
        expected = pytensor_logp(mixzoo.BoxCoxT, at, x)
        np.testing.assert_allclose(pytensor_logp(mixzoo.BoxCoxT, near, x), expected, rtol=1e-7)
        np.testing.assert_allclose(compiled_logp("tbc", near, x), expected, rtol=1e-7)


def test_inverse_wishart_matches_scipy_at_fractional_degrees_of_freedom():
    dist, reference = mixzoo.InverseWishart.dist(nu=6.5, scale=SIGMA), stats.invwishart(6.5, SIGMA)
    assert pm.logp(dist, np.eye(2)).eval(mode=NO_COMPILING) == pytest.approx(reference.logpdf(np.eye(2)))
    draws = pm.draw(mixzoo.InverseWishart.dist(6.5, SIGMA, size=5000), random_seed=0, mode=NO_COMPILING)
    assert stats.ks_2samp(draws[:, 0, 1], reference.rvs(5000, random_state=0)[:, 0, 1]).pvalue > 1e-4
