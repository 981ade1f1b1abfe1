"""Every way to draw z gives its exact conditional, also where the chords of a law are far from it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.evaluate import evaluate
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
}


def scores(family, kernel, overshooting):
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
        run_stages(sampler.chain, stages)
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
@pytest.mark.parametrize("kernel", [draw_allocations, draw_enveloped_allocations], ids=["plain", "enveloped"])
@pytest.mark.parametrize("overshooting", [False, True])
def test_labels_follow_their_conditional(family, kernel, overshooting):
    least_likely, restlessness = scores(family, kernel, overshooting)
    assert least_likely > 1e-5
    assert restlessness > 1.1 if overshooting else restlessness == pytest.approx(1, abs=0.01)
