"""Short runs from many starts. A Gibbs chain rarely leaves its mode, so these decide the answer."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mixzoo.custom_samplers.evaluate import Evaluation, evaluate
from mixzoo.custom_samplers.moves.density import typical_w
from mixzoo.custom_samplers.moves.volume import multiply_size
from mixzoo.custom_samplers.partitions import starting_partitions
from mixzoo.custom_samplers.problem import Problem, new_chain, unflatten
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.state import DRIFT, FIRST

STARTS = 12
PILOT_ROWS = 4000  # larger data is sampled, so that the search takes constant time
_ROWS_PER_PARAMETER = 5
_COMPACT_ROWS = 40  # in place of a number of parameters: every column of a row then informs its own few
_SWEEPS, _KEPT, _THIN = 150, 60, 3
_FEW_INTERVALS, _FEWEST_SCORED = 300, 12
_MOST_NUMBERS = 2_000_000  # in a brief pilot's draws
_LARGE_W = 10.0
_SAME_SCORE, _SAME_LOG_DENSITY = 3.0, 0.01
_GLIMPSE, _ALIKE_LABELS, _ALIKE_LOG_DENSITY = 24, 0.99, 0.05  # sweeps; a share of rows; a mean difference
Mapper = Callable[..., Iterable[Any]]


@dataclass(frozen=True)
class Pilot:
    draws: np.ndarray  # (draws, parameters)
    evaluation: Evaluation  # of the rows that the pilots share
    settled: bool = True  # or it is still on its way to a mode of all the rows

    @property
    def score(self) -> float:
        """WAIC. The likelihood alone would favour modes that overfit."""
        return float(np.nan_to_num(self.evaluation.waic, nan=np.inf))


def pilot_rows(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """A sample of the rows, in which every labelled group appears."""
    n, design, side = len(problem.y), problem.design, problem.design.covariance.side
    size = max(
        PILOT_ROWS, _ROWS_PER_PARAMETER * design.k * (side * (side + 3) // 2 if side else _COMPACT_ROWS)
    )
    if problem.counts is not None:  # samplers cannot weigh rows, so the sample does
        return rng.choice(
            n, int(np.clip(problem.counts.sum(), n, size)), p=problem.counts / problem.counts.sum()
        )
    if n <= size:
        return np.arange(n)
    examples = [np.flatnonzero(problem.known == j)[:20] for j in range(design.k)]
    return np.unique(np.concatenate([rng.choice(n, size, replace=False), *examples]))


def normal_stand_in(problem: Problem) -> Problem:
    """The problem with w = 1 and one coefficient to place each centre, whose Gibbs steps need no start."""
    for part in problem.parts:
        problem = part.stand_in(problem)
    return problem


def settle(
    problem: Problem, flat: np.ndarray, z: np.ndarray, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Parameters that suit a partition."""
    sampler = Sampler(replace(problem, draws_z=False), rng)
    sampler.load(flat)
    sampler.set_latents(z)
    sampler.set_tuning(True)
    return sampler.run(1, sweeps)[0]


def _allow_for_w(problem: Problem, flat: np.ndarray) -> np.ndarray:
    """A normal's parameters, for a law whose w is far above 1."""
    chain, design = new_chain(problem, sampling=False), problem.design
    chain.now.flat[:] = flat
    if design.covariance.free and (w := typical_w(chain, FIRST, FIRST)) > _LARGE_W:
        for j in range(design.k):
            multiply_size(chain, j, 1 / w)
        chain.now.strength[design.coefficients.draws_strength > 0] /= w
    return chain.now.flat


def starting_point(problem: Problem, z: np.ndarray, attempt: int, rng: np.random.Generator) -> np.ndarray:
    flat, design = settle(normal_stand_in(problem), problem.initial, z, 12, rng), problem.design
    if problem.law.restarts and design.shape.free and design.coefficients.free[DRIFT]:
        shape, mean_w = problem.law.restarts[attempt % len(problem.law.restarts)]
        parts, (low, high) = unflatten(design, flat), design.shape.limits.T
        parts["shape"][:] = np.where((low < shape) & (shape < high), shape, parts["shape"])
        parts["coefficients"][DRIFT] /= mean_w
    return settle(problem, _allow_for_w(problem, flat), z, 20, rng)


