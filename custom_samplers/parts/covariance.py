"""Sigma under a conjugate prior: inverse Wishart matrices, pooled or not, or inverse gamma variances along axes."""

from dataclasses import dataclass, replace

import numpy as np

from mixzoo.custom_samplers.design import NO_VOLUME
from mixzoo.custom_samplers.em import covariances, regression
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.expectation import RowTerms
from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.moves import cells, matrix
from mixzoo.custom_samplers.moves.columns import move_column
from mixzoo.custom_samplers.moves.covariance import draw_all_covariances, draw_plain_matrices
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.overshoot import overshoot_components
from mixzoo.custom_samplers.moves.pooling import draw_pooled_scale, draw_pooling, sometimes_move_pooled_scale
from mixzoo.custom_samplers.moves.regression import reduce_moments
from mixzoo.custom_samplers.moves.volume import draw_base_size
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledCovariance, Move, Over, Phase
from mixzoo.custom_samplers.parts.law import COMPONENT
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Algebra, Chain, link_algebra

REFRESH = Move(refresh, Phase.PREPARE, Over.COMPONENTS, "sigma drift", {})
BASE_SIZE = Move(draw_base_size, Phase.POOLED_SCALE, Over.ONCE, "sigma", {"base_size": GIBBS})
_OVERSHOOT = Move(
    overshoot_components,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments location drift sigma strength log_pooling pooled_scale",
    draws=dict.fromkeys(("location", "drift", "sigma", "overshooting"), CARRIED),
)
_OVERSHOT_FROM = (
    300  # rows for each component; with fewer, the pooled prior needs the collapsed moves in every sweep
)
_POOLING = Move(
    draw_pooling,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments pooled_scale",
    draws={"log_pooling": "slice with Sigma integrated out"},
    integrates="sigma location drift",
    plain_only=True,
)
_SIGMA = Move(
    draw_all_covariances,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments log_pooling pooled_scale",
    draws={"sigma": GIBBS},
    integrates="location drift",
    plain_only=True,
)
_PLAIN_SIGMA = replace(_SIGMA, kernel=draw_plain_matrices)
_SCALE_WITH_SIGMA = Move(
    sometimes_move_pooled_scale,
    Phase.COVARIANCE,
    Over.ONCE,
    reads="moments sigma pooled_scale",
    draws={"pooled_scale": CARRIED, "sigma": CARRIED},
    integrates="location drift",
    plain_only=True,
)
_SCALE = Move(
    draw_pooled_scale,
    Phase.POOLED_SCALE,
    Over.ONCE,
    "sigma log_pooling",
    {"pooled_scale": GIBBS, "log_pooling": CARRIED},
)
_COLUMN = Move(
    move_column,
    Phase.CELLS,
    Over.ONCE,
    reads=f"{COMPONENT} w missing strength log_pooling pooled_scale",
    draws=dict.fromkeys(("location", "drift", "sigma", "pooled_scale"), CARRIED),
    integrates="cells",
)
_DRAW = Move(
    cells.draw_cells, Phase.CELLS, Over.SHARDS, f"{COMPONENT} w missing", {"cells": "truncated normal Gibbs"}
)


@dataclass(frozen=True)
class ConjugateCovariance(CompiledCovariance):
    integrable: bool = True

    def algebra(self) -> Algebra:
        return link_algebra(**vars(matrix))

    def reduction(self) -> Kernel:
        return reduce_moments

    def cell_moves(self) -> list[Move]:
        return [_COLUMN, _DRAW]

    def _overshoots(self, problem: Problem) -> bool:
        """Where each component has a conjugate conditional of its own, which no earlier move integrates over."""
        design, centres = problem.design, problem.design.coefficients
        conjugate = (centres.free == 0) | (centres.learned > 0) | (centres.strength > 0).all(axis=1)
        own = self.is_plain_matrix(problem) and not design.covariance.shared and bool(conjugate.all())
        return own and problem.parts.warp.is_identity and len(problem.y) >= _OVERSHOT_FROM * design.k

    def moves(self, problem: Problem) -> list[Move]:
        prior = problem.design.covariance
        return [
            REFRESH,
            *[_OVERSHOOT] * self._overshoots(problem),
            *[_POOLING] * (prior.free and prior.learns_pooling and self.integrable),
            *[_PLAIN_SIGMA if self.is_plain_matrix(problem) else _SIGMA] * prior.free,
            *[_SCALE_WITH_SIGMA] * (prior.free and prior.learns_scale),
            *[_SCALE] * prior.learns_scale,
            *[BASE_SIZE] * (prior.free and prior.volume != NO_VOLUME),
        ]

    def is_plain_matrix(self, problem: Problem) -> bool:
        prior = problem.design.covariance
        return prior.free and prior.full and prior.volume == NO_VOLUME

    def regress(self, climber: Climber, terms: list[RowTerms]) -> None:
        regression.regress(climber, terms)

    def narrowest(self, chain: Chain) -> float:
        return np.diagonal(chain.factorised.lower[: chain.design.k], axis1=1, axis2=2).min() ** 2

    def log_prior(self, chain: Chain) -> float:
        return covariances.log_prior(chain)
