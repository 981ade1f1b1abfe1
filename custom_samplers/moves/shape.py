"""Updates of the law's shape parameter, such as nu or kappa."""

import math

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.design import ScalarPrior
from mixzoo.custom_samplers.laws.hyperbolic import gig_parameters
from mixzoo.custom_samplers.maths.elementary import copy, fill
from mixzoo.custom_samplers.maths.overrelaxation import overrelaxer
from mixzoo.custom_samplers.maths.random import gamma
from mixzoo.custom_samplers.moves.density import (
    DELTA,
    SKEW,
    block_cells,
    count_rows,
    factor_slot,
    measure_block,
    runs_of,
    sum_law,
)
from mixzoo.custom_samplers.moves.own_terms import own_log_density
from mixzoo.custom_samplers.moves.priors import scalar_log_prior
from mixzoo.custom_samplers.moves.scale import (
    Terms,
    apply_scale,
    can_scale,
    scale_log_ratio,
    scale_prior_terms,
)
from mixzoo.custom_samplers.moves.tuned import SHAPE, TRUNCATED_SHAPE, slice_sampler, tally
from mixzoo.custom_samplers.state import Chain

_SIZE_INFORMATION = 0.3  # of a cell about sigma's log size; a normal one has 0.5
#: The chain, the components, how far sigma follows the ridge, and its prior's terms.
Context = tuple[Chain, int, int, float, Terms]


@inlined
def tied_components(chain: Chain, prior: ScalarPrior, first: int) -> int:
    """One past the last component that has the same parameter as `first`."""
    return chain.design.k if prior.shared else first + 1


@kernel
def measure_rows(chain: Chain, shard: int) -> None:
    """Keep each row's distance to its own component, so that trying a shape costs nothing per column."""
    groups, vectors = chain.groups, chain.scratch.vectors[shard]
    for j in range(chain.design.k):
        for offset, (start, stop, pattern) in enumerate(runs_of(chain, shard, j)):
            size, slot = stop - start, factor_slot(chain, j, pattern, shard)
            cells, first = block_cells(chain, j, groups.y, start, size, pattern, shard)
            measure_block(chain, j, slot, cells, first, size, pattern, shard)
            copy(vectors[DELTA, :size], groups.delta[start:stop])
            copy(vectors[SKEW, :size], groups.skew[start:stop])
            groups.run_q[shard, groups.first_run[shard, j] + offset] = chain.factorised.q[slot]


@kernel
def ridge_log_scale(chain: Chain, shape: float) -> float:
    """The log scale of sigma that goes with a shape."""
    exponent, offset = chain.design.ridge[0], chain.design.ridge[1]
    return exponent * math.log(shape / (shape + offset) if offset > 0.0 else shape)


@kernel
def _shape_log_density(log_shape: float, context: Context) -> float:
    chain, first, last, following, terms = context
    shape, groups, vectors = math.exp(log_shape), chain.groups, chain.scratch.vectors[first]
    value = scalar_log_prior(chain.design.shape, first, shape) + log_shape
    if chain.own_terms != 0 and value > -math.inf:
        current = chain.now.shape[first]
        fill(chain.now.shape[first:last], shape)
        value += own_log_density(chain)
        fill(chain.now.shape[first:last], current)
    if not value > -math.inf:
        return -math.inf
    log_c = following * (ridge_log_scale(chain, shape) - ridge_log_scale(chain, chain.now.shape[first]))
    shrink = math.exp(-log_c)
    for j in range(first, last):
        for shard in range(groups.counts.shape[0]):
            for offset, (start, stop, pattern) in enumerate(runs_of(chain, shard, j)):
                size, d = stop - start, chain.rows.observed[pattern]
                measured, delta = groups.delta[start:stop], vectors[DELTA, :size]
                for i in range(size):
                    delta[i] = measured[i] * shrink
                q = groups.run_q[shard, groups.first_run[shard, j] + offset] / shrink
                value += sum_law(chain, shape, d, q, delta, groups.skew[start:stop], first)
                value -= 0.5 * d * size * log_c
    return value + scale_log_ratio(terms, log_c)


@kernel
def _thickness_log_density(thickness: float, context: Context) -> float:
    """Of 1 / sqrt(shape), in which the likelihood of a tail's index is nearly normal."""
    if not thickness > 0.0:
        return -math.inf
    return _shape_log_density(-2.0 * math.log(thickness), context) - math.log(thickness)


_slice_shape, _overrelax = slice_sampler(_shape_log_density), overrelaxer(_thickness_log_density)


@kernel
def slice_shape(chain: Chain, first: int) -> None:
    """The shape with w integrated out, and sigma following it along the ridge. A fresh w must follow."""
    last, current = tied_components(chain, chain.design.shape, first), chain.now.shape[first]
    if chain.factorised.q[first:last].min() > chain.design.resolved_q:
        return
    on_ridge = chain.design.ridge[0] != 0.0 and can_scale(chain, first, last)
    terms = scale_prior_terms(chain, first, last) if on_ridge else (0.0, 0.0, 0.0)
    rows, stream = count_rows(chain, first, last), chain.streams[first]
    # Sigma follows as far as the rows outweigh its prior, which under strong pooling holds it in place.
    information = _SIZE_INFORMATION * rows * chain.design.d
    following = information / (information + abs(terms[0]) + 1e-9) if on_ridge else 0.0
    context = (chain, first, last, following, terms)
    if chain.overshooting[0] and chain.log_likelihood:  # that takes twice the slice's evaluations
        shape = _overrelax(current**-0.5, context, stream) ** -2.0
    else:
        shape = math.exp(_slice_shape(chain, first, SHAPE, rows, math.log(current), context, stream))
    fill(chain.now.shape[first:last], shape)
    if on_ridge:
        log_c = following * (ridge_log_scale(chain, shape) - ridge_log_scale(chain, current))
        apply_scale(chain, first, last, math.exp(log_c))


@kernel
def latent_sums(chain: Chain, first: int) -> tuple[float, float]:
    count = latent_total = 0.0
    for j in range(first, tied_components(chain, chain.design.shape, first)):
        count += chain.groups.moments[j, 0, 1]
        latent_total += chain.groups.moments[j, 1, 1]
    return count, latent_total


@kernel
def keep_within_limits(chain: Chain, first: int, shape: float) -> None:
    """Staying put when a draw falls outside is the Metropolis step for the truncated conditional."""
    prior = chain.design.shape
    if tally(chain, first, TRUNCATED_SHAPE, prior.limits[first, 0] < shape < prior.limits[first, 1]):
        fill(chain.now.shape[first : tied_components(chain, prior, first)], shape)


@kernel
def draw_gamma_rate(chain: Chain, first: int) -> None:
    """shape | w ~ Gamma(a + n order, b + psi sum(w) / 2), for w ~ Gamma(order, shape psi / 2), prior Gamma(a, b)."""
    count, latent_total = latent_sums(chain, first)
    order, _, psi = gig_parameters(chain.design.mixing, 1.0)
    prior = chain.design.shape.coefficients[first]
    draw = gamma(chain.streams[first], prior[0] + 1.0 + count * order)
    keep_within_limits(chain, first, draw / (prior[2] + 0.5 * psi * latent_total))
