"""The number of components, k, as a parameter. Arrays are as long as its largest value; the rest have no weight.

The telescoping sampler (Frühwirth-Schnatter, Malsiner-Walli and Grün 2021) integrates the empty components out of
all but the draw of z. Here it sets `design.k` to the number that other moves are to see, and back before a draw is
kept. Kernels take that field for a constant, so no move reads it after it has called `set_live`.
"""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.design import ScalarPrior
from mixzoo.custom_samplers.maths.elementary import copy, fill, total
from mixzoo.custom_samplers.maths.linalg import assign, scale_by
from mixzoo.custom_samplers.maths.random import beta, gamma, uniform
from mixzoo.custom_samplers.moves.covariance import draw_covariances
from mixzoo.custom_samplers.moves.density import refresh
from mixzoo.custom_samplers.moves.own_terms import mark_own_terms, own_gain
from mixzoo.custom_samplers.moves.priors import scalar_log_prior
from mixzoo.custom_samplers.moves.regression import draw_own_coefficients, reduce_component
from mixzoo.custom_samplers.records import IndexMatrix, Indices, Record, Stream, Vector, attachment
from mixzoo.custom_samplers.sampler import live_of, run_stages
from mixzoo.custom_samplers.state import FIRST, Chain, call_move


class ComponentCount(Record):
    k: Vector  # (1,)
    full_weights: Vector  # (most,) Dirichlet; the weights are its first k, renormalised
    sizes: Vector  # (most,) rows in each component
    log_prior: Vector  # (most + 1,) of each k


class CountStages(Record):
    draws_k: bool
    preparation: IndexMatrix  # to run after components have changed places
    augmentation: IndexMatrix  # sorts the rows and draws their latents afresh
    prior_draws: Indices  # each a MOVE that draws an empty component's share of another part's parameters


count_of, stages_of = attachment(ComponentCount), attachment(CountStages)


@kernel
def set_live(chain: Chain, count: int) -> None:
    """The noise is numbered after the last live component."""
    live, weights, z = live_of(chain).count, chain.now.weights, chain.groups.z
    old = live[0]
    if old != count:
        noise = weights[old]
        fill(weights[min(old, count) :], 0.0)
        weights[count], live[0] = noise, count
        for i in range(z.size if chain.design.noisy else 0):
            z[i] = count if z[i] == old else z[i]


@kernel
def _shuffled(places: Indices, stream: Stream) -> Indices:
    for last in range(places.size - 1, 0, -1):
        other = int(uniform(stream) * (last + 1))
        places[last], places[other] = places[other], places[last]
    return places


@kernel
def reorder(chain: Chain, order: Indices) -> None:
    """Component j becomes what `order[j]` was, with its rows and weight. What derives from them is outdated."""
    flat, spare, z = chain.now.flat, chain.before.flat, chain.groups.z
    for start, size in chain.now.spans:
        copy(flat[start : start + order.size * size], spare[start : start + order.size * size])
        for j, old in enumerate(order):
            copy(
                spare[start + old * size : start + (old + 1) * size],
                flat[start + j * size : start + (j + 1) * size],
            )
    weights, places = chain.now.weights.copy(), np.arange(chain.now.weights.size)
    for j, old in enumerate(order):
        chain.now.weights[j], places[old] = weights[old], j
    for i in range(z.size):
        z[i] = places[np.uint32(z[i])]


@kernel
def _tally(chain: Chain) -> None:
    sizes, live = count_of(chain).sizes, live_of(chain).count[0]
    counts = np.zeros(sizes.size + 1, np.int64)
    for label in chain.groups.z:
        counts[np.uint32(label)] += 1
    for j in range(sizes.size):
        sizes[j] = counts[j] if j < live else 0.0


@kernel
def occupied_count(chain: Chain) -> int:
    count = 0
    for size in count_of(chain).sizes:
        count += int(size > 0.0)
    return count


@kernel
def count_log_terms(chain: Chain, least: int, labelled: bool) -> Vector:
    """The log-posterior of each k, given labels that reach up to `least`, or a partition into so many groups."""
    own, a = count_of(chain), chain.design.weights.concentration[0]
    terms, rows = np.full(own.log_prior.size, -math.inf), total(own.sizes)
    for k in range(max(least, 1), terms.size):
        terms[k] = own.log_prior[k] + math.lgamma(k * a) - math.lgamma(rows + k * a)
        if not labelled:
            terms[k] += math.lgamma(k + 1.0) - math.lgamma(k - least + 1.0)
    return terms


@kernel
def log_sum(terms: Vector) -> float:
    top, value = -math.inf, 0.0
    for term in terms:
        top = max(top, term)
    for term in terms:
        value += math.exp(term - top)
    return top + math.log(value) if top > -math.inf else top


@kernel
def _draw_k(chain: Chain, least: int, labelled: bool, stream: Stream) -> None:
    terms, left = count_log_terms(chain, least, labelled), uniform(stream)
    whole = log_sum(terms)
    for k, term in enumerate(terms):
        if term > -math.inf and left > 0.0:
            count_of(chain).k[0], left = k, left - math.exp(term - whole)


@kernel
def _draw_shares(chain: Chain, stream: Stream) -> None:
    """The noise's weight, and the shares of the first k."""
    prior, own, weights = chain.design.weights, count_of(chain), chain.now.weights
    k, live, rows = int(own.k[0]), live_of(chain).count[0], total(own.sizes)
    if prior.noise_free:
        noise = beta(stream, prior.concentration[-1] + chain.groups.z.size - rows, prior.noise_rest + rows)
        weights[live] = min(noise, 1 - 1e-15)
    for j in range(live if prior.free else 0):
        weights[j] = gamma(stream, prior.concentration[0] + own.sizes[j]) if j < k else 0.0
    scale_by((1.0 - weights[live]) / total(weights[:k]), weights[:k])


