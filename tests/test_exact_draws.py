"""Exactness check 2: each random variate against its exact CDF, and the elementary functions."""

import math

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from mixzoo.custom_samplers import ARMS, GIGGibbs
from mixzoo.custom_samplers.laws import geometric, hyperbolic, student
from mixzoo.custom_samplers.maths import elementary, random
from mixzoo.custom_samplers.maths.arms import arms_sampler
from mixzoo.custom_samplers.maths.bessel import log_bessel_power
from mixzoo.custom_samplers.maths.overrelaxation import overrelax_gamma
from tests.families import NO_COMPILING

DRAWS, LEVEL = 20_000, 1e-4


def stream():
    return random.new_streams(5, 1)[0]


def draw_latents(draw, mixing, shape, d, q, delta):
    out = np.empty(delta.size)
    draw(np.array(mixing, float), shape, d, q, delta, out, np.empty((4, delta.size)), stream())
    return out


def gig_cdf_of_log(order, chi, psi):
    """By quadrature: first over a wide range, then finely where the mass is."""
    t = np.linspace(-60, 40, 200_001)
    for _ in range(2):
        log_density = order * t - (chi * np.exp(-t) + psi * np.exp(t)) / 2
        grid, density = t, np.exp(log_density - log_density.max())
        t = np.linspace(*t[density > 1e-18][[0, -1]], t.size)
    return lambda x: np.interp(x, grid, (density.cumsum() - density / 2) / density.sum())


@pytest.mark.parametrize("chi", [1e-12, 1e-6, 1e-2, 1.0, 1e2, 1e6])
@pytest.mark.parametrize("order", [-12.5, -1.0, -0.5, 0.0, 0.5, 14.0])
@pytest.mark.parametrize(
    ("draw", "count"),
    [(hyperbolic.draw_latent, DRAWS), (hyperbolic.draw_latent_by_arms, 4000)],
    ids=["exact", "arms"],
)
def test_gig_draws_follow_the_cdf(draw, count, order, chi):
    w = draw_latents(draw, [[order + 1, 0, 2.5], [0, 0, 0]], 0.0, 2, 0.0, np.full(count, chi))
    assert stats.kstest(np.log(w), gig_cdf_of_log(order, chi, 2.5)).pvalue > LEVEL


