"""The signed Box-Cox transform, standardised at each power, and the update of that power."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy, dot, exp, expm1, fill, log, log1p, total
from mixzoo.custom_samplers.moves.covariance import log_evidence
from mixzoo.custom_samplers.moves.density import (
    JACOBIAN,
    block_cells,
    component_log_likelihood,
    count_rows,
    runs_of,
)
from mixzoo.custom_samplers.moves.matrix import add_moments, merge_shards
from mixzoo.custom_samplers.moves.own_terms import own_log_density
from mixzoo.custom_samplers.moves.priors import scalar_log_prior
from mixzoo.custom_samplers.moves.regression import reduce_component
from mixzoo.custom_samplers.moves.shape import tied_components
from mixzoo.custom_samplers.moves.tuned import WARP, slice_sampler
from mixzoo.custom_samplers.records import Cube, Matrix, Record, Vector, attachment
from mixzoo.custom_samplers.state import Chain

_LARGEST_LOG = 700.0


class Recipe(Record):
    """How transformed columns are standardised at each power."""

    anchors: Matrix  # (d, points) quantiles of each column
    common: bool  # one spread for all columns
    frozen_at: float  # the power that fixes the standardisation, or NaN to follow lam


class Standardised(Record):
    """A chain's record. `Rows.y` has d more rows, of log |y|."""

    recipe: Recipe
    shift: Matrix  # (k, d) at each component's power
    spread: Matrix


_standardised = attachment(Standardised)


@inlined
def box_cox(x: float, log_size: float, lam: float) -> float:
    """(sign(x) |x|**lam - 1) / lam, given log |x|."""
    nonzero = lam if abs(lam) > 1e-100 else 1e-100  # gives the limit, log |x|
    value = expm1(nonzero * log_size) * (1.0 / nonzero)
    return value if x > 0.0 else -value - 2.0 / lam


@kernel
def standardisation(recipe: Recipe, lam: float, shift: Vector, spread: Vector) -> None:
    """Mean and standard deviation of each column's transformed anchors."""
    lam = lam if math.isnan(recipe.frozen_at) else recipe.frozen_at
    values, mean_log_spread = np.empty(recipe.anchors.shape[1]), 0.0
    for column in range(shift.size):
        anchors = recipe.anchors[column]
        for i in range(values.size):
            values[i] = box_cox(anchors[i], log(abs(anchors[i])), lam)
        shift[column] = total(values) / values.size
        for i in range(values.size):
            values[i] -= shift[column]
        spread[column] = math.sqrt(dot(values, values) / values.size)
        mean_log_spread += math.log(spread[column]) / shift.size
    if recipe.common:
        fill(spread, math.exp(mean_log_spread))


@kernel
def standardisations(recipe: Recipe, lams: Vector) -> Cube:
    """(2, powers, d): the shift and spread at each power."""
    result = np.empty((2, lams.size, recipe.anchors.shape[0]))
    for i in range(lams.size):
        standardisation(recipe, lams[i], result[0, i], result[1, i])
    return result


@kernel
def restandardise(chain: Chain, j: int) -> None:
    own = _standardised(chain)
    standardisation(own.recipe, chain.now.warp[j], own.shift[j], own.spread[j])


@kernel
def warp_block(
    chain: Chain,
    j: int,
    y: Matrix,
    start: int,
    cells: Matrix,
    first: int,
    pattern: int,
    task: int,
    log_jacobian: Vector,
) -> None:
    """It reads the logarithms below `y`, so it must be the first warp."""
    lam, own, size = chain.now.warp[j], _standardised(chain), log_jacobian.size
    for place, column in enumerate(chain.rows.columns[pattern]):
        source, target = y[column, start : start + size], chain.scratch.cells[task, column]
        if place >= chain.rows.observed[pattern]:  # imputed cells are on the transformed scale already
            copy(source, target)
            continue
        shift, shrink = own.shift[j, column], 1.0 / own.spread[j, column]
        log_shrink, log_size = math.log(shrink), y[chain.design.d + column, start : start + size]
        for i in range(size):
            log_jacobian[i] += (lam - 1.0) * log_size[i] + log_shrink
        for i in range(size):
            target[i] = (box_cox(source[i], log_size[i], lam) - shift) * shrink