@kernel
def _complete_weights(chain: Chain, stream: Stream) -> None:
    """No row says how much of `full_weights` the first k have between them."""
    own, a, weights = count_of(chain), chain.design.weights.concentration[0], chain.now.weights
    k, full = int(own.k[0]), own.full_weights
    size = gamma(stream, k * a) / total(weights[:k])
    for j in range(full.size):
        full[j] = max(size * weights[j], 1e-300) if j < k else gamma(stream, a)
    scale_by(1.0 / total(full), full)


@kernel
def _renew_scalar(prior: ScalarPrior, values: Vector, j: int, stream: Stream) -> None:
    """An empty component keeps its value, which has no upper level, and slice-samples it under the prior."""
    if prior.free and prior.shared:
        values[j] = values[0]
    elif prior.free:
        current = math.log(values[j])
        level = scalar_log_prior(prior, j, values[j]) + current + math.log(uniform(stream))
        lower = current - 6.0 * uniform(stream)
        upper = lower + 6.0
        for _ in range(60):
            proposal = lower + (upper - lower) * uniform(stream)
            if scalar_log_prior(prior, j, math.exp(proposal)) + proposal > level:
                values[j] = math.exp(proposal)
                return
            lower, upper = (proposal, upper) if proposal < current else (lower, proposal)


@kernel
def renew_scalars(chain: Chain, j: int, stream: Stream) -> None:
    _renew_scalar(chain.design.shape, chain.now.shape, j, stream)
    _renew_scalar(chain.design.warp, chain.now.warp, j, stream)


@kernel
def draw_component(chain: Chain, j: int, stream: Stream) -> None:
    """Its own sigma and its coefficients, from its `groups.moments`."""
    prior = chain.design.covariance
    reduce_component(chain, j)
    if prior.free and not prior.shared:
        draw_covariances(chain, j, j + 1, stream)
    else:
        assign(chain.now.sigma[FIRST], chain.now.sigma[j])
        refresh(chain, j)
    draw_own_coefficients(chain, j, stream)


@kernel
def _draw_from_prior(chain: Chain, first: int, last: int, stream: Stream) -> None:
    for j in range(first, last):
        fill(chain.groups.moments[j].reshape(-1), 0.0)
        draw_component(chain, j, stream)
        renew_scalars(chain, j, stream)
        for address in stages_of(chain).prior_draws:
            call_move(int(address), (chain, j))


@inlined
def _prepare(chain: Chain) -> None:
    run_stages(chain, stages_of(chain).preparation)


@kernel
def show_first_k(chain: Chain, task: int) -> None:
    set_live(chain, int(count_of(chain).k[0]))
    _prepare(chain)


@kernel
def show_occupied(chain: Chain, task: int) -> None:
    """In a random order, so that no step size is tied to a component's past. One stays live if all rows are noise."""
    _tally(chain)
    sizes, live, occupied = count_of(chain).sizes, live_of(chain).count[0], occupied_count(chain)
    order, front, back = np.empty(live, np.int64), 0, occupied
    for j in _shuffled(np.arange(live), chain.streams[task]):
        if sizes[j] > 0.0:
            order[front], front = j, front + 1
        else:
            order[back], back = j, back + 1
    reorder(chain, order)
    set_live(chain, max(occupied, 1))
    _prepare(chain)


@kernel
def draw_count(chain: Chain, task: int) -> None:
    """k given the partition; then the components that it adds, and the weights."""
    stream = chain.streams[task]
    _draw_k(chain, occupied_count(chain), False, stream)
    k = int(count_of(chain).k[0])
    _draw_from_prior(chain, live_of(chain).count[0], k, stream)
    set_live(chain, k)
    _draw_shares(chain, stream)


@kernel
def show_all(chain: Chain, task: int) -> None:
    """A draw of the whole model: the unused components too, and the used ones in a random order."""
    own, stream = count_of(chain), chain.streams[task]
    k = int(own.k[0])
    _draw_from_prior(chain, k, own.sizes.size, stream)
    reorder(chain, _shuffled(np.arange(k), stream))
    _complete_weights(chain, stream)
    set_live(chain, own.sizes.size)


@kernel
def shuffle_components(chain: Chain, task: int) -> None:
    """Without it, k could not fall below the last occupied component. Only a user's own terms can object."""
    stream = chain.streams[task]
    order = _shuffled(np.arange(int(count_of(chain).k[0])), stream)
    mark_own_terms(chain)
    reorder(chain, order)
    if not math.log(uniform(stream)) < own_gain(chain):
        back = np.empty(order.size, np.int64)
        for j, old in enumerate(order):
            back[old] = j
        reorder(chain, back)
    _prepare(chain)


@kernel
def draw_count_given_labels(chain: Chain, task: int) -> None:
    """k and the weights, where every component stays live."""
    stream, least = chain.streams[task], 0
    _tally(chain)
    for j, size in enumerate(count_of(chain).sizes):
        least = j + 1 if size > 0.0 else least
    if stages_of(chain).draws_k:
        _draw_k(chain, least, True, stream)
    _draw_shares(chain, stream)
    if chain.design.weights.free:
        _complete_weights(chain, stream)
