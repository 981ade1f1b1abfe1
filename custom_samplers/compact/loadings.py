"""The factor model's parameters, given the rows' scores.

With tau[h] the product of shrinkage[: h + 1] (Bhattacharya and Dunson 2011), psi the variances without their
volume, and s the sharing:

    common[h, c] ~ N(0, s psi[c] / tau[h]),   loadings[j, h, c] ~ N(common[h, c], (1 - s) psi[c] / tau[h]).

Every column is then a conjugate regression on the same scores, so the loadings and psi can be integrated out.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compact.algebra import compact, root_volume
from mixzoo.custom_samplers.compact.parameters import factors_of
from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.covariance_parameters import volumes_of
from mixzoo.custom_samplers.maths.elementary import copy, dot, log, total
from mixzoo.custom_samplers.maths.gig import gig
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    assign,
    cholesky_into,
    combine,
    invert_lower,
    multiply,
    scale_by,
    transpose,
    turn_columns,
)
from mixzoo.custom_samplers.maths.random import axial_angle, gamma, normals, uniform
from mixzoo.custom_samplers.moves.tuned import SHARING, SHRINKAGE, slice_sampler
from mixzoo.custom_samplers.moves.volume import draw_volumes, rescale_own_volumes
from mixzoo.custom_samplers.records import Cube, Matrix, Stream, Vector
from mixzoo.custom_samplers.state import FIRST, Chain

#: Each component's inv(chol(f'f + its prior precision)), the same for the common loadings, those loadings' whitened
#: mean, psi's rates, and the log-determinants' term of the evidence.
Regression = tuple[Cube, Matrix, Matrix, Vector, float]


@kernel
def _products(chain: Chain) -> Cube:
    """(k, q, d): the sums of f r', with r divided by the root of its volume."""
    products = np.empty(factors_of(chain).loadings.shape)
    for j in range(len(products)):
        turned = transpose(compact(chain).cross[FIRST, j])
        combine(1.0 / root_volume(chain, j), turned, 0.0, turned, products[j])
    return products


@kernel
def _add_squares(weight: float, rows: Matrix, out: Vector) -> None:
    for row in range(len(rows)):
        for column in range(out.size):
            out[column] += weight * rows[row, column] ** 2


@kernel
def _scale_rows(weights: Vector, factor: float, matrix: Matrix) -> Matrix:
    for row in range(weights.size):
        scale_by(factor * weights[row], matrix[row])
    return matrix


@kernel
def _add_diagonal(weights: Vector, factor: float, matrix: Matrix) -> float:
    """In place, followed by its Cholesky factor. Returns half the log of |factor weights| / |the sum|."""
    value = 0.0
    for row in range(weights.size):
        matrix[row, row] += factor * weights[row]
        value += 0.5 * math.log(factor * weights[row])
    return value - cholesky_into(matrix, matrix)


@kernel
def _regress(chain: Chain, products: Cube) -> Regression:
    model, own, (k, q, d) = factors_of(chain), compact(chain), products.shape
    tau, apart = np.cumprod(model.shrinkage), 1.0 / (1.0 - model.sharing[0])
    whiten, common, natural = np.empty((k, q, q)), np.zeros((q, q)), np.zeros((q, d))
    rates, log_dets = chain.design.covariance.variance_rate[FIRST].copy(), 0.0
    for j in range(k):
        lower = own.score_squares[FIRST, j].copy()
        log_dets += _add_diagonal(tau, apart, lower)
        assign(invert_lower(lower), whiten[j])
        white, passed_on = multiply(whiten[j], products[j]), _scale_rows(tau, apart, transpose(whiten[j]))
        add_scaled(0.5 / volumes_of(chain).volume[j], own.squares[FIRST, j], rates)
        _add_squares(-0.5, white, rates)
        combine(1.0, natural, 1.0, multiply(passed_on, white), natural)
        combine(
            1.0, common, 1.0, multiply(passed_on, multiply(whiten[j], own.score_squares[FIRST, j])), common
        )
    log_dets += _add_diagonal(tau, 1.0 / model.sharing[0], common)
    common_whiten = invert_lower(common)
    white = multiply(common_whiten, natural)
    _add_squares(-0.5, white, rates)
    for column in range(d):  # rounding can take more than the sum of squares
        rates[column] = max(rates[column], chain.design.covariance.variance_rate[FIRST, column])
    return whiten, common_whiten, white, rates, log_dets


@kernel
def _log_evidence(chain: Chain, products: Cube) -> float:
    rates, log_dets = _regress(chain, products)[3:]
    shapes, rows = chain.design.covariance.variance_shape[FIRST], total(chain.groups.dof)
    for column in range(rates.size):
        rates[column] = (shapes[column] + 0.5 * rows) * log(rates[column])
    return rates.size * log_dets - total(rates)


@kernel
def _sharing_log_density(log_odds: float, context: tuple[Chain, Cube]) -> float:
    chain, products = context
    if abs(log_odds) > 30.0:
        return -math.inf
    sharing = factors_of(chain).sharing[0] = 1.0 / (1.0 + math.exp(-log_odds))
    a, b = factors_of(chain).sharing_prior
    return a * math.log(sharing) + b * math.log1p(-sharing) + _log_evidence(chain, products)


