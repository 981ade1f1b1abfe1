"""Component and mixture densities for a block of rows. Missing cells are integrated out."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import exp, fill, total
from mixzoo.custom_samplers.records import IndexMatrix, Matrix, Vector
from mixzoo.custom_samplers.state import (
    COMPLETE,
    Chain,
    call_add_row_terms,
    call_factorise,
    call_log_density,
    call_measure,
    call_move,
    call_warp_block,
)

DELTA, SKEW, JACOBIAN, TOP, TOTAL, SPARE = range(6)  # rows of `scratch.vectors`
_GRID, _LOG_STEP = 96, 0.25


@inlined
def refresh(chain: Chain, j: int) -> None:
    """Bring component j's factors up to date with its parameters."""
    call_factorise(chain.algebra.factorise, (chain, j, j, COMPLETE))


@inlined
def refresh_drift(chain: Chain, j: int) -> None:
    call_factorise(chain.algebra.whiten_drift, (chain, j, j, COMPLETE))


@inlined
def factor_slot(chain: Chain, j: int, pattern: int, task: int) -> int:
    """The slot of `chain.factorised` that holds component j with the pattern's observed columns first."""
    if pattern == 0:
        return j
    call_factorise(chain.algebra.factorise, (chain, j, chain.design.k + task, pattern))
    return chain.design.k + task


@kernel
def block_cells(
    chain: Chain, j: int, y: Matrix, start: int, size: int, pattern: int, task: int
) -> tuple[Matrix, int]:
    """The block as component j sees it, as an array and the block's first place in it."""
    cells, first, log_jacobian = y, start, chain.scratch.vectors[task, JACOBIAN, :size]
    for place in range(len(chain.warps)):
        if place == 0:
            fill(log_jacobian, 0.0)
        call_warp_block(
            chain.warps[place, 0], (chain, j, y, start, cells, first, pattern, task, log_jacobian)
        )
        cells, first = chain.scratch.cells[task], 0
    return cells, first


@inlined
def warps_anew(chain: Chain, j: int) -> bool:
    """Whether component j sees other cells than the one before it."""
    return j == 0 or chain.warps_differ or chain.now.warp[j] != chain.now.warp[j - 1]


@inlined
def measure_block(
    chain: Chain, j: int, slot: int, cells: Matrix, start: int, size: int, pattern: int, task: int
) -> None:
    """Fill the task's DELTA and SKEW vectors."""
    call_measure(chain.algebra.measure, (chain, j, slot, cells, start, size, pattern, task))


@inlined
def apply_law(
    chain: Chain, shape: float, d: int, q: float, delta: Vector, skew: Vector, out: Vector, task: int
) -> None:
    arguments = (chain.design.mixing, shape, d, q, delta, skew, out, chain.scratch.law[task])
    call_log_density(chain.log_density, arguments)


@inlined
def sum_law(chain: Chain, shape: float, d: int, q: float, delta: Vector, skew: Vector, task: int) -> float:
    out = chain.scratch.vectors[task, SPARE, : delta.size]
    arguments = (chain.design.mixing, shape, d, q, delta, skew, out, chain.scratch.law[task])
    call_log_density(chain.log_likelihood or chain.log_density, arguments)
    return out[0] if chain.log_likelihood else total(out)


@kernel
def component_block(
    chain: Chain, j: int, cells: Matrix, start: int, pattern: int, task: int, offset: float, out: Vector
) -> int:
    """out = offset + component j's log-density of cells from `block_cells`. Returns the factors' slot."""
    size, vectors = out.size, chain.scratch.vectors[task]
    slot = factor_slot(chain, j, pattern, task)
    measure_block(chain, j, slot, cells, start, size, pattern, task)
    d, q = chain.rows.observed[pattern], chain.factorised.q[slot]
    apply_law(chain, chain.now.shape[j], d, q, vectors[DELTA, :size], vectors[SKEW, :size], out, task)
    offset -= chain.factorised.half_log_det[slot]
    log_jacobian = vectors[JACOBIAN]  # stays 0 without a warp
    for i in range(size):
        value = out[i] + offset + log_jacobian[i]
        out[i] = value if value > -1e300 else -1e300
    return slot


