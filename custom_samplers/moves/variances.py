"""Reversible updates of variances along fixed axes, from `groups.dof` and the sums of squares along them."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.covariance_parameters import volumes_of
from mixzoo.custom_samplers.design import EQUAL_VOLUME, NO_VOLUME
from mixzoo.custom_samplers.maths.random import gamma
from mixzoo.custom_samplers.moves.volume import accepts_form, draw_volumes, own_volume
from mixzoo.custom_samplers.records import Matrix, Stream
from mixzoo.custom_samplers.state import Chain


@inlined
def group_size(chain: Chain) -> int:
    return chain.design.k if chain.design.covariance.shared else 1


@kernel
def inverse_gamma_posterior(chain: Chain, spreads: Matrix, first: int, axis: int) -> tuple[float, float]:
    prior = chain.design.covariance
    shape, rate = prior.variance_shape[first, axis], prior.variance_rate[first, axis]
    for j in range(first, first + group_size(chain)):
        for tied in range(axis, chain.design.d if prior.spherical else axis + 1):
            shape += 0.5 * chain.groups.dof[j]
            rate += 0.5 * spreads[j, tied] / own_volume(chain, j)
    return shape, rate


@kernel
def _draw_bases(chain: Chain, spreads: Matrix, leader: int, stream: Stream) -> None:
    variance = 0.0
    for axis in range(chain.design.d):
        if axis == 0 or not chain.design.covariance.spherical:
            shape, rate = inverse_gamma_posterior(chain, spreads, leader, axis)
            variance = rate / gamma(stream, shape)
        for j in range(leader, leader + group_size(chain)):
            chain.now.variances[j, axis] = variance * own_volume(chain, j)


@kernel
def _propose_form(chain: Chain, spreads: Matrix, j: int, stream: Stream) -> None:
    """variances / volume has the density exp(-sum(rates / form)) among vectors whose product is 1.

    Inverse gamma draws, scaled to a product of 1, have the density sum(rates / form)**(-shape d) there.
    """
    now, d = chain.now, chain.design.d
    rates, drawn = np.empty(d), np.empty(d)
    log_rate = log_size = old = new = 0.0
    for axis in range(d):
        rates[axis] = chain.design.covariance.variance_rate[j, axis] / volumes_of(chain).base_size[j]
        rates[axis] += 0.5 * spreads[j, axis] / volumes_of(chain).volume[j]
        log_rate += math.log(rates[axis]) / d
        old += rates[axis] * volumes_of(chain).volume[j] / now.variances[j, axis]
    shape = math.exp(log_rate) + 0.5
    for axis in range(d):
        drawn[axis] = rates[axis] / gamma(stream, shape)
        log_size += math.log(drawn[axis]) / d
        new += rates[axis] / drawn[axis]
    size = math.exp(log_size)
    if accepts_form(chain, j, shape * d, old, size * new, stream):
        for axis in range(d):
            now.variances[j, axis] = drawn[axis] * volumes_of(chain).volume[j] / size


@kernel
def _draw_axis_volumes(chain: Chain, spreads: Matrix, stream: Stream) -> None:
    traces = np.zeros(chain.design.k)
    for j in range(traces.size):
        for axis in range(chain.design.d):
            traces[j] += spreads[j, axis] / chain.now.variances[j, axis]
    draw_volumes(chain, traces, chain.design.d, stream)


@kernel
def draw_variances(chain: Chain, spreads: Matrix, first: int, last: int, stream: Stream) -> None:
    """variance ~ InverseGamma(prior shape + dof / 2, prior rate + spread / 2), between two draws of any volumes."""
    volume = chain.design.covariance.volume
    if volume != NO_VOLUME:
        _draw_axis_volumes(chain, spreads, stream)
    for leader in range(first, last, group_size(chain)):
        if volume == EQUAL_VOLUME:
            _propose_form(chain, spreads, leader, stream)
        else:
            _draw_bases(chain, spreads, leader, stream)
    if volume != NO_VOLUME:
        _draw_axis_volumes(chain, spreads, stream)
