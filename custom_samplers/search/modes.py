"""Where the chains of a model with a given k start."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mixzoo.custom_samplers.parts import Kind
from mixzoo.custom_samplers.pilots import (
    STARTS,
    Mapper,
    Pilot,
    pilot_rows,
    run_brief_pilot,
    run_pilots,
    starting_point,
)
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.search.aligning import beginnings
from mixzoo.custom_samplers.search.births import add_small_groups, evaluate_whole
from mixzoo.custom_samplers.search.growth import Growth
from mixzoo.custom_samplers.search.resizing import is_resizable, resize

GROWN_FROM = 4  # components: independent starts find the mode of fewer
_MANY = 12  # from here on they almost never do, and most of them are spared


class Modes(NamedTuple):
    sample: Problem  # on the rows that the pilots saw
    pilots: list[Pilot]  # best first


#: Like `find_modes`.
Search = Callable[[Problem, np.random.Generator, int, Mapper], Modes]


def _crisp_fit(problem: Problem, pilot: Pilot) -> float:
    """The classification likelihood of all rows: a small separate group outranks a second half of a large one."""
    found = evaluate_whole(problem, pilot)
    return float(found.log_mean.sum() + np.log(found.probabilities.max(axis=1)).sum())


def _on_points(problem: Problem) -> Problem:
    """With the point in each interval taken as exact, whose density is many times cheaper than the interval's."""
    if not problem.parts.recording.imputed:
        return problem
    return replace(problem, parts=problem.parts.without(Kind.RECORDING))


def find_modes(
    problem: Problem,
    rng: np.random.Generator,
    starts: int = STARTS,
    mapper: Mapper = map,
    grown: np.ndarray | None = None,
) -> Modes:
    """Independent starts compete with a grown one, which the caller may have at hand."""
    rows, k = pilot_rows(problem, rng), problem.design.k
    sample = problem if rows.size == len(problem.y) else problem.subset(rows)
    if problem.counts is not None:
        sample = replace(problem.subset(rows), counts=None)
    searching = starts > 1 and k > 1 and is_resizable(problem)

    def grow(rng: np.random.Generator) -> np.ndarray | None:
        if grown is not None:
            return grown
        pilot = Growth(_on_points(sample), rng).reach(k)
        return pilot.draws[-1] if pilot else None

    grows = grown is not None or (searching and k >= GROWN_FROM)
    if grows and k >= _MANY:
        starts = max(starts // 6, 1)
    pilots = run_pilots(sample, rng, starts, mapper, grow if grows else None)
    for other in beginnings(sample)[1:] if starts > 1 else ():
        pilots = sorted(
            [*pilots, *run_pilots(other, rng, -(-starts // 2), mapper)], key=lambda each: each.score
        )
    points = _on_points(problem)
    may_have_missed = searching and problem.counts is None and (grows or sample is not problem)
    if may_have_missed and (enriched := add_small_groups(points, rows, pilots[0], rng)):
        exchanged = enriched.pilot
        while surplus := enriched.growth.count(exchanged) - k:
            exchanged = enriched.growth.join(exchanged, surplus, bearable=0.0, crisp=True)
        if _crisp_fit(points, exchanged) > _crisp_fit(points, pilots[0]):
            return Modes(resize(enriched.growth.problem, k), [exchanged])
    return Modes(sample, pilots)


def settle_on(problem: Problem, z: np.ndarray, rng: np.random.Generator) -> Modes:
    """One brief pilot, from this partition of all the rows."""
    rows = pilot_rows(problem, rng)
    whole = rows.size == len(problem.y) and problem.counts is None
    sample = problem if whole else replace(problem.subset(rows), counts=None)
    return Modes(sample, [run_brief_pilot(sample, starting_point(sample, z[rows], 0, rng), rng)])
