"""One set of weights for each sample, under a common prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.maximisation import maximise_weights
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves.sample_weights import (
    FLOOR,
    SampleTally,
    WeightsBySample,
    compare_weights,
    count_by_sample,
    draw_common_prior,
    draw_sample_weights,
    pool_weights,
    weigh_block,
)
from mixzoo.custom_samplers.parts import GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.parts.weights import GROUP, allocation, noise_log_prior
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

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


def _dirichlet(own: WeightsBySample) -> np.ndarray:
    return own.concentration * own.typical_weights + FLOOR


@dataclass(frozen=True, eq=False)
class SampleWeightPrior(OptionalPrior):
    """`Design.weights` is then the prior of the typical weights."""

    samples: int

    def layout(self, k: int, d: int) -> Layout:
        return {
            "sample_weights": Parameter((self.samples, k), 1, shares=True),
            "typical_weights": Parameter((k,), 0, shares=True),
            "concentration": Parameter((1,)),
        }

    def record(self, views: Mapping[str, np.ndarray]) -> WeightsBySample:
        return WeightsBySample(**views)


@dataclass(frozen=True, eq=False)
class HierarchicalWeights(CompiledPart):
    kind = Kind.WEIGHTS

    codes: (
        np.ndarray | None
    )  # (n,) each row's sample. Without them, as for new rows, the overall weights apply.
    sizes: np.ndarray
    draws_weights: bool
    draws_concentration: bool
    log_concentration: np.ndarray

    def subset(self, rows: np.ndarray | slice) -> Self:
        return self if self.codes is None else replace(self, codes=self.codes[rows])

    def moves(self, problem: Problem) -> list[Move]:
        return [*allocation(problem), *_MOVES]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, k, count = chain.rows, problem.design.k, self.sizes.size
        codes = np.zeros(0, np.int32) if self.codes is None else self.codes[rows.source]
        record = SampleTally(
            log_ratios=np.zeros((k, count)),
            shard_counts=np.zeros((rows.shards.size - 1, count, k + 1), np.int64),
            counts=np.zeros((count, k)),
            codes=codes,
            sizes=self.sizes,
            draws_weights=self.draws_weights,
            draws_concentration=self.draws_concentration,
            log_concentration=self.log_concentration,
        )
        chain.attach(record)
        if codes.size:
            chain.add_row_terms(weigh_block)

    def climb(self, climber: Climber) -> None:
        """The common prior stays as its pilot left it, since its joint mode has all samples alike.

        The mode is that of the weights' logarithms: the weights' own lies at 0 for a component that a sample lacks.
        """
        chain, codes = climber.chain, climber.chain.record(SampleTally).codes
        own = chain.record(WeightsBySample)
        counts = [
            np.bincount(codes, chances, self.sizes.size) for chances in climber.memberships[: climber.k]
        ]
        weights = np.transpose(counts) + _dirichlet(own)
        own.sample_weights[:] = weights / weights.sum(axis=1, keepdims=True)
        maximise_weights(chain, climber.memberships.sum(axis=1))  # for the noise's
        pool_weights(chain, 0)

    def log_prior(self, chain: Chain) -> float:
        own = chain.record(WeightsBySample)
        prior = _dirichlet(own)
        terms = np.log(own.sample_weights * (prior.sum() / prior)) @ prior
        return float(terms.sum()) + noise_log_prior(chain)
