"""One set of weights for each sample, under a common prior."""

from dataclasses import dataclass

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.maximisation import maximise_weights
from mixzoo.custom_samplers.moves.sample_weights import (
    FLOOR,
    Samples,
    compare_weights,
    count_by_sample,
    draw_common_prior,
    draw_sample_weights,
    pool_weights,
    weigh_block,
)
from mixzoo.custom_samplers.parts import GIBBS, Move, Over, Part, Phase
from mixzoo.custom_samplers.parts.weights import GROUP, allocation, noise_log_prior
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import WEIGH_BLOCK, WEIGHTS_PART, Chain

_SLICE = "slice with sample_weights integrated out"
_MOVES = [
    Move(compare_weights, Phase.PREPARE, Over.ONCE, "weights", {}),
    GROUP,
    Move(count_by_sample, Phase.ALLOCATE, Over.SHARDS, "z", {}),
    Move(
        draw_common_prior,
        Phase.WEIGHTS,
        Over.ONCE,
        reads="z",
        draws={"typical_weights": _SLICE, "concentration": _SLICE},
        integrates="weights",
    ),
    Move(
        draw_sample_weights, Phase.WEIGHTS, Over.ONCE, "z typical_weights concentration", {"weights": GIBBS}
    ),
]


def _dirichlet(chain: Chain) -> np.ndarray:
    return chain.now.concentration * chain.now.typical_weights + FLOOR


@dataclass(frozen=True, eq=False)
class SampleWeights(Part):
    """Rows whose samples are not given, as new rows are, get the overall weights."""

    sizes: np.ndarray
    draws_weights: bool
    draws_concentration: bool
    log_concentration: np.ndarray

    def moves(self, problem: Problem) -> list[Move]:
        return [*allocation(problem), *_MOVES]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, k, count = chain.rows, problem.design.k, self.sizes.size
        codes = np.zeros(0, np.int32) if problem.samples is None else problem.samples[rows.source]
        record = Samples(
            codes=codes,
            log_ratios=np.zeros((k, count)),
            shard_counts=np.zeros((rows.shards.size - 1, count, k + 1), np.int64),
            counts=np.zeros((count, k)),
            **vars(self),
        )
        chain.attach(WEIGHTS_PART, record)
        if codes.size:
            chain.weigh_block = WEIGH_BLOCK.address(weigh_block)

    def climb(self, climber: Climber) -> None:
        """The common prior stays as its pilot left it, since its joint mode has all samples alike.

        The mode is that of the weights' logarithms: the weights' own lies at 0 for a component that a sample lacks.
        """
        chain, codes = climber.chain, climber.chain.record(WEIGHTS_PART).codes
        counts = [
            np.bincount(codes, chances, self.sizes.size) for chances in climber.memberships[: climber.k]
        ]
        weights = np.transpose(counts) + _dirichlet(chain)
        chain.now.sample_weights[:] = weights / weights.sum(axis=1, keepdims=True)
        maximise_weights(chain, climber.memberships.sum(axis=1))  # for the noise's
        pool_weights(chain, 0)

    def log_prior(self, chain: Chain) -> float:
        prior = _dirichlet(chain)
        own = np.log(chain.now.sample_weights * (prior.sum() / prior)) @ prior
        return float(own.sum()) + noise_log_prior(chain)
