"""Long jumps of a skewed power exponential's tilt and beta, with its mean and covariance held and z integrated out.

A group with light tails is also one half of a wider law, cut by a strong tilt at either edge. These are separate
modes of the posterior. They agree on the group's moments, but not on which rows at its edge are its own.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.laws.power import log_variance_factor
from mixzoo.custom_samplers.maths.elementary import copy, dot, exp, fill, log1p, total
from mixzoo.custom_samplers.maths.linalg import (
    add_outer,
    add_scaled,
    apply,
    cholesky,
    combine,
    invert_lower,
    scale_by,
)
from mixzoo.custom_samplers.maths.random import normal, normals, uniform
from mixzoo.custom_samplers.moves.collapsed import copy_component
from mixzoo.custom_samplers.moves.density import (
    SPARE,
    component_block,
    component_terms,
    finish_terms,
    refresh,
)
from mixzoo.custom_samplers.moves.own_terms import own_log_density
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior, covariance_log_prior, scalar_log_prior
from mixzoo.custom_samplers.moves.tuned import RESHAPE, tally
from mixzoo.custom_samplers.records import Matrix, Stream, Vector, int64
from mixzoo.custom_samplers.state import DRIFT, LOCATION, Chain

_PROPOSALS, _WORTHWHILE = 12, 0.005  # at a visit; the share accepted below which visits become rare
_FEW_ROWS = 250  # for each component; the barriers between modes grow with them
_TURNS, _LONGEST_STEP, _BETA_STEP = 0.25, 1.1, 0.3


@inlined
def _log_add(a: float, b: float) -> float:
    return max(a, b) + log1p(exp(-abs(a - b)))


@kernel
def _constants(beta: float, d: int) -> tuple[float, float, float]:
    """c, b and bend, where a tilt of a deviations moves the mean by about b a / sqrt(bend + a²) of them.

    That is exact as a nears 0 or grows, and for the normal.
    """
    log_c = log_variance_factor(beta, d)
    log_radius = 0.5 * math.log(2.0) / beta + math.lgamma(0.5 * (d + 1) / beta) - math.lgamma(0.5 * d / beta)
    log_cosine = math.lgamma(0.5 * d) - math.lgamma(0.5 * (d + 1)) - 0.5 * math.log(math.pi)
    b = math.exp(log_radius + log_cosine - 0.5 * log_c)
    return math.exp(log_c), b, 0.5 * math.pi * b * b


@kernel
def _centred_form(chain: Chain, j: int) -> tuple[Vector, Matrix, Vector]:
    """The mean, the covariance, and the tilt in deviations, along the whitened shift of the mean."""
    d, now = chain.design.d, chain.now
    c, b, bend = _constants(now.shape[j], d)
    square, shift, covariance = c * chain.factorised.q[j], np.zeros(d), np.empty((d, d))
    add_scaled(b * c / math.sqrt(bend + square), now.coefficients[DRIFT, j], shift)
    combine(c, now.sigma[j], 0.0, now.sigma[j], covariance)
    add_outer(-1.0, shift, shift, covariance)
    tilt = apply(invert_lower(cholesky(covariance)), shift)
    scale_by(math.sqrt(bend + (1.0 - b * b) * square) / b, tilt)
    add_scaled(1.0, now.coefficients[LOCATION, j], shift)
    return shift, covariance, tilt


@kernel
def _set_centred_form(chain: Chain, j: int, mean: Vector, covariance: Matrix, tilt: Vector) -> None:
    now, square = chain.now, dot(tilt, tilt)
    c, b, bend = _constants(now.shape[j], chain.design.d)
    shift = apply(cholesky(covariance), tilt)
    scale_by(b / math.sqrt(bend + (1.0 - b * b) * square), shift)
    copy(mean, now.coefficients[LOCATION, j])
    add_scaled(-1.0, shift, now.coefficients[LOCATION, j])
    combine(1.0 / c, covariance, 0.0, covariance, now.sigma[j])
    add_outer(1.0 / c, shift, shift, now.sigma[j])
    fill(now.coefficients[DRIFT, j], 0.0)
    add_scaled(math.sqrt(bend + square) / (b * c), shift, now.coefficients[DRIFT, j])
    refresh(chain, j)


@kernel
def _log_prior(chain: Chain, j: int) -> float:
    """Of the centred form and log beta."""
    d, beta = chain.design.d, chain.now.shape[j]
    c, b, bend = _constants(beta, d)
    square = c * chain.factorised.q[j]
    value = 0.5 * (d + 2) * math.log((bend + square) / (bend + (1.0 - b * b) * square))
    value += math.log(beta) - 0.5 * d * (d + 3) * math.log(c)
    if chain.design.shape.free:
        value += scalar_log_prior(chain.design.shape, j, beta)
    return value + covariance_log_prior(chain, j) + coefficient_log_prior(chain, j)


@kernel
def _surroundings(chain: Chain, j: int, task: int) -> Matrix:
    """By row, the log of the rest of the mixture's density, and of component j's weight."""
    blocks, terms = chain.rows.blocks, chain.scratch.log_density[task]
    found = np.zeros((2, blocks[-1]))
    for block in range(blocks.size - 1):
        rest, weight = (
            found[0, blocks[block] : blocks[block + 1]],
            found[1, blocks[block] : blocks[block + 1]],
        )
        component_terms(chain, block, task)
        fill(terms[j], math.log(chain.now.weights[j]))
        finish_terms(chain, block, task)
        copy(terms[j, : rest.size], weight)
        fill(rest, -1e300)
        for other in range(chain.design.k + chain.design.noisy):
            if other != j:
                term = terms[other]
                for i in range(rest.size):
                    rest[i] = _log_add(rest[i], term[i])
    return found


@kernel
def _log_target(chain: Chain, j: int, surroundings: Matrix, task: int) -> float:
    rows, result = chain.rows, _log_prior(chain, j)
    for block in range(rows.blocks.size - 1):
        start, stop = rows.blocks[block], rows.blocks[block + 1]
        out = chain.scratch.vectors[task, SPARE, : stop - start]
        component_block(chain, j, rows.y, start, int64(rows.pattern[start]), task, 0.0, out)
        rest, weight = surroundings[0, start:stop], surroundings[1, start:stop]
        for i in range(out.size):
            out[i] = _log_add(rest[i], weight[i] + out[i])
        result += total(out)
    return result + own_log_density(chain)


@kernel
def _jump(tilt: Vector, stream: Stream) -> float:
    """Walk, or turn about and walk, in the unit ball of tilt / sqrt(1 + |tilt|²). Returns the log Jacobian."""
    stretch = 1.0 + dot(tilt, tilt)
    scale_by((-1.0 if uniform(stream) < _TURNS else 1.0) / math.sqrt(stretch), tilt)
    step = _LONGEST_STEP * math.exp(-2.0 * uniform(stream)) / math.sqrt(tilt.size)
    add_scaled(step, normals(stream, tilt.size), tilt)
    slack = 1.0 - dot(tilt, tilt)
    if not slack > 0.0:
        return -math.inf
    scale_by(1.0 / math.sqrt(slack), tilt)
    return -0.5 * (tilt.size + 2) * math.log(slack * stretch)


@kernel
def reshape_component(chain: Chain, task: int) -> None:
    """One component, at random. Visits are rare on many rows, and where tuning finds no jump."""
    prior, stream = chain.design.shape, chain.streams[task]
    j = int64(uniform(stream) * chain.design.k)
    rarity = max(chain.groups.z.size / (_FEW_ROWS * chain.design.k), 1.0) ** 2
    if math.log(uniform(stream) * rarity) > min(chain.steps[j, RESHAPE], 0.0):
        return
    surroundings = _surroundings(chain, j, task)
    current, jumps = _log_target(chain, j, surroundings, task), 0
    for _ in range(_PROPOSALS):
        mean, covariance, tilt = _centred_form(chain, j)
        log_jacobian = _jump(tilt, stream)
        if log_jacobian == -math.inf:
            continue
        copy_component(chain.now, chain.before, j)
        if prior.free and not prior.shared:
            chain.now.shape[j] *= math.exp(_BETA_STEP * normal(stream))
        _set_centred_form(chain, j, mean, covariance, tilt)
        proposed = _log_target(chain, j, surroundings, task)
        if tally(chain, j, RESHAPE, math.log(uniform(stream)) < proposed - current + log_jacobian):
            current, jumps = proposed, jumps + 1
        else:
            copy_component(chain.before, chain.now, j)
            refresh(chain, j)
    keenness = chain.steps[j, RESHAPE] + chain.gain[0] * (jumps - _WORTHWHILE * _PROPOSALS)
    chain.steps[j, RESHAPE] = min(max(keenness, -4.0), 2.0)
