"""The skew-t: its Bessel function, its density against quadrature, its limits, and tails too heavy for a mean."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import mixzoo
from benchmarks import boxes
from benchmarks.simulations import Mixture
from mixzoo.custom_samplers.maths.real_bessel import log_bessel_of_small_order
from mixzoo.models.recording import Intervals
from tests.families import NO_COMPILING, quick_fit
from tests.test_exact_densities import SIGMA, compiled_logp, pytensor_logp

ROWS = np.array([[1.0, 2.0], [0.5, 1.0], [3.0, 7.0], [-4.0, 2.5], [60.0, 25.0], [-300.0, 100.0]])


def both_back_ends(parameters, x):
    return pytensor_logp(mixzoo.SkewT, parameters, x), compiled_logp("skew_t", parameters, x)


def by_quadrature(x, mu, Sigma, alpha, nu):
    """The definition, integrated over log W on either side of its peak."""
    normal, mixing = stats.multivariate_normal(cov=Sigma), stats.invgamma(nu / 2, scale=nu / 2)

    def log_integrand(t):
        w = np.exp(t)[:, None]
        return normal.logpdf((x - mu - w * alpha) / w**0.5) + mixing.logpdf(w[:, 0]) + (1 - len(x) / 2) * t

    t = np.linspace(-20, 100, 2001)
    values = log_integrand(t)
    first, last = np.flatnonzero(values > values.max() - 40)[[0, -1]]
    t = np.linspace(t[first - 1], t[last + 1], 2001)
    values = log_integrand(t)
    return values.max() + np.log(integrate.simpson(np.exp(values - values.max()), x=t))


def one_component(n, alpha, nu):
    return Mixture("skew_t", n, [1.0], {"mu": [[1, 2]], "Sigma": [SIGMA], "alpha": [alpha], "nu": [nu]})


@pytest.mark.parametrize("order", [-1.7, -0.5, 0.0, 1e-9, 0.3, 0.5, 1.0, 1 + 1e-7, 1.49, 7.2, 12.0])
def test_the_bessel_function_matches_scipy(order):
    x, out = np.geomspace(1e-12, 1e8, 200), np.empty(200)
    log_bessel_of_small_order(order, x, out, np.empty((4, x.size)))
    expected = order * np.log(x / 2) + np.log(special.kve(order, x)) - x
    np.testing.assert_allclose(out, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("d", "nu", "size"),
    [
        (1, 0.3, 1),
        (1, 1, 1e-5),
        (2, 2, 0.1),
        (2, 5.3, 8),
        (2, 21.9, 1),
        (2, 22, 1),
        (8, 3.7, 1),
        (30, 400, 0.3),
    ],
)
def test_the_density_matches_quadrature(d, nu, size):
    rng = np.random.default_rng(d)
    mu, alpha = rng.normal(size=(2, d))
    parameters = {"mu": mu, "Sigma": 0.4 + 0.9 * np.eye(d), "alpha": size * alpha, "nu": nu}
    x = mu + np.vstack([np.outer([0, 1, -5, 100], alpha), rng.normal(size=(3, d)) * [[0.1], [2], [50]]])
    expected = [by_quadrature(row, **parameters) for row in x]
    for found in both_back_ends(parameters, x):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("nu", [0.2, 4.0, 50.0])
@pytest.mark.parametrize("size", [0.0, 1e-14])
def test_without_a_drift_it_is_the_t(nu, size):
    expected = stats.multivariate_t([1, 2], SIGMA, nu).logpdf(ROWS)
    for found in both_back_ends({"mu": [1, 2], "Sigma": SIGMA, "alpha": [size, 0], "nu": nu}, ROWS):
        np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("nu", [1e11, 1e30])
def test_at_huge_nu_it_is_a_shifted_normal(nu):
    expected = stats.multivariate_normal([2, 2.5], SIGMA).logpdf(ROWS[:4])
    for found in both_back_ends({"mu": [1, 2], "Sigma": SIGMA, "alpha": [1, 0.5], "nu": nu}, ROWS[:4]):
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("nu", [0.5, 5000.0])
def test_the_gradients_hold_where_there_is_no_drift(nu):
    t = pt.dvector("t")
    dist = mixzoo.SkewT.dist([1, 2], SIGMA, t[:2], nu * pt.exp(t[2]))
    logp = pm.logp(dist, ROWS[:4]).sum()
    at = pytensor.function([t], [logp, pytensor.grad(logp, t)], mode=NO_COMPILING)
    differences = [(at(step)[0] - at(-step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(at(np.zeros(3))[1], differences, rtol=1e-5)


def test_an_infinite_nu_is_refused():
    with pytest.raises(ValueError, match="nu"):
        mixzoo.skew_t_mixture(ROWS, 1, priors={"nu": np.inf})


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "nu"), [([1.5, -0.5], 6.0), ([0.5, 0.5], 2.5)])
def test_alpha_and_nu_are_recovered(alpha, nu):
    x = one_component(4000, alpha, nu).draw(0)[0]
    runs = ({"method": method, "tune": 400} for method in ("mcmc", "em"))
    draws, point = (quick_fit(x, 1, "skew_t", run).idata.posterior for run in runs)
    for name, truth in {"alpha": alpha, "nu": nu}.items():
        mean, sd = draws[name].mean(("chain", "draw")).values, draws[name].std(("chain", "draw")).values
        assert (np.abs(mean - truth) < 3 * sd).all() and (sd < 0.1 * np.abs(truth).max()).all()
        assert (np.abs(point[name].values - mean) < sd).all()


@pytest.mark.filterwarnings("ignore::mixzoo.MixzooWarning")
def test_blank_rows_leave_em_alone_though_their_latent_has_no_mean():
    x = one_component(100, [0.05, 0.05], 1.5).draw(0)[0]
    plain, padded = (
        quick_fit(rows, 1, "skew_t", {"method": "em"}, covariance="VVV").idata.posterior
        for rows in (x, np.vstack([x, np.full((3, 2), np.nan)]))
    )
    for name in ("alpha", "nu", "Sigma"):
        np.testing.assert_allclose(padded[name], plain[name], rtol=0.02, atol=0.005)


def test_quadrants_have_their_simulated_shares_though_the_latent_has_no_variance(monkeypatch):
    monkeypatch.setitem(boxes._SHAPES, "skew_t", {"alpha": 0.8, "nu": 3.0})
    component = boxes.Component("skew_t", 2)
    rows = component.draw(50_000, np.random.default_rng(0))
    cut, above = np.median(rows, axis=0), np.array(list(np.ndindex(2, 2)), bool)
    intervals = Intervals(np.where(above, cut, -np.inf), np.where(above, np.inf, cut))
    found = np.exp(component.log_likelihood(np.tile(cut, (4, 1)), intervals))
    np.testing.assert_allclose(found, np.bincount((rows > cut) @ [2, 1]) / len(rows), atol=0.03)