@kernel
def _shrinkage_log_density(log_value: float, context: tuple[Chain, Cube, int]) -> float:
    chain, products, factor = context
    value = factors_of(chain).shrinkage[factor] = math.exp(log_value)
    shape, rate = factors_of(chain).shrinkage_prior[factor]
    return shape * log_value - rate * value + _log_evidence(chain, products)


_slice_sharing, _slice_shrinkage = slice_sampler(_sharing_log_density), slice_sampler(_shrinkage_log_density)


@kernel
def _move_upper_level(chain: Chain, products: Cube, stream: Stream) -> None:
    """The sharing or one shrinkage, with the loadings integrated out: given those, both would hardly move."""
    model = factors_of(chain)
    if factors_of(chain).sharing_prior.size and uniform(stream) < 0.5:
        log_odds = math.log(model.sharing[0] / (1.0 - model.sharing[0]))
        _slice_sharing(chain, FIRST, SHARING, chain.design.d, log_odds, (chain, products), stream)
    else:
        factor = int(uniform(stream) * model.shrinkage.size)
        _slice_shrinkage(
            chain,
            FIRST,
            SHRINKAGE,
            FIRST,
            math.log(model.shrinkage[factor]),
            (chain, products, factor),
            stream,
        )


@kernel
def _draw_about(whiten: Matrix, white: Matrix, psi: Vector, stream: Stream, out: Matrix) -> None:
    for row in range(len(white)):
        noise = normals(stream, psi.size)
        for column in range(psi.size):
            white[row, column] += math.sqrt(psi[column]) * noise[column]
    assign(multiply(transpose(whiten), white), out)


@kernel
def _draw_regression(chain: Chain, products: Cube, stream: Stream) -> Vector:
    """psi, the common loadings, then each component's. Returns psi."""
    model, (whiten, common_whiten, white, psi, _) = factors_of(chain), _regress(chain, products)
    shapes, rows = chain.design.covariance.variance_shape[FIRST], total(chain.groups.dof)
    for column in range(psi.size):
        psi[column] /= gamma(stream, shapes[column] + 0.5 * rows)
    _draw_about(common_whiten, white, psi, stream, model.common_loadings)
    pull = _scale_rows(
        np.cumprod(model.shrinkage), 1.0 / (1.0 - model.sharing[0]), model.common_loadings.copy()
    )
    for j in range(len(products)):
        combine(1.0, pull, 1.0, products[j], white)
        _draw_about(whiten[j], multiply(whiten[j], white), psi, stream, model.loadings[j])
        copy(psi, chain.now.variances[j])
        scale_by(volumes_of(chain).volume[j], chain.now.variances[j])
    return psi


@kernel
def _add_gram(weight: float, rows: Matrix, psi: Vector, out: Matrix) -> None:
    """out += weight rows diag(1 / psi) rows'"""
    weighted = np.empty(psi.size)
    for a in range(len(rows)):
        for column in range(psi.size):
            weighted[column] = rows[a, column] / psi[column]
        for b in range(a + 1):
            out[a, b] = out[b, a] = out[a, b] + weight * dot(weighted, rows[b])


@kernel
def _draw_factor_volumes(chain: Chain, products: Cube, psi: Vector, stream: Stream) -> Vector:
    """With sqrt(volume) f held fixed, which makes them conjugate. Returns each factor's new sum of f**2."""
    model, own, (k, q, d) = factors_of(chain), compact(chain), products.shape
    traces, before, sums = np.zeros(k), volumes_of(chain).volume.copy(), np.zeros(q)
    for j in range(k):
        scores = own.score_squares[FIRST, j]
        fitted, residuals = (
            multiply(scores, model.loadings[j]),
            own.squares[FIRST, j] / volumes_of(chain).volume[j],
        )
        for factor in range(q):
            traces[j] += scores[factor, factor]
            for column in range(d):
                residuals[column] += model.loadings[j, factor, column] * (
                    fitted[factor, column] - 2.0 * products[j, factor, column]
                )
        for column in range(d):
            traces[j] += residuals[column] / psi[column]
    draw_volumes(chain, traces, d + q, stream)
    for j in range(k):
        for factor in range(q):
            sums[factor] += (
                own.score_squares[FIRST, j, factor, factor] * before[j] / volumes_of(chain).volume[j]
            )
    return sums


@kernel
def _resize_factors(chain: Chain, sums: Vector, stream: Stream) -> None:
    """Multiply a factor's loadings and their prior's width by sqrt(c), and divide its scores: c is GIG."""
    model, prior, rows = factors_of(chain), factors_of(chain).shrinkage_prior, total(chain.groups.dof)
    for factor in range(sums.size):
        order, chi = (
            -0.5 * rows - prior[factor, 0],
            sums[factor] + 2.0 * prior[factor, 1] * model.shrinkage[factor],
        )
        if factor + 1 < sums.size:
            c = gig(
                stream,
                order + prior[factor + 1, 0],
                chi,
                2.0 * prior[factor + 1, 1] * model.shrinkage[factor + 1],
            )
            model.shrinkage[factor + 1] *= c
        else:
            c = 0.5 * chi / gamma(stream, -order)
        model.shrinkage[factor] /= c
        scale_by(math.sqrt(c), model.common_loadings[factor])
        for j in range(chain.design.k):
            scale_by(math.sqrt(c), model.loadings[j, factor])


