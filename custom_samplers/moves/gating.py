"""Weights that depend on covariates x: a row's are proportional to typical[j] exp(x slopes[j]), a multinomial logit."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import copy, dot, exp, fill, log, total
from mixzoo.custom_samplers.maths.linalg import add_scaled, cholesky, invert_lower, scale_by
from mixzoo.custom_samplers.maths.random import gamma, normal, uniform
from mixzoo.custom_samplers.moves.allocate import draw_noise_weight
from mixzoo.custom_samplers.records import Matrix, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.state import FIRST, Chain

SLOPE_SD = 2.5  # of their normal prior
_WIDTH, _MOST_STEPS, _LARGEST = 4.0, 8, 600.0  # of a slice; of its stepping out; and a log odds


class GateParameters(Record):
    typical_weights: Vector  # (k,)
    gate_slopes: Matrix  # (k, covariates)


class GateRows(Record):
    x: Matrix  # (covariates, n) standardised, in the order of `Rows`
    draws_slopes: bool


_gates, _rows = attachment(GateParameters), attachment(GateRows)


@kernel
def _log_weights(chain: Chain, start: int, size: int) -> Matrix:
    """(k, size) among the components."""
    own, x, k = _gates(chain), _rows(chain).x, chain.design.k
    values, top, sums = np.empty((k, size)), np.empty(size), np.zeros(size)
    fill(top, -math.inf)
    for j in range(k):
        fill(values[j], math.log(own.typical_weights[j]))
        for term in range(len(x)):
            add_scaled(own.gate_slopes[j, term], x[term, start : start + size], values[j])
        for i in range(size):
            top[i] = max(top[i], values[j, i])
    for j in range(k):
        for i in range(size):
            sums[i] += exp(values[j, i] - top[i])
    for i in range(size):
        top[i] += log(sums[i])
    for j in range(k):
        add_scaled(-1.0, top, values[j])
    return values


@kernel
def gate_block(chain: Chain, start: int, size: int, terms: Matrix) -> None:
    """Turn log terms under the overall weights into those under each row's own."""
    values, weights, k = _log_weights(chain, start, size), chain.now.weights, chain.design.k
    for j in range(k):
        offset = math.log1p(-weights[k]) - math.log(weights[j])
        for i in range(size):
            terms[j, i] += values[j, i] + offset


@kernel
def average_gates(chain: Chain, task: int) -> None:
    """The overall weights are the rows' own, averaged."""
    n, weights, k = chain.rows.source.size, chain.now.weights, chain.design.k
    for j, values in enumerate(_log_weights(chain, FIRST, n)):
        for i in range(n):
            values[i] = exp(values[i])
        weights[j] = max(total(values) / n, 1e-300) * (1.0 - weights[k])


@kernel
def _log_density(
    step: float, line: Vector, now: Vector, odds: Matrix, members: Vector, prior: float
) -> float:
    """Of one component's (log weight, slopes). `odds` has each row's log odds of it, and their change along the line.

    `members` sums (1, x) over its rows. The log weight's prior is that of a Gamma(prior) variable's logarithm.
    """
    size = now[0] + step * line[0]
    value = step * dot(members, line) + prior * size - math.exp(size)
    for term in range(1, now.size):
        value -= 0.5 * ((now[term] + step * line[term]) / SLOPE_SD) ** 2
    for i in range(odds.shape[1]):
        moved = odds[0, i] + step * odds[1, i]
        odds[2, i] = max(moved, 0.0) + log(1.0 + exp(-abs(moved)))
    return value - total(odds[2])


@kernel
def _slice(line: Vector, now: Vector, odds: Matrix, members: Vector, prior: float, stream: Stream) -> float:
    """The step, by Neal's slice sampler with stepping out."""
    level = _log_density(0.0, line, now, odds, members, prior) + math.log(uniform(stream))
    lower, left = -_WIDTH * uniform(stream), int(_MOST_STEPS * uniform(stream))
    upper, right = lower + _WIDTH, _MOST_STEPS - 1 - left
    while left > 0 and _log_density(lower, line, now, odds, members, prior) > level:
        lower, left = lower - _WIDTH, left - 1
    while right > 0 and _log_density(upper, line, now, odds, members, prior) > level:
        upper, right = upper + _WIDTH, right - 1
    for _ in range(60):
        step = lower + (upper - lower) * uniform(stream)
        if _log_density(step, line, now, odds, members, prior) > level:
            return step
        lower, upper = (step, upper) if step < 0.0 else (lower, step)
    return 0.0


