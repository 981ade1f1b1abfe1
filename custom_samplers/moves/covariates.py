"""Slopes on covariates: further terms of the regression, which a warp takes off the cells.

Those that adjust are one set, common to all components. Those of a mixture of regressions are a set for each.
"""

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy, dot, fill
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    apply,
    cholesky,
    inner_square,
    invert_lower,
    transpose,
)
from mixzoo.custom_samplers.maths.random import normals
from mixzoo.custom_samplers.moves.density import runs_of
from mixzoo.custom_samplers.moves.matrix import prior_precision
from mixzoo.custom_samplers.moves.priors import strength_of
from mixzoo.custom_samplers.moves.scores import score_run
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import BLOCK, LOCATION, Chain


class Regression(Record):
    slopes: Cube  # (1 or k, covariates, d)
    mean: Cube  # of their normal prior
    precision: Cube
    place: Indices  # (1,) of the first covariate in `Rows.y`


class CommonSlopes(Record):
    regression: Regression


class OwnSlopes(Record):
    regression: Regression


_common, _own = attachment(CommonSlopes), attachment(OwnSlopes)


@kernel
def _subtract(
    chain: Chain, slopes: Matrix, x: tuple[Matrix, int, int], block: tuple[Matrix, int, int, int], task: int
) -> None:
    (y, first_covariate, start), (cells, first, size, pattern) = x, block
    for place, column in enumerate(chain.rows.columns[pattern]):
        target = chain.scratch.cells[task, column, :size]
        copy(cells[column, first : first + size], target)
        if place < chain.rows.observed[pattern]:  # imputed cells are on the law's scale already
            for covariate in range(len(slopes)):
                values = y[first_covariate + covariate, start : start + size]
                add_scaled(-slopes[covariate, column], values, target)


@kernel
def subtract_common(
    chain: Chain,
    j: int,
    y: Matrix,
    start: int,
    cells: Matrix,
    first: int,
    pattern: int,
    task: int,
    out: Vector,
) -> None:
    own = _common(chain).regression
    _subtract(chain, own.slopes[0], (y, own.place[0], start), (cells, first, out.size, pattern), task)


@kernel
def subtract_own(
    chain: Chain,
    j: int,
    y: Matrix,
    start: int,
    cells: Matrix,
    first: int,
    pattern: int,
    task: int,
    out: Vector,
) -> None:
    own = _own(chain).regression
    _subtract(chain, own.slopes[j], (y, own.place[0], start), (cells, first, out.size, pattern), task)


@kernel
def _subtract_from_cells(
    chain: Chain, own: Regression, j: int, column: int, rows: Indices, values: Vector, backward: bool
) -> None:
    for covariate in range(own.slopes.shape[1]):
        slope = own.slopes[j % len(own.slopes), covariate, column] * (1.0 if backward else -1.0)
        for i in range(values.size):
            values[i] += slope * chain.rows.y[own.place[0] + covariate, rows[i]]


@kernel
def subtract_common_cells(
    chain: Chain, j: int, column: int, rows: Indices, values: Vector, backward: bool
) -> None:
    _subtract_from_cells(chain, _common(chain).regression, j, column, rows, values, backward)


@kernel
def subtract_own_cells(
    chain: Chain, j: int, column: int, rows: Indices, values: Vector, backward: bool
) -> None:
    _subtract_from_cells(chain, _own(chain).regression, j, column, rows, values, backward)


@kernel
def _add_component(chain: Chain, own: Regression, j: int, curvature: Matrix, gradient: Vector) -> None:
    """Its rows' normal equations for a change in the slopes; and in the location, if there is room after them."""
    groups, d, count = chain.groups, chain.design.d, own.slopes.shape[1]
    precision, terms = inner_square(chain.factorised.whiten[j]), gradient.size // d
    scores, x, weighted = np.empty((d, BLOCK)), np.empty((count + 1, BLOCK)), np.empty(BLOCK)
    fill(x[count], 1.0)
    for shard in range(groups.counts.shape[0]):
        for run in runs_of(chain, shard, j):
            start, stop, pattern = run
            size, columns, observed = stop - start, chain.rows.columns[pattern], chain.rows.observed[pattern]
            score_run(chain, j, run, precision, scores)
            for term in range(count):
                copy(groups.y[own.place[0] + term, start:stop], x[term])
            for term in range(terms):
                moved = columns[: observed if term < count else d]
                for column in moved:
                    gradient[term * d + column] += dot(x[term, :size], scores[column, :size])
                for i in range(size):
                    weighted[i] = x[term, i] / groups.w[start + i]
                for other in range(terms):
                    moment = dot(weighted[:size], x[other, :size])
                    for column in moved:
                        for second in columns[: observed if other < count else d]:
                            curvature[term * d + column, other * d + second] += (
                                moment * precision[column, second]
                            )


@kernel
def _draw_change(own: Regression, j: int, curvature: Matrix, gradient: Vector, stream: Stream) -> Vector:
    """Adds the prior of set j, and moves its slopes. Returns the change in whatever comes after them."""
    slopes, mean, precision = own.slopes[j].reshape(-1), own.mean[j].reshape(-1), own.precision[j].reshape(-1)
    for place in range(slopes.size):
        curvature[place, place] += precision[place]
        gradient[place] += precision[place] * (mean[place] - slopes[place])
    whiten, noise = invert_lower(cholesky(curvature)), normals(stream, gradient.size)
    add_scaled(1.0, apply(whiten, gradient), noise)
    change = apply(transpose(whiten), noise)
    add_scaled(1.0, change[: slopes.size], slopes)
    return change[slopes.size :]


@kernel
def draw_common_slopes(chain: Chain, task: int) -> None:
    """All of them at once, from their normal conditional."""
    own = _common(chain).regression
    curvature, gradient = np.zeros((own.slopes.size, own.slopes.size)), np.zeros(own.slopes.size)
    for j in range(chain.design.k):
        _add_component(chain, own, j, curvature, gradient)
    _draw_change(own, task, curvature, gradient, chain.streams[task])


@kernel
def _add_location_prior(chain: Chain, j: int, curvature: Matrix, gradient: Vector) -> None:
    d, strength = chain.design.d, strength_of(chain, LOCATION, j)
    first, mean = gradient.size - d, chain.design.coefficients.mean[LOCATION, j]
    prior = (
        inner_square(chain.factorised.whiten[j]) if strength > 0.0 else prior_precision(chain, LOCATION, j)
    )
    for row in range(d):
        for column in range(d):
            entry = prior[row, column] * (strength if strength > 0.0 else 1.0)
            curvature[first + row, first + column] += entry
            gradient[first + row] += entry * (mean[column] - chain.now.coefficients[LOCATION, j, column])


@kernel
def draw_own_slopes(chain: Chain, task: int) -> None:
    """Each component's, jointly with its location: its rows may lie far from the covariates' mean."""
    own, with_location = _own(chain).regression, chain.design.coefficients.free[LOCATION] != 0
    size = (own.slopes.shape[1] + with_location) * chain.design.d
    for j in range(chain.design.k):
        curvature, gradient = np.zeros((size, size)), np.zeros(size)
        _add_component(chain, own, j, curvature, gradient)
        if with_location:
            _add_location_prior(chain, j, curvature, gradient)
        change = _draw_change(own, j, curvature, gradient, chain.streams[task])
        add_scaled(1.0, change, chain.now.coefficients[LOCATION, j, : change.size])
