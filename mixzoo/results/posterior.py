"""A fit's draws in the kernels' form, to evaluate and simulate rows with."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from mixzoo.custom_samplers.evaluate import Evaluation, evaluate
from mixzoo.custom_samplers.problem import unflatten
from mixzoo.models.bounds import Bounds, own_intervals
from mixzoo.models.conversion import components_of, mean_draw, to_values, write_values
from mixzoo.models.family import Component
from mixzoo.models.lowering import log_jacobian, lower_without_rows, with_rows
from mixzoo.models.memory import require_memory
from mixzoo.models.mixture_draws import draw_mixture_rows
from mixzoo.models.parts.effects import Rows, effect_parts, with_effects, without_effects
from mixzoo.models.parts.recording import box_numbers
from mixzoo.models.parts.sample_weights import Samples
from mixzoo.models.recording import Intervals
from mixzoo.models.row_data import NO_ROW_DATA, RowData
from mixzoo.models.row_reading import ReadRows
from mixzoo.models.spec import Spec

FEWEST_DRAWS, _MOST_DRAWS = 200, 1000  # to average over
_ROW_DRAWS = 2_000_000  # between those, the work allowed: more rows leave less to average out
_HUGE_ROW_DRAWS = 40_000_000  # past 200,000 rows the draws barely differ, and fewer do
_FEWEST_WITH_INTERVALS = 24
_MOST_NUMBERS = 2**24  # in the flats held at once
_NUMBERS_CONVERTED = 2**21  # at once


def flats_held(size: int) -> int:
    """The most draws of this size that are evaluated together."""
    return max(_MOST_NUMBERS // size, _FEWEST_WITH_INTERVALS)


class Posterior:
    """A "flat" is one draw of every parameter, as the kernels store it."""

    def __init__(self, spec: Spec, draws: xr.Dataset, bulky: xr.Dataset | None = None) -> None:
        """If some variables are apart in `bulky`, only its draws are used."""
        self.spec, self._problem = spec, lower_without_rows(spec)
        self.whole = np.arange(draws.sizes["draw"])
        if bulky is not None:
            self.whole = np.flatnonzero(np.isin(draws["draw"], bulky["draw"]))
            draws = draws.isel(draw=self.whole).assign(bulky.data_vars)
        self.chains, self.draws = draws.sizes["chain"], draws.sizes["draw"]
        self._values = {name: draws[name].values for name in spec.dims}

    def _places(self, per_chain: int | None) -> np.ndarray:
        return np.linspace(0, self.draws - 1, min(per_chain or self.draws, self.draws)).round().astype(int)

    def picks(self, per_chain: int | None = None) -> np.ndarray:
        """The draws that `flat` gives, as places in each chain."""
        return self.whole[self._places(per_chain)]

    def flat(self, per_chain: int | None = None) -> np.ndarray:
        """(draws, parameters), chain by chain: all draws, or at most `per_chain` evenly spaced ones."""
        picks = self._places(per_chain)
        flats = np.tile(self._problem.initial, (self.chains, picks.size, 1))
        step = max(_NUMBERS_CONVERTED // flats[:, 0].size, 1)
        for some in (slice(start, start + step) for start in range(0, picks.size, step)):
            values = {name: value[:, picks[some]] for name, value in self._values.items()}
            write_values(self.spec, self._problem.design, values, flats[:, some])
        return flats.reshape(-1, flats.shape[-1])

    @cached_property
    def thinned(self) -> np.ndarray:
        return self.affordable(_ROW_DRAWS, min(_MOST_DRAWS, max(_HUGE_ROW_DRAWS // self.spec.n, 24)))

    def affordable(self, row_draws: float, most: float = np.inf) -> np.ndarray:
        """As many draws as the fitted rows can be evaluated under, with this much work."""
        recording = self.spec.parts.recording
        work = self.spec.n + (
            0 if (cells := recording.latent_cells) is None else recording.work * int(cells.sum())
        )
        fewest = max(FEWEST_DRAWS * self.spec.n // work, _FEWEST_WITH_INTERVALS)
        most = min(most, flats_held(self._problem.initial.size))
        return self.flat(-(-int(min(max(row_draws // work, fewest), most)) // self.chains))

    @cached_property
    def point(self) -> np.ndarray:
        """The posterior mean."""
        return mean_draw(self.spec, self._problem.design, self.thinned)

    def values_of(self, name: str) -> np.ndarray:
        """(chain, draw, ...)"""
        return self._values[name]

    def named(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        return to_values(self.spec, self._problem.design, flat)

    def without_effects(
        self, x: np.ndarray, rows: Rows = slice(None), z: np.ndarray | None = None
    ) -> np.ndarray:
        """At the posterior mean; see `models.parts.effects`."""
        return (
            without_effects(self.spec, self.named(self.point), x, rows, z) if effect_parts(self.spec) else x
        )

    def _accurate_components(self, flat: np.ndarray) -> tuple[Component, np.ndarray | float]:
        components = components_of(self.spec, self.named(flat))
        return self.spec.parts.warp.accurate_components(components, unflatten(self._problem.design, flat))

    def components(self, flat: np.ndarray) -> Component:
        """In the data's units. Under a warp, on the scale of `spec.parts.warp.apply`."""
        return self._accurate_components(flat)[0]

    def evaluate(
        self,
        x: np.ndarray,
        flats: np.ndarray,
        known: np.ndarray | None = None,
        pointwise: bool = False,
        boxed: bool = False,
        by_row: RowData = NO_ROW_DATA,
        intervals: Intervals | None = None,
    ) -> Evaluation:
        """Of rows in the data's units, exact but for `intervals`. With `boxed`, the noise ends at its box."""
        spec = self.spec
        problem = with_rows(spec, self._problem, x, known, intervals, by_row=by_row)
        if boxed and spec.noise:
            x = spec.periods.cut_open(x) if spec.periods else x
            inside = spec.frame.in_box(x if intervals is None else np.where(intervals.mask, np.nan, x))
            problem = replace(problem, noise=np.where(inside, problem.noise, -np.inf))
        return evaluate(problem, flats, pointwise).shifted(log_jacobian(spec, x, intervals))

    def evaluate_new(self, rows: ReadRows, flats: np.ndarray, boxed: bool = False) -> Evaluation:
        """Of rows that were recorded as the fitted ones were, but for their own bounds."""
        spec, x = self.spec, rows.table.values
        if (intervals := spec.intervals_of(x, own_intervals(rows.by_row))) is not None:
            request = f"The probability of a bound among {spec.d:,} columns"
            require_memory(8 * box_numbers(spec.k, spec.d), request, "Give the cell a value, or NaN.")
        samples, by_row = rows.by_row.get(Samples), rows.by_row
        if samples and samples.names != (spec.samples and spec.samples.names):  # the overall weights stand in
            by_row = by_row.without(Samples)
        return self.evaluate(x, flats, boxed=boxed, by_row=by_row, intervals=intervals)

    def evaluate_fitted(
        self,
        flats: np.ndarray,
        rows: np.ndarray | slice = slice(None),
        pointwise: bool = False,
        given: bool = False,
    ) -> Evaluation:
        """Of the fitted rows as they were modelled, or with their ties as they were `given`."""
        spec = self.spec
        x, intervals = (
            (spec.table.values if given else spec.observed)[rows],
            spec.intervals and spec.intervals.take(rows),
        )
        return self.evaluate(
            x,
            flats,
            spec.known[rows],
            pointwise,
            by_row=spec.by_row.without(Bounds).take(rows),
            intervals=intervals,
        )

    def simulate(self, flat: np.ndarray, rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
        """A row from each of the components `z`; k is noise."""
        components, unit = self._accurate_components(flat)
        rows = draw_mixture_rows(self.spec, rng, components, z)
        rows[z < self.spec.k] *= unit
        return rows

    def replicate(self, flat: np.ndarray, rng: np.random.Generator, rows: np.ndarray) -> np.ndarray:
        """New values for these fitted rows, with their labels, and with any batches and covariates."""
        spec, known = self.spec, self.spec.known[rows]
        if not effect_parts(spec):
            return self.simulate_mixture(flat, rng, rows.size, known)[0]
        blanks = np.full((rows.size, spec.d), np.nan)  # whose memberships are their weights
        by_row = spec.by_row.without(Bounds).take(rows)
        z = rng.multinomial(1, self.evaluate(blanks, flat[None], known, by_row=by_row).probabilities).argmax(
            axis=1
        )
        return with_effects(spec, self.named(flat), self.simulate(flat, rng, z), rows, z)

    def simulate_mixture(
        self, flat: np.ndarray, rng: np.random.Generator, n: int, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`n` rows, and their components."""
        weights = unflatten(self._problem.design, flat)["weights"]
        z = rng.choice(weights.size, n, p=weights / weights.sum())
        z = z if known is None else np.where(known >= 0, known, z)
        return self.simulate(flat, rng, z), z
