"""Every way to draw z gives its exact conditional, also where its proposals are far from it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.evaluate import evaluate
from mixzoo.custom_samplers.maths import single
from mixzoo.custom_samplers.moves import rounded
from mixzoo.custom_samplers.moves.allocate import draw_allocations
from mixzoo.custom_samplers.moves.enveloped import draw_enveloped_allocations
from mixzoo.custom_samplers.parts.weights import allocation
from mixzoo.custom_samplers.sampler import Sampler, run_stages
from mixzoo.models.building import build_spec
from mixzoo.models.lowering import lower

COPIES, ROUNDS = 200, 100
ONES = np.ones((3, 1, 1))
#: The rows lie between two modes of each GSN, and at the cusp of each SAL. The last is beyond the knots.
CASES = {
    "gsn": (
        [*np.linspace(16, 18.5, 30), 1e5],
        {"origin": 0, "priors": {"mu": [[12.0], [12.2], [11.7]], "Sigma": ONES, "p": 0.5}},
    ),
    "sal": (
        [*np.linspace(-0.1, 0.1, 30), 1e5],
        {
            "priors": {"mu": [[0.0], [0.03], [-0.5]], "alpha": [[1.0], [-9.0], [0.0]], "Sigma": ONES},
            "noise": True,
        },
    ),
    "t": (
        [*np.linspace(-4, 4, 30), 1e5],
        {"priors": {"mu": [[0.0], [1.0], [-2.0]], "Sigma": ONES, "nu": [3.0, 30.0, 8.0]}, "noise": True},
    ),
}


def scores(family, kernel, overshooting, interpreted=False):
    """The tail probability of the least likely count; and how often labels changed, relative to plain Gibbs."""
    points, options = CASES[family]
    problem = lower(build_spec(np.repeat(points, COPIES), 3, family, {"resolution": 0, **options}))
    exact, rng = evaluate(problem, problem.initial[None]).probabilities, np.random.default_rng(0)
    sampler = Sampler(problem, 1)
    sampler.chain.overshooting[0] = overshooting
    stages = schedule.link(problem, [replace(allocation(problem)[0], kernel=kernel)])
    counts, changed = np.zeros(exact.shape), []
    for _ in range(ROUNDS):
        before = (exact.cumsum(axis=1)[:, :-1] < rng.random((len(exact), 1))).sum(axis=1)
        sampler.set_latents(before)
        kernel.py_func(sampler.chain, 0) if interpreted else run_stages(sampler.chain, stages)
        after = sampler.latents()[0]
        counts[np.arange(len(exact)), after] += 1
        changed.append(np.mean(before != after))
    counts, exact, trials = (
        counts.reshape(len(points), COPIES, -1).sum(axis=1),
        exact[::COPIES],
        COPIES * ROUNDS,
    )
    tails = np.minimum(stats.binom.cdf(counts, trials, exact), stats.binom.sf(counts - 1, trials, exact))
    return tails.min(), np.mean(changed) / np.mean(1 - (exact**2).sum(axis=1))


@pytest.mark.parametrize("family", CASES)
@pytest.mark.parametrize("proposed", [False, True])
@pytest.mark.parametrize("overshooting", [False, True])
def test_labels_follow_their_conditional(family, proposed, overshooting):
    proposing = rounded.draw_rounded_allocations if family == "t" else draw_enveloped_allocations
    least_likely, restlessness = scores(family, proposing if proposed else draw_allocations, overshooting)
    assert least_likely > 1e-5
    assert restlessness > 1.1 if overshooting else restlessness == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("overshooting", [False, True])
@pytest.mark.parametrize(("bound", "corrected"), [(0.3, True), (1e-4, False)])
def test_errors_within_the_bound_are_corrected(monkeypatch, overshooting, bound, corrected):
    """Rounding is too slight for any count to show, so the terms are spoiled on purpose."""
    honest = rounded._exponentiate

    def spoiled(logs, size, terms, sums):
        honest(logs, size, terms, sums)
        terms *= np.exp([[0.29], [-0.29], [0.0], [0.1]])
        sums[:size] = terms[:, :size].sum(axis=0)

    monkeypatch.setattr(rounded, "_exponentiate", spoiled)
    monkeypatch.setattr(
        rounded, "_error_bound", lambda constants, largest, d: bound if largest < 50 else np.inf
    )
    least_likely, _ = scores("t", rounded.draw_rounded_allocations, overshooting, interpreted=True)
    assert (least_likely > 1e-5) == corrected


@pytest.mark.parametrize(
    ("d", "nu", "narrowest", "options"),
    [
        (1, 0.5, 1e-3, {}),
        (2, 400.0, 1.0, {"noise": True}),
        (7, 4.0, 0.02, {"batches": np.arange(700) % 2}),
        (30, 40.0, 0.3, {"samples": np.arange(700) % 3}),
    ],
)
def test_rounding_stays_within_its_bound(monkeypatch, d, nu, narrowest, options):
    rng = np.random.default_rng(d)
    roots = np.linalg.qr(rng.normal(size=(3, d, d)))[0] * np.geomspace(narrowest, 1, d)
    centres, z = rng.normal(size=(3, d)), rng.integers(3, size=700)
    x = centres[z] + np.matvec(roots[z], rng.standard_t(4, (700, d)))
    priors = {"mu": centres, "Sigma": roots @ roots.mT, "nu": nu}
    sampler, shares = Sampler(lower(build_spec(x, 3, "t", {"priors": priors, **options})), 1), []

    def check(chain, z, before, block, bound, shard):
        possible = np.argwhere(block[-1][:, : z.size] > 0)
        shares.extend(abs(rounded._log_excess(chain, j, i, block, shard)) / bound for j, i in possible)

    monkeypatch.setattr(rounded, "_correct", check)
    rounded.draw_rounded_allocations.py_func(sampler.chain, 0)
    assert len(shares) >= 700
    assert 0 < max(shares) < 1


def test_single_precision_functions_keep_their_bounds():
    x = np.geomspace(1, 1e30, 20_001).astype("f4")
    exact = np.log2(x.astype(float))
    assert (abs([*map(single.log2, x)] - exact) < single.LOG2_ERROR + single.ROUNDING * exact).all()
    x = np.linspace(-124.9, 0, 20_001).astype("f4")
    assert abs([*map(single.exp2, x)] / np.exp2(x.astype(float)) - 1).max() < single.EXP2_ERROR / 2
    assert single.exp2(np.float32(-np.inf)) == 0
