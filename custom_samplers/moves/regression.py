"""The conjugate core: given z and w, a component is a weighted regression on (1, w).

Free coefficients with a conjugate prior are integrated out of sigma's likelihood, so
`draw_coefficients` must follow any move that reads `groups.scatter`.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.linalg import add_outer, add_scaled, scale_by
from mixzoo.custom_samplers.maths.random import gamma
from mixzoo.custom_samplers.moves.density import refresh_drift
from mixzoo.custom_samplers.moves.matrix import merge_shards
from mixzoo.custom_samplers.moves.priors import prior_distance, strength_of
from mixzoo.custom_samplers.records import Matrix, Stream, Vector
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain, call_colour, call_draw_independent


@inlined
def _is_integrated(chain: Chain, row: int, j: int) -> bool:
    return chain.design.coefficients.free[row] != 0 and strength_of(chain, row, j) > 0.0


@kernel
def _moments_with_prior(chain: Chain, j: int) -> Matrix:
    """A conjugate prior on a coefficient is one more observation, of weight `strength`."""
    moments = chain.groups.moments[j].copy()
    for row in range(2):
        observation = np.zeros(chain.design.d + 2)
        observation[row] = 1.0
        copy(chain.design.coefficients.mean[row, j], observation[2:])
        add_outer(strength_of(chain, row, j), observation, observation, moments)
    return moments


@kernel
def subtract_fit(moments: Matrix, row: int, coefficient: Vector) -> None:
    """Replace y by y - v[row] * coefficient in the moments of v = (1, w, y)."""
    for axis in range(coefficient.size):
        add_scaled(-coefficient[axis], moments[row], moments[2 + axis])
    for other in range(moments.shape[0]):
        add_scaled(-moments[other, row], coefficient, moments[other, 2:])


@kernel
def _integrate_out(moments: Matrix, row: int) -> None:
    pivot = moments[row].copy()
    add_outer(-1.0 / pivot[row], pivot, pivot, moments)


@kernel
def store_scatter(chain: Chain, j: int, moments: Matrix, dof: float) -> None:
    chain.groups.dof[j] = dof
    for axis in range(chain.design.d):
        copy(moments[2 + axis, 2:], chain.groups.scatter[j, axis])


@kernel
def reduce_component(chain: Chain, j: int) -> None:
    """From component j's moments to sigma's likelihood."""
    moments, dof = _moments_with_prior(chain, j), chain.groups.moments[j, 0, 1]
    for row in range(2):
        if not _is_integrated(chain, row, j):
            subtract_fit(moments, row, chain.now.coefficients[row, j])
            dof += strength_of(chain, row, j) > 0.0
    for row in range(2):
        if _is_integrated(chain, row, j):
            _integrate_out(moments, row)
    store_scatter(chain, j, moments, dof)


@kernel
def reduce_moments(chain: Chain, task: int) -> None:
    for j in range(chain.design.k):
        merge_shards(chain, j)
        reduce_component(chain, j)


@kernel
def draw_coefficient(chain: Chain, row: int, j: int, weight: float, sums: Vector, stream: Stream) -> None:
    """Given that sums / weight ~ N(the coefficient, sigma / weight). A conjugate prior is in those already."""
    if strength_of(chain, row, j) > 0.0:
        value = chain.now.coefficients[row, j]
        call_colour(chain.algebra.colour, (chain, j, stream, value))
        scale_by(1.0 / math.sqrt(weight), value)
        add_scaled(1.0 / weight, sums, value)
    else:
        call_draw_independent(chain.algebra.draw_independent, (chain, row, j, weight, sums, stream))


@kernel
def _own_terms(chain: Chain, row: int, j: int) -> tuple[float, Vector]:
    """The weight and sums of one coefficient's normal equation, with a conjugate prior's."""
    moments, strength = chain.groups.moments[j], strength_of(chain, row, j)
    sums = moments[row, 2:].copy()
    add_scaled(strength, chain.design.coefficients.mean[row, j], sums)
    return moments[row, row] + strength, sums


@kernel
def given_other(chain: Chain, row: int, j: int) -> tuple[float, Vector]:
    weight, sums = _own_terms(chain, row, j)
    add_scaled(-chain.groups.moments[j, 0, 1], chain.now.coefficients[1 - row, j], sums)
    return weight, sums


@kernel
def drift_alone(chain: Chain, j: int) -> tuple[float, Vector]:
    """With the location integrated out."""
    (weight, sums), (other_weight, other_sums) = _own_terms(chain, DRIFT, j), _own_terms(chain, LOCATION, j)
    rows = chain.groups.moments[j, 0, 1]
    add_scaled(-rows / other_weight, other_sums, sums)
    return weight - rows * rows / other_weight, sums


@kernel
def draw_own_coefficients(chain: Chain, j: int, stream: Stream) -> None:
    """Each coefficient ~ N(sums / weight, sigma / weight), from the moments with the prior's added.

    The integrated ones come first, and jointly when both are.
    """
    if _is_integrated(chain, DRIFT, j):
        jointly = _is_integrated(chain, LOCATION, j)
        weight, sums = drift_alone(chain, j) if jointly else given_other(chain, DRIFT, j)
        draw_coefficient(chain, DRIFT, j, weight, sums, stream)
    for row in (LOCATION, DRIFT):
        if chain.design.coefficients.free[row] and not (row == DRIFT and _is_integrated(chain, DRIFT, j)):
            weight, sums = given_other(chain, row, j)
            draw_coefficient(chain, row, j, weight, sums, stream)
    refresh_drift(chain, j)


@kernel
def draw_coefficients(chain: Chain, task: int) -> None:
    for j in range(chain.design.k):
        draw_own_coefficients(chain, j, chain.streams[task])


@kernel
def draw_strength(chain: Chain, task: int) -> None:
    """strength ~ Gamma(a + k d / 2, b + half the sum of `prior_distance`), for locations and for drifts."""
    prior, k = chain.design.coefficients, chain.design.k
    for row in range(2):
        if prior.draws_strength[row]:
            shape, rate = prior.strength_prior[row]
            for j in range(k):
                rate += 0.5 * prior_distance(chain, row, j)
            chain.now.strength[row] = gamma(chain.streams[task], shape + 0.5 * k * chain.design.d) / rate
