"""The Box-Cox warp. Its parameter is the power, lam."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import scalar_log_priors
from mixzoo.custom_samplers.moves.box_cox import (
    Recipe,
    Standardised,
    restandardise,
    slice_power,
    slice_power_given_sigma,
    take_logs,
    warp_block,
    warp_cells,
)
from mixzoo.custom_samplers.parts import CARRIED, CompiledWarp, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

_RESTANDARDISE = Move(restandardise, Phase.PREPARE, Over.COMPONENTS, "warp", {})
_LOGS = Move(take_logs, Phase.FROM_CELLS, Over.SHARDS, "cells", {})
_POWER = Move(
    slice_power,
    Phase.WITHOUT_COVARIANCE,
    Over.ONCE,
    reads="groups w missing moments",
    draws={"warp": "slice with Sigma integrated out", "sums": CARRIED, "moments": CARRIED},
    integrates="location sigma",
    heeds_terms=True,
)


@dataclass(frozen=True, eq=False)
class BoxCox(CompiledWarp):
    recipe: Recipe

    def moves(self, problem: Problem) -> list[Move]:
        imputes = problem.parts.recording.imputed > 0
        power, over = _POWER, Over.ONCE if problem.design.warp.shared else Over.COMPONENTS
        if not problem.parts.covariance.integrable:
            drawn, reads = {"warp": "slice with the latent integrated out"}, f"{COMPONENT} shape"
            power = Move(
                slice_power_given_sigma,
                Phase.WITHOUT_LATENT,
                over,
                reads,
                drawn,
                "w missing",
                heeds_terms=True,
            )
        return [_RESTANDARDISE, *[_LOGS] * imputes, *[power] * problem.design.warp.free]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        shape = problem.design.k, problem.design.d
        chain.attach(Standardised(recipe=self.recipe, shift=np.zeros(shape), spread=np.ones(shape)))
        chain.add_warp(warp_block, warp_cells)

    def extra_rows(self, cells: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(np.abs(cells), np.finfo(float).tiny))

    def extra_row_count(self, d: int) -> int:
        return d

    def roughly_standardised(self, y: np.ndarray) -> np.ndarray:
        return (y - self.recipe.anchors.mean(axis=1)) / self.recipe.anchors.std(axis=1)

    def stand_in(self, problem: Problem) -> Problem:
        return replace(problem, design=replace(problem.design, warp=replace(problem.design.warp, free=False)))

    def climb(self, climber: Climber) -> None:
        for tied in climber.tied(climber.problem.design.warp):
            climber.search(partial(_change_power, climber, tied), range(climber.k))

    def log_prior(self, chain: Chain) -> float:
        return scalar_log_priors(chain.design.warp, chain.now.warp)


def _change_power(climber: Climber, tied: range, t: float) -> None:
    """The location and sigma are refitted at each power, or it could not move."""
    lam, limits = climber.chain.now.warp, climber.problem.design.warp.limits[tied.start]
    lam[tied] = np.clip(lam[tied.start] + t, limits[0] + 1e-9, limits[1] - 1e-9)
    climber.load(climber.chain.now.flat)
    climber.refit_to_new_cells()
