"""Metropolis moves for the skewed power exponential, where nothing is conjugate.

Location, tilt and beta take random-walk steps along directions that undo their ties. Sigma borrows
the Gibbs update of a normal stand-in as its proposal, which serves every covariance structure and
keeps its efficiency in many dimensions.

The tilt is 2 Phi(eta'(y - location)), and the drift is sigma eta. So `skew`, the drift's prior and the
scaling moves are those of every other law.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.laws.power import log_variance_factor
from mixzoo.custom_samplers.maths.elementary import copy, dot, fill
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    cholesky,
    combine,
    difference,
    transpose,
    whitened_trace,
)
from mixzoo.custom_samplers.maths.random import normal, normals
from mixzoo.custom_samplers.moves.collapsed import (
    begin_proposal,
    has_own_matrix,
    log_target,
    remember,
    settle_group,
    settle_proposal,
)
from mixzoo.custom_samplers.moves.covariance import draw_covariances, draws_separately, hold_back
from mixzoo.custom_samplers.moves.density import count_rows, refresh, refresh_drift
from mixzoo.custom_samplers.moves.joint import joint_move_works
from mixzoo.custom_samplers.moves.matrix import merge_shards
from mixzoo.custom_samplers.moves.pooling import draw_pooling, move_pooled_scale
from mixzoo.custom_samplers.moves.priors import (
    coefficient_log_prior,
    covariance_log_prior,
    scalar_log_prior,
    strength_of,
)
from mixzoo.custom_samplers.moves.regression import store_scatter, subtract_fit
from mixzoo.custom_samplers.moves.scale import apply_scale, can_scale, scale_log_ratio, scale_prior_terms
from mixzoo.custom_samplers.moves.tuned import (
    ALL_COVARIANCES,
    ALL_SHAPES,
    COVARIANCE,
    POOLED_SCALE,
    SHAPE,
    SHIFT,
    SKEWNESS,
    TILT,
    TILT_LENGTH,
    step_size,
)
from mixzoo.custom_samplers.records import Matrix
from mixzoo.custom_samplers.state import DRIFT, FIRST, LOCATION, Chain

_HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)


@kernel
def _variance_factor(chain: Chain, j: int) -> float:
    return math.exp(log_variance_factor(chain.now.shape[j], chain.design.d))


@kernel
def _shift(chain: Chain, j: int, current: float) -> float:
    """Move the location, least across the sharp edge that a strong tilt makes."""
    step, c = begin_proposal(chain, j, SHIFT), _variance_factor(chain, j)
    noise, axis, q = (
        normals(chain.streams[j], chain.design.d),
        chain.factorised.drift[j],
        chain.factorised.q[j],
    )
    if q > 0.0:
        add_scaled((1.0 / math.sqrt(1.0 + math.sqrt(c * q)) - 1.0) * dot(noise, axis) / q, axis, noise)
    add_scaled(
        step * math.sqrt(c), apply(chain.factorised.lower[j], noise), chain.now.coefficients[LOCATION, j]
    )
    return settle_proposal(chain, j, SHIFT, current, 0.0)


@kernel
def _tilt(chain: Chain, j: int, current: float) -> float:
    """Move the drift freely, then along itself."""
    drift, d = chain.now.coefficients[DRIFT, j], chain.design.d
    step = begin_proposal(chain, j, TILT) / math.sqrt(_variance_factor(chain, j))
    add_scaled(step, apply(chain.factorised.lower[j], normals(chain.streams[j], d)), drift)
    refresh_drift(chain, j)
    current = settle_proposal(chain, j, TILT, current, 0.0)
    log_stretch = begin_proposal(chain, j, TILT_LENGTH) * normal(chain.streams[j])
    add_scaled(math.expm1(log_stretch), drift, drift)
    refresh_drift(chain, j)
    return settle_proposal(chain, j, TILT_LENGTH, current, d * log_stretch)


@kernel
def _skew(chain: Chain, j: int, current: float) -> float:
    """Change the skewness with the mean and covariance nearly fixed: the skew normal's centred form.

    With S = c sigma and xi = S eta / sqrt(1 + eta' S eta), they are location + b xi and S - b² xi xi'.
    """
    now, factors, d = chain.now, chain.factorised, chain.design.d
    step, c, moves_sigma = (
        begin_proposal(chain, j, SKEWNESS),
        _variance_factor(chain, j),
        has_own_matrix(chain),
    )
    growth, shrink = 1.0 + c * factors.q[j], _HALF_NORMAL_MEAN**2 / c
    xi = np.zeros(d)
    add_scaled(c / math.sqrt(growth), apply(factors.lower[j], factors.drift[j]), xi)
    log_correction = -0.5 * (d + 2) * math.log(growth)
    if moves_sigma:
        log_correction -= covariance_log_prior(chain, j)
        add_outer(-shrink, xi, xi, now.sigma[j])
    change = apply(cholesky(now.sigma[j]), normals(chain.streams[j], d))
    add_scaled(step * math.sqrt(c), change, xi)
    add_scaled(-_HALF_NORMAL_MEAN * step * math.sqrt(c), change, now.coefficients[LOCATION, j])
    if moves_sigma:
        add_outer(shrink, xi, xi, now.sigma[j])
        refresh(chain, j)
        log_correction += covariance_log_prior(chain, j)
    whitened = apply(factors.whiten[j], xi)
    slack = 1.0 - dot(whitened, whitened) / c
    if not slack > 0.0:
        return settle_proposal(chain, j, SKEWNESS, current, -math.inf)
    fill(now.coefficients[DRIFT, j], 0.0)
    add_scaled(1.0 / (c * math.sqrt(slack)), xi, now.coefficients[DRIFT, j])
    refresh_drift(chain, j)
    log_correction -= 0.5 * (d + 2) * math.log(slack)
    return settle_proposal(chain, j, SKEWNESS, current, log_correction)


@kernel
def _group_target(chain: Chain, first: int, last: int) -> float:
    value = 0.0
    for j in range(first, last):
        value += log_target(chain, j, first)
    return value


@kernel
def _group_coefficient_prior(chain: Chain, first: int, last: int) -> float:
    value = 0.0
    for j in range(first, last):
        value += coefficient_log_prior(chain, j)
    return value


@kernel
def _move_beta(chain: Chain, first: int, last: int, kind: int, current: float) -> float:
    """Multiply beta by one factor in all these components, and rescale sigma to keep their spread."""
    now, prior, d, stream = chain.now, chain.design.shape, chain.design.d, chain.streams[first]
    remember(chain, first, last)
    log_factor = step_size(chain, first, kind, count_rows(chain, first, last)) * normal(stream)
    log_correction = log_c = 0.0
    for j in range(first, last):
        old, new = now.shape[j], now.shape[j] * math.exp(log_factor)
        if j == first or not prior.shared:
            log_correction += scalar_log_prior(prior, j, new) - scalar_log_prior(prior, j, old) + log_factor
        log_c += (log_variance_factor(old, d) - log_variance_factor(new, d)) / (last - first)
        now.shape[j] = new
    proposed = -math.inf
    if log_correction > -math.inf:
        if can_scale(chain, first, last):
            log_correction += scale_log_ratio(scale_prior_terms(chain, first, last), log_c)
            log_correction += _group_coefficient_prior(chain, first, last)  # counted in both terms
            apply_scale(chain, first, last, math.exp(log_c))
            log_correction -= _group_coefficient_prior(chain, first, last)
        proposed = _group_target(chain, first, last)
    return settle_group(chain, first, last, kind, current, proposed, log_correction)


@kernel
def _normal_stand_in(chain: Chain, j: int) -> None:
    """Sigma's likelihood if the rows were normal with the same covariance."""
    location, strength = chain.now.coefficients[LOCATION, j], strength_of(chain, LOCATION, j)
    merge_shards(chain, j)
    moments, scatter = chain.groups.moments[j].copy(), chain.groups.scatter[j]
    subtract_fit(moments, LOCATION, location)
    store_scatter(chain, j, moments, moments[0, 1] + (strength > 0.0))
    combine(1.0 / _variance_factor(chain, j), scatter, 0.0, scatter, scatter)
    offset = difference(location, chain.design.coefficients.mean[LOCATION, j])
    add_outer(strength, offset, offset, scatter)


@kernel
def _stand_in_log_likelihood(chain: Chain, first: int, last: int) -> float:
    value = 0.0
    for j in range(first, last):
        _normal_stand_in(chain, j)
        value -= chain.groups.dof[j] * chain.factorised.half_log_det[j]
        value -= 0.5 * whitened_trace(chain.factorised.whiten[j], chain.groups.scatter[j])
    return value


@kernel
def etas(chain: Chain, first: int, last: int) -> Matrix:
    found = np.empty((last - first, chain.design.d))
    for j in range(first, last):
        copy(apply(transpose(chain.factorised.whiten[j]), chain.factorised.drift[j]), found[j - first])
    return found


@kernel
def keep_etas(chain: Chain, first: int, kept: Matrix) -> None:
    """After sigma has moved."""
    for j in range(first, first + len(kept)):
        copy(apply(chain.now.sigma[j], kept[j - first]), chain.now.coefficients[DRIFT, j])
        refresh_drift(chain, j)


@kernel
def eta_log_jacobian(chain: Chain, first: int, last: int) -> float:
    """From the drift's prior density to eta's."""
    value = 0.0
    for j in range(first, last):
        if strength_of(chain, DRIFT, j) > 0.0:
            value += 2.0 * chain.factorised.half_log_det[j]
    return value


@kernel
def _move_sigma(chain: Chain, first: int, last: int, kind: int, current: float) -> float:
    """Propose by a reversible update of the stand-in, held back by imaginary rows drawn from the current sigma."""
    stream = chain.streams[first]
    remember(chain, first, last)
    kept = etas(chain, first, last)
    log_correction = _stand_in_log_likelihood(chain, first, last) - eta_log_jacobian(chain, first, last)
    for j in range(first, last):
        hold_back(chain, j, chain.steps[first, kind], stream)
    if kind == POOLED_SCALE:
        move_pooled_scale(chain, first)
    else:
        if kind == ALL_COVARIANCES and chain.design.covariance.learns_pooling:
            draw_pooling(chain, first)
        draw_covariances(chain, first, last, stream)
    keep_etas(chain, first, kept)
    log_correction -= _stand_in_log_likelihood(chain, first, last) - eta_log_jacobian(chain, first, last)
    proposed = _group_target(chain, first, last)
    return settle_group(chain, first, last, kind, current, proposed, log_correction)


@kernel
def move_power_component(chain: Chain, j: int) -> None:
    design, current = chain.design, log_target(chain, j, j)
    shifts, tilts = design.coefficients.free[LOCATION], design.coefficients.free[DRIFT]
    covariance = design.covariance
    for _ in range(1 if joint_move_works(chain, j) else 2 + design.d // 4):
        if shifts:
            current = _shift(chain, j, current)
        if tilts:
            current = _tilt(chain, j, current)
        if shifts and tilts:
            current = _skew(chain, j, current)
        if covariance.free and draws_separately(chain):
            current = _move_sigma(chain, j, j + 1, COVARIANCE, current)
    if design.shape.free and not design.shape.shared:
        current = _move_beta(chain, j, j + 1, SHAPE, current)


@kernel
def move_power_components_together(chain: Chain, task: int) -> None:
    k, covariance = chain.design.k, chain.design.covariance
    current = _group_target(chain, FIRST, k)
    if chain.design.shape.free:
        current = _move_beta(chain, FIRST, k, ALL_SHAPES, current)
    if covariance.free:
        for _ in range(1 + chain.design.d // 6):
            current = _move_sigma(chain, FIRST, k, ALL_COVARIANCES, current)
            if covariance.learns_scale:
                current = _move_sigma(chain, FIRST, k, POOLED_SCALE, current)
