"""Cells with known normal errors (Bovy, Hogg and Roweis, "Extreme deconvolution").

Given z and w, what was recorded is N(location + w drift, w sigma + diag(errors**2)). Each row has its own matrix,
so a block's matrices are factorised side by side.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import LOG_2PI, fill, log, total
from mixzoo.custom_samplers.maths.linalg import add_scaled, outer_square
from mixzoo.custom_samplers.maths.random import fill_normal, normal, uniform
from mixzoo.custom_samplers.moves.columns import apply_stretch, stretch_log_prior
from mixzoo.custom_samplers.moves.density import count_rows, refresh, runs_of
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior, covariance_log_prior
from mixzoo.custom_samplers.moves.true_values import readings
from mixzoo.custom_samplers.moves.tuned import ALL_COVARIANCES, COVARIANCE, SHIFT, accepts, step_size
from mixzoo.custom_samplers.records import Cube, Cubes, Indices, Matrix, Record, attachment
from mixzoo.custom_samplers.state import COMPLETE, DRIFT, FIRST, LOCATION, Chain


class ErrorLanes(Record):
    """A block's rows, for each shard. Columns are in the order of the pattern."""

    cells: Cube  # (shards, d, BLOCK)
    variances: Cube  # of their errors
    white: Cube
    lower: Cubes  # (shards, d, d, BLOCK) Cholesky factors, with reciprocals on the diagonal
    w: Matrix  # (shards, BLOCK)
    log_density: Matrix
    stretches: bool  # whether sigma is a plain matrix, and free


lanes = attachment(ErrorLanes)


@kernel
def measure_lanes(chain: Chain, j: int, sigma: Matrix, columns: Indices, size: int, task: int) -> None:
    """Fill `lower`, `white` and `log_density`, for these columns."""
    own, coefficients = lanes(chain), chain.now.coefficients
    lower, w, out = own.lower[task], own.w[task], own.log_density[task]
    fill(out[:size], -0.5 * LOG_2PI * columns.size)
    for a in range(columns.size):
        white, cells, variances = own.white[task, a], own.cells[task, a], own.variances[task, a]
        location, drift = coefficients[LOCATION, j, columns[a]], coefficients[DRIFT, j, columns[a]]
        for i in range(size):
            white[i] = cells[i] - location - w[i] * drift
        for b in range(a + 1):
            entry, covariance = lower[a, b], sigma[columns[a], columns[b]]
            for i in range(size):
                entry[i] = covariance * w[i]
            for inner in range(b):
                left, right = lower[a, inner], lower[b, inner]
                for i in range(size):
                    entry[i] -= left[i] * right[i]
            if b < a:
                pivot, earlier = lower[b, b], own.white[task, b]
                for i in range(size):
                    entry[i] *= pivot[i]
                    white[i] -= entry[i] * earlier[i]
        pivot = lower[a, a]
        for i in range(size):
            pivot[i] = 1.0 / math.sqrt(max(pivot[i] + variances[i], 1e-300))
            white[i] *= pivot[i]
            out[i] += log(pivot[i]) - 0.5 * white[i] * white[i]


@kernel
def _gather(chain: Chain, run: Indices, task: int) -> int:
    """A run's rows as they were recorded, with their missing cells as imputed. Returns their number."""
    own, given, groups = lanes(chain), readings(chain), chain.groups
    start, size = run[0], run[1] - run[0]
    for column in range(chain.design.d):
        for i in range(size):
            row = groups.order[start + i]
            error = given.spans[column, row]
            own.variances[task, column, i] = error * error
            own.cells[task, column, i] = (
                given.recorded[column, row] if error > 0.0 else groups.y[column, start + i]
            )
    for i in range(size):
        own.w[task, i] = groups.w[start + i]
    return size


@kernel
def _draw_run(chain: Chain, j: int, sigma: Matrix, run: Indices, shard: int) -> None:
    """Simulate a reading of each row, and move the simulated errors by their regression on what it misses."""
    own, d, stream, size = lanes(chain), chain.design.d, chain.streams[shard], _gather(chain, run, shard)
    cells, white, lower, variances = (
        own.cells[shard],
        own.white[shard],
        own.lower[shard],
        own.variances[shard],
    )
    values, noise = chain.scratch.cells[shard], own.log_density[shard, :size]
    for column in range(d):
        fill_normal(stream, noise)
        for i in range(size):
            cells[column, i] -= math.sqrt(variances[column, i]) * noise[i]
            values[column, i] = cells[column, i]
    for inner in range(d):
        fill_normal(stream, noise)
        for i in range(size):
            noise[i] *= math.sqrt(own.w[shard, i])
        for column in range(inner, d):
            add_scaled(-chain.factorised.lower[j, column, inner], noise, cells[column, :size])
    measure_lanes(chain, j, sigma, chain.rows.columns[COMPLETE], size, shard)
    for column in range(d - 1, -1, -1):
        for later in range(column + 1, d):
            for i in range(size):
                white[column, i] -= lower[later, column, i] * white[later, i]
        for i in range(size):
            white[column, i] *= lower[column, column, i]
            if variances[column, i] > 0.0:
                row = chain.groups.order[run[0] + i]
                chain.rows.y[column, row] = values[column, i] - variances[column, i] * white[column, i]


