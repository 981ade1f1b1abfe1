"""Cells with a known error or a period: true values are imputed while sampling, and integrated out to evaluate."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtr

from mixzoo.custom_samplers import recorded_densities as densities
from mixzoo.custom_samplers.moves import known_errors, true_values
from mixzoo.custom_samplers.parts import CARRIED, CompiledRecording, Move, Over, Phase
from mixzoo.custom_samplers.parts.intervals import ImputedCells
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem, aligned_zeros
from mixzoo.custom_samplers.state import BLOCK, MOVE, Chain

_BAR_NOISE = Move(true_values.bar_noise_rows, Phase.FROM_CELLS, Over.SHARDS, "cells", {})
_PROPOSE = Move(
    true_values.propose_true_values,
    Phase.WITHOUT_LABELS,
    Over.SHARDS,
    reads="cells weights location drift sigma shape",
    draws={"cells": "Metropolis with z integrated out"},
    integrates="z w missing",
)
_IN_NOISE = Move(true_values.propose_in_noise, Phase.CELLS, Over.SHARDS, "z", {"cells": CARRIED})
_GIVEN = f"{COMPONENT} w missing"
_TURN = Move(true_values.turn_angles, Phase.CELLS, Over.SHARDS, _GIVEN, {"cells": "Metropolis"})
_DRAW = Move(known_errors.draw_true_values, Phase.CELLS, Over.SHARDS, _GIVEN, {"cells": "normal Gibbs"})
_BENEATH = Move(
    known_errors.move_beneath_errors,
    Phase.CELLS,
    Over.ONCE,
    reads=f"{_GIVEN} strength log_pooling pooled_scale",
    draws=dict.fromkeys(("location", "drift", "sigma", "pooled_scale"), CARRIED),
    integrates="cells",
)


@dataclass(frozen=True, eq=False)
class _Spans(CompiledRecording):
    """`Problem.y` holds what was recorded."""

    spans: (
        np.ndarray
    )  # (n, d) standard errors, 0 where a cell is exact; or (d,) periods, 0 where there is none
    box: np.ndarray  # (2, d) of the noise

    @property
    def periodic(self) -> bool:
        return self.spans.ndim == 1

    def subset(self, rows: np.ndarray | slice) -> Self:
        return self if self.periodic else replace(self, spans=self.spans[rows])

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, d, shards = problem.rows, problem.design.d, problem.rows.shards.size - 1
        own = true_values.Readings(
            recorded=rows.y[:d],
            spans=np.where(np.isnan(problem.y), 0.0, self.spans)[rows.source].T,
            periodic=self.periodic,
            box=self.box,
            noise=rows.noise,
            kept=np.zeros((shards, d + 2, BLOCK)),
        )
        chain.attach(own)
        if not self.periodic:
            lanes = known_errors.ErrorLanes(
                cells=aligned_zeros(shards, d, BLOCK),
                variances=aligned_zeros(shards, d, BLOCK),
                white=aligned_zeros(shards, d, BLOCK),
                lower=aligned_zeros(shards, d, d, BLOCK),
                w=aligned_zeros(shards, BLOCK),
                log_density=aligned_zeros(shards, BLOCK),
                stretches=problem.parts.covariance.is_plain_matrix(problem),
            )
            chain.attach(lanes)


@dataclass(frozen=True, eq=False)
class ImputedTrueValues(_Spans, ImputedCells):
    copied_rows: ClassVar[int] = 30_000  # errors may leave more open than intervals do

    free: bool = True

    @property
    def imputed(self) -> int:
        return int(np.count_nonzero(self.spans))

    def permits(self, move: Move) -> bool:
        """An overrelaxed z would start from one that was integrated out."""
        return "overshooting" not in move.draws

    def moves(self, problem: Problem) -> list[Move]:
        noisy, drawn = problem.design.noisy, [_TURN] if self.periodic else [_BENEATH, _DRAW]
        may_jump = problem.draws_z and (problem.draws_w or problem.law.draw_latent is None)
        return [*[_BAR_NOISE] * noisy, *[*[_PROPOSE] * may_jump, *drawn, *[_IN_NOISE] * noisy] * self.free]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        super().equip(problem, chain, sampling)
        self.give_own_rows(problem, chain)

    def integrated(self, problem: Problem) -> Problem:
        noise, kind = problem.noise, _SummedTurns if self.periodic else _IntegratedErrors
        if problem.design.noisy and not self.periodic:
            # Beyond the box, as for exact cells, the noise goes on as if there were no edge.
            y, uncertain = np.clip(problem.y, *self.box), (self.spans > 0) & ~np.isnan(problem.y)
            low, high = ((edge - y) / np.where(uncertain, self.spans, 1.0) for edge in self.box)
            noise = noise + np.log(np.where(uncertain, ndtr(high) - ndtr(low), 1.0)).sum(axis=1)
        return replace(problem, noise=noise, parts=problem.parts.replacing(self, kind(self.spans, self.box)))


class _IntegratedErrors(_Spans):
    def moves(self, problem: Problem) -> list[Move]:
        return [Move(densities.place_nodes, Phase.PREPARE, Over.COMPONENTS, "shape drift sigma", {})]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        super().equip(problem, chain, sampling)
        law, k = problem.law, problem.design.k
        kind = densities.GIG if law.mixing else densities.GEOMETRIC if law.draw_latent else densities.CONSTANT
        w, log_weights = np.zeros((2, k, densities.MOST_NODES))
        chain.attach(densities.LatentNodes(law=kind, w=w, log_weights=log_weights, counts=np.zeros(k, int)))
        chain.terms = MOVE.address(densities.error_terms)


class _SummedTurns(_Spans):
    def moves(self, problem: Problem) -> list[Move]:
        return [Move(densities.find_centres, Phase.PREPARE, Over.COMPONENTS, "shape location drift", {})]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        """Up to two turns in all, from the nearest."""
        super().equip(problem, chain, sampling)
        k, d = problem.design.k, problem.design.d
        steps = np.eye(d)[self.spans > 0]
        pairs = combinations_with_replacement([np.zeros(d), *steps, *-steps], 2)
        own = densities.Windings(
            turns=np.unique([one + other + 0.0 for one, other in pairs], axis=0),
            centres=np.zeros((k, d)),
            cells=aligned_zeros(d, BLOCK),
            log_density=aligned_zeros(BLOCK),
        )
        chain.attach(own)
        chain.terms = MOVE.address(densities.wrapped_terms)
