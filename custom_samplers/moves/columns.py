"""Shift or stretch one column of some components, with that column's intervals integrated out.

Where most of a column is censored, the parameters and the imputed values hold each other in place, and Gibbs steps
crawl. The rest of a row does not depend on this change, so the likelihood is one normal probability per cell.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.covariance_parameters import pooling_of
from mixzoo.custom_samplers.maths.elementary import total
from mixzoo.custom_samplers.maths.linalg import inner_square
from mixzoo.custom_samplers.maths.random import normal, uniform
from mixzoo.custom_samplers.maths.truncated import log_normal_mass
from mixzoo.custom_samplers.moves.cells import (
    ALL_MEANS,
    LOWER,
    MEAN,
    UPPER,
    VALUE,
    W,
    imputation,
    pack_column,
    warp_cells,
)
from mixzoo.custom_samplers.moves.density import block_cells, refresh, runs_of
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior, covariance_log_prior
from mixzoo.custom_samplers.moves.tuned import COLUMN, tally
from mixzoo.custom_samplers.records import IndexMatrix, Matrix, Vector
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain

_HOW_OFTEN = 0.5  # since it costs more than drawing the cells
_INFORMED = 0.25  # with this share of informative cells, Gibbs steps do well enough
#: (pivot, stretch, shift, drift): a conditional mean m becomes pivot + stretch (m - pivot) + shift + drift w.
Change = tuple[float, float, float, float]


@kernel
def _count_sides(chain: Chain, column: int) -> IndexMatrix:
    """(k, 3): each component's rows, and how many are open below, and above."""
    bounds, counts = imputation(chain).bounds[column], np.zeros((chain.design.k + 1, 3), np.int64)
    for row, j in enumerate(chain.groups.z):
        counts[j, 0] += 1
        counts[j, 1] += bounds[row, 0] == -math.inf
        counts[j, 2] += bounds[row, 1] == math.inf
    return counts[:-1]


@kernel
def _interval_gains(lanes: Vector, count: int, precision: float, change: Change) -> None:
    pivot, stretch, shift, drift = change
    for i in range(count):
        lower, upper, old, w = lanes[LOWER + i], lanes[UPPER + i], lanes[MEAN + i], lanes[W + i]
        new, sharpness = pivot + stretch * (old - pivot) + shift + drift * w, math.sqrt(precision / w)
        after = log_normal_mass((lower - new) * sharpness / stretch, (upper - new) * sharpness / stretch)
        lanes[VALUE + i] = after - log_normal_mass((lower - old) * sharpness, (upper - old) * sharpness)


@kernel
def _point_gains(cells: Vector, w: Vector, means: Vector, precision: float, change: Change) -> None:
    """In place of `means`."""
    pivot, stretch, shift, drift = change
    log_stretch = math.log(stretch)
    for i in range(w.size):
        new = (cells[i] - pivot - shift - drift * w[i]) * (1.0 / stretch) - (means[i] - pivot)
        means[i] = 0.5 * precision / w[i] * ((cells[i] - means[i]) ** 2 - new * new) - log_stretch


@kernel
def _log_likelihood_gain(chain: Chain, j: int, column: int, change: Change) -> float:
    own, slopes, value = imputation(chain), inner_square(chain.factorised.whiten[j])[column], 0.0
    lanes, places = own.lanes[FIRST], own.places[FIRST]
    for shard in range(chain.groups.counts.shape[0]):
        for run in runs_of(chain, shard, j):
            size = run[1] - run[0]
            cells, first = block_cells(chain, j, chain.groups.y, run[0], size, run[2], FIRST)
            count = pack_column(chain, j, slopes, column, cells, first, run, 1.0, FIRST)
            gains = lanes[ALL_MEANS : ALL_MEANS + size]
            _point_gains(
                cells[column, first:], chain.groups.w[run[0] : run[1]], gains, slopes[column], change
            )
            _interval_gains(lanes, count, slopes[column], change)
            for i in range(count):
                gains[places[i]] = lanes[VALUE + i]
            value += total(gains)
    return value


@kernel
def _stretch_matrix(matrix: Matrix, column: int, stretch: float) -> None:
    for other in range(len(matrix)):
        matrix[column, other] *= stretch
        matrix[other, column] *= stretch


@kernel
def _apply(chain: Chain, j: int, column: int, change: Change) -> None:
    pivot, stretch, shift, drift = change
    coefficients = chain.now.coefficients[:, j, column]
    coefficients[LOCATION] = pivot + stretch * (coefficients[LOCATION] - pivot) + shift
    coefficients[DRIFT] = stretch * coefficients[DRIFT] + drift
    _stretch_matrix(chain.now.sigma[j], column, stretch)
    refresh(chain, j)


