"""Where effects by row begin. A first guess takes a group that some rows lack for a shift, so there is a second."""

from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.partitions import starting_partitions
from mixzoo.custom_samplers.pilots import Pilot, pilot_rows, scored, starting_point
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.search.resizing import resize

_FEW, _ROWS_EACH = 8, 100  # components, and the rows that each must have
_PARTITIONS, _SWEEPS, _KEPT = 2, 90, 20  # from each beginning


def beginnings(problem: Problem) -> list[Problem]:
    """The problem as it is; and if that differs, with no effects by row to begin with."""
    unset = problem.initial.copy()
    for warp in problem.parts.warp.members:
        warp.unset(unflatten(problem.design, unset))
    return [problem] if np.array_equal(unset, problem.initial) else [problem, replace(problem, initial=unset)]


def _run(problem: Problem, z: np.ndarray, rng: np.random.Generator) -> Pilot:
    sampler = Sampler(problem, rng)
    sampler.load(starting_point(problem, z, 0, rng))
    sampler.set_tuning(True)
    return scored(problem, sampler.run(_SWEEPS)[-_KEPT:])


def align(problem: Problem, rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """The problem with a few components, and the draws of its best short run."""
    sample = replace(problem.subset(pilot_rows(problem, rng)), counts=None)
    sample = resize(sample, int(np.clip(len(sample.y) // _ROWS_EACH, 2, _FEW)))
    pilots = [
        _run(each, z, rng) for each in beginnings(sample) for z in starting_partitions(each, _PARTITIONS, rng)
    ]
    return sample, min(pilots, key=lambda pilot: pilot.score).draws
