"""Complete each row with its factors' scores and its unknown cells, and sum what the parameters' moves need."""

import math

import numpy as np

from mixzoo.custom_samplers.compact.algebra import compact, draw_score, measure, root_volume
from mixzoo.custom_samplers.compact.parameters import factors_of
from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.maths.elementary import copy, dot, fill, total
from mixzoo.custom_samplers.maths.linalg import add_outer, add_scaled, difference, four_dots, scale_by
from mixzoo.custom_samplers.maths.random import fill_normal, uniform
from mixzoo.custom_samplers.maths.truncated import truncated_quantile
from mixzoo.custom_samplers.moves.cells import imputation, warp_cells
from mixzoo.custom_samplers.moves.density import SPARE, TOP, TOTAL, block_cells, runs_of
from mixzoo.custom_samplers.moves.priors import strength_of
from mixzoo.custom_samplers.moves.variances import draw_variances
from mixzoo.custom_samplers.records import Indices, Matrix, Vector
from mixzoo.custom_samplers.state import COMPLETE, DRIFT, FIRST, LOCATION, Chain


@kernel
def _draw_scores(chain: Chain, slot: int, w: Vector, task: int) -> Matrix:
    """Given w, after `measure`. The task's TOP vector gets sqrt(w)."""
    own, size = compact(chain), w.size
    scores, roots, noise = (
        own.scores[task],
        chain.scratch.vectors[task, TOP, :size],
        chain.scratch.vectors[task, SPARE, :size],
    )
    for i in range(size):
        roots[i] = math.sqrt(w[i])
    for factor in range(len(scores)):
        line, drift = scores[factor, :size], own.drift[slot, factor]
        fill_normal(chain.streams[task], noise)
        for i in range(size):
            line[i] = line[i] / roots[i] - drift * roots[i] + noise[i]
    for factor in range(len(scores)):
        scale_by(own.whiten[slot, factor, factor], scores[factor, :size])
        for other in range(factor + 1, len(scores)):
            add_scaled(own.whiten[slot, other, factor], scores[other, :size], scores[factor, :size])
    return scores


@kernel
def _given_scores(
    chain: Chain, j: int, column: int, scores: Matrix, w: Vector, i: int
) -> tuple[float, float]:
    """The mean and standard deviation of one cell."""
    now, explained = chain.now, 0.0
    for factor in range(len(scores)):
        explained += factors_of(chain).loadings[j, factor, column] * scores[factor, i]
    centre = now.coefficients[LOCATION, j, column] + w[i] * now.coefficients[DRIFT, j, column]
    return centre + math.sqrt(w[i]) * root_volume(chain, j) * explained, math.sqrt(
        w[i] * now.variances[j, column]
    )


@summing
def _sum_column(
    y: Vector, w: Vector, shrink: Vector, location: float, drift: float, out: Vector
) -> tuple[float, float, float]:
    """The sums of y / w, y and r**2, with r left in `out`."""
    weighted = plain = squares = 0.0
    for i in range(y.size):
        out[i] = (y[i] - location - w[i] * drift) * shrink[i]
        weighted += y[i] * shrink[i] * shrink[i]
        plain += y[i]
        squares += out[i] * out[i]
    return weighted, plain, squares


@kernel
def _add_products(line: Vector, scores: Matrix, sums: Vector) -> None:
    size, last = line.size, len(scores) - 1
    for first in range(0, last + 1, 4):
        a, b = scores[first, :size], scores[min(first + 1, last), :size]
        c, e = scores[min(first + 2, last), :size], scores[min(first + 3, last), :size]
        products = four_dots(line, a, b, c, e)
        for offset in range(min(4, last + 1 - first)):
            sums[first + offset] += products[offset]


