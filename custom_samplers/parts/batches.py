"""A shift and a stretch of each column for each batch."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.scores import scored_rows
from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves.batches import (
    LOG_STRETCH_SD,
    SHIFT_SD,
    BatchRows,
    Distortions,
    correct_block,
    correct_cells,
    move_batches,
    tabulate_batches,
)
from mixzoo.custom_samplers.parts import CARRIED, CompiledWarp, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem, unflatten
from mixzoo.custom_samplers.state import Chain

_TABULATE = Move(tabulate_batches, Phase.PREPARE, Over.ONCE, "warp", {})
_MOVE = Move(
    move_batches,
    Phase.CELLS,
    Over.ONCE,
    reads=f"{COMPONENT} w missing",
    draws={"distortions": "slice, by pairs of batches", "warp": CARRIED},
    heeds_terms=True,  # which never read the distortions
)
_MOST_STEPS, _SETTLED, _LONGEST_STEP = 60, 1e-4, 0.5  # for a new batch; the second is a gain for each row


def _prior_precision(d: int) -> np.ndarray:
    return np.repeat([SHIFT_SD**-2, LOG_STRETCH_SD**-2], d)


@dataclass(frozen=True, eq=False)
class DistortionPrior(OptionalPrior):
    batches: int

    def layout(self, k: int, d: int) -> Layout:
        return {"distortions": Parameter((self.batches, 2 * d))}

    def record(self, views: Mapping[str, np.ndarray]) -> Distortions:
        return Distortions(**views)


def _newton_terms(climber: Climber, distortions: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """By batch, from `first` on: the expected log-posterior's gradient, and a positive stand-in for its curvature."""
    y, d = climber.chain.rows.y, climber.problem.design.d
    codes, gains = y[climber.chain.record(BatchRows).place].astype(int) - first, np.exp(-distortions[:, d:])
    gradient = -_prior_precision(d) * distortions
    curvature = np.tile(np.diag(_prior_precision(d)), (len(distortions), 1, 1))
    for each in scored_rows(climber):
        for b in np.unique(codes[each.rows]):
            own = codes[each.rows] == b
            slopes = np.vstack([np.ones((d, own.sum())), y[:d, each.rows[own]] * gains[b, :, None]])
            cells = np.concatenate([np.zeros(d), each.memberships[own].sum() * each.precision.any(axis=0)])
            gradient[b] += (slopes * np.tile(each.scores[:, own], (2, 1))).sum(axis=1) - cells
            curvature[b] += (slopes * each.weights[own]) @ slopes.T * np.tile(each.precision, (2, 2))
            curvature[b] += np.diag(cells)
    return gradient, curvature


@dataclass(frozen=True, eq=False)
class BatchWarp(CompiledWarp):
    codes: np.ndarray  # (n,) each row's batch
    sizes: np.ndarray  # (batches,)
    unfitted: np.ndarray  # (any, 2 d) the distortions of further batches
    free: bool

    def subset(self, rows: np.ndarray | slice) -> Self:
        return replace(self, codes=self.codes[rows])

    def extra_rows(self, cells: np.ndarray) -> np.ndarray:
        return self.codes[None]

    def extra_row_count(self, d: int) -> int:
        return 1

    def cells_by_row(self) -> Kernel:
        return correct_cells

    def moves(self, problem: Problem) -> list[Move]:
        return [_TABULATE, _MOVE] if self.free else [_TABULATE]

    def _start(self, problem: Problem) -> list[np.ndarray]:
        """The shifts and the log stretches, of all batches."""
        fitted = unflatten(problem.design, problem.initial)["distortions"]
        return np.hsplit(np.vstack([fitted, self.unfitted]), 2)

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        shift, log_stretch = self._start(problem)
        own = BatchRows(
            place=problem.parts.warp.first_row_of(self, problem.design.d),
            sizes=self.sizes,
            usual_gain=np.exp(-log_stretch),
            shift=shift.T.copy(),
            gain=np.exp(-log_stretch).T.copy(),
            log_gain=(-log_stretch).T.copy(),
        )
        chain.attach(own)
        chain.add_warp(correct_block)

    def at_start(self, problem: Problem, y: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        shift, log_stretch = self._start(problem)
        return y * np.exp(-log_stretch)[self.codes] - shift[self.codes], -log_stretch.sum(axis=1)[self.codes]

    def unset(self, views: Mapping[str, np.ndarray]) -> None:
        if self.free:
            views["distortions"][:] = 0

    def stand_in(self, problem: Problem) -> Problem:
        return replace(problem, parts=problem.parts.replacing(self, replace(self, free=False)))

    def climb(self, climber: Climber) -> None:
        """Newton's step, among those that keep the averages at 0."""
        if not self.free:
            return
        now = climber.chain.record(Distortions).distortions
        gradient, curvature = _newton_terms(climber, now)
        inverses = np.linalg.inv(curvature)
        pull = np.linalg.solve(
            np.tensordot(self.sizes**2, inverses, 1), self.sizes @ np.matvec(inverses, gradient)
        )
        step = np.matvec(inverses, gradient - np.outer(self.sizes, pull))
        climber.backtrack(lambda t: np.copyto(now, now + t * step), range(climber.k))

    def log_prior(self, chain: Chain) -> float:
        return -0.5 * float(
            (chain.record(Distortions).distortions ** 2 @ _prior_precision(chain.design.d)).sum()
        )


def _climb_new(problem: Problem, flat: np.ndarray, start: np.ndarray) -> tuple[float, np.ndarray]:
    climber, now, d = Climber(problem, flat), start.copy(), problem.design.d
    own, weights, values = climber.chain.record(BatchRows), climber.chain.now.weights, list[float]()
    while True:
        own.shift[:, -1], own.log_gain[:, -1], own.gain[:, -1] = now[:d], -now[d:], np.exp(-now[d:])
        values.append(climber.expect() - 0.5 * now**2 @ _prior_precision(d))
        if len(values) > _MOST_STEPS or (
            values[1:] and abs(values[-1] - values[-2]) < _SETTLED * len(problem.y)
        ):
            return np.nan_to_num(values[-1], nan=-np.inf), now
        gradient, curvature = _newton_terms(climber, now[None], own.sizes.size)
        step = np.linalg.solve(curvature[0], gradient[0])
        now += step / max(np.abs(step[d:]).max() / _LONGEST_STEP, 1)
        shares = climber.memberships[: climber.k].sum(axis=1) + 0.5
        weights[: climber.k] = shares / shares.sum() * (1 - weights[-1])


def estimate_distortion(problem: Problem, flat: np.ndarray, starts: Iterable[np.ndarray]) -> np.ndarray:
    """Of the one unfitted batch that has all the problem's rows, by EM. It has its own weights; all else is held."""
    return max((_climb_new(problem, flat, start) for start in starts), key=lambda found: found[0])[1]
