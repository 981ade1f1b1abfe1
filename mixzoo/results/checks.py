"""Posterior predictive checks: does data simulated from the fit resemble the real data?"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mixzoo.models.bounds import Bounds
from mixzoo.models.building import check_count
from mixzoo.models.parts.effects import effect_parts
from mixzoo.models.recording import ColumnRules, Intervals
from mixzoo.models.row_data import NO_ROW_DATA
from mixzoo.models.spec import Spec
from mixzoo.results.posterior import Posterior

_MOST_ROWS, _GRID_POINTS, _NAMED = 5000, 200, 3
_MOST_ROWS_WITH_INTERVALS = 600
_MOST_CELLS = 300_000
_LEVEL = 0.01
_QUANTILES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_STATISTICS = ("1% quantile", "median", "99% quantile", "skewness", "tail weight")
_KS = "K-S distance of log-density"
_NOTICEABLE = 0.001  # a share of negative values


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """`table` has a row per statistic. Its `p_value` is the share of simulated data sets that exceed the data."""

    table: pd.DataFrame
    log_density: np.ndarray  # (points,) where the ECDFs are taken
    ecdf: np.ndarray  # (points,) of the data's rows, averaged over the draws
    replicate_ecdfs: np.ndarray  # (replicates, points)
    worst_first: tuple[str, ...] = ()  # the statistics, by how far the data's lies outside the simulated ones
    negative: Mapping[str, float] = field(default_factory=dict)  # simulated share, in columns that have none

    @property
    def passed(self) -> bool:
        return not self.table["flagged"].any()

    @property
    def ks_pvalue(self) -> float:
        return float(self.table["p_value"][_KS])

    @property
    def verdict(self) -> str:
        ranked = self.table.loc[list(self.worst_first or self.table.index)]
        if self.passed:
            return (
                f"Passed: simulated data resembles the real data (K-S p = {self.ks_pvalue:.2f}). The worst statistic "
                f"is the {ranked.index[0]} (p = {ranked['p_value'].iloc[0]:.2g}).{self._about_negatives}"
            )
        worst, *others = ranked.index[ranked["flagged"]]
        rest = f" and {len(others) - _NAMED + 1} more" * (len(others) >= _NAMED)
        also = f" The model also misses the {', '.join(others[: _NAMED - 1])}{rest}." * bool(others)
        data, simulated = ranked.loc[worst, ["data", "simulated"]]
        return (
            f"Flagged: the worst miss is the {worst} ({data:.3g} in the data, {simulated:.3g} simulated).{also}"
            f"{self._about_negatives} Try a skewed or heavier-tailed family, or another k."
        )

    @property
    def _about_negatives(self) -> str:
        if not self.negative:
            return ""
        column = max(self.negative, key=self.negative.__getitem__)
        others = f" (and in {len(self.negative) - 1} more such columns)" * (len(self.negative) > 1)
        return (
            f" {column} is never negative in the data, but is in {self.negative[column]:.1%} of the simulated "
            f"rows{others}. If it cannot be, fit its logarithm, or use tbc_mixture."
        )

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self.table.to_string(float_format='{:.3g}'.format, max_rows=40)}"


def _column_statistics(x: np.ndarray) -> np.ndarray:
    """In the order of columns, then `_STATISTICS`. From quantiles, since heavy tails may have no moments."""
    last = np.maximum((~np.isnan(x)).sum(axis=0) - 1, 0)
    places = np.round(_QUANTILES[:, None] * last).astype(int)
    least, low, lower, median, upper, high, most = np.take_along_axis(np.sort(x, axis=0), places, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes = [(high + low - 2 * median) / (high - low), (most - least) / (upper - lower)]
    return np.column_stack([least, median, most, *shapes]).ravel()


def _distances(values: np.ndarray) -> np.ndarray:
    """How far each statistic lies from its replicates' median, with 1 at the edge of their central 95%.

    The first row of `values` is the data's.
    """
    low, middle, high = np.quantile(values[1:], [0.025, 0.5, 0.975], axis=0)
    return np.abs(values - middle) / np.maximum(
        np.where(values > middle, high - middle, middle - low), 1e-150
    )


def _jointly_extreme(distances: np.ndarray) -> np.ndarray:
    """Whether each lies further out than the most extreme statistic of nearly every replicate."""
    return distances[0] > np.quantile(distances[1:].max(axis=1, initial=0), 1 - _LEVEL, method="higher")


def _negative_shares(spec: Spec, shares: np.ndarray) -> pd.DataFrame:
    """Rows for the check's table, by column: those with no negative value, but noticeably many simulated ones."""
    with_any = (shares > 0).mean(axis=0)
    table = pd.DataFrame(
        {
            "data": 0.0,
            "simulated": shares.mean(axis=0),
            "p_value": with_any,
            "flagged": with_any > 1 - _LEVEL,
        },
        list(spec.table.columns),
    )
    return table[~(spec.table.values < 0).any(axis=0) & (table["simulated"] >= _NOTICEABLE)]


