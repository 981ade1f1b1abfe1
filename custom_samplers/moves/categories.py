"""Categorical columns, independent given the component. All their levels lie along one axis."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import gamma
from mixzoo.custom_samplers.records import IndexCube, Indices, Matrix, Record, attachment
from mixzoo.custom_samplers.state import Chain

CodeMatrix = np.ndarray[tuple[int, int], np.dtype[np.int32]]
TINY = 1e-300


class CategoryShares(Record):
    category_shares: Matrix  # (k, levels)
    concentration: Matrix  # (k, levels) of their Dirichlet priors
    edges: Indices  # (columns + 1,) each column's first level
    free: Indices  # (columns,) whether its shares are drawn


class CategoryTally(Record):
    levels: CodeMatrix  # (columns, n) in the order of `Rows`; a blank cell has the place after the last level
    log_shares: Matrix  # (k, levels + 1), and 0 for a blank
    counts: IndexCube  # (shards, k + 1, levels + 1)


_shares, _tally = attachment(CategoryShares), attachment(CategoryTally)


@kernel
def take_logs(chain: Chain, j: int) -> None:
    shares, logs = _shares(chain).category_shares[j], _tally(chain).log_shares[j]
    for level in range(shares.size):
        logs[level] = math.log(max(shares[level], TINY))


@kernel
def add_category_terms(chain: Chain, start: int, size: int, terms: Matrix) -> None:
    tally = _tally(chain)
    for column in range(len(tally.levels)):
        levels = tally.levels[column, start : start + size]
        for j in range(chain.design.k):
            term, logs = terms[j], tally.log_shares[j]
            for i in range(size):
                term[i] += logs[np.uint32(levels[i])]


@kernel
def count_categories(chain: Chain, shard: int) -> None:
    tally, rows = _tally(chain), chain.rows
    start, stop = rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]
    counts, z = tally.counts[shard], chain.groups.z[start:stop]
    for j in range(len(counts)):
        for level in range(counts.shape[1]):
            counts[j, level] = 0
    for column in range(len(tally.levels)):
        levels = tally.levels[column, start:stop]
        for i in range(z.size):
            counts[np.uint32(z[i]), np.uint32(levels[i])] += 1


@kernel
def _draw_shares(chain: Chain, j: int, counts: IndexCube) -> None:
    """Each column's ~ Dirichlet(concentration + the component's rows at each level)."""
    own = _shares(chain)
    shares = own.category_shares[j]
    for column in range(own.free.size):
        if own.free[column]:
            first, last, total = own.edges[column], own.edges[column + 1], 0.0
            for level in range(first, last):
                shape = own.concentration[j, level]
                for shard in range(len(counts)):
                    shape += counts[shard, j, level]
                shares[level] = max(gamma(chain.streams[j], shape), TINY)
                total += shares[level]
            for level in range(first, last):
                shares[level] /= total


@kernel
def draw_category_shares(chain: Chain, j: int) -> None:
    _draw_shares(chain, j, _tally(chain).counts)


@kernel
def draw_prior_shares(chain: Chain, j: int) -> None:
    _draw_shares(chain, j, _tally(chain).counts[:0])
