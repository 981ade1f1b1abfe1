"""The `Algebra` of a sigma that is stored as a whole matrix, with its Cholesky factor."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.maths.elementary import copy, dot, total
from mixzoo.custom_samplers.maths.lanes import WIDTH, load, multiply_add, repeat, store
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    apply,
    cholesky,
    cholesky_into,
    combine,
    four_dots,
    inner_square,
    invert_lower,
    invert_lower_into,
    scale_by,
    transpose,
)
from mixzoo.custom_samplers.maths.random import fill_normal, normals
from mixzoo.custom_samplers.moves.density import DELTA, SKEW, SPARE, TOP
from mixzoo.custom_samplers.records import Indices, Matrix, Stream, Vector
from mixzoo.custom_samplers.state import COMPLETE, DRIFT, LOCATION, Chain


@kernel
def whiten_drift(chain: Chain, j: int, slot: int, pattern: int) -> None:
    factors, columns = chain.factorised, chain.rows.columns[pattern]
    drift, d = chain.now.coefficients[DRIFT, j], chain.rows.observed[pattern]
    factors.q[slot] = 0.0
    for row in range(d):
        value = 0.0
        for column in range(row + 1):
            value += factors.whiten[slot, row, column] * drift[columns[column]]
        factors.drift[slot, row] = value
        factors.q[slot] += value * value


@kernel
def factorise(chain: Chain, j: int, slot: int, pattern: int) -> None:
    factors, columns, sigma = chain.factorised, chain.rows.columns[pattern], chain.now.sigma[j]
    lower = factors.lower[slot]
    for row in range(columns.size):
        for column in range(row + 1):
            lower[row, column] = sigma[columns[row], columns[column]]
    factors.half_log_det[slot] = cholesky_into(lower, lower)
    for row in range(chain.rows.observed[pattern], columns.size):
        factors.half_log_det[slot] -= math.log(lower[row, row])
    invert_lower_into(lower, factors.whiten[slot])
    whiten_drift(chain, j, slot, pattern)


@kernel
def rescale(chain: Chain, j: int, c: float) -> None:
    factors, root = chain.factorised, math.sqrt(c)
    scale_by(root, factors.lower[j].reshape(-1))
    scale_by(1.0 / root, factors.whiten[j].reshape(-1))
    factors.half_log_det[j] += chain.design.d * math.log(root)
    whiten_drift(chain, j, j, COMPLETE)


@kernel
def measure(
    chain: Chain, j: int, slot: int, cells: Matrix, start: int, size: int, pattern: int, task: int
) -> None:
    """For incomplete rows it also keeps the whitened residuals."""
    whiten, columns = chain.factorised.whiten[slot], chain.rows.columns[pattern]
    location, drift = chain.now.coefficients[LOCATION, j], chain.factorised.drift[slot]
    vectors, residuals, offsets = (
        chain.scratch.vectors[task],
        chain.scratch.residuals[task],
        chain.scratch.offsets[task],
    )
    observed = chain.rows.observed[pattern]
    for row in range(observed):
        offsets[row] = 0.0
        for column in range(row + 1):
            offsets[row] -= whiten[row, column] * location[columns[column]]
    for first in range(0, size, WIDTH):
        delta = skew = repeat(0.0)
        for row in range(observed):
            residual = repeat(offsets[row])
            for column in range(row + 1):
                residual = multiply_add(
                    repeat(whiten[row, column]), load(cells, columns[column], start + first), residual
                )
            delta, skew = (
                multiply_add(residual, residual, delta),
                multiply_add(repeat(drift[row]), residual, skew),
            )
            if pattern != COMPLETE:
                store(residuals, row, first, residual)
        store(vectors, DELTA, first, delta)
        store(vectors, SKEW, first, skew)


@summing
def _weigh(y: Vector, precision: Vector, weighted: Vector) -> tuple[float, float]:
    weighted_total = plain_total = 0.0
    for i in range(y.size):
        weighted[i] = y[i] * precision[i]
        weighted_total += weighted[i]
        plain_total += y[i]
    return weighted_total, plain_total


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
            products = four_dots(weighted, y0, y1, y2, y3)
            for offset in range(min(4, row + 1 - first)):
                sums[2 + first + offset] += products[offset]


@kernel
def _impute(chain: Chain, j: int, slot: int, start: int, w: Vector, pattern: int, task: int) -> None:
    """Draw the missing cells given w, from the observed cells' whitened residuals."""
    columns, observed, size = chain.rows.columns[pattern], chain.rows.observed[pattern], w.size
    residuals, coefficients = chain.scratch.residuals[task], chain.now.coefficients
    for row in range(observed):
        add_scaled(-chain.factorised.drift[slot, row], w, residuals[row])
    for row in range(observed, columns.size):
        fill_normal(chain.streams[task], residuals[row, :size])
        column = columns[row]
        cells = chain.groups.y[column, start : start + size]
        for i in range(size):
            residuals[row, i] *= math.sqrt(w[i])
            cells[i] = coefficients[LOCATION, j, column] + w[i] * coefficients[DRIFT, j, column]
        for inner in range(row + 1):
            add_scaled(chain.factorised.lower[slot, row, inner], residuals[inner, :size], cells)
        copy(cells, chain.scratch.cells[task, column])


@kernel
def complete(chain: Chain, j: int, slot: int, cells: Matrix, first: int, run: Indices, shard: int) -> None:
    start, stop, pattern = int(run[0]), int(run[1]), int(run[2])
    w = chain.groups.w[start:stop]
    if pattern != COMPLETE:
        _impute(chain, j, slot, start, w, pattern, shard)
    add_moments(chain, cells, first, w, shard, chain.groups.shard_moments[shard, j])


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


@kernel
def distance(chain: Chain, j: int, vector: Vector) -> None:
    whitened = apply(chain.factorised.whiten[j], vector)
    vector[0] = dot(whitened, whitened)


@kernel
def colour(chain: Chain, j: int, stream: Stream, out: Vector) -> None:
    copy(apply(chain.factorised.lower[j], normals(stream, out.size)), out)


@kernel
def prior_precision(chain: Chain, row: int, j: int) -> Matrix:
    prior, d = chain.design.coefficients, chain.design.d
    precision = prior.precision[row, j].copy() if prior.precision.size else np.zeros((d, d))
    for axis in range(d):
        precision[axis, axis] += prior.diagonal[row, j, axis]
    return precision


@kernel
def draw_independent(chain: Chain, row: int, j: int, weight: float, sums: Vector, stream: Stream) -> None:
    """From the normal whose precision is weight inv(sigma) plus the prior's."""
    precision, own = inner_square(chain.factorised.whiten[j]), prior_precision(chain, row, j)
    natural, noise = apply(precision, sums), normals(stream, sums.size)
    add_scaled(1.0, apply(own, chain.design.coefficients.mean[row, j]), natural)
    combine(weight, precision, 1.0, own, precision)
    whiten = invert_lower(cholesky(precision))
    add_scaled(1.0, apply(whiten, natural), noise)
    copy(apply(transpose(whiten), noise), chain.now.coefficients[row, j])
