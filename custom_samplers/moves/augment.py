"""Complete each row with its w and its missing cells, and sum the regression's moments."""

import math

from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.maths.elementary import copy, fill, total
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.maths.random import fill_normal
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    SPARE,
    TOP,
    block_cells,
    factor_slot,
    measure_block,
    runs_of,
)
from mixzoo.custom_samplers.records import Matrix, Vector
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain, call_draw_latent


@summing
def _weigh(y: Vector, precision: Vector, weighted: Vector) -> tuple[float, float]:
    weighted_total = plain_total = 0.0
    for i in range(y.size):
        weighted[i] = y[i] * precision[i]
        weighted_total += weighted[i]
        plain_total += y[i]
    return weighted_total, plain_total


@summing
def _four_dots(left: Vector, a: Vector, b: Vector, c: Vector, e: Vector) -> tuple[float, float, float, float]:
    with_a = with_b = with_c = with_e = 0.0
    for i in range(left.size):
        with_a += left[i] * a[i]
        with_b += left[i] * b[i]
        with_c += left[i] * c[i]
        with_e += left[i] * e[i]
    return with_a, with_b, with_c, with_e


@kernel
def add_moments(chain: Chain, cells: Matrix, start: int, w: Vector, task: int, moments: Matrix) -> None:
    """Add the lower triangle of the sum of v v' / w, for v = (1, w, y)."""
    size, stop = w.size, start + w.size
    precision, weighted = chain.scratch.vectors[task, TOP, :size], chain.scratch.vectors[task, SPARE, :size]
    for i in range(size):
        precision[i] = 1.0 / w[i]
    moments[0, 0] += total(precision)
    moments[1, 0] += size
    moments[1, 1] += total(w)
    for row in range(chain.design.d):
        y, sums = cells[row, start:stop], moments[2 + row]
        weighted_total, plain_total = _weigh(y, precision, weighted)
        sums[0] += weighted_total
        sums[1] += plain_total
        for first in range(0, row + 1, 4):
            y0, y1 = cells[first, start:stop], cells[min(first + 1, row), start:stop]
            y2, y3 = cells[min(first + 2, row), start:stop], cells[min(first + 3, row), start:stop]
            products = _four_dots(weighted, y0, y1, y2, y3)
            for offset in range(min(4, row + 1 - first)):
                sums[2 + first + offset] += products[offset]


@kernel
def _impute(chain: Chain, j: int, slot: int, start: int, w: Vector, pattern: int, task: int) -> None:
    """Draw the missing cells given w, from the observed cells' whitened residuals."""
    columns, observed, size = chain.rows.columns[pattern], chain.rows.observed[pattern], w.size
    residuals, coefficients = chain.scratch.residuals[task], chain.now.coefficients
    for row in range(observed):
        add_scaled(-chain.factors.drift[slot, row], w, residuals[row])
    for row in range(observed, columns.size):
        fill_normal(chain.streams[task], residuals[row, :size])
        column = columns[row]
        cells = chain.groups.y[column, start : start + size]
        for i in range(size):
            residuals[row, i] *= math.sqrt(w[i])
            cells[i] = coefficients[LOCATION, j, column] + w[i] * coefficients[DRIFT, j, column]
        for inner in range(row + 1):
            add_scaled(chain.factors.lower[slot, row, inner], residuals[inner, :size], cells)
        copy(cells, chain.scratch.cells[task, column])


@kernel
def augment_rows(chain: Chain, shard: int) -> None:
    """Draw w given z, then the missing cells given w. Without a latent kernel, w stays as it is."""
    groups = chain.groups
    for j in range(chain.design.k):
        moments = groups.shard_moments[shard, j]
        fill(moments.reshape(-1), 0.0)
        for start, stop, pattern in runs_of(chain, shard, j):
            w, d = groups.w[start:stop], chain.rows.observed[pattern]
            cells, first = block_cells(chain, j, groups.y, start, w.size, pattern, shard)
            slot = factor_slot(chain, j, pattern, shard)
            if chain.draw_latent != 0 or pattern != 0:
                measure_block(chain, j, slot, cells, first, w.size, pattern, shard)
            if chain.draw_latent != 0:
                delta, scratch = chain.scratch.vectors[shard, DELTA, : w.size], chain.scratch.law[shard]
                law = (chain.design.mixing, chain.now.shape[j], d, chain.factors.q[slot])
                call_draw_latent(chain.draw_latent, (*law, delta, w, scratch, chain.streams[shard]))
            if pattern != 0:
                _impute(chain, j, slot, start, w, pattern, shard)
            add_moments(chain, cells, first, w, shard, moments)


@kernel
def merge_shards(chain: Chain, j: int) -> None:
    """Sum component j's moments over the shards, in an order that does not depend on the threads."""
    groups = chain.groups
    for row in range(chain.design.d + 2):
        for column in range(row + 1):
            value = 0.0
            for shard in range(groups.counts.shape[0]):
                value += groups.shard_moments[shard, j, row, column]
            groups.moments[j, row, column] = groups.moments[j, column, row] = value
