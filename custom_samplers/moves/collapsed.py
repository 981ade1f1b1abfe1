"""Metropolis moves of one component given z, with w integrated out. A fresh w must follow."""

import math

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.design import NO_VOLUME
from mixzoo.custom_samplers.maths.elementary import copy
from mixzoo.custom_samplers.maths.random import normal
from mixzoo.custom_samplers.moves.density import component_log_likelihood, count_rows, refresh
from mixzoo.custom_samplers.moves.own_terms import mark_own_terms, own_gain
from mixzoo.custom_samplers.moves.priors import coefficient_log_prior
from mixzoo.custom_samplers.moves.tuned import accepts, step_size
from mixzoo.custom_samplers.state import Chain, Parameters


@kernel
def copy_component(source: Parameters, target: Parameters, j: int) -> None:
    for start, size in source.spans:
        first = start + j * size
        copy(source.flat[first : first + size], target.flat[first : first + size])


@kernel
def log_target(chain: Chain, j: int, task: int) -> float:
    """Likelihood and coefficient priors; a move of sigma or the shape adds their priors itself."""
    return component_log_likelihood(chain, j, task) + coefficient_log_prior(chain, j)


@kernel
def begin_proposal(chain: Chain, j: int, kind: int) -> float:
    """Remember the component, and return a step size with some jitter, for posteriors of uneven width."""
    copy_component(chain.now, chain.before, j)
    mark_own_terms(chain)
    return step_size(chain, j, kind, count_rows(chain, j, j + 1)) * math.exp(0.5 * normal(chain.streams[j]))


@kernel
def settle_proposal(chain: Chain, j: int, kind: int, current: float, log_correction: float) -> float:
    """Keep the refreshed component or take it back. Returns the `log_target` of the outcome."""
    proposed = log_target(chain, j, j) if log_correction > -math.inf else -math.inf
    if accepts(chain, j, kind, proposed - current + log_correction + own_gain(chain), chain.streams[j]):
        return proposed
    copy_component(chain.before, chain.now, j)
    refresh(chain, j)
    return current


@kernel
def has_own_matrix(chain: Chain) -> bool:
    prior = chain.design.covariance
    return (
        prior.free and prior.full and prior.volume == NO_VOLUME and (chain.design.k == 1 or not prior.shared)
    )


@kernel
def remember(chain: Chain, first: int, last: int) -> None:
    """Before a proposal for one component, or for all."""
    mark_own_terms(chain)
    if last - first == chain.design.k:
        copy(chain.now.flat, chain.before.flat)
    else:
        copy_component(chain.now, chain.before, first)


@kernel
def settle_group(
    chain: Chain, first: int, last: int, kind: int, current: float, proposed: float, log_correction: float
) -> float:
    """Accept the proposal or take it back, and return the target where the chain then is."""
    if accepts(
        chain, first, kind, proposed - current + log_correction + own_gain(chain), chain.streams[first]
    ):
        return proposed
    if last - first == chain.design.k:
        copy(chain.before.flat, chain.now.flat)
    else:
        copy_component(chain.before, chain.now, first)
    for j in range(first, last):
        refresh(chain, j)
    return current
