"""Exact updates of z, for laws whose density is costly.

A normal mixture's log-density is `skew` plus a convex function of `delta`. Chords between tabulated knots lie above
that function, and cost a look-up where it costs a series or a Bessel function. A row's component is proposed from
the chords, and accepted or not by the law. The neighbouring chords bound their error, so few rows need the law itself.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import (
    EXP_ABOVE_RATIO,
    exp,
    exp_above,
    fill,
    from_bits,
    to_bits,
    total,
)
from mixzoo.custom_samplers.maths.random import reserve, uniform, uniform_at
from mixzoo.custom_samplers.moves.allocate import allocate_block, opposite
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    JACOBIAN,
    SKEW,
    SPARE,
    TOP,
    TOTAL,
    apply_law,
    block_cells,
    finish_terms,
    measure_block,
    warps_anew,
)
from mixzoo.custom_samplers.records import Codes, Cube, Indices, Matrix, Vector, int64
from mixzoo.custom_samplers.state import BLOCK, COMPLETE, Chain

# Knots are the floats of delta + _OFFSET with three bits of mantissa: eight to an octave.
_OFFSET, _DROPPED_BITS, _KNOTS = 2.0**-4, 49, BLOCK
_OFFSET_BITS = int(np.float64(_OFFSET).view(np.int64))
_FARTHEST = 2.0**26  # a delta within the knots
_LEVEL, _SLOPE, _SURE = range(3)  # of each interval: its chord, and the least chance of acceptance


@inlined
def _interval(delta: float) -> np.uint64:
    return np.uint64(to_bits(delta + _OFFSET) - _OFFSET_BITS) >> np.uint64(_DROPPED_BITS)


@inlined
def _knot(interval: int) -> float:
    return from_bits(_OFFSET_BITS + (interval << _DROPPED_BITS)) - _OFFSET


@kernel
def _law_at(chain: Chain, j: int, deltas: Vector, task: int) -> Vector:
    out = np.zeros((2, deltas.size))
    apply_law(chain, chain.now.shape[j], chain.design.d, chain.factorised.q[j], deltas, out[0], out[1], task)
    return out[1]


@kernel
def _extend(chain: Chain, j: int, chords: Matrix, ready: int, wanted: int, task: int) -> None:
    """Fill the intervals from `ready` to `wanted`, with a neighbour on each side."""
    first = max(ready - 1, 0)
    knots = np.empty(wanted + 2 - first)
    for place in range(knots.size):
        knots[place] = _knot(first + place)
    values = _law_at(chain, j, knots, task)
    for place in range(knots.size - 1):
        slope = (values[place + 1] - values[place]) / (knots[place + 1] - knots[place])
        chords[first + place, _LEVEL], chords[first + place, _SLOPE] = (
            values[place] - slope * knots[place],
            slope,
        )
    for interval in range(ready, wanted):
        slope = chords[interval, _SLOPE]
        bend = abs(chords[interval + 1, _SLOPE] - slope) + 1e-300
        if interval > 0:
            bend = 1.0 / (1.0 / bend + 1.0 / (abs(slope - chords[interval - 1, _SLOPE]) + 1e-300))
        chords[interval, _SURE] = exp(bend * (_knot(interval) - _knot(interval + 1))) / EXP_ABOVE_RATIO


@kernel
def _bound_terms(chain: Chain, block: int, chords: Cube, ready: Indices, deltas: Matrix, task: int) -> bool:
    """`component_terms` by the chords, keeping each delta. False if some row lies beyond the knots."""
    rows, now, vectors = chain.rows, chain.now, chain.scratch.vectors[task]
    start, size = rows.blocks[block], rows.blocks[block + 1] - rows.blocks[block]
    cells, first = rows.y, start
    measured, skew, log_jacobian = vectors[DELTA], vectors[SKEW], vectors[JACOBIAN]
    for j in range(chain.design.k):
        if warps_anew(chain, j):
            cells, first = block_cells(chain, j, rows.y, start, size, COMPLETE, task)
        measure_block(chain, j, j, cells, first, size, COMPLETE, task)
        kept, term, own = deltas[j], chain.scratch.log_density[task, j], chords[j].reshape(-1)
        offset = max(math.log(now.weights[j]) - chain.factorised.half_log_det[j], -1e300)
        limit, beyond = _knot(ready[j]), 0
        for i in range(size):
            kept[i], term[i] = measured[i], skew[i] + log_jacobian[i] + offset
            beyond += not (measured[i] >= 0.0) & (measured[i] < 0.99 * limit)
        if beyond:
            farthest = kept[:size].max()
            if not (farthest < _FARTHEST and kept[:size].min() >= 0.0):
                return False
            wanted = max(int(_interval(farthest)) + 4, ready[j])
            _extend(chain, j, chords[j], ready[j], wanted, task)
            ready[j] = wanted
        for i in range(size):
            place = _interval(kept[i]) * np.uint64(3)
            term[i] += own[place] + own[place + np.uint64(_SLOPE)] * kept[i]
    return True


@kernel
def _exact_term(chain: Chain, j: int, i: int, chords: Cube, deltas: Matrix, task: int) -> float:
    term = chain.scratch.log_density[task, j, i]
    if j == chain.design.k:
        return term
    chord, delta = chords[j, _interval(deltas[j, i])], deltas[j, i : i + 1]
    return term + _law_at(chain, j, delta, task)[0] - (chord[_LEVEL] + chord[_SLOPE] * delta[0])


@kernel
def _acceptance(chain: Chain, j: int, i: int, chords: Cube, deltas: Matrix, task: int) -> float:
    """The exact term over its bound."""
    top, bound = chain.scratch.vectors[task, TOP, i], chain.scratch.log_density[task, j, i]
    return math.exp(_exact_term(chain, j, i, chords, deltas, task) - top) / exp_above(bound - top)


@kernel
def _draw_exactly(chain: Chain, j: int, i: int, spare: float, chords: Cube, deltas: Matrix, task: int) -> int:
    """The plain Gibbs draw for one row, by inverting `spare` with j first."""
    count = chain.design.k + chain.design.noisy
    terms, top = np.empty(count), -math.inf
    for place in range(count):
        terms[place] = _exact_term(chain, (j + place) % count, i, chords, deltas, task)
        top = max(top, terms[place])
    for place in range(count):
        terms[place] = math.exp(terms[place] - top)
    remaining = spare * total(terms)
    for place in range(count):
        remaining -= terms[place]
        if remaining <= 0.0:
            return (j + place) % count
    return j


@kernel
def _accumulate(chain: Chain, size: int, running: Matrix, shard: int) -> None:
    """running[j] is the sum of the bounds before component j's."""
    top = chain.scratch.vectors[shard, TOP]
    for j in range(len(running) - 1):
        term, before, after = chain.scratch.log_density[shard, j], running[j], running[j + 1]
        for i in range(size):
            after[i] = before[i] + exp_above(term[i] - top[i])