@kernel
def _accepts(chain: Chain, j: int, log_ratio: float) -> bool:
    return tally(chain, j, COLUMN, math.log(uniform(chain.streams[FIRST])) < log_ratio)


@kernel
def _step(chain: Chain, informative: int) -> float:
    stream = chain.streams[FIRST]
    return normal(stream) * math.exp(0.7 * normal(stream)) / math.sqrt(informative + 1.0)


@kernel
def _shift(chain: Chain, j: int, column: int, informative: int) -> None:
    """Of the location, or of the drift if that is fixed."""
    step = _step(chain, informative) * math.sqrt(chain.now.sigma[j, column, column])
    shift, drift = (step, 0.0) if chain.design.coefficients.free[LOCATION] else (0.0, step)
    log_ratio = _log_likelihood_gain(chain, j, column, (0.0, 1.0, shift, drift)) - coefficient_log_prior(
        chain, j
    )
    _apply(chain, j, column, (0.0, 1.0, shift, drift))
    if not _accepts(chain, j, log_ratio + coefficient_log_prior(chain, j)):
        _apply(chain, j, column, (0.0, 1.0, -shift, -drift))


@kernel
def stretch_log_prior(chain: Chain, first: int, last: int, column: int) -> float:
    """As a density in the log of the column's scale, so with the Jacobian of every entry that stretches."""
    design, now, value = chain.design, chain.now, 0.0
    for j in range(first, last):
        log_scale = 0.5 * math.log(now.sigma[j, column, column])
        value += coefficient_log_prior(chain, j) + design.coefficients.free.sum() * log_scale
        if j == first or not design.covariance.shared:
            value += covariance_log_prior(chain, j) + (design.d + 1) * log_scale
    if design.covariance.learns_scale and last - first == design.k:
        variance, v = (
            pooling_of(chain).pooled_scale[column, column],
            design.d + math.exp(pooling_of(chain).log_pooling[0]),
        )
        value += 0.5 * ((design.k * v + design.d) * math.log(variance) - design.d * variance)
    return value


@kernel
def apply_stretch(chain: Chain, first: int, last: int, column: int, pivots: Vector, stretch: float) -> None:
    if chain.design.covariance.learns_scale and last - first == chain.design.k:
        _stretch_matrix(pooling_of(chain).pooled_scale, column, stretch)
    for j in range(first, last):
        _apply(chain, j, column, (pivots[j], stretch, 0.0, 0.0))


@kernel
def _stretch(chain: Chain, first: int, last: int, column: int, informative: int) -> None:
    """About the limit, which keeps the share of censored cells; or about a fixed location."""
    stretch, pivots = math.exp(0.5 * _step(chain, informative)), np.zeros(chain.design.k)
    log_ratio = -stretch_log_prior(chain, first, last, column)
    for j in range(first, last):
        pivots[j] = imputation(chain).pivots[column]
        warp_cells(chain, j, column, pivots[j : j + 1], False)
        if not chain.design.coefficients.free[LOCATION]:
            pivots[j] = chain.now.coefficients[LOCATION, j, column]
        if not math.isfinite(pivots[j]):
            return
        log_ratio += _log_likelihood_gain(chain, j, column, (pivots[j], stretch, 0.0, 0.0))
    apply_stretch(chain, first, last, column, pivots, stretch)
    if not _accepts(chain, first, log_ratio + stretch_log_prior(chain, first, last, column)):
        apply_stretch(chain, first, last, column, pivots, 1.0 / stretch)


@kernel
def move_column(chain: Chain, task: int) -> None:
    """Metropolis steps in a random column. `draw_cells` must follow, and begins with that column."""
    own, design, k = imputation(chain), chain.design, chain.design.k
    if uniform(chain.streams[FIRST]) > _HOW_OFTEN:
        return
    own.first[0] = int(uniform(chain.streams[FIRST]) * own.columns.size)
    column = own.columns[own.first[0]]
    stretches = own.stretches and (
        design.coefficients.free[DRIFT] != 0 or chain.factorised.q[:k].max() == 0.0
    )
    all_rows = all_closed = 0
    for j, (rows, below, above) in enumerate(_count_sides(chain, column)):
        closed = max(rows - below - above, 0)
        all_rows, all_closed = all_rows + rows, all_closed + closed
        if rows - max(below, above) < _INFORMED * rows and design.coefficients.free.any():
            _shift(chain, j, column, rows - max(below, above))
        if closed < _INFORMED * rows and stretches and not design.covariance.shared:
            _stretch(chain, j, j + 1, column, closed)
    if all_closed < _INFORMED * all_rows and stretches:
        _stretch(chain, FIRST, k, column, all_closed)
