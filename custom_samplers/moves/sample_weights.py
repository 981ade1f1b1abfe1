"""Each sample's own weights: Dirichlet(concentration * typical + FLOOR), around weights typical of them all."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import total
from mixzoo.custom_samplers.maths.random import gamma, uniform
from mixzoo.custom_samplers.moves.allocate import draw_noise_weight
from mixzoo.custom_samplers.moves.tuned import CONCENTRATION, TYPICAL_WEIGHTS, slice_sampler
from mixzoo.custom_samplers.records import Codes, IndexCube, Matrix, Record, Vector, attachment, int64
from mixzoo.custom_samplers.state import FIRST, Chain

#: Added to each Dirichlet parameter, or the weight of a component that a sample lacks would underflow.
FLOOR = 0.05
_NO_ROWS = int64(0)  # the hyperparameters' steps do not depend on the rows


class WeightsBySample(Record):
    sample_weights: Matrix  # (samples, k)
    typical_weights: Vector  # (k,)
    concentration: Vector  # (1,)


class SampleTally(Record):
    codes: Codes  # (n,) each row's sample, in the order of `Rows`
    sizes: Vector  # (samples,) each one's share of all rows
    log_ratios: Matrix  # (k, samples) of a sample's weight to the overall one
    shard_counts: IndexCube  # (shards, samples, k + 1)
    counts: Matrix  # (samples, k)
    draws_weights: bool
    draws_concentration: bool
    log_concentration: Vector  # (2,) the mean and standard deviation of its normal prior


_weights, _samples = attachment(WeightsBySample), attachment(SampleTally)


@kernel
def weigh_block(chain: Chain, start: int, size: int, terms: Matrix) -> None:
    """Turn log terms under the overall weights into those under each row's sample's."""
    samples = _samples(chain)
    codes = samples.codes[start : start + size]
    for j in range(chain.design.k):
        term, log_ratios = terms[j], samples.log_ratios[j]
        for i in range(size):
            term[i] += log_ratios[np.uint32(codes[i])]


@kernel
def compare_weights(chain: Chain, task: int) -> None:
    now, k, log_ratios = chain.now, chain.design.k, _samples(chain).log_ratios
    for j in range(k):
        offset = math.log1p(-now.weights[k]) - math.log(now.weights[j])
        for s in range(log_ratios.shape[1]):
            log_ratios[j, s] = math.log(_weights(chain).sample_weights[s, j]) + offset


@kernel
def pool_weights(chain: Chain, task: int) -> None:
    """The overall weights are the samples', averaged over the rows."""
    now, k, sizes = chain.now, chain.design.k, _samples(chain).sizes
    for j in range(k):
        share = 0.0
        for s in range(sizes.size):
            share += sizes[s] * _weights(chain).sample_weights[s, j]
        now.weights[j] = share * (1.0 - now.weights[k])
    compare_weights(chain, task)


@kernel
def count_by_sample(chain: Chain, shard: int) -> None:
    rows, samples = chain.rows, _samples(chain)
    counts = samples.shard_counts[shard]
    for s in range(counts.shape[0]):
        for j in range(counts.shape[1]):
            counts[s, j] = 0
    for row in range(rows.blocks[rows.shards[shard]], rows.blocks[rows.shards[shard + 1]]):
        counts[samples.codes[row], chain.groups.z[row]] += 1


@kernel
def _log_rising(base: float, counts: Matrix, j: int) -> float:
    """Component j's factor of the Dirichlet-multinomial likelihood, over all samples."""
    value, lowest = 0.0, math.lgamma(base)
    for s in range(counts.shape[0]):
        if counts[s, j] > 0.0:
            value += math.lgamma(base + counts[s, j]) - lowest
    return value


@kernel
def _concentration_log_density(log_concentration: float, chain: Chain) -> float:
    samples, k = _samples(chain), chain.design.k
    concentration = math.exp(log_concentration)
    value = -0.5 * ((log_concentration - samples.log_concentration[0]) / samples.log_concentration[1]) ** 2
    for j in range(k):
        value += _log_rising(concentration * _weights(chain).typical_weights[j] + FLOOR, samples.counts, j)
    whole = concentration + k * FLOOR
    for s in range(samples.counts.shape[0]):
        value -= math.lgamma(whole + total(samples.counts[s])) - math.lgamma(whole)
    return value


@kernel
def _pair_log_density(log_odds: float, context: tuple[Chain, int, int, float]) -> float:
    """Of how two components divide the typical weight that they have between them. It leaves them so divided."""
    chain, first, second, both = context
    counts, own, value = _samples(chain).counts, _weights(chain), 0.0
    for j, sign in ((first, -1.0), (second, 1.0)):
        weight = own.typical_weights[j] = both / (1.0 + math.exp(sign * log_odds))
        value += chain.design.weights.concentration[j] * math.log(weight)  # the prior and the Jacobian
        value += _log_rising(own.concentration[0] * weight + FLOOR, counts, j)
    return value


_slice_concentration, _slice_pair = (
    slice_sampler(_concentration_log_density),
    slice_sampler(_pair_log_density),
)


@kernel
def draw_common_prior(chain: Chain, task: int) -> None:
    """The typical weights and the concentration given z, with the samples' own weights integrated out."""
    samples, own = _samples(chain), _weights(chain)
    k, stream, typical = chain.design.k, chain.streams[task], own.typical_weights
    for s in range(samples.counts.shape[0]):
        for j in range(k):
            samples.counts[s, j] = 0.0
            for shard_counts in samples.shard_counts:
                samples.counts[s, j] += shard_counts[s, j]
    if chain.design.weights.free and k > 1:
        for j in range(k):
            other = (j + 1 + int(uniform(stream) * (k - 1))) % k
            context = chain, j, other, typical[j] + typical[other]
            _slice_pair(
                chain, j, TYPICAL_WEIGHTS, _NO_ROWS, math.log(typical[j] / typical[other]), context, stream
            )
    if samples.draws_concentration:
        current = math.log(own.concentration[0])
        own.concentration[0] = math.exp(
            _slice_concentration(chain, FIRST, CONCENTRATION, _NO_ROWS, current, chain, stream)
        )


@kernel
def draw_sample_weights(chain: Chain, task: int) -> None:
    """A sample's weights ~ Dirichlet(concentration * typical + FLOOR + its rows). The noise's is common to all."""
    samples, own, stream = _samples(chain), _weights(chain), chain.streams[task]
    draw_noise_weight(chain, task)
    for s in range(samples.counts.shape[0] if samples.draws_weights else 0):
        weights = own.sample_weights[s]
        for j in range(weights.size):
            weights[j] = gamma(
                stream, own.concentration[0] * own.typical_weights[j] + FLOOR + samples.counts[s, j]
            )
        factor = 1.0 / total(weights)
        for j in range(weights.size):
            weights[j] *= factor
    pool_weights(chain, task)
