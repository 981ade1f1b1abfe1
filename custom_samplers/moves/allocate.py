"""The collapsed Gibbs draw of z, the sorting of rows that follows it, and the weights."""

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import fill, total
from mixzoo.custom_samplers.maths.overrelaxation import overrelax_gamma
from mixzoo.custom_samplers.maths.random import Counter, beta, gamma, reserve, uniform_at
from mixzoo.custom_samplers.moves.density import SPARE, TOTAL, count_rows, mixture_block
from mixzoo.custom_samplers.records import Codes, Matrix, Vector
from mixzoo.custom_samplers.state import BLOCK, FIRST, Chain


@inlined
def opposite(place: float, whole: float) -> float:
    """Half a turn on from a place in the current component's stretch of a circle, on which all have their own.

    That keeps the conditional of z, and leaves the component as often as any update can (see Neal 2024).
    """
    return place + (0.5 * whole if place < 0.5 * whole else -0.5 * whole)


@kernel
def _aim_opposite(terms: Matrix, z: Codes, counter: Counter, sums: Vector, places: Vector) -> None:
    """Replace each row's sum by its target."""
    fill(places[: z.size], 0.0)
    for j in range(len(terms)):
        term = terms[j]
        for i in range(z.size):
            places[i] += term[i] if j < z[i] else 0.0
    for i in range(z.size):
        sums[i] = opposite(places[i] + terms[np.uint32(z[i]), i] * uniform_at(counter, i), sums[i])


@kernel
def draw_from_terms(chain: Chain, terms: Matrix, z: Codes, shard: int) -> None:
    """In proportion to the terms, whose sums are in TOTAL."""
    remaining, counter = chain.scratch.vectors[shard, TOTAL], reserve(chain.streams[shard], z.size)
    if chain.overshooting[0]:
        _aim_opposite(terms, z, counter, remaining, chain.scratch.vectors[shard, SPARE])
    else:
        for i in range(z.size):
            remaining[i] *= uniform_at(counter, i)
    for i in range(z.size):
        z[i] = 0
    for j in range(len(terms) - 1):
        term = terms[j]
        for i in range(z.size):
            remaining[i] -= term[i]
            z[i] += remaining[i] > 0.0


@kernel
def allocate_block(chain: Chain, block: int, shard: int) -> None:
    """P(z = j) is proportional to weights[j] f_j(y), with w and the missing cells integrated out of f."""
    z = chain.groups.z[chain.rows.blocks[block] : chain.rows.blocks[block + 1]]
    draw_from_terms(
        chain, mixture_block(chain, block, shard)[: chain.design.k + chain.design.noisy], z, shard
    )


@kernel
def draw_allocations(chain: Chain, shard: int) -> None:
    for block in range(chain.rows.shards[shard], chain.rows.shards[shard + 1]):
        allocate_block(chain, block, shard)


@kernel
def _cut_runs(chain: Chain, shard: int, start: int) -> None:
    groups, patterns = chain.groups, chain.rows.pattern
    run = 0
    for j in range(chain.design.k):
        groups.first_run[shard, j] = run
        end = start + groups.counts[shard, j]
        while start < end:
            pattern, stop = patterns[groups.order[start]], min(start + BLOCK, end)
            if patterns[groups.order[stop - 1]] != pattern:
                stop = start + 1
                while patterns[groups.order[stop]] == pattern:
                    stop += 1
            entry = groups.runs[shard, run]
            entry[0], entry[1], entry[2] = start, stop, pattern
            start, run = stop, run + 1
    groups.first_run[shard, chain.design.k] = run


@kernel
def group_rows(chain: Chain, shard: int) -> None:
    """Sort the shard by component, so that every later move reads contiguous rows with one set of parameters."""
    rows, groups = chain.rows, chain.groups
    start, stop = rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]
    z, order = groups.z[start:stop], groups.order[start:stop]
    places, place = np.empty(chain.design.k + 1, np.uint64), 0
    for j in range(chain.design.k + 1):
        count, code = np.int32(0), np.int32(j)
        for i in range(z.size):
            count = np.int32(count + (z[i] == code))
        groups.counts[shard, j], places[j] = count, place
        place += int(count)
    for i in range(z.size):
        component = np.uint32(z[i])  # unsigned indices skip the test for negative ones
        order[places[component]] = start + i
        places[component] += np.uint64(1)
    for column in range(len(rows.y)):
        source, target = rows.y[column], groups.y[column, start:stop]
        for i in range(z.size):
            target[i] = source[np.uint32(order[i])]
    _cut_runs(chain, shard, start)


@kernel
def draw_noise_weight(chain: Chain, task: int) -> None:
    """noise ~ Beta(a + its rows, b + the others). The caller rescales the other weights."""
    prior, weights, stream, k = chain.design.weights, chain.now.weights, chain.streams[task], chain.design.k
    if prior.noise_free:
        noise, rest = count_rows(chain, k, k + 1), count_rows(chain, FIRST, k)
        weights[k] = min(beta(stream, prior.concentration[k] + noise, prior.noise_rest + rest), 1 - 1e-15)


@kernel
def draw_weights(chain: Chain, task: int) -> None:
    """The noise's weight, and the shares of the rest ~ Dirichlet(concentration + rows)."""
    prior, weights, stream, k = chain.design.weights, chain.now.weights, chain.streams[task], chain.design.k
    draw_noise_weight(chain, task)
    if prior.free and chain.overshooting[0]:
        size = gamma(stream, total(prior.concentration[:k]) + count_rows(chain, FIRST, k)) / total(
            weights[:k]
        )
        for j in range(k):
            shape = prior.concentration[j] + count_rows(chain, j, j + 1)
            weights[j] = overrelax_gamma(stream, shape, size * weights[j])
    elif prior.free:
        for j in range(k):
            weights[j] = gamma(stream, prior.concentration[j] + count_rows(chain, j, j + 1))
    factor = (1.0 - weights[k]) / total(weights[:k])
    for j in range(k):
        weights[j] *= factor