def _ecdfs(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.array([np.searchsorted(row, grid, side="right") / row.size for row in np.sort(values)])


class _Recorder:
    """Records real and simulated rows alike, then scatters each interval's value, so that quantiles have no ties."""

    def __init__(self, spec: Spec, rng: np.random.Generator) -> None:
        self.spec, self.rng, self.rules = spec, rng, spec.recording or ColumnRules.exact(spec.d)
        if (
            spec.bounds
        ):  # a simulated cell has no bounds of its own, so a column's strictest become its limits
            lower, upper = spec.bounds
            low = np.maximum(self.rules.low, np.where(lower == -np.inf, upper, -np.inf).max(axis=0))
            high = np.minimum(self.rules.high, np.where(upper == np.inf, lower, np.inf).min(axis=0))
            self.rules = replace(self.rules, low=low, high=high)

    def _scattered(self, points: np.ndarray, recorded: np.ndarray) -> tuple[np.ndarray, Intervals | None]:
        intervals = self.rules.intervals(recorded)
        return (
            intervals.scatter(points, self.spec.frame.spread, self.rng) if intervals else points
        ), intervals

    def real(self, rows: np.ndarray) -> tuple[np.ndarray, Intervals | None]:
        return self._scattered(self.spec.observed[rows], self.spec.table.values[rows])

    def simulated(self, x: np.ndarray) -> tuple[np.ndarray, Intervals | None]:
        return self._scattered(x, self.rules.record(x))


def run_check(posterior: Posterior, replicates: int, rng: np.random.Generator) -> Check:
    """Real and simulated rows are scored under the same draw: a point estimate would flatter the real ones."""
    spec, flats, recorded = posterior.spec, posterior.thinned, _Recorder(posterior.spec, rng)
    spec.table.require_measurements("A posterior predictive check")
    most = _MOST_ROWS_WITH_INTERVALS if spec.has_true_values else _MOST_ROWS
    most = min(most, max(_MOST_CELLS // spec.d, 100))
    rows = np.sort(rng.choice(np.flatnonzero(~spec.blank), min(spec.counted, most), replace=False))
    x, intervals = recorded.real(rows)
    by_row = spec.by_row.without(Bounds) if effect_parts(spec) else NO_ROW_DATA

    def log_density(y: np.ndarray, flat: np.ndarray, places: np.ndarray, own: Intervals | None) -> np.ndarray:
        return posterior.evaluate(
            y, flat[None], spec.known[places], by_row=by_row.take(places), intervals=own
        ).log_mean

    statistics, densities, negative = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
    picks = np.linspace(0, len(flats) - 1, check_count("replicates", replicates, 100)).astype(int)
    for pick, count in zip(
        *np.unique(picks, return_counts=True), strict=True
    ):  # a wide fit has few draws at hand
        flat, copies = flats[pick], np.tile(rows, count)
        simulated = spec.parts.recording.observe(posterior.replicate(flat, rng, copies), rng, copies)
        simulated[np.tile(np.isnan(x), (count, 1))] = np.nan
        written = spec.record(simulated) if spec.periods else recorded.rules.record(simulated)
        negative.extend((written < 0).reshape(count, *x.shape).mean(axis=1))
        simulated, its_intervals = recorded.simulated(simulated)
        statistics.extend(map(_column_statistics, np.split(simulated, count)))
        real = log_density(x, flat, rows, intervals)
        scores = log_density(simulated, flat, copies, its_intervals)
        densities.extend(np.concatenate([real, each]) for each in np.split(scores, count))
    grid = np.quantile(densities, np.linspace(0.005, 0.995, _GRID_POINTS))
    real_ecdfs, replicate_ecdfs = (_ecdfs(part, grid) for part in np.split(np.array(densities), 2, axis=1))
    ecdf = real_ecdfs.mean(axis=0)
    distances = np.abs(np.vstack([ecdf, replicate_ecdfs]) - replicate_ecdfs.mean(axis=0)).max(axis=1)
    values = np.column_stack([distances, [_column_statistics(x), *statistics]])
    names = np.array([_KS, *(f"{name} of {column}" for column in spec.table.columns for name in _STATISTICS)])
    defined = np.isfinite(values).all(axis=0)
    observed, replicated = values[0, defined], values[1:, defined]
    p_values = (1 + (replicated >= observed).sum(axis=0)) / (1 + replicates)
    far = _distances(values[:, defined])
    far[0, 0] *= p_values[0] < 0.5  # a small K-S distance is no misfit
    table = pd.DataFrame(
        {
            "data": observed,
            "simulated": np.median(replicated, axis=0),
            "p_value": p_values,
            "flagged": [p_values[0] < _LEVEL, *_jointly_extreme(far[:, 1:])],
        },
        pd.Index(names[defined], name="statistic"),
    )
    signs = _negative_shares(spec, np.array(negative))
    sign_rows = signs.set_axis(
        pd.Index([f"negative share of {name}" for name in signs.index], name="statistic")
    )
    worst_first = *table.index[np.argsort(-far[0], kind="stable")], *sign_rows.index
    table = pd.concat([table, sign_rows]) if len(signs) else table
    return Check(table, grid, ecdf, replicate_ecdfs, worst_first, signs["simulated"].to_dict())
