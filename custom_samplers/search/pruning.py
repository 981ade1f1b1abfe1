"""Start with far too many components, and join those that do not pay. With many rows, small groups keep theirs."""

import numpy as np

from mixzoo.custom_samplers.partitions import k_means, numbered_for, standardised
from mixzoo.custom_samplers.pilots import Pilot, normal_stand_in, scored, settle
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.search.growth import component_charge
from mixzoo.custom_samplers.search.proposals import join_losses, pair_off, rank_cuts
from mixzoo.custom_samplers.search.resizing import inherit, resize

_MOST, _ROWS_PER_COLUMN = 64, 8  # components to start with; and the rows that each must have
_SETTLING, _SWEEPS, _SCORED = 3, 12, 3  # in each round
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 16


def most_components(n: int, d: int) -> int:
    return min(n // (_ROWS_PER_COLUMN * (d + 1)), _MOST)


def _run(problem: Problem, flat: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> Pilot:
    sampler = Sampler(problem, rng)
    sampler.load(settle(problem, flat, z, _SETTLING, rng))
    sampler.set_tuning(True)
    return scored(problem, sampler.run(_SWEEPS)[-_SCORED:])


def _descend(
    source: Problem, pilot: Pilot, parents: np.ndarray, z: np.ndarray, rng: np.random.Generator
) -> tuple[Problem, Pilot]:
    problem = resize(source, parents.size)
    return problem, _run(problem, inherit(source.design, pilot.draws[-1], problem.design, parents), z, rng)


def _prune(problem: Problem, pilot: Pilot, coarse: bool, rng: np.random.Generator) -> tuple[Problem, Pilot]:
    y, labelled = standardised(problem), int(problem.known.max(initial=-1)) + 1
    for done in range(_MOST_ROUNDS):
        probabilities, k = pilot.evaluation.probabilities, problem.design.k
        if k == max(labelled, 1):
            break
        shared, charge = probabilities[:, :k].T @ probabilities[:, :k], component_charge(*y.shape)
        excess = join_losses(y, probabilities[:, :k], labelled) - charge
        parents, z = pair_off(probabilities, excess - coarse * shared, labelled, 0, k if done else 0, 0.0)
        # Where components overlap, the loss ignores that the others would make room. A run shows what it is.
        if on_trial := parents.size == k and done >= _FEWEST_ROUNDS:
            parents, z = pair_off(probabilities, excess - shared, labelled, 0, -(-k // 3), 0.0)
            if parents.size == k:
                break
        fewer, successor = _descend(problem, pilot, parents, z, rng)
        lost = pilot.evaluation.totals.mean() - successor.evaluation.totals.mean()
        if on_trial and not lost < (k - parents.size) * charge:
            break
        problem, pilot = fewer, successor
    return problem, pilot


def _split_all(problem: Problem, pilot: Pilot, rng: np.random.Generator) -> tuple[Problem, Pilot]:
    k, z = problem.design.k, pilot.evaluation.probabilities.argmax(axis=1)
    cuts = rank_cuts(standardised(problem), z, k, rng)
    z[z == k] = k + len(cuts)  # noise stays last
    for place, cut in enumerate(cuts):
        z[cut.rows[problem.known[cut.rows] < 0]] = k + place
    return _descend(problem, pilot, np.array([*range(k), *(cut.component for cut in cuts)]), z, rng)


def prune_from_many(
    problem: Problem, rng: np.random.Generator, within: np.ndarray | None = None, coarse: bool = False
) -> Pilot:
    """A component must gain twice its charge in deviance, and if `coarse`, 2 more for each row that it shares.

    The start is k-means, with each column in units of its spread `within` components, as a share of its whole
    spread. Without that it is blind to narrow groups, so what is left is cut up anew and pruned again.
    """
    most = max(most_components(*problem.y.shape), int(problem.known.max(initial=-1)) + 2)
    problem = resize(problem, most)
    y = standardised(problem)
    z = numbered_for(
        problem, k_means(y / (1.0 if within is None else np.resize(within, y.shape[1])), most, rng)
    )
    pilot = _run(problem, settle(normal_stand_in(problem), problem.initial, z, _SETTLING, rng), z, rng)
    problem, pilot = _prune(problem, pilot, coarse, rng)
    if within is not None or problem.design.k > most // 2:
        return pilot
    for _ in range((most // problem.design.k).bit_length() - 1):
        problem, pilot = _split_all(problem, pilot, rng)
    return _prune(problem, pilot, coarse, rng)[1]
