"""Cells that are known only to lie in an interval: imputed while sampling, and integrated out to evaluate."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from mixzoo.custom_samplers import boxes, schedule
from mixzoo.custom_samplers.moves import cells
from mixzoo.custom_samplers.parts import CARRIED, CompiledRecording, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem, aligned_zeros
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.state import BLOCK, MOVE, Chain

_BOUNDED, _OPEN, _MISSING = 1, 2, 3  # integrated in this order, since the narrow ones say most
_LATENTS = {"z", "groups", "w", "missing", "sums", "cells"}
_COPIES, _SWEEPS = 500, 15

_PROPOSE = Move(
    cells.propose_cells, Phase.CELLS, Over.SHARDS, f"{COMPONENT} shape cells", {"cells": "Metropolis"}
)
_DRAW_NOISE = Move(cells.draw_noise_cells, Phase.CELLS, Over.SHARDS, "z", {"cells": CARRIED})
_BAR_NOISE = Move(cells.bar_noise, Phase.FROM_CELLS, Over.SHARDS, "cells", {})


def latent_sampler(problem: Problem, rng: np.random.Generator) -> Sampler:
    """It draws only what goes by row, under whatever parameters it is loaded with."""
    sampler = Sampler(problem, rng)
    moves = [move for move in schedule.sweep(problem) if move.draws.keys() <= _LATENTS]
    sampler.stages = schedule.link(problem, moves)
    return sampler


def _row_warps(problem: Problem) -> np.ndarray:
    kernels = [warp.cells_by_row() for warp in problem.parts.warp.members]
    return np.array([cells.WARP_BY_ROW.address(kernel) for kernel in kernels if kernel], np.int64)


class ImputedCells(CompiledRecording):
    """Its moves draw true values into each chain's own `Rows.y`."""

    copied_rows: ClassVar[int] = 5000  # for EM

    def give_own_rows(self, problem: Problem, chain: Chain) -> None:
        rows = problem.rows
        y = aligned_zeros(*rows.y.shape)
        y[:] = rows.y
        chain.rows = replace(rows, y=y, noise=rows.noise.copy())

    def completed(self, problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> Problem:
        """Small data is copied, with shares of its counts, so that the values average out."""
        n, copies = len(problem.y), []
        sampler = latent_sampler(problem, rng)
        for flat in rng.choice(draws, int(np.clip(self.copied_rows // n, 1, _COPIES))):
            sampler.load(flat)
            sampler.run(1, _SWEEPS)
            copies.append(np.where(np.isnan(problem.y), np.nan, sampler.cells()))
        copied = replace(problem, parts=problem.parts.replacing(self)).subset(
            np.tile(np.arange(n), len(copies))
        )
        counts = (np.ones(len(copied.y)) if copied.counts is None else copied.counts) / len(copies)
        return replace(copied, y=np.vstack(copies), counts=counts)


@dataclass(frozen=True, eq=False)
class _Bounds(CompiledRecording):
    lower: np.ndarray  # (n, d) as `Problem.y`; NaN where a cell is no interval
    upper: np.ndarray

    def subset(self, rows: np.ndarray | slice) -> Self:
        return replace(self, lower=self.lower[rows], upper=self.upper[rows])


@dataclass(frozen=True, eq=False)
class ImputedIntervals(_Bounds, ImputedCells):
    """`Problem.y` holds a value inside each interval, where chains begin."""

    box: np.ndarray  # (2, d) of the noise
    free: bool = True

    @property
    def imputed(self) -> int:
        return int((self.lower < self.upper).sum())

    def unscattered(self, y: np.ndarray) -> np.ndarray:
        for side in (self.lower == -np.inf, self.upper == np.inf):
            y = np.where(side, (y * side).sum(axis=0) / np.maximum(side.sum(axis=0), 1), y)
        return y

    def moves(self, problem: Problem) -> list[Move]:
        noisy = problem.design.noisy
        drawn = problem.parts.covariance.cell_moves() if problem.parts.law.normal_given_latent else [_PROPOSE]
        return [*[_BAR_NOISE] * noisy, *[*drawn, *[_DRAW_NOISE] * noisy] * self.free]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, tasks = problem.rows, len(chain.streams)
        self.give_own_rows(problem, chain)
        bounds = np.stack([self.lower.T[:, rows.source], self.upper.T[:, rows.source]], axis=-1)
        finite = np.isfinite(bounds)
        ends = [column[kept] for column, kept in zip(bounds, finite & ~finite[..., ::-1], strict=True)]
        own = cells.Imputation(
            bounds=bounds,
            columns=np.flatnonzero(~np.isnan(self.lower).all(axis=0)),
            bounded=finite.all(axis=2).any(axis=1).astype(int),
            pivots=np.array([np.median(column) if column.size else 0.0 for column in ends]),
            first=np.zeros(1, int),
            stretches=problem.parts.covariance.is_plain_matrix(problem),
            box=self.box,
            noise=rows.noise,
            lanes=aligned_zeros(tasks, cells.LANES),
            places=np.zeros((tasks, BLOCK), int),
            rows=np.zeros((tasks, BLOCK), int),
            row_warps=_row_warps(problem),
        )
        chain.attach(own)

    def integrated(self, problem: Problem) -> Problem:
        interval = self.lower < self.upper
        overlap = np.minimum(self.upper, self.box[1]) - np.maximum(self.lower, self.box[0])
        # Beyond the box, as for exact cells, the noise goes on as if there were no edge.
        overlap = np.where(
            overlap > 0, overlap, np.minimum(self.upper - self.lower, np.ptp(self.box, axis=0))
        )
        noise = problem.noise + np.log(np.where(interval, overlap, 1.0)).sum(axis=1)
        blank = (np.isinf(self.lower) & np.isinf(self.upper)).all(axis=1, keepdims=True)
        part = _Integrated(np.where(blank, np.nan, self.lower), self.upper)
        y, covariance = np.where(interval, np.nan, problem.y), problem.parts.covariance
        parts = problem.parts.replacing(self, part).replacing(covariance, covariance.with_matrices())
        return replace(problem, y=y, noise=noise, parts=parts)


class _Integrated(_Bounds):
    def ranks(self, y: np.ndarray) -> np.ndarray:
        kinds = [self.upper - self.lower < np.inf, self.lower < self.upper, np.isnan(y)]
        return np.select(kinds, np.array([_BOUNDED, _OPEN, _MISSING], np.int8), np.int8(0))

    def moves(self, problem: Problem) -> list[Move]:
        return [Move(boxes.describe_latent, Phase.PREPARE, Over.COMPONENTS, "shape drift sigma", {})]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, d = problem.rows, problem.design.d
        intervals = np.zeros(rows.observed.size, int)
        intervals[rows.pattern] = (self.lower < self.upper).sum(axis=1)[rows.source]
        own = boxes.Boxes(
            bounds=np.stack([self.lower.T[:, rows.source], self.upper.T[:, rows.source]]),
            intervals=intervals,
            pull=problem.law.drift_pull,
            nodes=boxes.node_rules(d),
            latent=np.zeros((problem.design.k, 2)),
            edges=aligned_zeros(2, d, BLOCK),
            drift=np.zeros(d),
            u=aligned_zeros(d, BLOCK),
            lanes=aligned_zeros(boxes.LANES),
            chosen=np.zeros(BLOCK, int),
            rows=np.arange(rows.source.size),
            row_warps=_row_warps(problem),
        )
        chain.attach(own)
        chain.terms = MOVE.address(boxes.box_terms)