@inlined
def _locate(targets: Vector, running: Matrix, found: Codes) -> None:
    for i in range(found.size):
        found[i] = 0
    for j in range(1, len(running) - 1):
        before = running[j]
        for i in range(found.size):
            found[i] += targets[i] > before[i]


@kernel
def _draw_by_rejection(
    chain: Chain, z: Codes, chords: Cube, deltas: Matrix, running: Matrix, shard: int
) -> None:
    """A rejected row gets a plain Gibbs draw."""
    targets, sums, stream = chain.scratch.vectors[shard, TOTAL], running[-1], chain.streams[shard]
    counter = reserve(stream, z.size)
    for i in range(z.size):
        targets[i] = sums[i] * uniform_at(counter, i)
    _locate(targets, running, z)
    for i in range(z.size):
        j = np.uint64(np.uint32(z[i]))
        # Where the target lies within the proposed term is uniform too, and decides its acceptance.
        within, width = targets[i] - running[j, i], running[j + np.uint64(1), i] - running[j, i]
        least = width * chords[j, _interval(deltas[j, i]), _SURE]
        if within > least:
            spare = uniform(stream)
            may_leave = (
                spare * (sums[i] - width + least) >= least
            )  # or else the Gibbs draw would bring it back
            if may_leave and within > width * _acceptance(chain, int64(j), i, chords, deltas, shard):
                z[i] = _draw_exactly(chain, int64(j), i, spare, chords, deltas, shard)


@kernel
def _overshoot(chain: Chain, z: Codes, chords: Cube, deltas: Matrix, running: Matrix, shard: int) -> None:
    """Propose the `opposite` under the bounds, and correct by Metropolis."""
    targets, levels = chain.scratch.vectors[shard, TOTAL], chain.scratch.vectors[shard, SPARE]
    sums, proposed, counter = running[-1], np.empty_like(z), reserve(chain.streams[shard], 2 * z.size)
    for i in range(z.size):
        targets[i], levels[i] = uniform_at(counter, 2 * i), uniform_at(counter, 2 * i + 1)
    for i in range(z.size):
        j = np.uint64(np.uint32(z[i]))
        targets[i] = opposite(
            running[j, i] + targets[i] * (running[j + np.uint64(1), i] - running[j, i]), sums[i]
        )
    _locate(targets, running, proposed)
    for i in range(z.size):
        j = np.uint64(np.uint32(proposed[i]))
        if (levels[i] > chords[j, _interval(deltas[j, i]), _SURE]) & (proposed[i] != z[i]):
            level = levels[i] * _acceptance(chain, int64(z[i]), i, chords, deltas, shard)
            if level > _acceptance(chain, int64(j), i, chords, deltas, shard):
                continue
        z[i] = proposed[i]


@kernel
def draw_enveloped_allocations(chain: Chain, shard: int) -> None:
    rows, k = chain.rows, chain.design.k
    chords, ready = np.empty((k + 1, _KNOTS, 3)), np.zeros(k, np.int64)
    deltas, running = np.empty((k + 1, BLOCK)), np.empty((k + 1 + chain.design.noisy, BLOCK))
    chords[k, 0, _SURE] = 1.0 / EXP_ABOVE_RATIO  # the noise's term is exact
    fill(deltas[k], 0.0)
    fill(running[0], 0.0)
    for block in range(rows.shards[shard], rows.shards[shard + 1]):
        if rows.pattern[rows.blocks[block]] == COMPLETE and _bound_terms(
            chain, block, chords, ready, deltas, shard
        ):
            finish_terms(chain, block, shard)
            z = chain.groups.z[rows.blocks[block] : rows.blocks[block + 1]]
            _accumulate(chain, z.size, running, shard)
            if chain.overshooting[0]:
                _overshoot(chain, z, chords, deltas, running, shard)
            else:
                _draw_by_rejection(chain, z, chords, deltas, running, shard)
        else:
            allocate_block(chain, block, shard)
