"""Gibbs updates of sigma under each structure, from `groups.dof` and `groups.scatter`.

Every update here is reversible, so it can also serve as a Metropolis proposal.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.covariance_parameters import axes_of, volumes_of
from mixzoo.custom_samplers.design import EQUAL_VOLUME, NO_VOLUME, OWN_AXES, SHARED_AXES, UNROTATED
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
    turn_columns,
    whitened_trace,
)
from mixzoo.custom_samplers.maths.random import axial_angle, bartlett, uniform
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import inverse_wishart_prior
from mixzoo.custom_samplers.moves.variances import draw_variances, group_size, inverse_gamma_posterior
from mixzoo.custom_samplers.moves.volume import accepts_form, draw_volumes, own_volume
from mixzoo.custom_samplers.records import Cube, Matrix, Stream
from mixzoo.custom_samplers.state import FIRST, Chain


@kernel
def inverse_wishart_posterior(chain: Chain, first: int) -> tuple[float, Matrix]:
    dof, scale = inverse_wishart_prior(chain, first)
    for j in range(first, first + group_size(chain)):
        dof += chain.groups.dof[j]
        combine(1.0, scale, 1.0 / own_volume(chain, j), chain.groups.scatter[j], scale)
    return dof, scale


@kernel
def from_bartlett(lower: Matrix, factor: Matrix) -> Matrix:
    """The inverse Wishart draw, given the lower factors of its scale and of a standard Wishart draw."""
    return outer_square(multiply(lower, transpose(invert_lower(factor))))


@kernel
def _inverse_wishart(stream: Stream, dof: float, scale: Matrix) -> Matrix:
    return from_bartlett(cholesky(scale), bartlett(stream, dof, len(scale)))


@kernel
def _draw_bases(chain: Chain, first: int, stream: Stream) -> None:
    dof, scale = inverse_wishart_posterior(chain, first)
    base = _inverse_wishart(stream, dof, scale)
    for j in range(first, first + group_size(chain)):
        combine(own_volume(chain, j), base, 0.0, base, chain.now.sigma[j])


@kernel
def _propose_form(chain: Chain, j: int, stream: Stream) -> None:
    """sigma / volume has the density etr(-inv(form) M / 2) among matrices of determinant 1.

    An inverse Wishart draw, divided by its size, has the density tr(inv(form) M)**(-dof d / 2) there.
    """
    now, d = chain.now, chain.design.d
    target = inverse_wishart_prior(chain, j)[1]
    combine(
        1.0 / volumes_of(chain).base_size[j],
        target,
        1.0 / volumes_of(chain).volume[j],
        chain.groups.scatter[j],
        target,
    )
    lower = np.empty((d, d))
    dof = max(math.exp(2.0 * cholesky_into(target, lower) / d) + 0.5 * (d + 1), d)
    drawn = _inverse_wishart(stream, dof, target)
    size = math.exp(2.0 * cholesky_into(drawn, lower) / d)
    new = size * whitened_trace(invert_lower(lower), target)
    old = volumes_of(chain).volume[j] * whitened_trace(invert_lower(cholesky(now.sigma[j])), target)
    if accepts_form(chain, j, 0.5 * dof * d, 0.5 * old, 0.5 * new, stream):
        combine(volumes_of(chain).volume[j] / size, drawn, 0.0, drawn, now.sigma[j])


@kernel
def _draw_matrix_volumes(chain: Chain, stream: Stream) -> None:
    traces = np.empty(chain.design.k)
    for j in range(traces.size):
        traces[j] = whitened_trace(invert_lower(cholesky(chain.now.sigma[j])), chain.groups.scatter[j])
    draw_volumes(chain, traces, chain.design.d, stream)


@kernel
def _draw_full(chain: Chain, first: int, last: int, stream: Stream) -> None:
    volume = chain.design.covariance.volume
    if volume != NO_VOLUME:
        _draw_matrix_volumes(chain, stream)
    for leader in range(first, last, group_size(chain)):
        if volume == EQUAL_VOLUME:
            _propose_form(chain, leader, stream)
        else:
            _draw_bases(chain, leader, stream)
    if volume != NO_VOLUME:
        _draw_matrix_volumes(chain, stream)  # again: a palindrome is reversible


@kernel
def _scatter_along_axes(chain: Chain, first: int, last: int) -> Cube:
    if chain.design.covariance.axes == UNROTATED:
        return chain.groups.scatter
    turned = np.zeros(chain.groups.scatter.shape)
    for j in range(first, last):
        assign(congruence(transpose(axes_of(chain).orientation[j]), chain.groups.scatter[j]), turned[j])
    return turned


@kernel
def _diagonals(scatter: Cube) -> Matrix:
    spreads = np.empty(scatter.shape[:2])
    for j in range(scatter.shape[0]):
        for axis in range(scatter.shape[1]):
            spreads[j, axis] = max(scatter[j, axis, axis], 0.0)
    return spreads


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
        turn_columns(axes_of(chain).orientation[j], a, b, cosine, sine)
        turn_columns(scatter[j], a, b, cosine, sine)
        turn_columns(scatter[j].T, a, b, cosine, sine)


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
    draw_variances(chain, _diagonals(scatter), first, last, stream)
    if axes == SHARED_AXES:
        _turn_axes(chain, scatter, first, last, stream)
    elif axes == OWN_AXES:
        for j in range(first, last):
            _turn_axes(chain, scatter, j, j + 1, stream)
    if axes != UNROTATED:
        draw_variances(chain, _diagonals(scatter), first, last, stream)  # again: a palindrome is reversible
    for j in range(first, last):
        diagonal = np.zeros((d, d))
        for axis in range(d):
            diagonal[axis, axis] = now.variances[j, axis]
        assign(
            diagonal if axes == UNROTATED else congruence(axes_of(chain).orientation[j], diagonal),
            now.sigma[j],
        )


@kernel
def hold_back(chain: Chain, j: int, step: float, stream: Stream) -> None:
    """Add imaginary rows drawn from the current sigma, so that a Gibbs update takes a shorter step."""
    groups, d = chain.groups, chain.design.d
    imaginary = d + groups.dof[j] * math.exp(-2.0 * step)
    scatter = outer_square(multiply(chain.factorised.lower[j], bartlett(stream, imaginary, d)))
    combine(1.0, groups.scatter[j], 1.0, scatter, groups.scatter[j])
    groups.dof[j] += imaginary


@kernel
def draws_separately(chain: Chain) -> bool:
    """Whether the components' matrices are independent, given any pooling."""
    prior = chain.design.covariance
    return not prior.shared and prior.axes != SHARED_AXES and prior.volume == NO_VOLUME