@pytest.mark.parametrize("p", [0.001, 0.05, 0.5, 0.95])
@pytest.mark.parametrize(
    ("d", "q", "delta"),
    [
        (1, 0.0, 0.0),
        (2, 0.3, 4.0),
        (8, 0.01, 900.0),
        (3, 25.0, 1e6),
        (2, 20.0, 31.0),
        (3, 20.0, 70.0),
        (3000, 0.0, 1e5),
    ],
)
def test_geometric_counts_follow_the_cdf(p, d, q, delta):
    n = np.arange(1, 200_000)
    log_terms = -(d * np.log(n) + delta / n + (q - 2 * np.log1p(-p)) * n) / 2
    cdf = np.append(0, special.softmax(log_terms).cumsum())
    draws = draw_latents(geometric.draw_latent, np.zeros((2, 3)), p, d, q, np.full(3000, delta)).astype(int)
    assert (
        stats.kstest(np.random.default_rng(0).uniform(cdf[draws - 1], cdf[draws]), "uniform").pvalue > LEVEL
    )
    series = geometric.log_series_each(*np.array([[delta], [q - 2 * np.log1p(-p)], [d]]))
    assert series == pytest.approx(special.logsumexp(log_terms), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("shape", [0.2, 1.0, 3.5, 500.0])
def test_gamma_draws_follow_the_cdf(shape):
    out = np.empty(DRAWS)
    random.fill_gamma(stream(), shape, np.full(DRAWS, 2.0), out)
    assert stats.kstest(2 * out, stats.gamma(shape).cdf).pvalue > LEVEL


@pytest.mark.parametrize("shape", [1.0, 3.5, 40.0])
def test_the_gamma_squeeze_accepts_only_what_the_whole_test_does(shape):
    out, counter = np.empty(DRAWS), stream()[0]
    random.fill_gamma(stream(), shape, np.ones(DRAWS), out)
    counters = counter + np.arange(DRAWS, dtype=np.uint64) * random.advance(np.uint64(0), 3)
    attempts = np.array([random._attempt_gamma(shape, 1.0, 0.0, each) for each in counters])
    level = shape - 1 / 3
    proposals = (
        level * (1 + np.array([random.normal_at(each, 0) for each in counters]) / (3 * level**0.5)) ** 3
    )
    assert (attempts < 0).any()
    assert np.array_equal(np.isclose(out, proposals, rtol=1e-9, atol=0), attempts >= 0)


@pytest.mark.parametrize("shape", [0.5, 3.0, 400.0])
def test_overrelaxed_gammas_keep_the_cdf_and_cross_the_mode(shape):
    source, before = stream(), np.random.default_rng(0).gamma(shape, size=DRAWS)
    after = [overrelax_gamma(source, shape, value) for value in before]
    assert stats.kstest(after, stats.gamma(shape).cdf).pvalue > LEVEL
    assert (stats.spearmanr(before, after).statistic < -0.5) == (shape >= 3)


def test_the_quick_exp_lies_just_above_exp():
    x = -np.random.default_rng(0).exponential(30, DRAWS)
    ratios = np.array([elementary.exp_above(value) for value in x]) / np.exp(x)
    assert ratios.min() > 1 and ratios.max() < elementary.EXP_ABOVE_RATIO


@pytest.mark.parametrize("size", [1, 7, 256])
@pytest.mark.parametrize(("nu", "typical"), [(0.3, 1.0), (5.0, 3.0), (5.0, 1e80), (1e9, 3.0)])
def test_students_likelihood_is_the_sum_of_its_densities(size, nu, typical):
    delta, (each, summed) = np.random.default_rng(0).exponential(typical, size), np.empty((2, size))
    for law, out in ((student.log_density, each), (student.log_likelihood, summed)):
        law(np.zeros((2, 3)), nu, 3, 0.0, delta, np.zeros(size), out, np.empty((4, size)))
    assert summed[0] == pytest.approx(each.sum(), rel=1e-12)


def test_normal_draws_follow_the_cdf_and_are_uncorrelated():
    draws = random.normals(stream(), 1_000_000)
    assert stats.kstest(draws, "norm").pvalue > LEVEL
    assert abs(np.corrcoef(draws[1:] ** 2, draws[:-1] ** 2)[0, 1]) < 4e-3


@pytest.mark.parametrize("concentration", [1e-3, 2.0, 40.0])
def test_axial_angles_are_half_von_mises(concentration):
    source = stream()
    angles = [random.axial_angle(source, concentration) for _ in range(DRAWS)]
    assert stats.kstest(2 * np.array(angles), stats.vonmises(concentration / 2).cdf).pvalue > LEVEL


def test_arms_corrects_its_envelope_on_a_density_with_two_modes():
    """One update from an exact draw must be an exact draw. The abscissae miss the narrow mode."""
    update = arms_sampler(
        lambda x, _: math.log(math.exp(-(x**2) / 2) + 5 * math.exp(-(((x - 3) / 0.2) ** 2) / 2))
    )
    rng, source = np.random.default_rng(0), stream()
    starts = np.where(rng.random(5000) < 0.5, rng.normal(size=5000), rng.normal(3, 0.2, 5000))
    ends = np.array(
        [update(source, x, np.array([-2.0, -0.5, 0.5, 1.5, 5.0]), -10.0, 10.0, None) for x in starts]
    )
    assert stats.kstest(ends, lambda x: (special.ndtr(x) + special.ndtr((x - 3) / 0.2)) / 2).pvalue > LEVEL
    assert 0.3 < np.mean(ends != starts) < 0.99


@pytest.mark.slow
def test_the_steps_sample_a_users_own_model():
    with pm.Model():
        w = pm.Gamma("w", 1.5, 1.0)
        pm.Normal("y", 0, pm.math.sqrt(w), observed=2.0)
        share = pm.Beta("share", 2, 5)
        slow = {"compile_kwargs": {"mode": NO_COMPILING}}
        steps = [GIGGibbs([w], order=1.0, chi=4.0, psi=2.0, **slow), ARMS([share], **slow)]
        draws = pm.sample(1000, tune=100, chains=1, step=steps, random_seed=1, quiet=True, **slow).posterior
    assert stats.kstest(np.log(draws["w"][0]), gig_cdf_of_log(1.0, 4.0, 2.0)).pvalue > LEVEL
    assert stats.kstest(draws["share"][0], stats.beta(2, 5).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("ours", "exact", "x"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 700, 2001)),
        (elementary.log, np.log, np.geomspace(1e-300, 1e300, 2000)),
        (elementary.log, np.log, np.linspace(0.5, 2, 2000)),
        (elementary.log1p, np.log1p, np.geomspace(1e-20, 1e20, 2000)),
        (elementary.expm1, np.expm1, np.append(np.linspace(-3, 3, 2001), [-1e9, -800, 1e-110, -1e-9])),
        (elementary.sine, np.sin, np.linspace(-np.pi / 2, np.pi / 2, 2000)),
        (elementary.log_normal_cdf, special.log_ndtr, np.append(-np.geomspace(1e-3, 1e4, 2000), [0.5, 1.0])),
    ],
)
def test_elementary_functions_are_accurate(ours, exact, x):
    np.testing.assert_allclose([ours(value) for value in x], exact(x), rtol=5e-14)


@pytest.mark.parametrize("order", [0.0, 0.5, 1.0, 1.5, 2.0, 6.5, 14.0])
def test_bessel_function_is_accurate(order):
    x = np.geomspace(1e-8, 1e6, 3000)
    out = np.empty(x.size)
    log_bessel_power(order, x, out, np.empty(x.size))
    np.testing.assert_allclose(out, np.log(special.kve(order, x) * x**order) - x, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("order", [0.3, 1.25, 2.75, -0.5])
def test_bessel_function_refuses_the_orders_that_it_cannot_compute(order):
    with pytest.raises(ValueError, match="only the orders"):
        log_bessel_power(order, np.ones(3), np.empty(3), np.empty(3))
