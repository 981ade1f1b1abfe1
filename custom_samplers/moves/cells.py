"""The true values of cells that are known only to lie in an interval.

A chain keeps them in its own `Rows.y`, so every other move sees complete data.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import Interface, inlined, kernel
from mixzoo.custom_samplers.maths.elementary import exp, log
from mixzoo.custom_samplers.maths.linalg import add_scaled, apply, inner_square, transpose
from mixzoo.custom_samplers.maths.random import reserve, uniform, uniform_at
from mixzoo.custom_samplers.maths.truncated import truncated_quantile
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    SKEW,
    apply_law,
    block_cells,
    measure_block,
    runs_of,
    typical_w,
)
from mixzoo.custom_samplers.moves.tuned import CELLS
from mixzoo.custom_samplers.records import (
    Cube,
    IndexMatrix,
    Indices,
    Matrix,
    Record,
    Stream,
    Vector,
    attachment,
    int64,
    numba_type,
)
from mixzoo.custom_samplers.state import BLOCK, COMPLETE, DRIFT, LOCATION, Chain, call_warp_cells

# Offsets in `Imputation.lanes`. They are constants, so that loops over many of them still vectorise.
LOWER, UPPER, MEAN, W, VALUE, ALL_MEANS, OLD, NEW, OLD_SKEW, NEW_SKEW = range(0, 10 * BLOCK, BLOCK)
LANES = 10 * BLOCK
# (chain, component, column, rows, values, backward): a warp's map of cells, in place, where it differs by row
WARP_BY_ROW = Interface(*map(numba_type, (Chain, int, int, Indices, Vector, bool)))
call_warp_by_row = WARP_BY_ROW.call


class Imputation(Record):
    bounds: Cube  # (d, n, 2) in the order of `Rows`; NaN where a cell is no interval
    columns: Indices  # those that have intervals
    bounded: Indices  # (d,) whether some interval has two finite ends
    pivots: Vector  # (d,) a typical end of the open intervals
    first: Indices  # (1,) the place in `columns` where the next draw of the cells must begin
    stretches: bool  # whether the covariance allows `moves.columns` to stretch one
    box: Matrix  # (2, d) of the noise
    noise: Vector  # (n,) its log-density while a row's cells are inside the box
    lanes: Matrix  # (tasks, LANES)
    places: IndexMatrix  # (tasks, BLOCK) of the packed cells, in their run
    rows: IndexMatrix  # (tasks, BLOCK) and in `Rows`, if there are any `row_warps`
    row_warps: Indices  # each a WARP_BY_ROW. They follow the warps that treat all rows alike.


imputation = attachment(Imputation)


@kernel
def warp_cells(chain: Chain, j: int, column: int, values: Vector, backward: bool) -> None:
    for step in range(len(chain.warps)):
        address = chain.warps[-1 - step if backward else step, 1]
        if address != 0:
            call_warp_cells(address, (chain, j, column, values, backward))


@kernel
def pack_column(
    chain: Chain,
    j: int,
    slopes: Vector,
    column: int,
    cells: Matrix,
    first: int,
    run: Indices,
    pull: float,
    task: int,
) -> int:
    """Fill the lanes with the bounds, conditional mean and w of a run's intervals, and return their number.

    `slopes` is the column's row of inv(sigma). ALL_MEANS gets the conditional means of the whole run.
    """
    own, start, size = imputation(chain), run[0], run[1] - run[0]
    lanes, places, w = own.lanes[task], own.places[task], chain.groups.w[start : start + size]
    means, intercept, slope = lanes[ALL_MEANS : ALL_MEANS + size], 0.0, 0.0
    for other in range(slopes.size):
        intercept += slopes[other] / slopes[column] * chain.now.coefficients[LOCATION, j, other]
        slope += slopes[other] / slopes[column] * chain.now.coefficients[DRIFT, j, other] * pull
    for i in range(size):
        means[i] = intercept + slope * w[i]
    for other in range(slopes.size):
        if other != column:
            add_scaled(-slopes[other] / slopes[column], cells[other, first : first + size], means)
    bounds, order, count = own.bounds[column], chain.groups.order[start : start + size], np.uint64(0)
    lower, upper, packed_means, packed_w = lanes[LOWER:], lanes[UPPER:], lanes[MEAN:], lanes[W:]
    for i in range(size):
        low, high = bounds[np.uint32(order[i]), 0], bounds[np.uint32(order[i]), 1]
        lower[count], upper[count], packed_means[count], packed_w[count], places[count] = (
            low,
            high,
            means[i],
            w[i],
            i,
        )
        count += np.uint64(low < high)
    warp_cells(chain, j, column, lower[:count], False)
    warp_cells(chain, j, column, upper[:count], False)
    for address in own.row_warps:
        for i in range(int64(count)):
            own.rows[task, i] = order[places[i]]
        call_warp_by_row(int64(address), (chain, j, column, own.rows[task], lower[:count], False))
        call_warp_by_row(int64(address), (chain, j, column, own.rows[task], upper[:count], False))
    return int64(count)


@inlined
def _draw_lanes(lanes: Vector, count: int, precision: float, stream: Stream, bounded: bool) -> None:
    counter = reserve(stream, count)
    for i in range(count):
        mean, deviation = lanes[MEAN + i], math.sqrt(lanes[W + i] * (1.0 / precision))
        a, b = (lanes[LOWER + i] - mean) * (1.0 / deviation), (lanes[UPPER + i] - mean) * (1.0 / deviation)
        lanes[VALUE + i] = mean + deviation * truncated_quantile(a, b, uniform_at(counter, i), bounded)


@kernel
def _draw_packed(chain: Chain, column: int, count: int, precision: float, task: int) -> None:
    own = imputation(chain)
    if own.bounded[column]:
        _draw_lanes(own.lanes[task], count, precision, chain.streams[task], True)
    else:
        _draw_lanes(own.lanes[task], count, precision, chain.streams[task], False)


@kernel
def _unpack(chain: Chain, j: int, column: int, cells: Vector, start: int, count: int, task: int) -> None:
    own, order, y = imputation(chain), chain.groups.order[start:], chain.rows.y[column]
    values, places = own.lanes[task, VALUE : VALUE + count], own.places[task]
    for i in range(count):
        cells[np.uint64(places[i])] = values[i]
    for step in range(own.row_warps.size):
        call_warp_by_row(own.row_warps[-1 - step], (chain, j, column, own.rows[task], values, True))
    warp_cells(chain, j, column, values, True)
    for i in range(count):
        y[np.uint32(order[np.uint64(places[i])])] = values[i]


@kernel
def draw_cells(chain: Chain, shard: int) -> None:
    """Each cell from its normal conditional given z, w and the row's other cells, cut to its interval."""
    own = imputation(chain)
    for j in range(chain.design.k):
        precision = inner_square(chain.factorised.whiten[j])
        for run in runs_of(chain, shard, j):
            cells, first = block_cells(chain, j, chain.groups.y, run[0], run[1] - run[0], run[2], shard)
            for step in range(own.columns.size):
                column = own.columns[(own.first[0] + step) % own.columns.size]
                count = pack_column(chain, j, precision[column], column, cells, first, run, 1.0, shard)
                _draw_packed(chain, column, count, precision[column, column], shard)
                _unpack(chain, j, column, cells[column, first:], run[0], count, shard)


