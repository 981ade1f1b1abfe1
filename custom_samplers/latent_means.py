"""Each row's expected latent, given the row and the parameters."""

from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.em.expectation import describe_rows, fill_memberships
from mixzoo.custom_samplers.problem import Problem, new_chain
from mixzoo.custom_samplers.sampler import run_stages


def _has_mean(problem: Problem, shape: float, q: float, observed: np.ndarray) -> np.ndarray:
    """Given a row, w is GIG(order - d / 2, chi + delta, psi + q). Where the last is 0, its tail is a power."""
    if problem.law.mixing is None:
        return np.ones(observed.size, bool)
    order, _, psi = problem.design.mixing[0] + shape * problem.design.mixing[1]
    return (psi + q > 0) | (order - observed / 2 < -1)


def _exact_rows(problem: Problem, draws: np.ndarray) -> np.ndarray:
    n, k = len(problem.y), problem.design.k
    chain, preparation = (
        new_chain(problem, sampling=False),
        schedule.link(problem, schedule.preparation(problem)),
    )
    totals, memberships, rows = np.zeros((2, n)), np.zeros((k + problem.design.noisy, n)), problem.rows
    for flat in draws:
        chain.now.flat[:] = flat
        run_stages(chain, preparation)
        fill_memberships(chain, np.ones(n), memberships)
        for j, chances in enumerate(memberships[:k]):
            terms = describe_rows(chain, j, True, with_mean=True)
            exists = _has_mean(
                problem, chain.now.shape[j], chain.factorised.q[j], rows.observed[rows.pattern]
            )
            expected = np.array([np.where(exists, terms.w, np.inf), terms.inverse_w])
            totals += chances * np.where(chances > 0, expected, 0.0)
    return totals[:, np.argsort(rows.source)] / len(draws)


def latent_means(problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(2, n): E[w] and E[1 / w], over the components and the draws, given that the row is not noise.

    Missing cells are integrated out, and the true values of intervals are simulated.
    """
    problem = replace(problem, noise=np.full(len(problem.y), -np.inf))
    if not problem.parts.recording.imputed:
        return _exact_rows(problem, draws)
    copies = (
        _exact_rows(problem.parts.recording.completed(problem, flat[None], rng), flat[None]) for flat in draws
    )
    return np.mean([each.reshape(2, -1, len(problem.y)).mean(axis=1) for each in copies], axis=0)
