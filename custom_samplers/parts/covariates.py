"""Slopes on covariates under a normal prior: one set for all components, or one for each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.maximisation import TINY
from mixzoo.custom_samplers.em.scores import scored_rows
from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves import covariates
from mixzoo.custom_samplers.moves.covariates import CommonSlopes, OwnSlopes, Regression
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledWarp, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.state import Chain

COMMON, OWN = "common_slopes", "own_slopes"  # the parameters


@dataclass(frozen=True, eq=False)
class NormalSlopes(OptionalPrior):
    name: str
    mean: np.ndarray  # (1 or k, covariates, d)
    precision: np.ndarray
    is_default: bool

    def layout(self, k: int, d: int) -> Layout:
        return {self.name: Parameter(self.mean.shape, 0 if self.name == OWN else None)}

    def record(self, views: Mapping[str, np.ndarray]) -> CommonSlopes | OwnSlopes:
        own = Regression(
            slopes=views[self.name], mean=self.mean, precision=self.precision, place=np.zeros(1, int)
        )
        return OwnSlopes(regression=own) if self.name == OWN else CommonSlopes(regression=own)

    def inherited(self, parents: np.ndarray) -> Self:
        if self.name == COMMON:
            return self
        return replace(self, mean=self.mean[parents], precision=self.precision[parents])

    def flattened(self) -> Self:
        return replace(self, precision=np.full(self.mean.shape, TINY)) if self.is_default else self


@dataclass(frozen=True, eq=False)
class CovariateWarp(CompiledWarp):
    name: str
    x: np.ndarray  # (n, covariates) standardised
    free: bool

    def _regression(self, chain: Chain) -> Regression:
        return (chain.record(OwnSlopes) if self.name == OWN else chain.record(CommonSlopes)).regression

    def subset(self, rows: np.ndarray | slice) -> Self:
        return replace(self, x=self.x[rows])

    def extra_rows(self, cells: np.ndarray) -> np.ndarray:
        return self.x.T

    def extra_row_count(self, d: int) -> int:
        return self.x.shape[1]

    def cells_by_row(self) -> Kernel:
        return covariates.subtract_own_cells if self.name == OWN else covariates.subtract_common_cells

    def moves(self, problem: Problem) -> list[Move]:
        kernel, drawn = covariates.draw_common_slopes, {self.name: GIBBS, "warp": CARRIED}
        if self.name == OWN:
            kernel, drawn = covariates.draw_own_slopes, drawn | {"location": CARRIED}
        # A user's compiled terms never read the slopes, and a location that they read is not free.
        move = Move(
            kernel, Phase.CELLS, Over.ONCE, f"{COMPONENT} w missing strength", drawn, heeds_terms=True
        )
        return [move] if self.free else []

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        self._regression(chain).place[0] = problem.parts.warp.first_row_of(self, problem.design.d)
        chain.add_warp(covariates.subtract_own if self.name == OWN else covariates.subtract_common)
        chain.warps_differ |= self.name == OWN

    def at_start(self, problem: Problem, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return y - self.x @ unflatten(problem.design, problem.initial)[self.name].mean(axis=0), 0.0

    def telling_columns(self, y: np.ndarray) -> list[np.ndarray]:
        """Each row's pull on the slopes."""
        return [y * x[:, None] for x in self.x.T] if self.name == OWN else []

    def unset(self, views: Mapping[str, np.ndarray]) -> None:
        if self.free:
            views[self.name][:] = 0

    def climb(self, climber: Climber) -> None:
        if not self.free:
            return
        own, x = self._regression(climber.chain), self.x[climber.chain.rows.source]
        sets = len(own.slopes)
        gradient = (own.precision * (own.mean - own.slopes)).reshape(sets, -1)
        curvature = np.array([np.diag(each.ravel()) for each in own.precision])
        for each in scored_rows(climber):
            rows = x[each.rows]
            gradient[each.component % sets] += (each.scores @ rows).T.ravel()
            curvature[each.component % sets] += np.kron((rows.T * each.weights) @ rows, each.precision)
        step = np.matvec(np.linalg.pinv(curvature, hermitian=True), gradient).reshape(own.slopes.shape)
        climber.backtrack(lambda t: np.copyto(own.slopes, own.slopes + t * step), range(climber.k))

    def log_prior(self, chain: Chain) -> float:
        own = self._regression(chain)
        return -0.5 * float((own.precision * (own.slopes - own.mean) ** 2).sum())
