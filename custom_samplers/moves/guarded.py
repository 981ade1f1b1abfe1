"""Updates of the parameters that a user's own terms read.

Each proposes by an update that is reversible without those terms, and accepts by their ratio alone. Imaginary rows
drawn at the current value shorten the step as far as the terms demand.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import Interface, kernel
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.maths.random import normal, uniform
from mixzoo.custom_samplers.moves.allocate import draw_weights
from mixzoo.custom_samplers.moves.collapsed import remember, settle_group
from mixzoo.custom_samplers.moves.covariance import draw_covariances, draws_separately, hold_back
from mixzoo.custom_samplers.moves.density import count_rows, refresh_drift
from mixzoo.custom_samplers.moves.own_terms import mark_own_terms, own_gain, own_log_density
from mixzoo.custom_samplers.moves.pooling import draw_pooling
from mixzoo.custom_samplers.moves.regression import draw_coefficient, given_other, reduce_component
from mixzoo.custom_samplers.moves.tuned import (
    ALL_COVARIANCES,
    OWN_COVARIANCE,
    OWN_LOCATION,
    OWN_WEIGHTS,
    accepts,
    slice_sampler,
)
from mixzoo.custom_samplers.records import Indices, Matrix, Record, Vector, attachment, numba_type
from mixzoo.custom_samplers.state import FIRST, Chain, call_colour

# (flat parameters, units, out): out[0] is the terms' log-density
DENSITY = Interface(*map(numba_type, (Vector, Matrix, Vector)))
_call_density = DENSITY.call
_LONGEST_STEP, _PROPOSALS = 3.0, 2


class Terms(Record):
    density: int  # its address
    units: Matrix  # (2, d) the shift and stretch from the kernels' columns to the model's
    rows: Indices  # of the coefficients that it reads


_terms = attachment(Terms)


@kernel
def evaluate_terms(chain: Chain, task: int) -> None:
    own = _terms(chain)
    _call_density(own.density, (chain.now.flat, own.units, chain.own_values))


@kernel
def _jittered_step(chain: Chain, j: int, kind: int, task: int) -> float:
    return min(chain.steps[j, kind], _LONGEST_STEP) + normal(chain.streams[task])


@kernel
def move_guarded_coefficients(chain: Chain, task: int) -> None:
    stream, noise = chain.streams[task], np.empty(chain.design.d)
    current, rows = own_log_density(chain), _terms(chain).rows
    for j in range(chain.design.k):
        for place in range(rows.size):
            row = int(rows[place])
            value, kind = chain.now.coefficients[row, j], OWN_LOCATION + row
            for _ in range(_PROPOSALS):
                (weight, sums), before = given_other(chain, row, j), value.copy()
                imaginary = (weight + 1.0) * math.exp(-2.0 * _jittered_step(chain, j, kind, task))
                call_colour(chain.algebra.colour, (chain, j, stream, noise))
                add_scaled(imaginary, value, sums)
                add_scaled(math.sqrt(imaginary), noise, sums)
                draw_coefficient(chain, row, j, weight + imaginary, sums, stream)
                proposed = own_log_density(chain)
                if accepts(chain, j, kind, proposed - current, stream):
                    current = proposed
                else:
                    copy(before, value)
        refresh_drift(chain, j)


@kernel
def _move_sigma(chain: Chain, first: int, last: int, kind: int) -> None:
    stream, step = chain.streams[first], _jittered_step(chain, first, kind, first)
    remember(chain, first, last)
    for j in range(first, last):
        hold_back(chain, j, step, stream)
    if kind == ALL_COVARIANCES and chain.design.covariance.learns_pooling:
        draw_pooling(chain, first)
    draw_covariances(chain, first, last, stream)
    settle_group(chain, first, last, kind, 0.0, 0.0, 0.0)
    for j in range(first, last):
        reduce_component(chain, j)


@kernel
def move_guarded_covariances(chain: Chain, task: int) -> None:
    """Each alone where the structure allows it, then all together with any pooling."""
    for j in range(chain.design.k if draws_separately(chain) else 0):
        _move_sigma(chain, j, j + 1, OWN_COVARIANCE)
    _move_sigma(chain, FIRST, chain.design.k, ALL_COVARIANCES)


@kernel
def _pair_log_density(log_odds: float, context: tuple[Chain, int, int, float]) -> float:
    chain, a, b, both = context
    value = 0.0
    for j, sign in ((a, -1.0), (b, 1.0)):
        chain.now.weights[j] = both / (1.0 + math.exp(sign * log_odds))
        value += (chain.design.weights.concentration[j] + count_rows(chain, j, j + 1)) * math.log(
            chain.now.weights[j]
        )
    return value + own_log_density(chain)


_slice_pair = slice_sampler(_pair_log_density)


@kernel
def move_guarded_weights(chain: Chain, task: int) -> None:
    """The Gibbs draw as a proposal; then each component trades weight with another, by a slice step."""
    weights, stream, k = chain.now.weights, chain.streams[task], chain.design.k
    before = weights.copy()
    mark_own_terms(chain)
    draw_weights(chain, task)
    if not math.log(uniform(stream)) < own_gain(chain):
        copy(before, weights)
    for a in range(k if chain.design.weights.free else 0):
        b = (a + 1 + int(uniform(stream) * (k - 1))) % k
        rows = min(count_rows(chain, a, a + 1), count_rows(chain, b, b + 1))
        context = (chain, a, b, weights[a] + weights[b])
        _slice_pair(chain, a, OWN_WEIGHTS, rows, math.log(weights[a] / weights[b]), context, stream)
