"""Sigma kept as variances and any loadings, at a cost that grows only linearly with the columns."""

from dataclasses import dataclass, replace

import numpy as np

from mixzoo.custom_samplers.compact import algebra, em, rows
from mixzoo.custom_samplers.compact.loadings import draw_factor_base_size, draw_factor_model
from mixzoo.custom_samplers.compact.parameters import FactorModel
from mixzoo.custom_samplers.design import NO_VOLUME
from mixzoo.custom_samplers.em import covariances
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import RowTerms
from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.maths.lanes import WIDTH
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.parts import GIBBS, CompiledCovariance, Move, Over, Phase
from mixzoo.custom_samplers.parts.covariance import BASE_SIZE, REFRESH, ConjugateCovariance
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem, aligned_zeros
from mixzoo.custom_samplers.state import BLOCK, Algebra, Chain, link_algebra

_READS = "moments location drift"
_DIAGONALS = Move(rows.draw_diagonals, Phase.COVARIANCE, Over.ONCE, _READS, {"sigma": GIBBS})
_FACTORS = Move(
    draw_factor_model,
    Phase.COVARIANCE,
    Over.ONCE,
    _READS,
    {
        "sigma": GIBBS,
        "sharing": "slice with the loadings integrated out",
        "shrinkage": "conjugate Gibbs, and slice",
    },
)
_REFRESH_AFTER = Move(refresh, Phase.COVARIANCE, Over.COMPONENTS, "sigma drift", {})
_CELLS = Move(
    rows.draw_cells, Phase.CELLS, Over.SHARDS, f"{COMPONENT} w missing", {"cells": "truncated normal Gibbs"}
)


@dataclass(frozen=True)
class CompactCovariance(CompiledCovariance):
    def algebra(self) -> Algebra:
        return link_algebra(**vars(algebra), complete=rows.complete)

    def reduction(self) -> Kernel:
        return rows.reduce_sums

    def cell_moves(self) -> list[Move]:
        return [_CELLS]

    def with_matrices(self) -> CompiledCovariance:
        return _Expanded()

    def moves(self, problem: Problem) -> list[Move]:
        prior = problem.design.covariance
        if problem.design.layout()["shrinkage"].shape[0]:
            drawn = [_FACTORS, _REFRESH_AFTER, replace(BASE_SIZE, kernel=draw_factor_base_size)]
        else:
            drawn = [_DIAGONALS, _REFRESH_AFTER, *[BASE_SIZE] * (prior.volume != NO_VOLUME)]
        return [REFRESH, *drawn * prior.free]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        (k, q, d), slots, tasks = (
            chain.record(FactorModel).loadings.shape,
            len(chain.factorised.q),
            len(chain.streams),
        )
        shards = len(chain.groups.counts) * sampling
        own = algebra.Compact(
            precision=np.zeros((k, d)),
            pulls=np.zeros((k, q, d)),
            gram=np.zeros((k, q, q)),
            log_variances=np.zeros(k),
            whiten=np.zeros((slots, q, q)),
            drift=np.zeros((slots, q)),
            tile=aligned_zeros(tasks, algebra.TILE, WIDTH),
            scores=aligned_zeros(tasks, q, BLOCK),
            squares=np.zeros((shards, k, d)),
            cross=np.zeros((shards, k, d, q)),
            score_squares=np.zeros((shards, k, q, q)),
        )
        chain.attach(own)

    def regress(self, climber: Climber, terms: list[RowTerms]) -> None:
        em.regress(climber, terms)

    def narrowest(self, chain: Chain) -> float:
        return chain.now.variances.min()

    def log_prior(self, chain: Chain) -> float:
        return covariances.log_prior(chain) + em.loadings_log_prior(chain)


class _Expanded(ConjugateCovariance):
    """Only evaluates: each draw is written out as matrices."""

    def moves(self, problem: Problem) -> list[Move]:
        return [replace(REFRESH, kernel=algebra.expand)]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        (k, _, d), factors = chain.record(FactorModel).loadings.shape, chain.factorised
        chain.now.sigma = np.zeros((k, d, d))
        factors.lower, factors.whiten = np.zeros((2, len(factors.q), d, d))
        factors.drift = np.zeros((len(factors.q), d))
        chain.scratch.residuals = aligned_zeros(len(chain.streams), d, BLOCK)
