"""Where the chains of a model with a range for k start. They find their own k, so each starts apart."""

from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.partitions import starting_partitions
from mixzoo.custom_samplers.pilots import Mapper, pilot_rows, scored, starting_point
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.search.modes import Modes
from mixzoo.custom_samplers.search.resizing import resize

_FIRST_COMPONENTS, _MOST_STARTS, _SWEEPS = 10, 4, 100


def start_counting(problem: Problem, rng: np.random.Generator, starts: int, mapper: Mapper) -> Modes:
    """From too many components, since spare ones empty far sooner than lacking ones appear."""
    k = min(int(unflatten(problem.design, problem.initial)["k"][0]), _FIRST_COMPONENTS)
    fewer = resize(problem, k)
    rows = pilot_rows(fewer, rng)
    sample = problem if rows.size == len(problem.y) else replace(problem.subset(rows), counts=None)
    partitions = starting_partitions(fewer.subset(rows), min(starts, _MOST_STARTS), rng)

    def run(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sampler = Sampler(sample, rng)
        sampler.load(starting_point(sample, z, 0, rng))
        sampler.set_tuning(True)
        return sampler.run(1, _SWEEPS)[0]

    return Modes(
        sample, [scored(sample, np.array(list(mapper(run, partitions, rng.spawn(len(partitions))))))]
    )
