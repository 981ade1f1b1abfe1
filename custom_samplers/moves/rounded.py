"""Exact updates of z for Student t components, from terms in single precision.

A vector holds twice as many of those, and their log and exp need half the digits. A row's component is proposed
from them, and accepted or not by the law. Their error has a bound, so only a few rows in a thousand need the law.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws.student import log_peak
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.lanes import WIDTH, load, multiply_add, repeat, store
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.maths.single import EXP2_ERROR, LOG2_ERROR, ROUNDING, exp2, log2, single
from mixzoo.custom_samplers.moves.allocate import allocate_block, draw_allocations, draw_from_terms
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    JACOBIAN,
    SKEW,
    TOP,
    TOTAL,
    apply_law,
    block_cells,
    finish_terms,
    measure_block,
    warps_anew,
)
from mixzoo.custom_samplers.records import Codes, Matrix, SingleCube, SingleMatrix, Vector, int64
from mixzoo.custom_samplers.state import BLOCK, COMPLETE, FIRST, LOCATION, Chain

_LOOSEST = (
    0.002  # the error for each component, beyond which so many rows need the law that nothing is gained
)
_LEVEL, _POWER, _STRETCH, _SHIFT = range(4)  # of a component's constants
_LOG2 = math.log(2.0)
#: Its cells and their first place; and by component and row, the rounded logs, the other terms, and the rounded terms.
Block = tuple[Matrix, int, SingleMatrix, Matrix, Matrix]


@kernel
def _round_components(chain: Chain) -> tuple[SingleCube, Matrix]:
    """A term is exp(level) (1 + |map (y, 1)|**2)**-power, and |map| (|y|, 1) is at most stretch max|y| + shift."""
    k, d = chain.design.k, chain.design.d
    maps, constants = np.zeros((k, d + d % 2, d + 2), np.float32), np.zeros((k, 4))
    for j in range(k):
        nu, whiten, own = chain.now.shape[j], chain.factorised.whiten[j], constants[j]
        scale, location = 1.0 / math.sqrt(nu), chain.now.coefficients[LOCATION, j]
        for row in range(d):
            offset = length = 0.0
            for column in range(row + 1):
                maps[j, row, column] = entry = scale * whiten[row, column]
                offset, length = offset - entry * location[column], length + abs(entry)
            maps[j, row, d + 1] = offset
            own[_STRETCH], own[_SHIFT] = own[_STRETCH] + length**2, own[_SHIFT] + offset**2
        own[_STRETCH], own[_SHIFT] = math.sqrt(own[_STRETCH]), math.sqrt(own[_SHIFT])
        own[_LEVEL] = math.log(chain.now.weights[j]) + log_peak(nu, d) - chain.factorised.half_log_det[j]
        own[_POWER] = 0.5 * (nu + d)
    return maps, constants


@kernel
def _round_cells(cells: Matrix, first: int, size: int, rounded: SingleMatrix) -> float:
    """Returns the largest, in size."""
    largest = rounded[-1]
    for i in range(BLOCK):
        largest[i] = 0.0
    for column in range(len(rounded) - 2):
        source, target = cells[column, first : first + size], rounded[column]
        for i in range(size):
            target[i] = source[i]
            largest[i] = abs(target[i]) if abs(target[i]) > largest[i] else largest[i]
    half = BLOCK // 2
    while half:
        low, high = largest[:half], largest[half:]
        for i in range(half):
            low[i] = high[i] if high[i] > low[i] else low[i]
        half //= 2
    return largest[0]


@kernel
def _error_bound(constants: Matrix, largest: float, d: int) -> float:
    """Of any log term, against the largest of its row. log(1 + r**2) changes by no more than r does."""
    bound = 0.0
    for own in constants:
        reach = own[_STRETCH] * largest + own[_SHIFT] + 2.0
        error = own[_POWER] * ((d + 16) * ROUNDING * reach + LOG2_ERROR)
        error += 8.0 * ROUNDING * min(abs(own[_LEVEL]), 1e3)
        bound = max(bound, error) if error < _LOOSEST * len(constants) else math.inf
    return bound + EXP2_ERROR


@kernel
def _measure(own: SingleMatrix, cells: SingleMatrix, size: int, out: SingleMatrix, j: int) -> None:
    """out[j] = 1 + |map (y, 1)|**2. Two rows of the map at a time share their loads."""
    last = own.shape[1] - 1
    for first in range(0, size, WIDTH):
        total = repeat(single(1.0))
        for row in range(0, len(own), 2):
            upper, lower = repeat(own[row, last]), repeat(own[row + 1, last])
            for column in range(row + 2):
                values = load(cells, column, first)
                upper = multiply_add(repeat(own[row, column]), values, upper)
                lower = multiply_add(repeat(own[row + 1, column]), values, lower)
            total = multiply_add(lower, lower, multiply_add(upper, upper, total))
        store(out, j, first, total)


@kernel
def _rounded_logs(
    maps: SingleCube, constants: Matrix, cells: SingleMatrix, size: int, logs: SingleMatrix
) -> None:
    """To base 2."""
    for j in range(len(maps)):
        _measure(maps[j], cells, size, logs, j)
        term, level, power = logs[j], single(constants[j, _LEVEL] / _LOG2), single(constants[j, _POWER])
        for i in range(size):
            term[i] = level - power * log2(term[i])


@kernel
def _add_other_terms(
    chain: Chain, block: int, size: int, logs: SingleMatrix, others: Matrix, shard: int
) -> None:
    """Those of `finish_terms`, which stay in `others`, relative to each row's largest."""
    k, vectors, terms = chain.design.k, chain.scratch.vectors[shard], chain.scratch.log_density[shard]
    for j in range(k):
        copy(vectors[JACOBIAN, :size], terms[j])
    finish_terms(chain, block, shard)
    for i in range(size):
        logs[k, i] = 0.0
    for j in range(len(others)):
        term, top, other, log = terms[j], vectors[TOP], others[j], logs[j]
        for i in range(size):
            other[i] = term[i] - top[i]
            log[i] += single(other[i] * (1.0 / _LOG2))


