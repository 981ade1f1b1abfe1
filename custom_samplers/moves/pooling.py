"""The pooled prior: sigma[j] ~ InverseWishart(v, v Lambda), with Lambda ~ Wishart(d, I / d).

Gibbs steps alone crawl when v is large, because sigma and Lambda then pin each other. So v moves with
sigma integrated out, and Lambda is updated both centred and non-centred (Yu and Meng 2011).
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.covariance_parameters import pooling_of
from mixzoo.custom_samplers.maths.elementary import dot, total
from mixzoo.custom_samplers.maths.linalg import (
    add_scaled,
    assign,
    cholesky,
    cholesky_into,
    combine,
    congruence,
    inner_square,
    invert_lower,
    multiply,
    outer_square,
    transpose,
)
from mixzoo.custom_samplers.maths.random import bartlett, normal, uniform
from mixzoo.custom_samplers.moves.covariance import matrix_log_evidence
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.tuned import POOLING, POOLING_GIVEN_SIGMA, STRETCH, slice_sampler, tally
from mixzoo.custom_samplers.records import Cube, Matrix, Stream
from mixzoo.custom_samplers.state import FIRST, Chain

_ALWAYS_UP_TO = 6.0  # columns


@kernel
def _log_multigamma(twice_a: float, d: int) -> float:
    """Up to a constant and a multiple of log 2 that cancels here; the duplication formula halves the work."""
    value = math.lgamma(0.5 * (twice_a - d + 1)) if d % 2 else 0.0
    for pair in range(d // 2):
        value += math.lgamma(twice_a - 2 * pair - 1)
    return value


@kernel
def _pooling_log_density(log_pooling: float, context: tuple[Chain, float]) -> float:
    chain, half_log_det = context
    if not 0.0 < log_pooling < pooling_of(chain).max_log_pooling:
        return -math.inf
    k, d = chain.design.k, chain.design.d
    pooling_of(chain).log_pooling[0] = log_pooling
    v = d + math.exp(log_pooling)
    value = k * (v * (0.5 * d * math.log(v) + half_log_det) - _log_multigamma(v, d))
    for j in range(k):
        value += _log_multigamma(v + chain.groups.dof[j], d)
    return value + matrix_log_evidence(chain, FIRST, k)


_slice_pooling = slice_sampler(_pooling_log_density)


@kernel
def draw_pooling(chain: Chain, task: int) -> None:
    """v with sigma integrated out; a draw of sigma must follow."""
    own = pooling_of(chain)
    context = (chain, cholesky_into(own.pooled_scale, np.empty(own.pooled_scale.shape)))
    stream = chain.streams[task]
    own.log_pooling[0] = _slice_pooling(chain, FIRST, POOLING, FIRST, own.log_pooling[0], context, stream)


@kernel
def _scale_rate(precisions: Matrix, v: float) -> Matrix:
    rate = np.empty(precisions.shape)
    combine(v, precisions, 0.0, precisions, rate)
    for axis in range(len(rate)):
        rate[axis, axis] += len(rate)
    return rate


@kernel
def _log_density_given_sigma(log_pooling: float, context: tuple[Chain, Matrix]) -> float:
    chain, precisions = context
    if not 0.0 < log_pooling < pooling_of(chain).max_log_pooling:
        return -math.inf
    k, d = chain.design.k, chain.design.d
    v = d + math.exp(log_pooling)
    rate = _scale_rate(precisions, v)
    value = k * (0.5 * v * d * math.log(v) - _log_multigamma(v, d)) - v * total(
        chain.factorised.half_log_det[:k]
    )
    return value + _log_multigamma(d + k * v, d) - (d + k * v) * cholesky_into(rate, rate)


_slice_given_sigma = slice_sampler(_log_density_given_sigma)


@kernel
def draw_pooled_scale(chain: Chain, task: int) -> None:
    """v given sigma, with Lambda integrated out. Then Lambda ~ Wishart(d + k v, inv(d I + v sum(inv(sigma))))."""
    own, k, d, stream = pooling_of(chain), chain.design.k, chain.design.d, chain.streams[task]
    precisions = np.zeros((d, d))
    for j in range(k):
        combine(1.0, precisions, 1.0, inner_square(chain.factorised.whiten[j]), precisions)
    if chain.design.covariance.learns_pooling:
        context = (chain, precisions)
        for _ in range(3 if chain.overshooting[0] else 1):  # such a sweep has no `draw_pooling`
            own.log_pooling[0] = _slice_given_sigma(
                chain, FIRST, POOLING_GIVEN_SIGMA, FIRST, own.log_pooling[0], context, stream
            )
    v = d + math.exp(own.log_pooling[0])
    whiten = invert_lower(cholesky(_scale_rate(precisions, v)))
    assign(outer_square(multiply(transpose(whiten), bartlett(stream, d + k * v, d))), own.pooled_scale)


@kernel
def _shear(precision: Cube, scatter: Cube, factor: Matrix, a: int, b: int, stream: Stream) -> None:
    """Add t times whitened coordinate b to coordinate a > b. The conditional of t is normal."""
    d = factor.shape[0]
    curvature, slope = d * dot(factor[a], factor[a]), d * dot(factor[a], factor[b])
    for j in range(scatter.shape[0]):
        curvature += precision[j, a, a] * scatter[j, b, b]
        slope -= dot(precision[j, a], scatter[j, b])
    t = slope / curvature + normal(stream) / math.sqrt(curvature)
    add_scaled(-t, factor[a], factor[b])
    for j in range(scatter.shape[0]):
        add_scaled(t, scatter[j, b], scatter[j, a])
        for row in range(d):
            scatter[j, row, a] += t * scatter[j, row, b]


@kernel
def _stretch(precision: Cube, scatter: Cube, factor: Matrix, a: int, dof: float, stream: Stream) -> bool:
    """Multiply column a of Lambda's factor by c, with a Metropolis step on log c. Returns its decision."""
    d = factor.shape[0]
    square = cross = 0.0
    for j in range(scatter.shape[0]):
        square += precision[j, a, a] * scatter[j, a, a]
        cross += dot(precision[j, a], scatter[j, a])
    log_c = 1.7 * normal(stream) / math.sqrt(dof + 2 * d)
    c = math.exp(log_c)
    log_ratio = (2 * (d - a) - 1 - dof) * log_c - 0.5 * d * dot(factor[a], factor[a]) * (c * c - 1.0)
    log_ratio -= 0.5 * square * (1.0 / (c * c) - 1.0) + (cross - square) * (1.0 / c - 1.0)
    accepted = math.log(uniform(stream)) < log_ratio
    if accepted:
        for other in range(d):
            factor[a, other] *= c
            for matrix in scatter:
                matrix[a, other] /= c
                matrix[other, a] /= c
    return accepted