@kernel
def _settle_packed(
    chain: Chain, j: int, cells: Vector, count: int, precision: float, skew_slope: float, task: int
) -> int:
    """Put each rejected cell's old value in VALUE, and keep the run's DELTA and SKEW. Returns how many moved."""
    own, vectors, d, q = imputation(chain), chain.scratch.vectors[task], chain.design.d, chain.factorised.q[j]
    lanes, places, moved = own.lanes[task], own.places[task], 0
    for i in range(count):
        old, new = cells[places[i]] - lanes[MEAN + i], lanes[VALUE + i] - lanes[MEAN + i]
        lanes[OLD + i], lanes[OLD_SKEW + i] = vectors[DELTA, places[i]], vectors[SKEW, places[i]]
        lanes[NEW + i] = max(lanes[OLD + i] + precision * (new * new - old * old), 0.0)
        lanes[NEW_SKEW + i] = lanes[OLD_SKEW + i] + skew_slope * (new - old)
    before, after, shape = lanes[LOWER : LOWER + count], lanes[UPPER : UPPER + count], chain.now.shape[j]
    apply_law(chain, shape, d, q, lanes[OLD : OLD + count], lanes[OLD_SKEW : OLD_SKEW + count], before, task)
    apply_law(chain, shape, d, q, lanes[NEW : NEW + count], lanes[NEW_SKEW : NEW_SKEW + count], after, task)
    counter = reserve(chain.streams[task], count)
    for i in range(count):
        log_ratio = after[i] - before[i] + 0.5 * (lanes[NEW + i] - lanes[OLD + i]) / lanes[W + i]
        if log(uniform_at(counter, i)) < log_ratio:
            vectors[DELTA, places[i]], vectors[SKEW, places[i]] = lanes[NEW + i], lanes[NEW_SKEW + i]
            moved += 1
        else:
            lanes[VALUE + i] = cells[places[i]]
    return moved