@kernel
def _prior_gram(chain: Chain, psi: Vector) -> Matrix:
    """Q, such that the loadings' prior is proportional to exp(-sum(tau diag(Q)) / 2)."""
    model = factors_of(chain)
    gram, apart = (
        np.zeros((model.shrinkage.size, model.shrinkage.size)),
        np.empty(model.common_loadings.shape),
    )
    _add_gram(1.0 / model.sharing[0], model.common_loadings, psi, gram)
    for j in range(chain.design.k):
        combine(1.0, model.loadings[j], -1.0, model.common_loadings, apart)
        _add_gram(1.0 / (1.0 - model.sharing[0]), apart, psi, gram)
    return gram


@kernel
def _turn_pair(turn: Matrix, gram: Matrix, a: int, b: int, angle: float) -> None:
    turn_columns(turn, a, b, math.cos(angle), math.sin(angle))
    turn_columns(gram, a, b, math.cos(angle), math.sin(angle))
    turn_columns(gram.T, a, b, math.cos(angle), math.sin(angle))


@kernel
def _swap_neighbours(chain: Chain, turn: Matrix, gram: Matrix, stream: Stream) -> None:
    """Two factors trade places and take their tau along, so only the shrinkage's prior has a say."""
    shrinkage, prior = factors_of(chain).shrinkage, factors_of(chain).shrinkage_prior
    for a in range(shrinkage.size - 1):
        swapped, log_ratio = shrinkage.copy(), 0.0
        swapped[a], swapped[a + 1] = shrinkage[a] * shrinkage[a + 1], 1.0 / shrinkage[a + 1]
        if a + 2 < shrinkage.size:
            swapped[a + 2] *= shrinkage[a + 1]
        for h in range(a, min(a + 3, shrinkage.size)):
            log_ratio += prior[h, 0] * math.log(swapped[h] / shrinkage[h]) - prior[h, 1] * (
                swapped[h] - shrinkage[h]
            )
        if math.log(uniform(stream)) < log_ratio:
            copy(swapped, shrinkage)
            _turn_pair(turn, gram, a, a + 1, 0.5 * math.pi)


@kernel
def _turn_factors(chain: Chain, gram: Matrix, stream: Stream) -> None:
    """Exact draws of the angle between each two factors. They leave sigma alone, and part strong from weak."""
    model, tau, turn = factors_of(chain), np.cumprod(factors_of(chain).shrinkage), np.eye(len(gram))
    for a in range(len(gram)):
        for b in range(a):
            u, v = 0.25 * (tau[b] - tau[a]) * (gram[a, a] - gram[b, b]), 0.5 * (tau[b] - tau[a]) * gram[a, b]
            angle = 0.5 * math.atan2(v, u) + axial_angle(stream, 2.0 * math.hypot(u, v))
            _turn_pair(turn, gram, a, b, angle + math.pi * (uniform(stream) < 0.5))
    _swap_neighbours(chain, turn, gram, stream)
    assign(multiply(transpose(turn), model.common_loadings), model.common_loadings)
    for j in range(chain.design.k):
        assign(multiply(transpose(turn), model.loadings[j]), model.loadings[j])


@kernel
def _draw_shrinkage(chain: Chain, gram: Matrix, stream: Stream) -> None:
    shrinkage, entries = factors_of(chain).shrinkage, (chain.design.k + 1) * chain.design.d
    for factor in range(shrinkage.size):
        (shape, rate), tau = factors_of(chain).shrinkage_prior[factor], np.cumprod(shrinkage)
        for later in range(factor, shrinkage.size):
            shape, rate = (
                shape + 0.5 * entries,
                rate + 0.5 * max(gram[later, later], 0.0) * tau[later] / shrinkage[factor],
            )
        shrinkage[factor] = gamma(stream, shape) / rate


@kernel
def draw_factor_model(chain: Chain, task: int) -> None:
    """Given the coefficients. The scores are outdated afterwards, and nothing reads them."""
    stream, products = chain.streams[task], _products(chain)
    _move_upper_level(chain, products, stream)
    psi = _draw_regression(chain, products, stream)
    _resize_factors(chain, _draw_factor_volumes(chain, products, psi, stream), stream)
    gram = _prior_gram(chain, psi)
    _turn_factors(chain, gram, stream)
    _draw_shrinkage(chain, gram, stream)


@kernel
def draw_factor_base_size(chain: Chain, task: int) -> None:
    """As `moves.volume.draw_base_size`. The loadings are part of B."""
    model, c = factors_of(chain), rescale_own_volumes(chain, chain.streams[task])
    scale_by(c**-0.5, model.loadings.reshape(-1))
    scale_by(c**-0.5, model.common_loadings.reshape(-1))
