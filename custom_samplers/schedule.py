"""Which moves make a sweep, and in what order.

The order carries the proof: whatever a move integrates out (w, the missing cells, the coefficients,
sigma) is drawn afresh before any later move reads it.
"""

from enum import Enum
from itertools import groupby

import numpy as np

from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.moves import allocate, augment, box_cox, covariance, pooling, power, regression
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.scale import rescale_latents
from mixzoo.custom_samplers.moves.shape import measure_rows, slice_shape
from mixzoo.custom_samplers.moves.tuned import cool
from mixzoo.custom_samplers.problem import Problem, transforms
from mixzoo.custom_samplers.state import MOVE

Over = Enum("Over", "ONCE SHARDS COMPONENTS")
Schedule = list[tuple[Over, Kernel]]


def preparation(problem: Problem) -> Schedule:
    """What must run after the parameters are set from outside."""
    moves = [refresh, box_cox.restandardise] if transforms(problem.design) else [refresh]
    return [(Over.COMPONENTS, move) for move in moves]


def _normal_mixture_moves(problem: Problem) -> Schedule:
    design, law = problem.design, problem.law
    sigma, over_shapes = design.covariance, Over.ONCE if design.shape.shared else Over.COMPONENTS
    has_latent = law.draw_latent is not None and problem.draws_w
    marginal_shape = design.shape.free and has_latent
    candidates = [
        (marginal_shape, Over.SHARDS, measure_rows),
        (marginal_shape, over_shapes, slice_shape),
        (True, Over.SHARDS, augment.augment_rows),
        (True, Over.ONCE, regression.reduce_moments),
        (design.lam.free, Over.ONCE, box_cox.slice_power),
        (sigma.free and sigma.learns_pooling, Over.ONCE, pooling.draw_pooling),
        (sigma.free, Over.ONCE, covariance.draw_all_covariances),
        (sigma.free and sigma.learns_scale, Over.ONCE, pooling.move_pooled_scale),
        (True, Over.ONCE, regression.draw_coefficients),
        (has_latent and law.mixing is not None, Over.ONCE, rescale_latents),
    ]
    moves: Schedule = [(over, move) for wanted, over, move in candidates if wanted]
    if design.shape.free and problem.conjugate_shape and law.conjugate:
        moves.append((over_shapes, law.conjugate[1]))
    return moves


def sweep(problem: Problem) -> Schedule:
    design = problem.design
    moves: Schedule = [(Over.SHARDS, allocate.draw_allocations)] if problem.draws_z else []
    moves.append((Over.SHARDS, allocate.group_rows))
    if problem.law.tilts:
        moves.append((Over.SHARDS, augment.augment_rows))
        moves.append((Over.COMPONENTS, power.move_power_component))
        moves.append((Over.ONCE, power.move_power_components_together))
    else:
        moves += _normal_mixture_moves(problem)
    if design.covariance.learns_scale:
        moves.append((Over.ONCE, pooling.draw_pooled_scale))
    if design.coefficients.draws_strength.any():
        moves.append((Over.ONCE, regression.draw_strength))
    return [*moves, (Over.ONCE, allocate.draw_weights), (Over.ONCE, cool)]


def link(problem: Problem, schedule: Schedule) -> np.ndarray:
    """One row per stage of like moves: its number of tasks, then the moves' addresses, padded with 0."""
    tasks = {Over.ONCE: 1, Over.SHARDS: problem.rows.shards.size - 1, Over.COMPONENTS: problem.design.k}
    stages = [
        [tasks[over], *(MOVE.address(move) for _, move in moves)]
        for over, moves in groupby(schedule, key=lambda entry: entry[0])
    ]
    width = max(map(len, stages))
    return np.array([stage + [0] * (width - len(stage)) for stage in stages], np.int64)
