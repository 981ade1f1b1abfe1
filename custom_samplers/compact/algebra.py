"""The `Algebra` of sigma = F'F + diag(variances), where F = sqrt(volume) loadings, by Woodbury's identity.

With P = 1 / variances and I + F P F' = C C', a residual r has the squared distance r'P r - |inv(C) F P r|**2.
Given the row, its factors' scores are normal with mean inv(C C') F P r and precision C C'.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compact.parameters import factors_of
from mixzoo.custom_samplers.compiling import inlined, kernel, summing
from mixzoo.custom_samplers.covariance_parameters import volumes_of
from mixzoo.custom_samplers.design import NO_VOLUME
from mixzoo.custom_samplers.maths.elementary import copy, dot, fill, log, total
from mixzoo.custom_samplers.maths.lanes import WIDTH, load, multiply_add, repeat, store
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    apply,
    assign,
    cholesky,
    cholesky_into,
    invert_lower,
    invert_lower_into,
    transpose,
)
from mixzoo.custom_samplers.maths.random import fill_normal, normal, normals
from mixzoo.custom_samplers.moves import matrix
from mixzoo.custom_samplers.moves.density import DELTA, SKEW
from mixzoo.custom_samplers.records import Cube, Cubes, Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import COMPLETE, DRIFT, LOCATION, Chain

TILE = 48  # columns at once, so that their residuals stay in the fastest cache


class Compact(Record):
    precision: Matrix  # (k, d) P
    pulls: Cube  # (k, q, d) F P
    gram: Cube  # (k, q, q) I + F P F'
    log_variances: Vector  # (k,) their sum
    whiten: Cube  # (slots, q, q) inv(C)
    drift: Matrix  # (slots, q) inv(C) F P drift
    tile: Cube  # (tasks, TILE, WIDTH)
    scores: Cube  # (tasks, q, BLOCK)
    # By shard and component, sums over the rows of r = (y - location - w drift) / sqrt(w), and of their scores f:
    squares: Cube  # (shards, k, d) of r**2
    cross: Cubes  # (shards, k, d, q) of r f'
    score_squares: Cubes  # (shards, k, q, q) of f f'


compact = attachment(Compact)


@inlined
def root_volume(chain: Chain, j: int) -> float:
    return math.sqrt(volumes_of(chain).volume[j]) if chain.design.covariance.volume != NO_VOLUME else 1.0


@summing
def _weighted_square(vector: Vector, weights: Vector) -> float:
    value = 0.0
    for i in range(vector.size):
        value += vector[i] * vector[i] * weights[i]
    return value


@kernel
def whiten_drift(chain: Chain, j: int, slot: int, pattern: int) -> None:
    own, drift = compact(chain), chain.now.coefficients[DRIFT, j].copy()
    for column in chain.rows.columns[pattern, chain.rows.observed[pattern] :]:
        drift[column] = 0.0
    copy(apply(own.whiten[slot], apply(own.pulls[j], drift)), own.drift[slot])
    chain.factorised.q[slot] = max(
        _weighted_square(drift, own.precision[j]) - dot(own.drift[slot], own.drift[slot]), 0.0
    )


@kernel
def _weigh_loadings(loadings: Matrix, root: float, precision: Vector, pulls: Matrix, gram: Matrix) -> None:
    for factor in range(len(loadings)):
        for column in range(precision.size):
            pulls[factor, column] = root * loadings[factor, column] * precision[column]
        for other in range(factor + 1):
            gram[factor, other] = root * dot(pulls[factor], loadings[other]) + (factor == other)


@kernel
def factorise(chain: Chain, j: int, slot: int, pattern: int) -> None:
    """A pattern's factors are the whole component's, less the terms of its missing columns."""
    own, variances = compact(chain), chain.now.variances[j]
    if pattern == COMPLETE:
        precision, logs = own.precision[j], np.empty(variances.size)
        for column in range(variances.size):
            precision[column], logs[column] = 1.0 / variances[column], log(variances[column])
        own.log_variances[j] = total(logs)
        _weigh_loadings(
            factors_of(chain).loadings[j], root_volume(chain, j), precision, own.pulls[j], own.gram[j]
        )
    gram, log_variances, pulls = own.gram[j].copy(), own.log_variances[j], own.pulls[j]
    for column in chain.rows.columns[pattern, chain.rows.observed[pattern] :]:
        log_variances -= math.log(variances[column])
        for factor in range(len(gram)):
            for other in range(factor + 1):
                gram[factor, other] -= pulls[factor, column] * pulls[other, column] * variances[column]
    chain.factorised.half_log_det[slot] = 0.5 * log_variances + cholesky_into(gram, gram)
    invert_lower_into(gram, own.whiten[slot])
    whiten_drift(chain, j, slot, pattern)


@kernel
def rescale(chain: Chain, j: int, c: float) -> None:
    factorise(chain, j, j, COMPLETE)


@kernel
def measure(
    chain: Chain, j: int, slot: int, cells: Matrix, start: int, size: int, pattern: int, task: int
) -> None:
    """It leaves inv(C) F P r in the task's scores."""
    own, vectors, observed = compact(chain), chain.scratch.vectors[task], chain.rows.observed[pattern]
    location, drift = chain.now.coefficients[LOCATION, j], chain.now.coefficients[DRIFT, j]
    precision, pulls, tile, scores = own.precision[j], own.pulls[j], own.tile[task], own.scores[task]
    zero, padded = repeat(0.0), -(-size // WIDTH) * WIDTH
    for line in (vectors[DELTA], vectors[SKEW]):
        fill(line[:padded], 0.0)
    for factor in range(len(scores)):
        fill(scores[factor, :padded], 0.0)
    for corner in range(0, observed, TILE):
        columns = chain.rows.columns[pattern, corner : min(corner + TILE, observed)]
        for first in range(0, size, WIDTH):
            delta = load(vectors, DELTA, first)
            for place, column in enumerate(columns):
                residual = multiply_add(
                    load(cells, column, start + first), repeat(1.0), repeat(-location[column])
                )
                store(tile, place, 0, residual)
                delta = multiply_add(multiply_add(residual, repeat(precision[column]), zero), residual, delta)
            store(vectors, DELTA, first, delta)
            if chain.factorised.q[slot] > 0.0:
                skew = load(vectors, SKEW, first)
                for place, column in enumerate(columns):
                    skew = multiply_add(repeat(drift[column] * precision[column]), load(tile, place, 0), skew)
                store(vectors, SKEW, first, skew)
            for factor in range(len(scores)):
                score, pull = load(scores, factor, first), pulls[factor]
                for place in range(columns.size):
                    score = multiply_add(repeat(pull[np.uint64(columns[place])]), load(tile, place, 0), score)
                store(scores, factor, first, score)
    distances, skews = vectors[DELTA, :size], vectors[SKEW, :size]
    for factor in range(len(scores) - 1, -1, -1):
        line, weights = scores[factor, :size], own.whiten[slot, factor]
        for i in range(size):
            line[i] *= weights[factor]
        for other in range(factor):
            add_scaled(weights[other], scores[other, :size], line)
        for i in range(size):
            distances[i] = max(distances[i] - line[i] * line[i], 0.0)
        add_scaled(-own.drift[slot, factor], line, skews)


@kernel
def distance(chain: Chain, j: int, vector: Vector) -> None:
    own = compact(chain)
    explained = apply(own.whiten[j], apply(own.pulls[j], vector))
    vector[0] = max(_weighted_square(vector, own.precision[j]) - dot(explained, explained), 0.0)


@kernel
def colour(chain: Chain, j: int, stream: Stream, out: Vector) -> None:
    fill_normal(stream, out)
    for column in range(out.size):
        out[column] *= math.sqrt(chain.now.variances[j, column])
    for factor in range(factors_of(chain).shrinkage.size):
        add_scaled(root_volume(chain, j) * normal(stream), factors_of(chain).loadings[j, factor], out)


@kernel
def draw_score(whiten: Matrix, pulls: Matrix, residual: Vector, stream: Stream) -> Vector:
    white = normals(stream, len(whiten))
    add_scaled(1.0, apply(whiten, apply(pulls, residual)), white)
    return apply(transpose(whiten), white)


@kernel
def draw_independent(chain: Chain, row: int, j: int, weight: float, sums: Vector, stream: Stream) -> None:
    """The scores of the rows' mean, with the coefficient integrated out; then each column alone."""
    prior, loadings, variances = (
        chain.design.coefficients,
        factors_of(chain).loadings[j],
        chain.now.variances[j],
    )
    mean, firmness, root = prior.mean[row, j], prior.diagonal[row, j], root_volume(chain, j)
    rest, pulls, gram = sums.copy(), np.empty(loadings.shape), np.empty((len(loadings), len(loadings)))
    residual, precision = np.empty(sums.size), np.empty(sums.size)
    for column in range(sums.size):
        residual[column] = (sums[column] - weight * mean[column]) / math.sqrt(weight + 1e-300)
        precision[column] = firmness[column] / (firmness[column] * variances[column] + weight)
    _weigh_loadings(loadings, root, precision, pulls, gram)
    for factor, score in enumerate(draw_score(invert_lower(cholesky(gram)), pulls, residual, stream)):
        add_scaled(-math.sqrt(weight) * root * score, loadings[factor], rest)
    value = chain.now.coefficients[row, j]
    fill_normal(stream, value)
    for column in range(sums.size):
        both = firmness[column] + weight / variances[column]
        natural = firmness[column] * mean[column] + rest[column] / variances[column]
        value[column] = natural / both + value[column] / math.sqrt(both)


@kernel
def expand(chain: Chain, j: int) -> None:
    """Write the whole matrix, in a chain that was given room for it."""
    now, sigma = chain.now, np.zeros(chain.now.sigma[j].shape)
    for row in range(len(sigma)):
        for factor in range(factors_of(chain).shrinkage.size):
            loadings = factors_of(chain).loadings[j, factor]
            add_scaled(volumes_of(chain).volume[j] * loadings[row], loadings, sigma[row])
        sigma[row, row] += now.variances[j, row]
    assign(sigma, now.sigma[j])
    matrix.factorise(chain, j, j, COMPLETE)
