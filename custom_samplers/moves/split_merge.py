"""Split one component in two, or merge two (Jain and Neal 2004), given w and with their parameters integrated out.

Two random rows name the components. A few steps of EM on all their rows, begun from those two and blind to the
present labels, give each row its chance of going with the second. That component takes its shape from the first
empty one.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws.hyperbolic import _log_gig_integral, gig_parameters
from mixzoo.custom_samplers.maths.elementary import copy, dot, exp, fill, log, total
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    assign,
    cholesky_into,
    combine,
    invert_lower,
    whitened_trace,
)
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.moves.count import (
    count_log_terms,
    count_of,
    draw_component,
    log_sum,
    renew_scalars,
    reorder,
    set_live,
    stages_of,
)
from mixzoo.custom_samplers.moves.density import block_cells, runs_of
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior, strength_of
from mixzoo.custom_samplers.moves.regression import reduce_component
from mixzoo.custom_samplers.records import Indices, Matrix, Stream, Vector
from mixzoo.custom_samplers.sampler import run_stages
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain

_SHARE_OF_SWEEPS, _MOST_STEPS = 0.2, 16
_SUREST = 9.0  # log odds, so that no row rules a merge out


@kernel
def _gather(chain: Chain, first: int, second: int) -> tuple[Matrix, Indices]:
    """(d + 2, rows) of v = (1, w, y) for the rows of both, and which rows they are."""
    groups, sizes, filled = chain.groups, count_of(chain).sizes, 0
    count = int(sizes[first] + sizes[second] * (first != second))
    values, rows = np.ones((chain.design.d + 2, count)), np.empty(count, np.int64)
    for which in range(1 + (first != second)):
        j = second if which else first
        for shard in range(groups.counts.shape[0]):
            for start, stop, pattern in runs_of(chain, shard, j):
                size = stop - start
                cells, place = block_cells(chain, j, groups.y, start, size, pattern, FIRST)
                copy(groups.w[start:stop], values[1, filled : filled + size])
                for column in range(chain.design.d):
                    copy(cells[column, place : place + size], values[2 + column, filled : filled + size])
                for i in range(size):
                    rows[filled + i] = groups.order[start + i]
                filled += size
    return values, rows


@kernel
def _moments(values: Matrix, shares: Vector) -> Matrix:
    """The sum of share v v' / w."""
    moments, weighted = np.empty((len(values), len(values))), np.empty(shares.size)
    for a in range(len(values)):
        for i in range(shares.size):
            weighted[i] = shares[i] * values[a, i] / values[1, i]
        for b in range(a + 1):
            moments[a, b] = moments[b, a] = dot(weighted, values[b])
    return moments


@kernel
def _scatter(moments: Matrix) -> Matrix:
    scatter = np.empty((len(moments) - 2, len(moments) - 2))
    for a in range(len(scatter)):
        for b in range(len(scatter)):
            scatter[a, b] = moments[2 + a, 2 + b] - moments[0, 2 + a] * moments[0, 2 + b] / moments[0, 0]
    return scatter


@kernel
def _add_log_densities(values: Matrix, moments: Matrix, within: Matrix, sign: float, out: Vector) -> None:
    """Of a normal with these moments, whose covariance is drawn towards `within`."""
    d, rows, lower, white = len(within), moments[0, 1], _scatter(moments), np.empty(out.size)
    combine(1.0 / (rows + d + 1), lower, (d + 1) / (rows + d + 1), within, lower)
    constant = math.log(rows) - cholesky_into(lower, lower)
    whiten = invert_lower(lower)
    for a in range(d):
        fill(white, -dot(whiten[a, : a + 1], moments[0, 2 : 3 + a]) / moments[0, 0])
        for b in range(a + 1):
            add_scaled(whiten[a, b], values[2 + b], white)
        for i in range(out.size):
            out[i] += sign * (constant / d - 0.5 * white[i] * white[i] / values[1, i])


@kernel
def _launch(values: Matrix, whole: Matrix, first: int, second: int, steps: int) -> Vector:
    """Each row's chance of going with row `second`."""
    chances, odds, rest = np.empty(values.shape[1]), np.zeros(values.shape[1]), np.empty(whole.shape)
    for cells in values[2:]:
        for i in range(odds.size):
            odds[i] += 100.0 * ((cells[i] - cells[first]) ** 2 - (cells[i] - cells[second]) ** 2)
    for step in range(steps + 1):
        for i in range(odds.size):
            chances[i] = 1.0 / (1.0 + exp(-min(max(odds[i], -_SUREST), _SUREST)))
        chances[first], chances[second] = 0.0, 1.0
        if step < steps:
            own = _moments(values, chances)
            combine(1.0, whole, -1.0, own, rest)
            within = _scatter(own)
            combine(1.0 / odds.size, within, 1.0 / odds.size, _scatter(rest), within)
            for axis in range(len(within)):
                within[axis, axis] += 1.0 / odds.size**2
            fill(odds, 0.0)
            _add_log_densities(values, own, within, 1.0, odds)
            _add_log_densities(values, rest, within, -1.0, odds)
    return chances