@kernel
def typical_w(chain: Chain, j: int, task: int) -> float:
    """The variance of the normal whose log delta has the same mode as that of component j without its drift."""
    d, grid = chain.design.d, np.zeros((3, _GRID))
    for i in range(_GRID):
        grid[0, i] = d * exp(_LOG_STEP * (i - 24))
    apply_law(chain, chain.now.shape[j], d, 0.0, grid[0], grid[1], grid[2], task)
    for i in range(_GRID):
        grid[2, i] += 0.5 * d * _LOG_STEP * i
    return grid[0, grid[2].argmax()] / d


@kernel
def component_terms(chain: Chain, block: int, task: int) -> None:
    """Fill the task's `log_density` with the log of weight times density, per component and row."""
    rows, now, terms = chain.rows, chain.now, chain.scratch.log_density[task]
    start, size = rows.blocks[block], rows.blocks[block + 1] - rows.blocks[block]
    cells, first, pattern = rows.y, start, int(rows.pattern[start])
    for j in range(chain.design.k):
        if warps_anew(chain, j):
            cells, first = block_cells(chain, j, rows.y, start, size, pattern, task)
        component_block(chain, j, cells, first, pattern, task, math.log(now.weights[j]), terms[j, :size])


@kernel
def finish_terms(chain: Chain, block: int, task: int) -> None:
    """Add the parts' terms by row, the noise and the known labels to the log terms. TOP holds each row's largest."""
    rows, now, k = chain.rows, chain.now, chain.design.k
    start, stop = rows.blocks[block], rows.blocks[block + 1]
    size, terms, vectors = stop - start, chain.scratch.log_density[task], chain.scratch.vectors[task]
    for address in chain.row_terms:
        call_add_row_terms(int(address), (chain, start, size, terms))
    if chain.design.noisy:
        term, noise, log_weight = terms[k], rows.noise[start:stop], math.log(now.weights[k])
        for i in range(size):
            term[i] = log_weight + noise[i]
    top, known = vectors[TOP, :size], rows.known[start:stop]
    fill(top, -math.inf)
    for j in range(k + chain.design.noisy):
        term = terms[j]
        if rows.labelled:
            for i in range(size):
                term[i] = term[i] if (known[i] < 0) | (known[i] == j) else -math.inf
        for i in range(size):
            top[i] = term[i] if term[i] > top[i] else top[i]


@kernel
def mixture_block(chain: Chain, block: int, task: int) -> Matrix:
    """Weight times density per component and row, relative to exp(TOP); TOTAL holds each row's sum."""
    if chain.terms == 0:
        component_terms(chain, block, task)
    else:
        call_move(chain.terms, (chain, block))
    finish_terms(chain, block, task)
    size, terms = chain.rows.blocks[block + 1] - chain.rows.blocks[block], chain.scratch.log_density[task]
    top, sums = chain.scratch.vectors[task, TOP, :size], chain.scratch.vectors[task, TOTAL, :size]
    fill(sums, 0.0)
    for j in range(chain.design.k + chain.design.noisy):
        term = terms[j]
        for i in range(size):
            term[i] = exp(term[i] - top[i])
            sums[i] += term[i]
    return terms


@inlined
def runs_of(chain: Chain, shard: int, j: int) -> IndexMatrix:
    """(start, stop, pattern) of each run of component j's rows in a shard."""
    groups = chain.groups
    return groups.runs[shard, groups.first_run[shard, j] : groups.first_run[shard, j + 1]]


@kernel
def count_rows(chain: Chain, first: int, last: int) -> int:
    """The rows in components first to last - 1."""
    count = 0
    for shard_counts in chain.groups.counts:
        for j in range(first, last):
            count += shard_counts[j]
    return count


@kernel
def component_log_likelihood(chain: Chain, j: int, task: int) -> float:
    """Of the rows now in component j, with w integrated out."""
    result = 0.0
    for shard in range(chain.groups.counts.shape[0]):
        for start, stop, pattern in runs_of(chain, shard, j):
            out = chain.scratch.vectors[task, SPARE, : stop - start]
            cells, first = block_cells(chain, j, chain.groups.y, start, out.size, pattern, task)
            component_block(chain, j, cells, first, pattern, task, 0.0, out)
            result += total(out)
    return result
