"""One chain, advanced by a compiled loop over the schedule's moves."""

from concurrent.futures import Executor

import numpy as np

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.design import Design
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.moves.allocate import group_rows
from mixzoo.custom_samplers.moves.joint import Learned
from mixzoo.custom_samplers.parts import Phase
from mixzoo.custom_samplers.problem import Problem, Seed, attach_optional, new_chain
from mixzoo.custom_samplers.records import IndexMatrix, Indices, Matrix, Record, attachment, slot_of
from mixzoo.custom_samplers.state import FIRST, Chain, call_move


class LiveComponents(Record):
    """Attached by a part that changes `design.k` during a sweep."""

    count: Indices  # (1,) that very field, as something that kernels may write and must read afresh


live_of, _LIVE = attachment(LiveComponents), slot_of(LiveComponents)


@kernel
def _run_stage(chain: Chain, stage: Indices, first: int, stride: int) -> None:
    tasks = stage[0] if stage[0] > 0 else live_of(chain).count[0] if chain.attached[_LIVE] else -stage[0]
    for task in range(first, tasks, stride):
        for address in stage[1:]:
            if address > 0 or (address < 0 and not chain.overshooting[0]):
                call_move(abs(address), (chain, task))


@kernel
def run_stages(chain: Chain, stages: IndexMatrix) -> None:
    for stage in stages:
        _run_stage(chain, stage, FIRST, FIRST + 1)


@kernel
def _run_sweeps(chain: Chain, stages: IndexMatrix, keeping: IndexMatrix, thin: int, out: Matrix) -> None:
    for draw in out:
        for _ in range(thin):
            run_stages(chain, stages)
        run_stages(chain, keeping)
        copy(chain.now.flat, draw)


class Sampler:
    """A chain with its schedule. It starts at `problem.initial`, not tuning."""

    def __init__(self, problem: Problem, seed: Seed) -> None:
        self.problem = problem
        self.chain = new_chain(problem, seed)
        moves = schedule.sweep(problem)
        self.stages = schedule.link(problem, [move for move in moves if move.phase != Phase.KEEP])
        self._keeping = schedule.link(problem, [move for move in moves if move.phase == Phase.KEEP])
        self._preparation = schedule.link(problem, schedule.preparation(problem))
        self.load(problem.initial)

    def load(self, flat: np.ndarray) -> None:
        self.chain.now.flat[:] = flat
        self.chain.overshooting[0] = False  # z is not a draw under these parameters
        run_stages(self.chain, self._preparation)

    def follow(self, leader: "Sampler") -> None:
        """Go on from another chain's parameters, with all that it has learned in tuning."""
        self.chain.rows.y[:] = leader.chain.rows.y  # which holds the true values of intervals
        self.load(leader.chain.now.flat)
        self.chain.steps[:], self.chain.gain[:] = leader.chain.steps, leader.chain.gain
        for name in Learned.__annotations__ if self.chain.has(Learned) else ():
            getattr(self.chain.record(Learned), name)[:] = getattr(leader.chain.record(Learned), name)

    def set_priors(self, design: Design) -> None:
        """Those of a design that differs from the problem's only in their arguments."""
        for name in ("weights", "coefficients", "covariance", "shape", "warp"):
            setattr(self.chain.design, name, getattr(design, name))
        attach_optional(self.chain, design)

    def set_tuning(self, tuning: bool) -> None:
        self.chain.gain[0] = float(tuning)

    def run(self, draws: int, thin: int = 1, pool: Executor | None = None, threads: int = 1) -> np.ndarray:
        """(draws, parameters), `thin` sweeps apart. The draws are the same for any number of threads."""
        out = np.empty((draws, self.problem.initial.size))
        # A user's own terms read every component, so none may move meanwhile.
        if pool is None or threads == 1 or self.chain.rows.shards.size == 2 or self.chain.own_terms:
            _run_sweeps(self.chain, self.stages, self._keeping, thin, out)
            return out
        for draw in out:
            for stage in np.tile(self.stages, (thin, 1)):
                helping = range(1, min(threads, abs(stage[0])))
                futures = [pool.submit(_run_stage, self.chain, stage, first, threads) for first in helping]
                _run_stage(self.chain, stage, 0, threads)
                for future in futures:
                    future.result()
            run_stages(self.chain, self._keeping)
            draw[:] = self.chain.now.flat
        return out

    def latents(self) -> tuple[np.ndarray, np.ndarray]:
        """z and w in the data's order. A noise row's w means nothing."""
        groups, source = self.chain.groups, self.chain.rows.source
        z, w = np.empty_like(groups.z), np.empty_like(groups.w)
        z[source], w[source[groups.order]] = groups.z, groups.w
        return z, w

    def cells(self) -> np.ndarray:
        """(n, d) in the data's order, with the true values of intervals. A missing cell means nothing."""
        return self.chain.rows.y[: self.problem.design.d].T[np.argsort(self.chain.rows.source)]

    def set_cells(self, y: np.ndarray) -> None:
        """Only for a problem with intervals; other chains share their rows."""
        self.chain.rows.y[: self.problem.design.d] = np.nan_to_num(y[self.chain.rows.source].T, nan=1.0)

    def set_latents(self, z: np.ndarray, w: np.ndarray | None = None) -> None:
        groups, rows = self.chain.groups, self.chain.rows
        groups.z[:] = z[rows.source]
        if w is not None:
            for shard in range(rows.shards.size - 1):
                group_rows(self.chain, shard)
            groups.w[:] = w[rows.source[groups.order]]


def default_thin(problem: Problem) -> int:
    """Sweeps per draw. On small data a sweep costs less than storing and diagnosing a draw, so take several."""
    n, k, d, side = len(problem.y), problem.design.k, problem.design.d, problem.design.covariance.side
    cells = n * (d + sum(part.own_columns for part in problem.parts))
    thin = int(np.clip(16_000 // (cells + k * d * side**2 // 4), 1, 8))
    # Two overshoots in a row lead back towards the start.
    return thin - (thin % 2 == 0 and any("overshooting" in move.draws for move in schedule.sweep(problem)))
