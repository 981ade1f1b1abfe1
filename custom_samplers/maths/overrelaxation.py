"""A Metropolis step that overshoots the mode of a conditional (Adler 1981), to offset the drag of the other variables."""

import math
from collections.abc import Callable
from typing import Any

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.random import normal, uniform
from mixzoo.custom_samplers.records import Stream

_OVERSHOOT = 0.5  # more would gain on means, and lose on spreads
_PROBE, _LEAST_CURVATURE = 0.002, 16.0  # for a variable between about 0 and 1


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
        return here, x + (1.0 + _OVERSHOOT) * to_mode, math.sqrt((1.0 - _OVERSHOOT**2) / curvature)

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
