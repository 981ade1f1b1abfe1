"""Gibbs updates of sigma under each structure, from `groups.dof` and `groups.scatter`.

Every update here is reversible, so it can also serve as a Metropolis proposal.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.linalg import (
    assign,
    cholesky,
    cholesky_into,
    combine,
    congruence,
    invert_lower,
    multiply,
    outer_square,
    transpose,
    whitened_trace,
)
from mixzoo.custom_samplers.maths.random import axial_angle, bartlett, gamma, uniform
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior
from mixzoo.custom_samplers.records import Cube, Matrix, Stream
from mixzoo.custom_samplers.state import FIRST, OWN_AXES, SHARED_AXES, UNROTATED, Chain


@inlined
def _group_size(chain: Chain) -> int:
    return chain.design.k if chain.design.covariance.shared else 1


@kernel
def _inverse_wishart_posterior(chain: Chain, first: int) -> tuple[float, Matrix]:
    dof, scale = inverse_wishart_prior(chain, first)
    for j in range(first, first + _group_size(chain)):
        dof += chain.groups.dof[j]
        combine(1.0, scale, 1.0, chain.groups.scatter[j], scale)
    return dof, scale


@kernel
def _draw_full(chain: Chain, first: int, stream: Stream) -> None:
    dof, scale = _inverse_wishart_posterior(chain, first)
    root = multiply(cholesky(scale), transpose(invert_lower(bartlett(stream, dof, chain.design.d))))
    sigma = outer_square(root)
    for j in range(first, first + _group_size(chain)):
        assign(sigma, chain.now.sigma[j])


@kernel
def _scatter_along_axes(chain: Chain, first: int, last: int) -> Cube:
    if chain.design.covariance.axes == UNROTATED:
        return chain.groups.scatter
    turned = np.empty(chain.groups.scatter.shape)
    for j in range(first, last):
        assign(congruence(transpose(chain.now.orientation[j]), chain.groups.scatter[j]), turned[j])
    return turned


@kernel
def _inverse_gamma_posterior(chain: Chain, scatter: Cube, first: int, axis: int) -> tuple[float, float]:
    prior = chain.design.covariance
    shape, rate = prior.variance_shape[first, axis], prior.variance_rate[first, axis]
    for j in range(first, first + _group_size(chain)):
        for tied in range(axis, chain.design.d if prior.spherical else axis + 1):
            shape += 0.5 * chain.groups.dof[j]
            rate += 0.5 * max(scatter[j, tied, tied], 0.0)
    return shape, rate


@kernel
def _draw_variances(chain: Chain, scatter: Cube, first: int, last: int, stream: Stream) -> None:
    for leader in range(first, last, _group_size(chain)):
        variance = 0.0
        for axis in range(chain.design.d):
            if axis == 0 or not chain.design.covariance.spherical:
                shape, rate = _inverse_gamma_posterior(chain, scatter, leader, axis)
                variance = rate / gamma(stream, shape)
            for j in range(leader, leader + _group_size(chain)):
                chain.now.variances[j, axis] = variance


@kernel
def _turn_columns(matrix: Matrix, a: int, b: int, cosine: float, sine: float) -> None:
    for row in matrix:
        row[a], row[b] = cosine * row[a] + sine * row[b], cosine * row[b] - sine * row[a]


@kernel
def _best_turn(chain: Chain, scatter: Cube, first: int, last: int, a: int, b: int) -> tuple[float, float]:
    """Turning axes a and b changes the log-density by u cos(2 angle) + v sin(2 angle).

    Returns the best angle, and the concentration of `axial_angle` around it.
    """
    u = v = 0.0
    for j in range(first, last):
        contrast = 1.0 / chain.now.variances[j, b] - 1.0 / chain.now.variances[j, a]
        u += 0.25 * contrast * (scatter[j, a, a] - scatter[j, b, b])
        v += 0.5 * contrast * scatter[j, a, b]
    return 0.5 * math.atan2(v, u), 2.0 * math.hypot(u, v)


@kernel
def _turn(chain: Chain, scatter: Cube, first: int, last: int, a: int, b: int, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for j in range(first, last):
        _turn_columns(chain.now.orientation[j], a, b, cosine, sine)
        _turn_columns(scatter[j], a, b, cosine, sine)
        _turn_columns(scatter[j].T, a, b, cosine, sine)


@kernel
def _turn_axes(chain: Chain, scatter: Cube, first: int, last: int, stream: Stream) -> None:
    """Exact draws of the angles between random pairs of axes."""
    d = chain.design.d
    for _ in range(d * (d - 1) // 2):
        a = int(uniform(stream) * d)
        b = (a + 1 + int(uniform(stream) * (d - 1))) % d
        best, concentration = _best_turn(chain, scatter, first, last, a, b)
        flip = math.pi * (uniform(stream) < 0.5)  # the opposite axes fit equally well
        _turn(chain, scatter, first, last, a, b, best + flip + axial_angle(stream, concentration))


@kernel
def improve_axes(chain: Chain, first: int, last: int) -> None:
    """EM's version of `_turn_axes`: every pair in turn goes to its best angle."""
    scatter = _scatter_along_axes(chain, first, last)
    for a in range(chain.design.d):
        for b in range(a):
            _turn(chain, scatter, first, last, a, b, _best_turn(chain, scatter, first, last, a, b)[0])