@kernel
def draw_covariances(chain: Chain, first: int, last: int, stream: Stream) -> None:
    """For components first to last - 1, which must be all of them if they share anything."""
    if chain.design.covariance.full:
        _draw_full(chain, first, last, stream)
    else:
        _draw_axes(chain, first, last, stream)
    for j in range(first, last):
        refresh(chain, j)


@kernel
def draw_plain_matrices(chain: Chain, task: int) -> None:
    """sigma ~ InverseWishart(prior dof + dof, prior scale + scatter). It compiles far faster than the next."""
    for leader in range(0, chain.design.k, group_size(chain)):
        _draw_bases(chain, leader, chain.streams[task])
    for j in range(chain.design.k):
        refresh(chain, j)


@kernel
def draw_all_covariances(chain: Chain, task: int) -> None:
    """The same under any structure, or the like for variances along axes."""
    draw_covariances(chain, FIRST, chain.design.k, chain.streams[task])


@kernel
def matrix_log_evidence(chain: Chain, first: int, last: int) -> float:
    """`log_evidence` of free matrices with no volume."""
    value = 0.0
    for leader in range(first, last, group_size(chain)):
        dof, scale = inverse_wishart_posterior(chain, leader)
        value -= dof * cholesky_into(scale, scale)
    return value


@kernel
def log_evidence(chain: Chain, first: int, last: int) -> float:
    """The terms of the likelihood that depend on the scatter, with sigma integrated out if it can be."""
    prior, value = chain.design.covariance, 0.0
    if not prior.free or prior.volume != NO_VOLUME:
        for j in range(first, last):
            value -= 0.5 * whitened_trace(chain.factorised.whiten[j], chain.groups.scatter[j])
        return value
    if prior.shared:
        first, last = FIRST, chain.design.k
    if prior.full:
        return matrix_log_evidence(chain, first, last)
    spreads = _diagonals(_scatter_along_axes(chain, first, last))
    for leader in range(first, last, group_size(chain)):
        for axis in range(1 if prior.spherical else chain.design.d):
            shape, rate = inverse_gamma_posterior(chain, spreads, leader, axis)
            value -= shape * math.log(rate)
    return value
