"""Groups that a sample is too small to show, or that blurring hides, found among all the rows.

They lie where the mixture explains the rows worst, or tight inside a broad group, or two of them share a component.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, gammaln

from mixzoo.custom_samplers.evaluate import Evaluation, evaluate
from mixzoo.custom_samplers.partitions import standardised
from mixzoo.custom_samplers.pilots import Pilot
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.search.growth import Growth, component_charge
from mixzoo.custom_samplers.search.proposals import TAIL, moments, rank_cuts, shrunk, student_terms
from mixzoo.custom_samplers.search.resizing import resize

_WORST_SHARE, _MOST_WORST = 0.15, 100_000
_SEEDS, _SEEDS_TRIED, _NEIGHBOURS, _NEARBY = 2000, 40, 8, 1500
_EM_STEPS, _ROUNDS, _DRAWS = 10, 6, 3
_DISTINCT = 0.85  # the mean probability of a clump's own rows: below it, a known group is merely misshapen
_CLEAN_CUT = 0.06  # of overlap: half of what the best cut of one group leaves
_CHANCE_GAIN = 6.5  # per column: about the most that the best cut of one simulated t group gains by chance
_ROWS_ADDED = 100  # of each small component, to the sample


class Enriched(NamedTuple):
    rows: np.ndarray  # the sample, and some of each new group
    growth: Growth  # on those
    pilot: Pilot


def evaluate_whole(whole: Problem, pilot: Pilot) -> Evaluation:
    """Of all rows, under the weights that suit them rather than the pilot's sample."""
    problem = resize(whole, pilot.evaluation.probabilities.shape[1] - whole.design.noisy)
    draws = pilot.draws[-_DRAWS:].copy()
    shares = evaluate(problem, draws[-1:]).probabilities.mean(axis=0)
    unflatten(problem.design, draws)["weights"][:, : shares.size] = np.maximum(shares, 1e-12)
    return evaluate(problem, draws)


def _fit_clump(y: np.ndarray, log_intensity: np.ndarray) -> tuple[float, np.ndarray]:
    """One more Student t beside the mixture, from the first rows of y: its gain in deviance, and each row's chance.

    `log_intensity` is the log of the rows that the mixture expects per unit of volume.
    """
    d, chances = y.shape[1], (np.arange(len(y)) <= _NEIGHBOURS).astype(float)
    constant = gammaln((TAIL + d) / 2) - gammaln(TAIL / 2) - d / 2 * math.log(TAIL * math.pi)
    for _ in range(_EM_STEPS):
        size, mean, scatter = moments(y, chances)
        sphere = (np.trace(scatter) / (size * d) + 1e-8) * np.eye(d)
        odds = (
            np.log(size) + constant + student_terms(y, mean, shrunk(scatter, size, sphere))[0] - log_intensity
        )
        chances = expit(odds)
    return 2 * (np.logaddexp(0, odds).sum() - size) - d * (d + 3), chances