@kernel
def _exponentiate(logs: SingleMatrix, size: int, terms: Matrix, sums: Vector) -> None:
    """Relative to each row's largest, which goes to the last row of `logs`."""
    top = logs[-1]
    for i in range(size):
        top[i], sums[i] = -math.inf, 0.0
    for j in range(len(terms)):
        log = logs[j]
        for i in range(size):
            top[i] = log[i] if log[i] > top[i] else top[i]
    for j in range(len(terms)):
        log, term = logs[j], terms[j]
        for i in range(size):
            term[i] = exp2(log[i] - top[i])
            sums[i] += term[i]


@kernel
def _log_excess(chain: Chain, j: int, i: int, block: Block, shard: int) -> float:
    """Of the exact term over the rounded one."""
    (cells, first, logs, others, terms), vectors = block, chain.scratch.vectors[shard]
    exact = others[j, i] if others.size else 0.0
    if j < chain.design.k:
        measure_block(chain, j, j, cells, first + i, FIRST + 1, COMPLETE, shard)
        delta, skew, out = vectors[DELTA, :1], vectors[SKEW, :1], vectors[TOP, :1]
        apply_law(chain, chain.now.shape[j], chain.design.d, 0.0, delta, skew, out, shard)
        exact += out[0] + math.log(chain.now.weights[j]) - chain.factorised.half_log_det[j]
    return exact - logs[-1, i] * _LOG2 - math.log(terms[j, i])


@kernel
def _propose(terms: Vector, share: float) -> int:
    whole = 0.0
    for term in terms:
        whole += term
    remaining = share * whole
    for j, term in enumerate(terms):
        if (remaining := remaining - term) <= 0.0:
            return j
    return len(terms) - 1


@kernel
def _correct(chain: Chain, z: Codes, before: Codes, block: Block, bound: float, shard: int) -> None:
    """By Metropolis after an overshoot, and otherwise by rejection.

    Only a row whose uniform exceeds exp(-2 bound) can be refused, and the gaps between those are geometric.
    """
    stream, sure, i = chain.streams[shard], math.exp(-2.0 * bound), -1
    while True:
        i += 1 + int(math.log(uniform(stream)) / (-2.0 * bound))
        if i >= z.size:
            return
        level = sure + (1.0 - sure) * uniform(stream)
        if not chain.overshooting[0]:
            while math.log(level) > _log_excess(chain, int64(z[i]), i, block, shard) - bound:
                z[i], level = _propose(block[-1][:, i], uniform(stream)), uniform(stream)
        elif z[i] != before[i]:
            lost = _log_excess(chain, int64(before[i]), i, block, shard)
            if math.log(level) > _log_excess(chain, int64(z[i]), i, block, shard) - lost:
                z[i] = before[i]


@kernel
def draw_rounded_allocations(chain: Chain, shard: int) -> None:
    rows, d, count = chain.rows, chain.design.d, chain.design.k + chain.design.noisy
    for j in range(1, chain.design.k):
        if warps_anew(chain, j):
            draw_allocations(chain, shard)
            return
    maps, constants = _round_components(chain)
    rounded, logs = np.zeros((d + 2, BLOCK), np.float32), np.empty((count + 1, BLOCK), np.float32)
    others = np.empty((count if chain.row_terms.size or chain.design.noisy or rows.labelled else 0, BLOCK))
    terms, before = chain.scratch.log_density[shard, :count], np.empty(BLOCK, np.int32)
    for block in range(rows.shards[shard], rows.shards[shard + 1]):
        start, z = rows.blocks[block], chain.groups.z[rows.blocks[block] : rows.blocks[block + 1]]
        cells, first, bound = rows.y, start, math.inf
        if rows.pattern[start] == COMPLETE:
            cells, first = block_cells(chain, FIRST, rows.y, start, z.size, COMPLETE, shard)
            bound = _error_bound(constants, _round_cells(cells, first, z.size, rounded), d)
        if bound == math.inf:
            allocate_block(chain, block, shard)
            continue
        _rounded_logs(maps, constants, rounded, z.size, logs)
        if others.size:
            _add_other_terms(chain, block, z.size, logs, others, shard)
        _exponentiate(logs, z.size, terms, chain.scratch.vectors[shard, TOTAL])
        for i in range(z.size):
            before[i] = z[i]
        draw_from_terms(chain, terms, z, shard)
        _correct(chain, z, before, (cells, first, logs, others, terms), bound, shard)
