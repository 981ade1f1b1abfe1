"""The values of blank cells, from the posterior predictive distribution given the rest of each row.

Given its component and its latent, a row is normal. Memberships are exact, and the kernels draw the latents.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixzoo.custom_samplers.parts.intervals import latent_sampler
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.models.bounds import Bounds, own_intervals
from mixzoo.models.building import check_count
from mixzoo.models.categories import MISSING
from mixzoo.models.conditioning import condition
from mixzoo.models.lowering import lower_without_rows, with_rows
from mixzoo.models.memory import require_memory
from mixzoo.models.parts.assembly import ROW_OPTIONS
from mixzoo.models.parts.categories import draw_levels
from mixzoo.models.recording import Intervals
from mixzoo.models.row_data import RowData
from mixzoo.models.simulation import draw_normal
from mixzoo.models.table import Table
from mixzoo.results.grouping import Grouping
from mixzoo.results.posterior import Posterior

_CELL_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 2_000_000, 40, 200  # the work allowed for a mean
_CELLS_AT_ONCE = 2**18
_NEGLIGIBLE = 1e-5  # a row's chance of a component
_SETTLING, _BETWEEN = 30, 4  # sweeps for the true values of intervals, which are drawn one at a time
_NODES = ndtri((np.arange(32) + 0.5) / 32)  # equally likely values of a normal


@dataclass(frozen=True, eq=False)
class _KnownRows:
    """Rows under a fit, with all that is known of them."""

    posterior: Posterior
    table: Table
    known: np.ndarray
    intervals: Intervals | None
    by_row: RowData

    def take(self, rows: np.ndarray) -> "_KnownRows":
        intervals = self.intervals and self.intervals.take(rows)
        return _KnownRows(
            self.posterior, self.table.take(rows), self.known[rows], intervals, self.by_row.take(rows)
        )

    def chances(self, flats: np.ndarray) -> np.ndarray:
        given: dict[str, Any] = {"by_row": self.by_row, "intervals": self.intervals}
        return self.posterior.evaluate(self.table.values, flats, self.known, **given).probabilities


@dataclass(eq=False)
class _Completion:
    """Rows whose components are held at `z`."""

    rows: _KnownRows
    z: np.ndarray
    rng: np.random.Generator
    sweeps: int = _SETTLING

    @cached_property
    def _sampler(self) -> Sampler:
        rows, spec = self.rows, self.rows.posterior.spec
        problem = with_rows(
            spec, lower_without_rows(spec), rows.table.values, None, rows.intervals, by_row=rows.by_row
        )
        sampler = latent_sampler(replace(problem, draws_z=False), self.rng)
        sampler.set_latents(self.z)
        return sampler

    def _latents(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows with a true value for each interval, and w."""
        sampler, spec, x = self._sampler, self.rows.posterior.spec, self.rows.table.values
        sampler.load(flat)
        if not sampler.problem.parts.recording.imputed:
            sampler.run(1)
            return x, sampler.latents()[1]
        sampler.run(1, self.sweeps)
        self.sweeps, cells = _BETWEEN, spec.frame.centre + spec.frame.scale * sampler.cells()
        return np.where(np.isnan(x) & spec.family.has_marginals, np.nan, cells), sampler.latents()[1]

    def _of_component(self, flat: np.ndarray, j: int, x: np.ndarray, w: np.ndarray, mean: bool) -> np.ndarray:
        posterior, spec = self.rows.posterior, self.rows.posterior.spec
        if j == spec.k:
            places = 0.5 if mean else self.rng.random(x.shape)
            uniform = np.broadcast_to(spec.frame.low + places * (spec.frame.high - spec.frame.low), x.shape)
            return uniform if mean else spec.record(uniform.copy())
        if not spec.family.has_marginals:  # the kernels have drawn them
            return spec.record(x)
        components, unit = posterior._accurate_components(flat)
        warp, Sigma = None if components.warp is None else components.warp[j], components.Sigma[j]

        def recorded(y: np.ndarray) -> np.ndarray:
            return spec.record(y if warp is None else spec.family.warp.inverse(y, warp) * unit)

        # A draw from the whole normal, moved by the conditional mean of what it misses, is a conditional draw.
        centres = components.location[j] + w * components.drift[j]
        centres = centres if mean else centres + np.sqrt(w) * draw_normal(Sigma, self.rng, (len(x),))
        shifts, variances = condition(
            Sigma, (x if warp is None else spec.parts.warp.apply(x, warp)) - centres
        )
        if not mean or (warp is None and not spec.recording):
            return recorded(centres + shifts)
        centres, deviations = centres + shifts, np.sqrt(w * variances)
        return np.mean([recorded(centres + node * deviations) for node in _NODES], axis=0)

    def measurements(self, flat: np.ndarray, mean: bool) -> np.ndarray:
        """(n, d) under one draw of the parameters. Only the blank cells mean anything."""
        blank = np.isnan(self.rows.table.values)
        found = np.zeros(blank.shape)
        if blank.any():
            x, w = self._latents(flat)
            for j in np.unique(self.z):
                own = self.z == j
                found[own] = self._of_component(flat, j, x[own], w[own, None], mean)
        return np.where(blank, found, 0.0)


def _shares(posterior: Posterior, flat: np.ndarray) -> list[np.ndarray]:
    """(k, levels) for each categorical column."""
    if (part := posterior.spec.parts.categories) is None:
        return []
    values = posterior.named(flat)
    return [values[name] for name in part.variables]