@kernel
def _lines(terms: Matrix, z: Vector, j: int, members: Vector) -> Matrix:
    """Directions in which component j's coefficients are roughly independent, from z alone. It fills `members`."""
    count, n = terms.shape
    curvature, share, weighted = np.zeros((count, count)), 0.0, np.empty(n)
    for i in range(n):
        weighted[i] = z[i] == j
    for term in range(count):
        members[term] = dot(weighted, terms[term])
    share = (members[0] + 0.5) / (n + 1.0)
    for i in range(n):
        weighted[i] = (weighted[i] - share) ** 2
    for term in range(count):
        curvature[term, term] = SLOPE_SD**-2
        for other in range(count):
            for i in range(n):
                curvature[term, other] += weighted[i] * terms[term, i] * terms[other, i]
    return invert_lower(cholesky(curvature))


@kernel
def _move_component(
    chain: Chain, j: int, coefficients: Matrix, terms: Matrix, z: Vector, scores: Matrix
) -> None:
    """`scores` has each component's unnormalised weight in each row."""
    prior, n, members = chain.design.weights, z.size, np.empty(len(terms))
    odds, others, now = np.zeros((3, n)), np.zeros(n), coefficients[j]
    for other in range(chain.design.k):
        add_scaled(1.0 * (other != j), scores[other], others)
    for term in range(len(terms)):
        add_scaled(now[term], terms[term], odds[0])
    for i in range(n):
        others[i] = log(others[i])
        odds[0, i] -= others[i]
    lines = _lines(terms, z, j, members)
    for line in lines[0 if prior.free else 1 : len(lines) if _rows(chain).draws_slopes else 1]:
        line[0] *= prior.free
        fill(odds[1], 0.0)
        for term in range(len(terms)):
            add_scaled(line[term], terms[term], odds[1])
        step = _slice(line, now, odds, members, prior.concentration[j], chain.streams[0])
        add_scaled(step, line, now)
        add_scaled(step, odds[1], odds[0])
    for i in range(n):
        scores[j, i] = exp(min(max(odds[0, i] + others[i], -_LARGEST), _LARGEST))


@kernel
def draw_gates(chain: Chain, task: int) -> None:
    """Given z, by component. The Dirichlet's weights are gamma variables over their sum, which is drawn first."""
    own, x, k, stream = _gates(chain), _rows(chain).x, chain.design.k, chain.streams[task]
    draw_noise_weight(chain, task)
    n = 0
    for code in chain.groups.z:
        n += 1 if code < k else 0
    terms, z, place = np.ones((1 + len(x), n)), np.empty(n), 0
    for row, code in enumerate(chain.groups.z):
        if code < k:  # noise says nothing of the gates
            z[place] = code
            for term in range(len(x)):
                terms[1 + term, place] = x[term, row]
            place += 1
    size = gamma(stream, total(chain.design.weights.concentration[:k]))
    coefficients, scores = np.empty((k, len(terms))), np.zeros((k, n))
    for j in range(k):
        coefficients[j, 0] = math.log(size) + math.log(own.typical_weights[j])
        copy(own.gate_slopes[j], coefficients[j, 1:])
        for term in range(len(terms)):
            add_scaled(coefficients[j, term], terms[term], scores[j])
        for i in range(n):
            scores[j, i] = exp(min(max(scores[j, i], -_LARGEST), _LARGEST))
    for j in range(k if k > 1 else 0):
        _move_component(chain, j, coefficients, terms, z, scores)
        own.typical_weights[j] = max(math.exp(coefficients[j, 0]), 1e-300)
        copy(coefficients[j, 1:], own.gate_slopes[j])
    scale_by(1.0 / total(own.typical_weights), own.typical_weights)
    for term in range(len(x) if _rows(chain).draws_slopes else 0):  # no row sees what all slopes share
        shared = normal(stream) * SLOPE_SD / math.sqrt(k)
        for j in range(k):
            shared -= own.gate_slopes[j, term] / k
        for j in range(k):
            own.gate_slopes[j, term] += shared
    average_gates(chain, task)