@kernel
def _sigma_log_evidence(chain: Chain, j: int) -> float:
    prior, rows, scatter, value = chain.design.covariance, chain.groups.dof[j], chain.groups.scatter[j], 0.0
    if prior.shared or not prior.free:
        return -0.5 * whitened_trace(chain.factorised.whiten[FIRST], scatter)
    if prior.full:
        dof, scale = inverse_wishart_prior(chain, j)
        value = dof * cholesky_into(scale, np.empty(scale.shape))
        combine(1.0, scale, 1.0, scatter, scale)
        for axis in range(len(scale)):
            value += math.lgamma(0.5 * (dof + rows - axis)) - math.lgamma(0.5 * (dof - axis))
        return value - (dof + rows) * cholesky_into(scale, scale)
    for axis in range(len(scatter)):
        shape, rate = prior.variance_shape[j, axis], prior.variance_rate[j, axis]
        value += shape * math.log(rate) - (shape + 0.5 * rows) * math.log(rate + 0.5 * scatter[axis, axis])
        value += math.lgamma(shape + 0.5 * rows) - math.lgamma(shape)
    return value


@kernel
def _log_evidence(chain: Chain, j: int, moments: Matrix) -> float:
    """Of rows with these moments as one group, with its factor of the partition's prior. Slot j is overwritten."""
    assign(moments, chain.groups.moments[j])
    reduce_component(chain, j)
    free, a, taken = chain.design.coefficients.free, chain.design.weights.concentration[0], 0.0
    value = _sigma_log_evidence(chain, j) + math.lgamma(moments[0, 1] + a) - math.lgamma(a)
    for row in (LOCATION, DRIFT):
        if free[row]:
            pivot = moments[row, row] + strength_of(chain, row, j) - taken
            value += 0.5 * chain.design.d * math.log(strength_of(chain, row, j) / pivot)
            taken = moments[0, 1] ** 2 / pivot
    return value


@kernel
def _latent_log_prior(chain: Chain, shape: float, w: Vector, shares: Vector) -> float:
    order, chi, psi = gig_parameters(chain.design.mixing, shape)
    if chi > 0.0 and psi > 0.0:
        work = np.full((4, 1), chi)
        _log_gig_integral(order, work[2], psi, work[3], work)
        normaliser = work[3, 0]
    else:
        normaliser = math.lgamma(abs(order)) - abs(order) * math.log(0.5 * (chi + psi))
    value = 0.0
    for i in range(w.size):
        value += shares[i] * ((order - 1.0) * log(w[i]) - 0.5 * (chi / w[i] + psi * w[i]) - normaliser)
    return value


@kernel
def _propose(chain: Chain, anchor: int, other: int, stream: Stream) -> None:
    z, sizes, live = chain.groups.z, count_of(chain).sizes, chain.design.k
    first, splitting = int(np.int64(z[anchor])), z[anchor] == z[other]
    second, fewer = (live, live) if splitting else (int(np.int64(z[other])), live - 1)
    values, rows = _gather(chain, first, first if splitting else second)
    apart, places = np.ones(rows.size), np.zeros(2, np.int64)
    whole = _moments(values, apart)
    for i, row in enumerate(rows):
        places[0], places[1] = i if row == anchor else places[0], i if row == other else places[1]
    chances = _launch(values, whole, places[0], places[1], int(_MOST_STEPS ** uniform(stream)))
    log_ratio = log_sum(count_log_terms(chain, fewer + 1, False)) - log_sum(
        count_log_terms(chain, fewer, False)
    )
    for i, row in enumerate(rows):
        apart[i] = uniform(stream) < chances[i] if splitting else z[row] == second
        log_ratio -= log(chances[i] if apart[i] else 1.0 - chances[i])
    if splitting:
        renew_scalars(chain, second, stream)
    if chain.now.shape[first] != chain.now.shape[second]:
        log_ratio += _latent_log_prior(chain, chain.now.shape[second], values[1], apart)
        log_ratio -= _latent_log_prior(chain, chain.now.shape[first], values[1], apart)
    own = _moments(values, apart)
    rest = np.empty(own.shape)
    combine(1.0, whole, -1.0, own, rest)
    log_ratio += _log_evidence(chain, second, own) + _log_evidence(chain, first, rest)
    log_ratio -= _log_evidence(chain, first, whole)
    if not math.log(uniform(stream)) < (log_ratio if splitting else -log_ratio):
        return
    assign(rest if splitting else whole, chain.groups.moments[first])
    draw_component(chain, first, stream)
    sizes[second] = total(apart) * splitting
    sizes[first] = rows.size - sizes[second]
    if splitting:
        draw_component(chain, second, stream)
        set_live(chain, live + 1)
    for i, row in enumerate(rows):
        z[row] = second if splitting and apart[i] else first
    if not splitting:
        order = np.arange(live)
        order[second], order[fewer] = fewer, second
        reorder(chain, order)
        set_live(chain, fewer)


@kernel
def split_or_merge(chain: Chain, task: int) -> None:
    stream, z, live = chain.streams[task], chain.groups.z, chain.design.k
    anchor, other = int(uniform(stream) * z.size), int(uniform(stream) * z.size)
    is_noise, has_no_room = (
        live in (z[anchor], z[other]),
        z[anchor] == z[other] and live == count_of(chain).sizes.size,
    )
    if uniform(stream) < _SHARE_OF_SWEEPS and not (anchor == other or is_noise or has_no_room):
        run_stages(chain, stages_of(chain).augmentation)
        _propose(chain, anchor, other, stream)