def _expected(rows: _KnownRows, rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    """Predictive means, and the likeliest levels."""
    posterior, shape = rows.posterior, rows.table.values.shape
    count = int(
        np.clip(_CELL_DRAWS // (shape[0] * (shape[1] + 1) * posterior.spec.k), _FEWEST_DRAWS, _MOST_DRAWS)
    )
    flats = posterior.thinned
    flats = flats[np.linspace(0, len(flats) - 1, count).round().astype(int)]
    places, z = (rows.chances(np.unique(flats, axis=0)) > _NEGLIGIBLE).nonzero()
    completion, sums, totals = _Completion(rows.take(places), z, rng), np.zeros(shape), np.zeros(shape[0])
    levels = [np.zeros((shape[0], len(column.levels))) for column in rows.table.categorical]
    periods, arrows = posterior.spec.periods, np.zeros(shape, complex)
    spans = periods.by_column(shape[1]) if periods else np.zeros(shape[1])
    rates = 2 * np.pi / np.where(spans > 0, spans, np.inf)
    for flat in flats:
        chances, found = rows.chances(flat[None]), completion.measurements(flat, mean=True)
        np.add.at(sums, places, chances[places, z, None] * found)
        if periods:
            np.add.at(arrows, places, chances[places, z, None] * np.exp(1j * rates * found))
        np.add.at(totals, places, chances[places, z])
        for own, shares in zip(levels, _shares(posterior, flat), strict=True):
            own += chances @ shares
    means = sums / totals[:, None]
    if periods:  # an angle's mean is the direction of the mean arrow
        means = periods.as_written(np.divide(np.angle(arrows), rates, where=rates > 0, out=means))
    return means, [own.argmax(axis=1) for own in levels]


def _drawn(
    rows: _KnownRows, flat: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    z = draw_levels(rows.chances(flat[None]), rng)
    levels = [draw_levels(shares[z], rng) for shares in _shares(rows.posterior, flat)]
    return _Completion(rows, z, rng).measurements(flat, mean=False), levels


def _filled(rows: _KnownRows, flat: np.ndarray | None, rng: np.random.Generator) -> Table:
    """With a draw under these parameters, or else with what is expected under all."""
    values, given = rows.table.values.copy(), rows.table.codes
    codes = np.zeros((len(values), 0), np.int32) if given is None else given.copy()
    incomplete = np.flatnonzero(np.isnan(values).any(axis=1) | (codes == MISSING).any(axis=1))
    step = max(_CELLS_AT_ONCE // len(rows.table.all_columns), 1)
    for some in (incomplete[start : start + step] for start in range(0, incomplete.size, step)):
        found, levels = (
            _expected(rows.take(some), rng) if flat is None else _drawn(rows.take(some), flat, rng)
        )
        values[some] = np.where(np.isnan(values[some]), found, values[some])
        for column, own in zip(codes.T, levels, strict=True):
            column[some] = np.where(column[some] == MISSING, own, column[some])
    return replace(rows.table, values=values, codes=None if given is None else codes)


def _new_rows(fit: Grouping, x: Any, by_row: dict[str, Any]) -> _KnownRows:
    table, options, _ = fit.new_rows(x, **by_row)
    intervals = fit.spec.intervals_of(table.values, own_intervals(options))
    return _KnownRows(
        fit.posterior, table, np.full(len(table.values), -1, np.int32), intervals, options.without(Bounds)
    )


def _fitted(fit: Grouping, flat: np.ndarray | None, rng: np.random.Generator) -> Table:
    spec, counts = fit.spec, fit.spec.counts
    rows = _KnownRows(fit.posterior, spec.table, spec.known, spec.intervals, spec.by_row.without(Bounds))
    if counts is None:
        return _filled(rows, flat, rng)
    seen = counts.values > 0
    parts = [_filled(rows.take(counts.fold(np.arange(spec.n), 0)[seen]), flat, rng)]
    if not seen.all():
        parts.append(_filled(_new_rows(fit, counts.table.take(~seen), {}), flat, rng))
    order = np.argsort(np.argsort(~seen, kind="stable"))
    codes = [part.codes for part in parts if part.codes is not None]
    values = np.vstack([part.values for part in parts])[order]
    return replace(counts.table, values=values, codes=np.vstack(codes)[order] if codes else None)


def impute(
    fit: Grouping, x: Any, draws: Any, random_seed: Any, by_row: dict[str, Any]
) -> pd.DataFrame | list[pd.DataFrame]:
    for option in fit.spec.by_row:
        if (part := ROW_OPTIONS[type(option)]) and option.given_by_row and not part.role:
            raise ValueError(f"impute does not work with {option.name}=. Fit without it to fill the blanks.")
    if x is None and (given := [name for name, value in by_row.items() if value is not None]):
        raise TypeError(f"{given[0]}= describes new rows; give those too, or leave it out.")
    rng = np.random.default_rng(0 if random_seed is None and draws is None else random_seed)
    new = None if x is None else _new_rows(fit, x, by_row)

    def table(flat: np.ndarray | None) -> pd.DataFrame:
        return (_fitted(fit, flat, rng) if new is None else _filled(new, flat, rng)).to_frame()

    if draws is None:
        return table(None)
    count, flats, source = check_count("draws", draws, 1), fit.posterior.thinned, (new or fit.spec).table
    cells = len(source.values) * len(source.all_columns)
    require_memory(
        8 * count * cells, f"{count:,} tables of {cells:,} cells", "Ask for fewer draws at a time."
    )
    return [table(flats[place]) for place in np.resize(rng.permutation(len(flats)), count)]