@kernel
def complete(chain: Chain, j: int, slot: int, cells: Matrix, first: int, run: Indices, shard: int) -> None:
    start, stop, pattern = int(run[0]), int(run[1]), int(run[2])
    own, groups = compact(chain), chain.groups
    size, w, moments = stop - start, groups.w[start:stop], groups.shard_moments[shard, j]
    if own.pulls.size and chain.draw_latent == 0 and pattern == COMPLETE:  # otherwise it is measured already
        measure(chain, j, slot, cells, first, size, pattern, shard)
    scores, vectors = _draw_scores(chain, slot, w, shard), chain.scratch.vectors[shard]
    shrink, residual = vectors[TOTAL, :size], vectors[SPARE, :size]
    for column in chain.rows.columns[pattern, chain.rows.observed[pattern] :]:
        fill_normal(chain.streams[shard], residual)
        for i in range(size):
            mean, deviation = _given_scores(chain, j, column, scores, w, i)
            groups.y[column, start + i] = cells[column, first + i] = mean + deviation * residual[i]
    for i in range(size):
        shrink[i] = 1.0 / vectors[TOP, i]
    if moments[0, 1] == 0.0:  # the component's first run
        _clear_sums(chain, shard, j)
    moments[0, 0] += dot(shrink, shrink)
    moments[0, 1] += size
    moments[1, 1] += total(w)
    location, drift = chain.now.coefficients[LOCATION, j], chain.now.coefficients[DRIFT, j]
    squares, cross = own.squares[shard, j], own.cross[shard, j]
    for column in range(chain.design.d):
        y = cells[column, first : first + size]
        weighted, plain, square = _sum_column(y, w, shrink, location[column], drift[column], residual)
        moments[0, 2 + column] += weighted
        moments[1, 2 + column] += plain
        squares[column] += square
        _add_products(residual, scores, cross[column])
    for factor in range(len(scores)):
        _add_products(scores[factor, :size], scores, own.score_squares[shard, j, factor])


@kernel
def _clear_sums(chain: Chain, shard: int, j: int) -> None:
    own = compact(chain)
    fill(own.squares[shard, j], 0.0)
    fill(own.cross[shard, j].reshape(-1), 0.0)
    fill(own.score_squares[shard, j].reshape(-1), 0.0)


@kernel
def reduce_sums(chain: Chain, task: int) -> None:
    """Into the moments and the first shard's sums. A conjugate prior on a coefficient is one more row."""
    own, groups, prior = compact(chain), chain.groups, chain.design.coefficients
    for j in range(chain.design.k):
        moments, squares = groups.moments[j].reshape(-1), own.squares[FIRST, j]
        cross, score_squares = own.cross[FIRST, j], own.score_squares[FIRST, j]
        copy(groups.shard_moments[FIRST, j].reshape(-1), moments)
        if groups.counts[FIRST, j] == 0:
            _clear_sums(chain, FIRST, j)
        for shard in range(1, len(groups.counts)):
            if groups.counts[shard, j]:
                add_scaled(1.0, groups.shard_moments[shard, j].reshape(-1), moments)
                add_scaled(1.0, own.squares[shard, j], squares)
                add_scaled(1.0, own.cross[shard, j].reshape(-1), cross.reshape(-1))
                add_scaled(1.0, own.score_squares[shard, j].reshape(-1), score_squares.reshape(-1))
        groups.dof[j] = groups.moments[j, 0, 1]
        for row in (LOCATION, DRIFT):
            if strength_of(chain, row, j) > 0.0:
                residual = difference(chain.now.coefficients[row, j], prior.mean[row, j])
                scale_by(math.sqrt(strength_of(chain, row, j)), residual)
                score = draw_score(own.whiten[j], own.pulls[j], residual, chain.streams[task])
                for column in range(residual.size):
                    squares[column] += residual[column] ** 2
                add_outer(1.0, residual, score, cross)
                add_outer(1.0, score, score, score_squares)
                groups.dof[j] += 1.0


@kernel
def draw_diagonals(chain: Chain, task: int) -> None:
    """Given the coefficients."""
    draw_variances(chain, compact(chain).squares[FIRST], FIRST, chain.design.k, chain.streams[task])


@kernel
def draw_cells(chain: Chain, shard: int) -> None:
    """Fresh scores make a row's cells independent normals, each cut to its interval."""
    own, groups, ends = imputation(chain), chain.groups, np.empty(2)
    for j in range(chain.design.k):
        for start, stop, pattern in runs_of(chain, shard, j):
            w = groups.w[start:stop]
            cells, first = block_cells(chain, j, groups.y, start, w.size, pattern, shard)
            if compact(chain).pulls.size:
                measure(chain, j, j, cells, first, w.size, COMPLETE, shard)
            scores = _draw_scores(chain, j, w, shard)
            for place in range(own.columns.size):
                column = int(own.columns[place])
                for i, row in enumerate(groups.order[start:stop]):
                    if own.bounds[column, row, 0] < own.bounds[column, row, 1]:
                        copy(own.bounds[column, row], ends)
                        warp_cells(chain, j, column, ends, False)
                        mean, deviation = _given_scores(chain, j, column, scores, w, i)
                        a, b = (ends[0] - mean) / deviation, (ends[1] - mean) / deviation
                        ends[0] = mean + deviation * truncated_quantile(
                            a, b, uniform(chain.streams[shard]), True
                        )
                        warp_cells(chain, j, column, ends[:1], True)
                        chain.rows.y[column, row] = ends[0]
