"""One set of weights for all rows: Dirichlet shares, beside the noise's Beta weight."""

from dataclasses import replace

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.maximisation import maximise_weights
from mixzoo.custom_samplers.laws import student
from mixzoo.custom_samplers.moves.allocate import draw_allocations, draw_weights, group_rows
from mixzoo.custom_samplers.moves.enveloped import draw_enveloped_allocations
from mixzoo.custom_samplers.moves.rounded import draw_rounded_allocations
from mixzoo.custom_samplers.parts import CARRIED, GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import COMPLETE, Chain

_ALLOCATE = Move(
    draw_allocations,
    Phase.ALLOCATE,
    Over.SHARDS,
    reads="cells weights location drift sigma shape warp",
    draws={"z": "collapsed Gibbs"},
    integrates="w missing",
)
GROUP = Move(group_rows, Phase.ALLOCATE, Over.SHARDS, "z cells", {"groups": CARRIED}, integrates="missing")
_PROPOSED_FROM = 600  # complete rows, which repay the cost of tabulating the law or rounding the parameters


def allocation(problem: Problem) -> list[Move]:
    """The draw of z, unless it is held."""
    kernel, law = draw_allocations, problem.law
    if (problem.rows.pattern == COMPLETE).sum() >= _PROPOSED_FROM:
        if law.costly:
            kernel = draw_enveloped_allocations
        elif law.log_density is student.log_density and problem.design.covariance.side:
            kernel = draw_rounded_allocations
    return [replace(_ALLOCATE, kernel=kernel)] * problem.draws_z


def noise_log_prior(chain: Chain) -> float:
    prior, noise = chain.design.weights, chain.now.weights[-1]
    if not prior.noise_free:
        return 0.0
    return float((prior.concentration[-1] - 1) * np.log(noise) + (prior.noise_rest - 1) * np.log1p(-noise))


class DirichletWeights(CompiledPart):
    kind = Kind.WEIGHTS

    def moves(self, problem: Problem) -> list[Move]:
        draw = Move(draw_weights, Phase.WEIGHTS, Over.ONCE, "z", {"weights": GIBBS})
        return [*allocation(problem), GROUP, draw]

    def climb(self, climber: Climber) -> None:
        maximise_weights(climber.chain, climber.memberships.sum(axis=1))

    def log_prior(self, chain: Chain) -> float:
        prior, weights, value = chain.design.weights, chain.now.weights, 0.0
        if prior.free:
            value += float((prior.concentration[:-1] - 1) @ np.log(weights[:-1] / weights[:-1].sum()))
        return value + noise_log_prior(chain)