@kernel
def warp_cells(chain: Chain, j: int, column: int, values: Vector, backward: bool) -> None:
    lam, own = chain.now.warp[j], _standardised(chain)
    shift, spread, nonzero = own.shift[j, column], own.spread[j, column], max(lam, 1e-100)
    if backward:
        for i in range(values.size):
            excess = nonzero * (shift + spread * values[i])
            log_base = log1p(excess) if excess > -1.0 else log(-1.0 - excess)
            size = exp(min(max(log_base / nonzero, -_LARGEST_LOG), _LARGEST_LOG))
            values[i] = size if excess > -1.0 else -size
    else:
        for i in range(values.size):
            x = values[i]
            value = box_cox(x, log(abs(x)), lam) if x != 0.0 else -1.0 / lam
            values[i] = (value - shift) / spread if abs(x) < math.inf else x


@kernel
def take_logs(chain: Chain, shard: int) -> None:
    """Of cells that have been imputed."""
    rows, d = chain.rows, chain.design.d
    start, stop = rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]
    for column in range(d):
        cells, logs = rows.y[column, start:stop], rows.y[d + column, start:stop]
        for i in range(cells.size):
            logs[i] = log(abs(cells[i]))


@kernel
def _power_log_density(lam: float, context: tuple[Chain, int, int]) -> float:
    chain, first, last = context
    groups, value = chain.groups, scalar_log_prior(chain.design.warp, first, lam)
    if value == -math.inf:
        return value
    for j in range(first, last):
        chain.now.warp[j] = lam
        restandardise(chain, j)
        for shard in range(groups.counts.shape[0]):
            moments = groups.shard_moments[shard, j]
            fill(moments.reshape(-1), 0.0)
            for start, stop, pattern in runs_of(chain, shard, j):
                cells, place = block_cells(chain, j, groups.y, start, stop - start, pattern, first)
                value += total(chain.scratch.vectors[first, JACOBIAN, : stop - start])
                add_moments(chain, cells, place, groups.w[start:stop], first, moments)
        merge_shards(chain, j)
        reduce_component(chain, j)
    return value + log_evidence(chain, first, last) + own_log_density(chain)


_slice_power = slice_sampler(_power_log_density)


@kernel
def slice_power(chain: Chain, task: int) -> None:
    """lam given z and w, with the location and sigma integrated out. Draws of both must follow."""
    prior = chain.design.warp
    for first in range(1 if prior.shared else chain.design.k):
        last = tied_components(chain, prior, first)
        rows = count_rows(chain, first, last)
        _slice_power(
            chain, first, WARP, rows, chain.now.warp[first], (chain, first, last), chain.streams[task]
        )


@kernel
def _log_density_given_sigma(lam: float, context: tuple[Chain, int, int]) -> float:
    chain, first, last = context
    value = scalar_log_prior(chain.design.warp, first, lam)
    if value == -math.inf:
        return value
    for j in range(first, last):
        chain.now.warp[j] = lam
        restandardise(chain, j)
        value += component_log_likelihood(chain, j, first)
    return value + own_log_density(chain)


_slice_given_sigma = slice_sampler(_log_density_given_sigma)


@kernel
def slice_power_given_sigma(chain: Chain, first: int) -> None:
    """lam given z and the other parameters, with w integrated out. A fresh w must follow."""
    last, lam = tied_components(chain, chain.design.warp, first), chain.now.warp[first]
    rows = count_rows(chain, first, last)
    _slice_given_sigma(chain, first, WARP, rows, lam, (chain, first, last), chain.streams[first])
