"""Categorical columns: Dirichlet shares of each level in each component, whose logs add to a row's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.laws import Kernel
from mixzoo.custom_samplers.layout import Layout, OptionalPrior, Parameter
from mixzoo.custom_samplers.moves.categories import (
    CategoryShares,
    CategoryTally,
    add_category_terms,
    count_categories,
    draw_category_shares,
    draw_prior_shares,
    take_logs,
)
from mixzoo.custom_samplers.parts import GIBBS, CompiledPart, Kind, Move, Over, Phase
from mixzoo.custom_samplers.parts.covariance import REFRESH, ConjugateCovariance
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import Chain

SHARES = "category_shares"
_LEAST_COUNT = 1e-8  # under EM, so that no new row is impossible
_MOST_SCORES, _SCORED_ROWS, _SCORED_LEVELS, _JITTER = 10, 5000, 1000, 0.5
_MOVES = [
    Move(take_logs, Phase.PREPARE, Over.COMPONENTS, SHARES, {}),
    Move(take_logs, Phase.FROM_CELLS, Over.COMPONENTS, SHARES, {}),
    Move(count_categories, Phase.ALLOCATE, Over.SHARDS, "z", {}),
    Move(draw_category_shares, Phase.WITHOUT_LATENT, Over.COMPONENTS, "z", {SHARES: GIBBS}),
]


@dataclass(frozen=True, eq=False)
class CategoryPrior(OptionalPrior):
    """See `CategoryShares`."""

    concentration: np.ndarray
    edges: np.ndarray
    free: np.ndarray

    def layout(self, k: int, d: int) -> Layout:
        return {SHARES: Parameter((k, int(self.edges[-1])), 0)}

    def record(self, views: Mapping[str, np.ndarray]) -> CategoryShares:
        return CategoryShares(**views, concentration=self.concentration, edges=self.edges, free=self.free)

    def inherited(self, parents: np.ndarray) -> Self:
        return replace(self, concentration=self.concentration[parents])


@dataclass(frozen=True, eq=False)
class CategoryTerms(CompiledPart):
    kind = Kind.CATEGORIES

    levels: np.ndarray  # (n, columns) as in `CategoryTally`
    level_count: int

    @property
    def own_columns(self) -> int:
        return self.levels.shape[1]

    def subset(self, rows: np.ndarray | slice) -> Self:
        return replace(self, levels=self.levels[rows])

    def moves(self, problem: Problem) -> list[Move]:
        return _MOVES

    def prior_draws(self) -> list[Kernel]:
        return [draw_prior_shares]

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        rows, k, width = chain.rows, problem.design.k, self.level_count + 1
        tally = CategoryTally(
            levels=self.levels[rows.source].T,
            log_shares=np.zeros((k, width)),
            counts=np.zeros((rows.shards.size - 1, k + 1, width), np.int64),
        )
        chain.attach(tally)
        chain.add_row_terms(add_category_terms)

    def climb(self, climber: Climber) -> None:
        own, levels = climber.chain.record(CategoryShares), climber.chain.record(CategoryTally).levels
        counts, sizes = own.concentration - 1, np.diff(own.edges)
        for j, chances in enumerate(climber.memberships[: climber.k]):
            counts[j] += np.bincount(levels.ravel(), np.tile(chances, len(levels)), self.level_count + 1)[:-1]
        counts = np.maximum(counts, _LEAST_COUNT)
        shares = counts / np.add.reduceat(counts, own.edges[:-1], axis=1).repeat(sizes, axis=1)
        np.copyto(own.category_shares, shares, where=own.free.repeat(sizes) > 0)
        climber.load(climber.chain.now.flat)

    def log_prior(self, chain: Chain) -> float:
        own = chain.record(CategoryShares)
        return float(((own.concentration - 1) * np.log(own.category_shares)).sum())

    @cached_property
    def scores(self) -> np.ndarray:
        """The rows on the leading axes of a correspondence analysis: those that chance would not give, or one.

        A little noise keeps them from taking few values, along which any cut would look perfect.
        """
        rng, n = np.random.default_rng(0), len(self.levels)
        sample = self.levels[rng.permutation(n)[:_SCORED_ROWS]]
        indicators = np.zeros((len(sample), self.level_count + 1), bool)
        np.put_along_axis(indicators, sample, True, axis=1)
        shares = indicators.mean(axis=0)
        used = np.argsort(-shares[:-1], kind="stable")[: min(np.count_nonzero(shares[:-1]), _SCORED_LEVELS)]
        residuals = (indicators[:, used] - shares[used]) / np.sqrt(shares[used])
        variances, axes = np.linalg.eigh(residuals.T @ residuals / len(sample))
        by_chance = (1 + np.sqrt(used.size / len(sample))) ** 2  # Marchenko and Pastur's edge
        count = int(np.clip((variances > by_chance).sum(), 1, _MOST_SCORES))
        loadings = np.zeros((self.level_count + 1, count))
        loadings[used] = axes[:, -count:] / np.sqrt(shares[used, None])
        scores = sum(loadings[column] for column in self.levels.T) + _JITTER * rng.normal(size=(n, count))
        return (scores - scores.mean(axis=0)) / np.maximum(scores.std(axis=0), _JITTER)


class EmptyCovariance(ConjugateCovariance):
    """Of no column, beside categories alone."""

    def moves(self, problem: Problem) -> list[Move]:
        return [REFRESH]

    def permits(self, move: Move) -> bool:
        return move.phase != Phase.AUGMENT

    def narrowest(self, chain: Chain) -> float:
        return np.inf

    def log_prior(self, chain: Chain) -> float:
        return 0.0