@kernel
def move_pooled_scale(chain: Chain, task: int) -> None:
    """Lambda = C C', with each inv(C) sigma inv(C)' held fixed. The random scan makes it reversible."""
    own, k, d, stream = pooling_of(chain), chain.design.k, chain.design.d, chain.streams[task]
    lower = cholesky(own.pooled_scale)
    whiten, factor = invert_lower(lower), transpose(lower)  # C by column
    precision, scatter, dof = np.empty((k, d, d)), np.empty((k, d, d)), 0.0
    for j in range(k):
        assign(inner_square(multiply(chain.factorised.whiten[j], lower)), precision[j])
        assign(congruence(whiten, chain.groups.scatter[j]), scatter[j])
        dof += chain.groups.dof[j]
    for _ in range(d * (d + 3) // 2):
        a, b = int(uniform(stream) * d), int(uniform(stream) * (d + 3))
        if a == b or b >= d:
            tally(chain, task, STRETCH, _stretch(precision, scatter, factor, a, dof, stream))
        else:
            _shear(precision, scatter, factor, max(a, b), min(a, b), stream)
    assign(inner_square(factor), own.pooled_scale)
    change = multiply(transpose(factor), whiten)
    for j in range(k):
        assign(outer_square(multiply(change, chain.factorised.lower[j])), chain.now.sigma[j])
        refresh(chain, j)


@kernel
def sometimes_move_pooled_scale(chain: Chain, task: int) -> None:
    """It is costly in many columns, and needed only as far as the pooling outweighs a component's rows."""
    k, d = chain.design.k, chain.design.d
    need = k * (d + math.exp(pooling_of(chain).log_pooling[0])) / (4.0 * total(chain.groups.dof) + 1.0)
    if uniform(chain.streams[task]) < max(need, (_ALWAYS_UP_TO / d) ** 2):
        move_pooled_scale(chain, task)
