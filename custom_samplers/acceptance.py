"""How often each Metropolis move was accepted after tuning."""

from collections.abc import Mapping, Sequence

import numpy as np

from mixzoo.custom_samplers.moves import tuned
from mixzoo.custom_samplers.sampler import Sampler

PREFIX = "accept_"
#: By column of `chain.tallies`. The rest of a sweep is Gibbs and slice steps, which cannot be rejected,
#: and the learned joint proposal, without which a chain only mixes more slowly.
MOVES = {
    tuned.SHIFT: "location",
    tuned.TILT: "tilt",
    tuned.TILT_LENGTH: "tilt_length",
    tuned.SKEWNESS: "skewness",
    tuned.SHAPE: "shape",
    tuned.ALL_SHAPES: "all_shapes",
    tuned.TRUNCATED_SHAPE: "truncated_shape",
    tuned.COVARIANCE: "covariance",
    tuned.ALL_COVARIANCES: "all_covariances",
    tuned.POOLED_SCALE: "pooled_scale",
    tuned.STRETCH: "pooled_scale_axis",
    tuned.CELLS: "true_values",
    tuned.COLUMN: "censored_column",
    tuned.FORM: "equal_volume",
    tuned.OWN_LOCATION: "own_location",
    tuned.OWN_DRIFT: "own_drift",
    tuned.OWN_COVARIANCE: "own_covariance",
}
_STUCK, _ENOUGH = 0.01, 200  # a rate, where tuning aims at a third; and the proposals needed to tell


def acceptance_rates(samplers: Sequence[Sampler]) -> dict[str, np.ndarray]:
    """A rate per sampler, over all components, for each move that every sampler has tried."""
    accepted, tried = np.array([sampler.chain.tallies.sum(axis=0) for sampler in samplers]).T
    return {PREFIX + name: accepted[kind] / tried[kind] for kind, name in MOVES.items() if tried[kind].all()}


def take_rates(sampler: Sampler) -> dict[str, float]:
    """One sampler's rates since they were last taken."""
    rates = {name: float(rate[0]) for name, rate in acceptance_rates([sampler]).items()}
    sampler.chain.tallies[:] = 0
    return rates


def caution_low_rates(rates: Mapping[str, np.ndarray], tried: Mapping[str, np.ndarray | int]) -> list[str]:
    """One caution that names every stuck move, from rates and the numbers of proposals behind them."""
    stuck = [name for name, rate in rates.items() if ((rate < _STUCK) & (tried[name] >= _ENOUGH)).any()]
    if not stuck:
        return []
    moves = ", ".join(name.removeprefix(PREFIX) for name in stuck)
    return [
        f"Stuck Metropolis moves ({moves}): a chain accepted under {_STUCK:.0%} of their proposals for a component, "
        "so the draws may not cover the posterior. Try a larger tune, a smaller k or another family."
    ]


def caution_stuck_moves(samplers: Sequence[Sampler]) -> list[str]:
    """Each component of each chain is judged alone, since the others' rates would hide it."""
    accepted, tried = np.array([sampler.chain.tallies for sampler in samplers]).T
    rates = accepted / np.maximum(tried, 1)
    return caution_low_rates(
        {name: rates[kind] for kind, name in MOVES.items()},
        {name: tried[kind] for kind, name in MOVES.items()},
    )
