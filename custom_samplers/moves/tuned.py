"""Slice and Metropolis updates whose step sizes adapt during tuning, and only then."""

import math
from collections.abc import Callable
from typing import Any

from mixzoo.custom_samplers.compiling import inlined, kernel
from mixzoo.custom_samplers.maths.random import uniform
from mixzoo.custom_samplers.records import Stream, int64
from mixzoo.custom_samplers.state import Chain

# Columns of `chain.steps` and `chain.tallies`.
(
    SHAPE,
    ALL_SHAPES,
    WARP,
    POOLING,
    SHIFT,
    TILT,
    TILT_LENGTH,
    SKEWNESS,
    COVARIANCE,
    ALL_COVARIANCES,
    POOLED_SCALE,
    STRETCH,
    TRUNCATED_SHAPE,
    TYPICAL_WEIGHTS,
    CONCENTRATION,
    CELLS,
    COLUMN,
    FORM,
    SHARING,
    SHRINKAGE,
    JOINT,
    OWN_LOCATION,
    OWN_DRIFT,
    OWN_COVARIANCE,
    OWN_WEIGHTS,
    POOLING_GIVEN_SIGMA,
    RESHAPE,
) = map(int64, range(27))
_TARGET_ACCEPTANCE = 0.33
_TARGET_SHRINKS = 1.6


@inlined
def step_size(chain: Chain, j: int, kind: int, rows: int) -> float:
    """Scaled by the rows now in the component, so that it stays right when they change after tuning."""
    return math.exp(chain.steps[j, kind]) / math.sqrt(rows + 1.0)


@inlined
def _adapt(chain: Chain, j: int, kind: int, signal: float) -> None:
    chain.steps[j, kind] = min(max(chain.steps[j, kind] + chain.gain[0] * signal, -9.0), 7.0)


@kernel
def cool(chain: Chain, task: int) -> None:
    """Let the gain fall as one over the root of the number of sweeps. At 0 it stays there."""
    chain.gain[0] /= math.sqrt(1.0 + 0.1 * chain.gain[0] ** 2)


@inlined
def tally(chain: Chain, j: int, kind: int, accepted: bool) -> bool:
    """Count a Metropolis decision, unless tuning, and pass it on."""
    if chain.gain[0] == 0.0:
        chain.tallies[j, kind, 0] += accepted
        chain.tallies[j, kind, 1] += 1
    return accepted


@kernel
def accepts(chain: Chain, j: int, kind: int, log_ratio: float, stream: Stream) -> bool:
    """The Metropolis decision. A NaN ratio rejects."""
    accepted = math.log(uniform(stream)) < log_ratio
    _adapt(chain, j, kind, accepted - _TARGET_ACCEPTANCE)
    return tally(chain, j, kind, accepted)


def slice_sampler(log_density: Callable[[float, Any], float]) -> Callable[..., float]:
    """Neal's slice sampler with shrinkage, for a compiled `log_density(x, context)`.

    The last evaluation is at the value returned, so a density may leave its state in the chain.
    """

    @kernel
    def update(
        chain: Chain, j: int, kind: int, rows: int, current: float, context: Any, stream: Stream
    ) -> float:
        level = log_density(current, context) + math.log(uniform(stream))
        width = min(10.0 * step_size(chain, j, kind, rows), 12.0)
        lower = current - width * uniform(stream)
        upper = lower + width
        for shrinks in range(60):
            proposal = lower + (upper - lower) * uniform(stream)
            if log_density(proposal, context) > level:
                _adapt(chain, j, kind, 0.3 * (_TARGET_SHRINKS - min(shrinks, 6)))
                return proposal
            lower, upper = (proposal, upper) if proposal < current else (lower, proposal)
        log_density(current, context)
        return current

    return update
