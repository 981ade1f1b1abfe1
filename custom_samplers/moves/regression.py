"""The conjugate core: given z and w, a component is a weighted regression on (1, w).

Free coefficients with a conjugate prior are integrated out of sigma's likelihood, so
`draw_coefficients` must follow any move that reads `groups.scatter`.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    cholesky,
    combine,
    inner_square,
    invert_lower,
    transpose,
)
from mixzoo.custom_samplers.maths.random import gamma, normals
from mixzoo.custom_samplers.moves.augment import merge_shards
from mixzoo.custom_samplers.moves.density import whiten_drift
from mixzoo.custom_samplers.moves.priors import prior_distance, strength_of
from mixzoo.custom_samplers.records import Matrix, Vector
from mixzoo.custom_samplers.state import COMPLETE, DRIFT, LOCATION, Chain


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
def _draw_coefficient(chain: Chain, row: int, j: int, moments: Matrix, task: int) -> None:
    """Draw one coefficient from moments that the other has been taken out of."""
    prior, d = chain.design.coefficients, chain.design.d
    weight, sums, noise = moments[row, row], moments[row, 2:], normals(chain.streams[task], d)
    value = np.zeros(d)
    if strength_of(chain, row, j) > 0.0:
        add_scaled(1.0 / weight, sums, value)
        add_scaled(1.0 / math.sqrt(weight), apply(chain.factors.lower[j], noise), value)
    else:
        precision = inner_square(chain.factors.whiten[j])
        natural = apply(precision, sums)
        add_scaled(1.0, apply(prior.precision[row, j], prior.mean[row, j]), natural)
        combine(weight, precision, 1.0, prior.precision[row, j], precision)
        whiten = invert_lower(cholesky(precision))
        add_scaled(1.0, apply(whiten, natural), noise)
        value = apply(transpose(whiten), noise)
    copy(value, chain.now.coefficients[row, j])


@kernel
def _draw_given_other(chain: Chain, row: int, j: int, task: int) -> None:
    moments = _moments_with_prior(chain, j)
    subtract_fit(moments, 1 - row, chain.now.coefficients[1 - row, j])
    _draw_coefficient(chain, row, j, moments, task)


@kernel
def draw_coefficients(chain: Chain, task: int) -> None:
    """Each coefficient ~ N(sums / weight, sigma / weight), from the moments with the prior's added.

    The integrated ones come first, and jointly when both are.
    """
    for j in range(chain.design.k):
        if _is_integrated(chain, LOCATION, j) and _is_integrated(chain, DRIFT, j):
            moments = _moments_with_prior(chain, j)
            _integrate_out(moments, LOCATION)
            _draw_coefficient(chain, DRIFT, j, moments, task)
        elif _is_integrated(chain, DRIFT, j):
            _draw_given_other(chain, DRIFT, j, task)
        if chain.design.coefficients.free[LOCATION]:
            _draw_given_other(chain, LOCATION, j, task)
        if chain.design.coefficients.free[DRIFT] and not _is_integrated(chain, DRIFT, j):
            _draw_given_other(chain, DRIFT, j, task)
        whiten_drift(chain, j, j, COMPLETE)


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