@kernel
def propose_cells(chain: Chain, shard: int) -> None:
    """For any law: propose each cell from a truncated normal of random width, and correct by Metropolis."""
    own = imputation(chain)
    for j in range(chain.design.k):
        precision = inner_square(chain.factorised.whiten[j])
        skew_slope, width = (
            apply(transpose(chain.factorised.whiten[j]), chain.factorised.drift[j]),
            typical_w(chain, j, shard),
        )
        for run in runs_of(chain, shard, j):
            cells, first = block_cells(chain, j, chain.groups.y, run[0], run[1] - run[0], COMPLETE, shard)
            measure_block(chain, j, j, cells, first, run[1] - run[0], COMPLETE, shard)
            for place in range(own.columns.size):
                column = own.columns[place]
                count = pack_column(chain, j, precision[column], column, cells, first, run, 0.0, shard)
                counter, w = reserve(chain.streams[shard], count), own.lanes[shard, W:]
                for i in range(count):
                    w[i] = width * exp(3.0 * uniform_at(counter, i) - 1.0)
                _draw_packed(chain, column, count, precision[column, column], shard)
                line = cells[column, first:]
                moved = _settle_packed(
                    chain, j, line, count, precision[column, column], skew_slope[column], shard
                )
                _unpack(chain, j, column, line, run[0], count, shard)
                if shard == 0 and chain.gain[0] == 0.0:
                    chain.tallies[j, CELLS, 0] += moved
                    chain.tallies[j, CELLS, 1] += count


@kernel
def draw_noise_cells(chain: Chain, shard: int) -> None:
    """Uniform on the part of each interval that lies in the noise's box."""
    own, rows = imputation(chain), chain.rows
    stop = rows.blocks[rows.shards[shard + 1]]
    for row in chain.groups.order[stop - chain.groups.counts[shard, chain.design.k] : stop]:
        for column in own.columns:
            low, high = own.bounds[column, row, 0], own.bounds[column, row, 1]
            if low < high:
                low, high = max(low, own.box[0, column]), min(high, own.box[1, column])
                rows.y[column, row] = low + (high - low) * uniform(chain.streams[shard])


@kernel
def bar_noise(chain: Chain, shard: int) -> None:
    """A row cannot be noise while one of its true values lies outside the box."""
    own, rows = imputation(chain), chain.rows
    for row in range(rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]):
        rows.noise[row] = own.noise[row]
        for column in own.columns:
            inside = own.box[0, column] <= rows.y[column, row] <= own.box[1, column]
            if not inside and own.bounds[column, row, 0] < own.bounds[column, row, 1]:
                rows.noise[row] = -math.inf
