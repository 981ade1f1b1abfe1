"""Updates that overshoot the mode of a conditional (Adler 1981), to offset the drag of the other variables."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import gamma, normal, uniform
from mixzoo.custom_samplers.records import Stream, Vector

_OVERSHOOT = 0.7  # more would gain on means, and lose on spreads
_FRESH = math.sqrt(1.0 - _OVERSHOOT**2)
_PROBE, _LEAST_CURVATURE = 0.002, 16.0  # for a variable between about 0 and 1


@kernel
def overrelax_normals(stream: Stream, values: Vector) -> None:
    """Standard ones, in place."""
    for i in range(values.size):
        values[i] = _FRESH * normal(stream) - _OVERSHOOT * values[i]


@kernel
def overrelax_gamma(stream: Stream, shape: float, current: float) -> float:
    """Of rate 1: a Metropolis step on the cube root, which is nearly normal unless the shape is small."""
    if shape < 3.0:
        return gamma(stream, shape)
    mode, root = np.cbrt(shape - 1.0 / 3.0), np.cbrt(current)
    deviation = 1.0 / (3.0 * math.sqrt(mode))
    before = (root - mode) / deviation
    after = _FRESH * normal(stream) - _OVERSHOOT * before
    proposal = mode + deviation * after
    log_ratio = (3.0 * shape - 1.0) * math.log(proposal / root) - proposal**3 + current
    return proposal**3 if math.log(uniform(stream)) < log_ratio + 0.5 * (after**2 - before**2) else current


def overrelaxer(log_density: Callable[[float, Any], float]) -> Callable[..., float]:
    """For a compiled `log_density(x, context)`. A normal one accepts every proposal."""

    @kernel
    def survey(x: float, context: Any) -> tuple[float, float, float]:
        """The log-density, and the mean and deviation of a proposal from the parabola there."""
        below, here, above = (
            log_density(x - _PROBE, context),
            log_density(x, context),
            log_density(x + _PROBE, context),
        )
        curvature = max((2.0 * here - below - above) / _PROBE**2, _LEAST_CURVATURE)
        to_mode = (above - below) / (2.0 * _PROBE * curvature)
        return here, x + (1.0 + _OVERSHOOT) * to_mode, _FRESH / math.sqrt(curvature)

    @kernel
    def update(current: float, context: Any, stream: Stream) -> float:
        before, mean, deviation = survey(current, context)
        noise = normal(stream)
        proposal = mean + deviation * noise
        if not abs(proposal - current) < 1.0:  # NaN beside a limit of the density
            return current
        after, mean_back, deviation_back = survey(proposal, context)
        log_ratio = after - before + 0.5 * (noise**2 - ((current - mean_back) / deviation_back) ** 2)
        accepted = math.log(uniform(stream)) < log_ratio + math.log(deviation / deviation_back)
        return proposal if accepted else current

    return update