@kernel
def _draw_axes(chain: Chain, first: int, last: int, stream: Stream) -> None:
    now, d, axes = chain.now, chain.design.d, chain.design.covariance.axes
    scatter = _scatter_along_axes(chain, first, last)
    _draw_variances(chain, scatter, first, last, stream)
    if axes == SHARED_AXES:
        _turn_axes(chain, scatter, first, last, stream)
    elif axes == OWN_AXES:
        for j in range(first, last):
            _turn_axes(chain, scatter, j, j + 1, stream)
    if axes != UNROTATED:
        _draw_variances(chain, scatter, first, last, stream)  # again: a palindrome is reversible
    for j in range(first, last):
        diagonal = np.zeros((d, d))
        for axis in range(d):
            diagonal[axis, axis] = now.variances[j, axis]
        assign(diagonal if axes == UNROTATED else congruence(now.orientation[j], diagonal), now.sigma[j])


@kernel
def draw_covariances(chain: Chain, first: int, last: int, stream: Stream) -> None:
    """For components first to last - 1, which must be all of them if they share anything."""
    if chain.design.covariance.full:
        for leader in range(first, last, _group_size(chain)):
            _draw_full(chain, leader, stream)
    else:
        _draw_axes(chain, first, last, stream)
    for j in range(first, last):
        refresh(chain, j)


@kernel
def draw_all_covariances(chain: Chain, task: int) -> None:
    """sigma ~ InverseWishart(prior dof + dof, prior scale + scatter), or the like for variances along axes."""
    draw_covariances(chain, FIRST, chain.design.k, chain.streams[task])


@kernel
def log_evidence(chain: Chain, first: int, last: int) -> float:
    """The terms of the likelihood that depend on the scatter, with a free sigma or its variances integrated out."""
    prior, value = chain.design.covariance, 0.0
    if not prior.free:
        for j in range(first, last):
            value -= 0.5 * whitened_trace(chain.factors.whiten[j], chain.groups.scatter[j])
        return value
    if prior.shared:
        first, last = FIRST, chain.design.k
    scatter = _scatter_along_axes(chain, first, last)
    for leader in range(first, last, _group_size(chain)):
        if prior.full:
            dof, scale = _inverse_wishart_posterior(chain, leader)
            value -= dof * cholesky_into(scale, scale)
        else:
            for axis in range(1 if prior.spherical else chain.design.d):
                shape, rate = _inverse_gamma_posterior(chain, scatter, leader, axis)
                value -= shape * math.log(rate)
    return value