def _scoring_step(problem: Problem, draws: int) -> int:
    """Integrating over intervals costs many sweeps a draw, so with many of them only some draws are scored."""
    return min(1 + problem.parts.recording.imputed // _FEW_INTERVALS, max(draws // _FEWEST_SCORED, 1))


def scored(problem: Problem, draws: np.ndarray) -> Pilot:
    return Pilot(draws, evaluate(problem, draws[:: _scoring_step(problem, len(draws))]))


def _tuning_sampler(problem: Problem, flat: np.ndarray, rng: np.random.Generator) -> Sampler:
    sampler = Sampler(problem, rng)
    sampler.load(flat)
    sampler.set_tuning(True)
    return sampler


def run_pilot(problem: Problem, flat: np.ndarray, rng: np.random.Generator, length: int = 1) -> Pilot:
    sampler = _tuning_sampler(problem, flat, rng)
    sampler.run(1, _SWEEPS * length)
    return scored(problem, sampler.run(_KEPT * length, _THIN))


def run_brief_pilot(problem: Problem, flat: np.ndarray, rng: np.random.Generator) -> Pilot:
    """For a draw that is too large to keep many of."""
    sampler = _tuning_sampler(problem, flat, rng)
    sampler.run(1, _SWEEPS // 3)
    return scored(
        problem, sampler.run(int(np.clip(_MOST_NUMBERS // flat.size, _FEWEST_SCORED, _KEPT)), _THIN)
    )


def _found_one_mode(pilots: list[Pilot]) -> bool:
    """Whether they give each row the same density, so that longer runs would have nothing to rank."""
    log_densities = np.array([pilot.evaluation.log_mean for pilot in pilots])
    scores, spread = [pilot.score for pilot in pilots], float(log_densities.std(axis=0).mean())
    return max(scores) - min(scores) < _SAME_SCORE and spread < _SAME_LOG_DENSITY


def _count_alike(glimpses: Sequence[Evaluation]) -> Counter[int]:
    """The sets that give nearly all rows the same density and companions, each counted under its best fit."""
    labels, counts = [glimpse.probabilities.argmax(axis=1) for glimpse in glimpses], Counter[int]()

    def alike(one: int, other: int) -> bool:
        k = glimpses[one].probabilities.shape[1]
        table = np.bincount(labels[one] * k + labels[other], minlength=k * k).reshape(k, k)
        agreed = table[linear_sum_assignment(table, maximize=True)].sum() / table.sum()
        return (
            agreed > _ALIKE_LABELS
            and np.abs(glimpses[one].log_mean - glimpses[other].log_mean).mean() < _ALIKE_LOG_DENSITY
        )

    for place in sorted(range(len(glimpses)), key=lambda place: -glimpses[place].totals.mean()):
        counts[next((best for best in counts if alike(best, place)), place)] += 1
    return counts


def run_pilots(
    problem: Problem,
    rng: np.random.Generator,
    starts: int,
    mapper: Mapper = map,
    grow: Callable[[np.random.Generator], np.ndarray | None] | None = None,
) -> list[Pilot]:
    """Pilots from up to `starts` partitions and from what `grow` gives, best first.

    Of those that soon fall together, only one goes on. Leaders that differ run again, longer.
    """
    partitions = starting_partitions(problem, starts, rng)
    count = max(len(partitions), min(len(problem.law.restarts), starts))

    def begin(attempt: int, rng: np.random.Generator) -> tuple[Sampler, Evaluation]:
        flat = grow(rng) if grow and attempt < 0 else None
        if flat is None:
            flat = starting_point(problem, partitions[attempt % len(partitions)], attempt, rng)
        sampler = _tuning_sampler(problem, flat, rng)
        draws = sampler.run(_GLIMPSE)[-_GLIMPSE // 2 :: 2 * _scoring_step(problem, _GLIMPSE)]
        return sampler, evaluate(problem, draws)

    def finish(sampler: Sampler) -> Pilot:
        sampler.run(1, _SWEEPS - _GLIMPSE)
        return scored(problem, sampler.run(_KEPT, _THIN))

    def extend(pilot: Pilot, rng: np.random.Generator) -> Pilot:
        return run_pilot(problem, pilot.draws[-1], rng, length=3)

    attempts = range(-1 if grow else 0, count)  # growth takes longest, so it goes first
    samplers, glimpses = zip(*mapper(begin, attempts, rng.spawn(len(attempts))), strict=True)
    followers = _count_alike(glimpses)
    finished = zip(mapper(finish, [samplers[best] for best in followers]), followers.values(), strict=True)
    ranked = sorted(finished, key=lambda pair: pair[0].score)
    pilots, ahead = [pilot for pilot, _ in ranked], np.cumsum([0, *(size for _, size in ranked[:-1])])
    leaders = int((ahead < len(attempts) // 3).sum())
    if leaders > 1 and not _found_one_mode(pilots[:leaders]):
        finalists = mapper(extend, pilots[:leaders], rng.spawn(leaders))
        pilots[:leaders] = sorted(finalists, key=lambda pilot: pilot.score)
    return pilots