def find_clumps(
    y: np.ndarray, log_intensity: np.ndarray, among: np.ndarray, charge: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """The rows of each clump, `among` these, that is far denser than the mixture allows. The first are tried most."""
    (count, d), y, log_intensity = y[among].shape, y[among], log_intensity[among]
    if count <= 2 * _NEIGHBOURS:
        return []
    seeds = np.union1d(np.arange(min(count, _SEEDS // 4)), rng.permutation(count)[:_SEEDS])
    radii, near = KDTree(y).query(y[seeds], _NEIGHBOURS + 1, eps=0.5)
    crowding = -d * np.log(radii[:, -1] + 1e-12) - log_intensity[near].max(axis=1)
    clumps, tried, taken, attempts = [], np.zeros(count, bool), np.zeros(count, bool), 0
    for place in np.argsort(-crowding):
        if tried[near[place]].any():
            continue
        distances = ((y - y[seeds[place]]) ** 2).sum(axis=1)
        rows = np.argpartition(distances, min(_NEARBY, count - 1))[:_NEARBY]
        rows = rows[np.argsort(distances[rows])]
        gain, chances = _fit_clump(y[rows], log_intensity[rows])
        own = rows[chances > 0.5]
        distinct = own.size > _NEIGHBOURS and chances @ chances > _DISTINCT * chances.sum()
        if distinct and gain > charge and taken[own].mean() < 0.5:
            clumps.append(among[own])
            taken[own] = True
        tried[own] = tried[near[place]] = True
        if (attempts := attempts + 1) == _SEEDS_TRIED:
            break
    return clumps


def find_halves(y: np.ndarray, z: np.ndarray, k: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The smaller side of each component that holds two well separated groups."""
    d, halves = y.shape[1], []
    for cut in rank_cuts(y, z, k, rng):
        side = min(cut.rows, np.setdiff1d(np.flatnonzero(z == cut.component), cut.rows), key=len)
        worthwhile = 2 * cut.gain > d * (d + 3) / 2 + _CHANCE_GAIN * (d + 1)
        if worthwhile and cut.overlap < _CLEAN_CUT and side.size > max(_NEIGHBOURS, 2 * d):
            halves.append(side)
    return halves


def add_small_groups(
    whole: Problem, rows: np.ndarray, pilot: Pilot, rng: np.random.Generator, sharp: Problem | None = None
) -> Enriched | None:
    """The pilot, which ran on `rows`, with a component for each group that it missed. None if it missed none.

    `sharp` has the rows as they were before any blurring.
    """
    if any(part.own_columns for part in whole.parts):  # then a density is not that of the measurements
        return None
    y, enriched = standardised(whole)[:, : whole.design.d], None
    # With no blur at all, thin sheets would be cut up.
    sharp_y = y if sharp is None else (y + standardised(sharp)[:, : whole.design.d]) / 2
    steps = whole.parts.warp.roughly_standardised(np.outer([0.0, 1.0], np.ones(y.shape[1])))
    to_standard = -np.log(steps[1] - steps[0]).sum()  # the Jacobian, since densities are of whole.y
    to_standard = to_standard - whole.parts.warp.at_start(whole)[1]
    passed_over = np.isnan(whole.y).any(axis=1) | (whole.known >= 0)
    usable, sample, charge = np.flatnonzero(~passed_over), rows, component_charge(*y.shape)
    for _ in range(_ROUNDS):
        found = evaluate_whole(whole, pilot)
        z, k = found.probabilities.argmax(axis=1), found.probabilities.shape[1] - whole.design.noisy
        groups = find_halves(sharp_y, np.where(passed_over, k, z), k, rng)
        ranked = usable[np.argsort(found.log_mean[usable])]
        worst, rest = np.split(ranked, [min(int(_WORST_SHARE * ranked.size), _MOST_WORST)])
        log_density = found.log_mean + to_standard
        if not groups and rows.size < len(y):
            groups = find_clumps(y, log_density + math.log(len(y)), worst, charge, rng)
        if not groups and sharp is None:  # the blur leaves no group tight
            groups = find_clumps(
                y, log_density + math.log(sample.size), np.intersect1d(rest, sample), charge, rng
            )
        if not groups:
            break
        parents = [*range(k), *(min(int(np.bincount(z[group]).argmax()), k - 1) for group in groups)]
        z[z == k] = len(parents)  # noise stays last
        for place, group in enumerate(groups):
            z[group] = k + place
        for j in np.flatnonzero(np.bincount(z[rows], minlength=len(parents))[: len(parents)] < _ROWS_ADDED):
            rows = np.union1d(rows, rng.permutation(np.flatnonzero(z == j))[:_ROWS_ADDED])
        growth = Growth(whole.subset(rows), rng)
        pilot = growth.keep(growth.descend(pilot, parents, z[rows]))
        enriched = Enriched(rows, growth, pilot)
    return enriched
