"""Move all of a component's parameters at once, given z and with w integrated out. A fresh w must follow.

Location, drift, shape and sigma trade off along ridges, on which the latent pins Gibbs steps. While tuning, the
chain learns their mean and covariance. The proposal is then a Crank-Nicolson step that keeps the Student t with
those moments (Cotter et al. 2013; Grumitt, Karamanis and Seljak 2024). At its longest it is an independent draw.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy, dot
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    assign,
    cholesky_into,
    difference,
    invert_lower_into,
    outer_square,
    scale_by,
)
from mixzoo.custom_samplers.maths.random import gamma, normals
from mixzoo.custom_samplers.moves.collapsed import begin_proposal, log_target, settle_proposal
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.priors import covariance_log_prior, scalar_log_prior
from mixzoo.custom_samplers.moves.tuned import JOINT
from mixzoo.custom_samplers.records import Cube, Indices, Matrix, Record, Vector, attachment, slot_of
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain

LEARNED_AFTER = 200  # sweeps of tuning
_REFRESHED_EVERY, _DEGREES, _PROPOSALS = 20, 12.0, 2
_LONG_STEP = -0.4  # on the log scale, where 0 is an independent draw


class Learned(Record):
    """By component, of the `_coordinates`."""

    sweeps: Indices  # (k,) seen while tuning
    mean: Matrix  # (k, p)
    covariance: Cube  # (k, p, p)
    centre: Matrix  # the proposal's
    lower: Cube
    whiten: Cube


_learned, _SLOT = attachment(Learned), slot_of(Learned)


@inlined
def _own_shape(chain: Chain) -> bool:
    return chain.design.shape.free and not chain.design.shape.shared


@kernel
def _coordinates(chain: Chain, j: int, size: int) -> Vector:
    """The location, the whitened drift, sigma's Cholesky factor with its diagonal in logs, and the log shape."""
    d, values = chain.design.d, np.empty(size)
    copy(chain.now.coefficients[LOCATION, j], values[:d])
    copy(chain.factorised.drift[j], values[d : 2 * d])
    place = 2 * d
    for row in range(d):
        copy(chain.factorised.lower[j, row, :row], values[place : place + row])
        values[place + row] = math.log(chain.factorised.lower[j, row, row])
        place += row + 1
    if _own_shape(chain):
        values[place] = math.log(chain.now.shape[j])
    return values


@kernel
def _set_coordinates(chain: Chain, j: int, values: Vector) -> None:
    d, now = chain.design.d, chain.now
    lower, place = np.zeros((d, d)), 2 * d
    for row in range(d):
        copy(values[place : place + row], lower[row, :row])
        lower[row, row] = math.exp(values[place + row])
        place += row + 1
    copy(values[:d], now.coefficients[LOCATION, j])
    copy(apply(lower, values[d : 2 * d]), now.coefficients[DRIFT, j])
    assign(outer_square(lower), now.sigma[j])
    if _own_shape(chain):
        now.shape[j] = math.exp(values[place])
    refresh(chain, j)


@kernel
def _log_prior(chain: Chain, j: int) -> float:
    """Of sigma and the shape, with the Jacobian of the coordinates."""
    d, value = chain.design.d, covariance_log_prior(chain, j)
    for row in range(d):
        value += (d - row + 2) * math.log(chain.factorised.lower[j, row, row])
    if _own_shape(chain):
        value += scalar_log_prior(chain.design.shape, j, chain.now.shape[j]) + math.log(chain.now.shape[j])
    return value


@kernel
def _learn(own: Learned, j: int, values: Vector) -> None:
    """Later sweeps weigh more, so that the start is forgotten."""
    own.sweeps[j] += 1
    share, offset = 2.0 / (own.sweeps[j] + 1), difference(values, own.mean[j])
    add_scaled(share, offset, own.mean[j])
    add_outer(share, offset, offset, own.covariance[j])
    scale_by(1.0 - share, own.covariance[j].reshape(-1))
    if own.sweeps[j] % _REFRESHED_EVERY == 0:
        copy(own.mean[j], own.centre[j])
        cholesky_into(own.covariance[j], own.lower[j])
        invert_lower_into(own.lower[j], own.whiten[j])


@kernel
def joint_move_works(chain: Chain, j: int) -> bool:
    """Whether tuning has ended with long steps, so that other moves of the component may do less."""
    if chain.attached[_SLOT] == 0 or chain.gain[0] > 0.0:
        return False
    return _learned(chain).sweeps[j] >= LEARNED_AFTER and chain.steps[j, JOINT] > _LONG_STEP


@kernel
def move_jointly(chain: Chain, j: int) -> None:
    own, stream = _learned(chain), chain.streams[j]
    size = own.mean.shape[1]
    if chain.gain[0] > 0.0:
        _learn(own, j, _coordinates(chain, j, size))
    if own.sweeps[j] < LEARNED_AFTER:
        return
    current = log_target(chain, j, j)
    for _ in range(_PROPOSALS):
        begin_proposal(chain, j, JOINT)
        step = math.exp(min(chain.steps[j, JOINT], 0.0))
        white = apply(own.whiten[j], difference(_coordinates(chain, j, size), own.centre[j]))
        before = _DEGREES + dot(white, white)
        scale_by(math.sqrt(1.0 - step * step), white)
        width = math.sqrt(0.5 * before / gamma(stream, 0.5 * (_DEGREES + size)))
        add_scaled(step * width, normals(stream, size), white)
        values = apply(own.lower[j], white)
        add_scaled(1.0, own.centre[j], values)
        log_correction = 0.5 * (_DEGREES + size) * math.log((_DEGREES + dot(white, white)) / before)
        log_correction -= _log_prior(chain, j)
        _set_coordinates(chain, j, values)
        current = settle_proposal(chain, j, JOINT, current, log_correction + _log_prior(chain, j))