@kernel
def draw_true_values(chain: Chain, shard: int) -> None:
    """All of a row's at once, from their normal conditional given z and w."""
    for j in range(chain.design.k):
        sigma = outer_square(chain.factorised.lower[j])
        for run in runs_of(chain, shard, j):
            _draw_run(chain, j, sigma, run, shard)


@kernel
def _log_likelihood(chain: Chain, first: int, last: int) -> float:
    """Of what was recorded in these components' rows, given w."""
    value = 0.0
    for j in range(first, last):
        sigma = outer_square(chain.factorised.lower[j])
        for shard in range(chain.groups.counts.shape[0]):
            for run in runs_of(chain, shard, j):
                size = _gather(chain, run, FIRST)
                measure_lanes(chain, j, sigma, chain.rows.columns[COMPLETE], size, FIRST)
                value += total(lanes(chain).log_density[FIRST, :size])
    return value


@kernel
def _step(chain: Chain, first: int, last: int, kind: int) -> float:
    stream, size = chain.streams[FIRST], step_size(chain, first, kind, count_rows(chain, first, last))
    return min(size * math.exp(0.5 * normal(stream)), 2.0) * normal(stream)


@kernel
def _shift(chain: Chain, j: int, column: int, likelihood: float) -> float:
    """Of the location, or of the drift if that is fixed. Like the next two, it returns the likelihood."""
    step = _step(chain, j, j + 1, SHIFT) * math.sqrt(chain.now.sigma[j, column, column])
    coefficients = chain.now.coefficients[LOCATION if chain.design.coefficients.free[LOCATION] else DRIFT, j]
    before, old = likelihood + coefficient_log_prior(chain, j), coefficients[column]
    coefficients[column] += step
    refresh(chain, j)
    proposed = _log_likelihood(chain, j, j + 1)
    if accepts(chain, j, SHIFT, proposed + coefficient_log_prior(chain, j) - before, chain.streams[FIRST]):
        return proposed
    coefficients[column] = old
    refresh(chain, j)
    return likelihood


@kernel
def _stretch(chain: Chain, first: int, last: int, column: int, kind: int, likelihood: float) -> float:
    """About each location, which therefore has no part in the Jacobian."""
    step, pivots = _step(chain, first, last, kind), np.empty(chain.design.k)
    for j in range(first, last):
        pivots[j] = chain.now.coefficients[LOCATION, j, column]
    before = likelihood + stretch_log_prior(chain, first, last, column)
    before += (last - first) * chain.design.coefficients.free[LOCATION] * step
    apply_stretch(chain, first, last, column, pivots, math.exp(step))
    proposed = _log_likelihood(chain, first, last)
    log_ratio = proposed + stretch_log_prior(chain, first, last, column) - before
    if accepts(chain, first, kind, log_ratio, chain.streams[FIRST]):
        return proposed
    apply_stretch(chain, first, last, column, pivots, math.exp(-step))
    return likelihood


@kernel
def _apply_shear(chain: Chain, j: int, column: int, other: int, slope: float) -> None:
    sigma = chain.now.sigma[j]
    add_scaled(slope, sigma[other], sigma[column])
    sigma[column, column] += slope * sigma[column, other]
    for place in range(len(sigma)):
        sigma[place, column] = sigma[column, place]
    refresh(chain, j)


@kernel
def _shear(chain: Chain, j: int, column: int, likelihood: float) -> float:
    """Add a multiple of another column. That keeps volumes, and the two variances that set the step."""
    d, whiten, precision = chain.design.d, chain.factorised.whiten[j], 0.0
    other = (column + 1 + int(uniform(chain.streams[FIRST]) * (d - 1))) % d
    for row in range(column, d):
        precision += whiten[row, column] ** 2
    slope = _step(chain, j, j + 1, COVARIANCE) / math.sqrt(precision * chain.now.sigma[j, other, other])
    before = likelihood + coefficient_log_prior(chain, j) + covariance_log_prior(chain, j)
    _apply_shear(chain, j, column, other, slope)
    proposed = _log_likelihood(chain, j, j + 1)
    log_ratio = proposed + coefficient_log_prior(chain, j) + covariance_log_prior(chain, j) - before
    if accepts(chain, j, COVARIANCE, log_ratio, chain.streams[FIRST]):
        return proposed
    _apply_shear(chain, j, column, other, -slope)
    return likelihood


@kernel
def move_beneath_errors(chain: Chain, task: int) -> None:
    """Metropolis steps in a random column, with the true values integrated out. `draw_true_values` must follow.

    Where the errors dwarf a group, its true values and its parameters hold each other in place.
    """
    design, k, likelihoods = chain.design, chain.design.k, 0.0
    column, stretches = int(uniform(chain.streams[FIRST]) * design.d), lanes(chain).stretches
    for j in range(k):
        stretches &= design.coefficients.free[DRIFT] != 0 or chain.factorised.q[j] == 0.0
    for j in range(k):
        likelihood = _log_likelihood(chain, j, j + 1)
        if design.coefficients.free[LOCATION] or design.coefficients.free[DRIFT]:
            likelihood = _shift(chain, j, column, likelihood)
        if stretches and not design.covariance.shared:
            likelihood = _stretch(chain, j, j + 1, column, COVARIANCE, likelihood)
            if design.d > 1:
                likelihood = _shear(chain, j, column, likelihood)
        likelihoods += likelihood
    if stretches:
        _stretch(chain, FIRST, k, column, ALL_COVARIANCES, likelihoods)
