"""Selection of columns. The relevant ones are a mixture, and the others one regression on them for all components.

A normal-inverse-Wishart prior makes the law of some columns independent of the regression of the rest on them. So
each is drawn from an ordinary conjugate posterior of all columns: a component's own, and that of all rows together.
Such a posterior is kept as one matrix: the moments of (1, w, y less its prior mean), with the prior's added.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy, total
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    assign,
    cholesky,
    combine,
    congruence,
    difference,
    inner_square,
    invert_lower,
    multiply,
    outer_square,
    transpose,
)
from mixzoo.custom_samplers.maths.random import bartlett, beta, normals, uniform
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.regression import subtract_fit
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import Chain


class ColumnSelection(Record):
    relevant: Vector  # (d,) 0 or 1
    inclusion: Vector  # (1,) the prior chance of a 1
    inclusion_prior: Vector  # (2,) Beta
    prior: Cube  # (2, d + 2, d + 2) own and common: the strengths, then the inverse Wishart's scale
    dof: Vector  # (2,)
    mean: Matrix  # (2, d) of location and drift, or the value of one that is not free
    free: Indices  # (2,)


_selection = attachment(ColumnSelection)


@kernel
def posteriors(own: ColumnSelection, moments: Cube) -> tuple[Cube, Vector]:
    """Of each component and of all rows, then the own and the common prior; and their degrees of freedom."""
    k, side = len(moments), moments.shape[1]
    found, dofs = np.zeros((k + 3, side, side)), np.zeros(k + 3)
    for j in range(k):
        assign(moments[j], found[j])
        for row in range(2):
            subtract_fit(found[j], row, own.mean[row])
        combine(1.0, found[k], 1.0, found[j], found[k])
        dofs[j] = moments[j, 0, 1]
        dofs[k] += dofs[j]
    for j in range(k + 3):
        kind = 1 if j in (k, k + 2) else 0
        combine(1.0, found[j], 1.0, own.prior[kind], found[j])
        dofs[j] += own.dof[kind]
    return found, dofs


@kernel
def _sweep(matrices: Cube, place: int, log_dets: Vector) -> None:
    """Put a column among the regressors, or take it out: Goodnight's sweep operator, in its symmetric form."""
    for j in range(len(matrices)):
        matrix, line = matrices[j], matrices[j, place].copy()
        pivot = line[place]
        add_outer(-1.0 / pivot, line, line, matrix)
        for other in range(line.size):
            matrix[place, other] = matrix[other, place] = line[other] / abs(pivot)
        matrix[place, place] = -1.0 / pivot
        log_dets[j] += math.log(abs(pivot))


@kernel
def _log_bayes_factor(matrices: Cube, dofs: Vector, log_dets: Vector, place: int, left_out: float) -> float:
    """Of a regression of this column on the relevant ones in each component, against one for all."""
    k, scores = len(matrices) - 3, np.empty(dofs.size)
    for j in range(k + 3):
        pivot, half = matrices[j, place, place], 0.5 * (dofs[j] - left_out)
        log_residual = math.copysign(1.0, pivot) * math.log(abs(pivot))
        log_det = log_dets[j] - log_residual * (pivot < 0.0)
        scores[j] = math.lgamma(half) - half * log_residual - 0.5 * log_det
    return total(scores[:k]) - k * scores[k + 1] - (scores[k] - scores[k + 2])


@kernel
def draw_relevant(chain: Chain, task: int) -> None:
    """Each indicator in turn, with the components integrated out. `draw_selected_components` must follow."""
    own, d = _selection(chain), chain.design.d
    matrices, dofs = posteriors(own, chain.groups.moments)
    log_dets, log_odds = np.zeros(dofs.size), math.log(own.inclusion[0]) - math.log1p(-own.inclusion[0])
    for place in range(d + 2):
        if place < 2 or own.relevant[place - 2] > 0.5:
            _sweep(matrices, place, log_dets)
    for column in range(d):
        left_out = d - 1 - total(own.relevant) + own.relevant[column]
        odds = log_odds + _log_bayes_factor(matrices, dofs, log_dets, column + 2, left_out)
        u = uniform(chain.streams[task])
        if (math.log(u) - math.log1p(-u) < odds) != (own.relevant[column] > 0.5):
            own.relevant[column] = 1.0 - own.relevant[column]
            _sweep(matrices, column + 2, log_dets)


@kernel
def draw_inclusion(chain: Chain, task: int) -> None:
    own = _selection(chain)
    (a, b), count = own.inclusion_prior, total(own.relevant)
    drawn = beta(chain.streams[task], a + count, b + chain.design.d - count)
    own.inclusion[0] = min(max(drawn, 1e-300), 1 - 1e-15)


@kernel
def _draw_conjugate(posterior: Matrix, dof: float, stream: Stream) -> tuple[Matrix, Matrix]:
    """The coefficients less their prior mean, and sigma, of the columns that this posterior has."""
    lower, d = cholesky(posterior), len(posterior) - 2
    root = multiply(lower[2:, 2:].copy(), transpose(invert_lower(bartlett(stream, dof, d))))
    whitened = transpose(lower[2:, :2].copy())
    for row in range(2):
        add_scaled(1.0, apply(root, normals(stream, d)), whitened[row])
    return multiply(transpose(invert_lower(lower[:2, :2].copy())), whitened), outer_square(root)


@kernel
def _take(matrix: Matrix, rows: Indices, columns: Indices) -> Matrix:
    result = np.empty((rows.size, columns.size))
    for row in range(rows.size):
        for column in range(columns.size):
            result[row, column] = matrix[rows[row], columns[column]]
    return result


@kernel
def draw_selected_components(chain: Chain, task: int) -> None:
    own, k, d, stream = _selection(chain), chain.design.k, chain.design.d, chain.streams[task]
    matrices, dofs = posteriors(own, chain.groups.moments)
    common, sigma = _draw_conjugate(matrices[k], dofs[k], stream)
    places, count = np.arange(d + 2), 0
    for column in range(d):
        if own.relevant[column] > 0.5:
            places[2 + count], count = 2 + column, count + 1
    places, chosen = places[: 2 + count], np.empty(count, np.int64)
    for place in range(count):
        chosen[place] = places[2 + place] - 2
    block, shared = _take(sigma, chosen, chosen), _take(common, places[:2], chosen)
    slopes = multiply(_take(sigma, np.arange(d), chosen), inner_square(invert_lower(cholesky(block))))
    for j in range(k):
        coefficients, change = _draw_conjugate(
            _take(matrices[j], places, places), dofs[j] - d + count, stream
        )
        combine(1.0, change, -1.0, block, change)
        combine(1.0, sigma, 1.0, congruence(slopes, change), chain.now.sigma[j])
        for row in range(2):
            if own.free[row]:
                value = chain.now.coefficients[row, j]
                copy(apply(slopes, difference(coefficients[row], shared[row])), value)
                add_scaled(1.0, common[row], value)
                add_scaled(1.0, own.mean[row], value)
        refresh(chain, j)
