"""Find how each column was recorded, and give every cell a point value without ties.

Ties and exact dependence let a component collapse onto a point or a plane. Where the recording matters, the
likelihood uses intervals, and the points only set the units and the starts. Elsewhere it uses the points. They are
spread once, with a fixed seed, so every model of one data set sees the same numbers.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from mixzoo.models.detection import FEW_VALUES, SAME, Tally
from mixzoo.models.recording import ColumnRules, Intervals, read_limits
from mixzoo.models.scaling import robust_moments
from mixzoo.models.table import Table
from mixzoo.models.truncation import truncated_ends

_SEED = 20_240_229
_PILE_WIDTH, _PLANE_WIDTH = 0.1, 0.02  # in standard deviations
_SAMPLE, _LISTED = 20_000, 6
_PILE_ADVICE = "If that is a placeholder, set them to NaN; if it is a limit, give limits=."
#: One warning serves all the columns with a fault: what it says of one, given the details, and of several.
_FAULTS = {
    "constant": (
        "is constant and says nothing about the groups; consider dropping it.",
        "are constant and say nothing about the groups; consider dropping them.",
    ),
    "few values": (
        "takes only {} values, and is treated as a rounded measurement.",
        f"each take at most {FEW_VALUES} values, and are treated as rounded measurements.",
    ),
    "piled": (
        "has {}, which may form a component. " + _PILE_ADVICE,
        "each have rows piled at one value (the first has {}), which may form a component. " + _PILE_ADVICE,
    ),
    "dependent": (
        "is a copy or a linear combination of the columns before it. A little noise keeps the covariances "
        "regular; consider dropping it.",
        "are each a copy or a linear combination of the columns before it. A little noise keeps the covariances "
        "regular; consider dropping them.",
    ),
}


@dataclass
class Spread:
    values: np.ndarray
    steps: np.ndarray  # (d,) 0 where a column was left alone
    recording: ColumnRules
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    faults: dict[str, dict[str, object]] = field(default_factory=lambda: {kind: {} for kind in _FAULTS})


def _read_resolution(resolution: Any, table: Table) -> np.ndarray:
    """A step per column, NaN where it is to be found."""
    d = len(table.columns)
    if isinstance(resolution, str) and resolution == "auto":
        return np.full(d, np.nan)
    if isinstance(resolution, dict):
        unknown = [name for name in resolution if str(name) not in table.columns]
        if unknown:
            raise ValueError(
                f"resolution names the unknown columns {unknown}; there are {list(table.columns)}."
            )
        by_name = {str(name): step for name, step in resolution.items()}
        resolution = [by_name.get(name, np.nan) for name in table.columns]
    try:
        steps = np.broadcast_to(np.asarray(resolution, float), d).copy()
        if resolution is None or (steps < 0).any() or np.isinf(steps).any():
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f'resolution must be "auto", a step of 0 or more, or one for each of the {d} columns; got {resolution!r}.'
        ) from None
    return steps


def _tail_width(inside: np.ndarray, share: float) -> float:
    """The standard deviation of the normal whose tail holds `share` of the rows, and that goes on as `inside`.

    `inside` is each other row's distance from the limit. The nearest rows count, about as many as are piled.
    """
    reach = np.clip(share / (1 - share), 0.05, 0.5)
    return float(np.quantile(inside, reach) / (ndtri(share + reach * (1 - share)) - ndtri(share)))


def _tail(share: float, size: Any, rng: np.random.Generator) -> np.ndarray:
    """Distances past the point beyond which a standard normal has `share` of its mass."""
    return ndtri(share) - ndtri(share * (1 - rng.random(size)))


def _taper(below: np.ndarray, above: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Offsets that thin out towards each neighbour. Flat steps would have edges, and each edge takes a component."""
    side = np.where(rng.random(below.size) * (below + above) < below, -below, above)
    return 2 * side * rng.triangular(0, 0, 1, below.size)


def _bound_width(column: np.ndarray, censored: np.ndarray) -> float:
    """How far past their own bounds to scatter a column's censored cells, going by the values nearest to those."""
    others, scale = column[~censored & ~np.isnan(column)], robust_moments(column)[1] or 1.0
    if not censored.any() or not others.size:
        return scale
    ends = np.quantile(column[censored], np.linspace(0, 1, 5), method="nearest")
    share = censored.sum() / (censored.sum() + others.size)
    return min(_tail_width(np.abs(others[:, None] - ends).min(axis=1), share), scale) or scale


class _Column:
    """`values` are one column's cells, but for those that are missing or have their own bounds."""

    def __init__(
        self, table: Table, place: int, values: np.ndarray, rng: np.random.Generator, out: Spread
    ) -> None:
        self.name, self.place, self.values, self.rng, self.out = table.columns[place], place, values, rng, out
        self.tally, self.alone = Tally(values), len(table.columns) == 1
        self.is_channel = bool(table.image) and self.tally.values.size > FEW_VALUES
        self.stated = table.limits.get(self.name, (-np.inf, np.inf))

    def _constant(self, step: float) -> np.ndarray:
        if step == 0:
            raise ValueError(
                f"Column {self.name!r} is constant, so its variance is 0. Drop it, or use resolution='auto'."
            )
        self.out.steps[self.place] = step = (1e-3 * abs(self.values[0]) or 1e-3) if np.isnan(step) else step
        self.out.faults["constant"][self.name] = None
        return self.values + 0.3 * step * self.rng.standard_normal(self.values.size)

    def _two_valued(self) -> np.ndarray:
        """One normal, cut at the midpoint."""
        rules, (low, high) = self.out.recording, self.tally.values
        rules.low[self.place], rules.high[self.place], rules.two_valued[self.place] = low, high, True
        points = np.full(self.values.size, (low + high) / 2)
        for side, own in ((-1, self.values < points), (1, self.values > points)):
            points[own] += side * (high - low) / 2 * _tail(own.mean(), own.sum(), self.rng)
        return points

    def _channel(self) -> np.ndarray:
        """Black and white are colours, not limits. Their pixels are spread as a normal, which one component fits."""
        self.out.steps[self.place] = step = self.tally.step * self.tally.has_ties
        at_ends = (self.values == self.values.min()) | (self.values == self.values.max())
        noise = np.where(
            at_ends, 0.3 * self.rng.standard_normal(at_ends.size), self.rng.random(at_ends.size) - 0.5
        )
        return self.values + step * noise

    def _find_step(self, given: float) -> float:
        tally = self.tally
        step = given if not np.isnan(given) else tally.step if tally.has_ties else 0.0
        if step and (step == given or tally.is_on_grid(step)) and tally.is_coarse(step):
            self.out.recording.step[self.place] = step
            self.out.recording.offset[self.place] = tally.values[tally.counts.argmax()]
        elif np.isnan(given) and tally.values.size <= 3:  # they may be groups far apart; keep them so
            step = min(step, 0.5 * tally.scale)
        if np.isnan(given) and tally.values.size <= min(FEW_VALUES, self.values.size / 4):
            self.out.faults["few values"][self.name] = tally.values.size
        self.out.steps[self.place] = step
        return step

    def _widen_piles(self, widths: np.ndarray, censored: np.ndarray) -> None:
        tally, piles = self.tally, {}
        if self.out.recording.step[self.place] and tally.values.size <= FEW_VALUES:
            return
        for pile in tally.values[tally.piled]:
            if (piled := ~censored & (np.abs(self.values - pile) <= SAME * tally.scale)).any():
                widths[piled] = np.maximum(widths[piled], _PILE_WIDTH * tally.unpiled_scale)
                piles[f"{pile:g}"] = piled.sum()
        if piles:
            self.out.faults["piled"][self.name] = (
                f"{sum(piles.values())} rows piled at {', '.join([*piles][:3])}"
            )

    def _find_limits(self) -> tuple[float, float]:
        (low, high), values = self.tally.limits(), self.values
        low, high = max(low, self.stated[0]), min(high, self.stated[1])
        # The same limit may be stored a little differently from row to row.
        near = SAME * self.tally.scale
        return values[values <= low + near].max(initial=low), values[values >= high - near].min(initial=high)

    def points(self, given_step: float, limits: tuple[float, float] | None) -> np.ndarray:
        tally, values, rules, found = self.tally, self.values, self.out.recording, np.isnan(given_step)
        if tally.values.size == 1:
            return self._constant(given_step)
        # Alone, two values cannot tell any groups apart but themselves.
        if found and tally.is_two_valued and not self.alone and not np.isfinite(limits or np.inf).any():
            return self._two_valued()
        if self.is_channel and found and limits is None:
            return self._channel()
        step = self._find_step(given_step)
        if limits is None:
            limits = self._find_limits() if given_step != 0 else (-np.inf, np.inf)
        low, high = rules.low[self.place], rules.high[self.place] = limits
        censored, widths = (values <= low) | (values >= high), np.full(values.size, step)
        if censored.all():
            raise ValueError(
                f"Every value of column {self.name!r} is at or past its limits, {low:g} and {high:g}; widen them."
            )
        points = values.copy()
        if found and tally.is_stepped and not tally.is_on_grid(step):
            points, widths = values + _taper(*tally.spans(values), self.rng), np.zeros(values.size)
        if found:
            self._widen_piles(widths, censored)
        if widths.any():
            points += widths * (self.rng.random(values.size) - 0.5)
        for side, limit, past in ((-1, low, values <= low), (1, high, values >= high)):
            if past.any():  # as the tail that the limit cut off
                width = min(_tail_width(np.abs(values[~past] - limit), past.mean()), tally.scale)
                points[past] = limit + side * width * _tail(past.mean(), past.sum(), self.rng)
        return points


def _dependent_columns(values: np.ndarray) -> list[int]:
    """Columns that earlier ones determine, up to the precision of float32."""
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    sample = sample[~np.isnan(sample).any(axis=1)]
    if len(sample) <= values.shape[1] + 1:  # then any columns look dependent
        return []
    sample = sample - np.median(sample, axis=0)
    scales = np.array([robust_moments(column)[1] for column in sample.T])
    varying = np.flatnonzero(scales > 0)
    design = np.column_stack([np.ones(len(sample)), sample[:, varying] / scales[varying]])
    design /= np.linalg.norm(design, axis=1, keepdims=True)  # so that no wild row outweighs the rest
    basis, dependent = design[:, :1] / np.linalg.norm(design[:, 0]), []
    for column, values in zip(varying, design.T[1:], strict=True):
        residual = values - basis @ (basis.T @ values)
        if np.linalg.norm(residual) < 1e-5 * np.linalg.norm(values):
            dependent.append(int(column))
        else:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return dependent


def _caution_duplicates(values: np.ndarray, k: int, expected: bool) -> list[str]:
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    distinct = len(np.unique(sample, axis=0))
    if distinct < k:
        return [f"The data has only {distinct} distinct rows, fewer than k = {k}; lower k."]
    if distinct <= len(sample) / 2 and not expected:
        return [
            f"{1 - distinct / len(sample):.0%} of the rows are duplicates; each counts as an observation."
        ]
    return []


def originals(values: np.ndarray) -> np.ndarray | None:
    """The first of each set of equal rows, if most are copies of a measured row, as whole counts make them.

    Rows that are equal only because every column is stepped are no copies: each stands for its own value.
    """
    sample = np.nan_to_num(values[:: max(len(values) // _SAMPLE, 1)])
    if np.median(np.unique(sample, axis=0, return_counts=True)[1]) < 2:
        return None
    tallies = (Tally(column[~np.isnan(column)]) for column in values.T)
    if all(tally.is_stepped or tally.values.size <= FEW_VALUES for tally in tallies):
        return None
    return np.sort(np.unique(np.nan_to_num(values), axis=0, return_index=True)[1])


def _listed(entries: list[str]) -> str:
    return ", ".join(entries[:_LISTED]) + f" and {len(entries) - _LISTED} more" * (len(entries) > _LISTED)


def _caution_faults(faults: dict[str, dict[str, object]]) -> list[str]:
    cautions = []
    for kind, columns in faults.items():
        names, (of_one, of_several) = _listed([*map(repr, columns)]), _FAULTS[kind]
        if len(columns) == 1:
            cautions.append(f"Column {names} {of_one.format(*columns.values())}")
        elif columns:
            cautions.append(f"{len(columns):,} columns, {names}, {of_several.format(*columns.values())}")
    return cautions


def _caution_truncation(ends: list[str]) -> list[str]:
    caution = (
        f"The data look truncated: the rows crowd up to a limit, but few or none lie at or past it ({_listed(ends)}). "
        "Limits mean censoring, where such rows are kept. If they were dropped, the means and spreads are biased: "
        "put them back, at the limit."
    )
    return [caution] if ends else []


def _describe(table: Table, out: Spread, bounded: np.ndarray) -> list[str]:
    rules, names, x = out.recording, table.columns, np.where(bounded, np.nan, table.values)
    limits = [
        f"{name!r} at {limit[place]:g} ({np.count_nonzero(past[:, place]):,} rows)"
        for place, name in enumerate(names)
        for limit, past in ((rules.low, x <= rules.low), (rules.high, x >= rules.high))
        if np.isfinite(limit[place]) and not rules.two_valued[place]
    ]
    rounded = [f"{names[place]!r} to {rules.step[place]:g}" for place in np.flatnonzero(rules.step)]
    pairs = [repr(names[place]) for place in np.flatnonzero(rules.two_valued)]
    fine = np.count_nonzero((out.steps > 0) & (rules.step == 0))
    notes = [
        (
            limits,
            f"Values at or past a limit are censored there: {_listed(limits)} (limits=None turns this off).",
        ),
        (
            rounded,
            f"Rounded values stand for the interval around them: {_listed(rounded)} (resolution=0 turns this off).",
        ),
        (
            pairs,
            f"Two-valued columns say on which side of their midpoint a hidden measurement lies: {_listed(pairs)}.",
        ),
        (bounded.any(), f"{bounded.sum():,} cells are known only by their bounds."),
        (
            fine,
            f"Tied values in {fine} of {len(names)} columns were spread within their recording step (dequantised; "
            "resolution=0 turns this off).",
        ),
    ]
    return [text for wanted, text in notes if wanted]


def spread_ties(
    table: Table, resolution: Any, limits: Any, bounds: Intervals | None, k: int, counted: bool
) -> Spread:
    given, limits, d = _read_resolution(resolution, table), read_limits(limits, table), len(table.columns)
    out, rng = Spread(table.values.copy(), np.zeros(d), ColumnRules.exact(d)), np.random.default_rng(_SEED)
    bounded = np.zeros(table.values.shape, bool) if bounds is None else bounds.mask
    for place, column in enumerate(out.values.T):
        own = ~np.isnan(column) & ~bounded[:, place]
        if not bounded[:, place].any() or np.unique(column[own]).size > 2:
            column[own] = _Column(table, place, column[own], rng, out).points(given[place], limits[place])
    if bounds is not None:
        widths = np.array(
            [_bound_width(*column) for column in zip(table.values.T, bounds.open.T, strict=True)]
        )
        out.values = bounds.scatter(out.values, widths, rng)
    for place in _dependent_columns(np.where(bounded, out.values, table.values)):
        cause = f"Column {table.columns[place]!r} is a copy or a linear combination of the columns before it"
        if given[place] == 0:
            raise ValueError(f"{cause}, so every covariance is singular. Drop it, or use resolution='auto'.")
        column = out.values[:, place]
        column += _PLANE_WIDTH * robust_moments(column)[1] * rng.standard_normal(column.size)
        out.recording.clear(place)
        out.faults["dependent"][table.columns[place]] = None
    expected = counted or bool(table.image or table.categorical) or not out.recording.is_exact
    out.cautions = [
        *_caution_duplicates(table.cells, k, expected),
        *_caution_faults(out.faults),
        *_caution_truncation(truncated_ends(table, out.values, out.steps, limits)),
    ]
    out.notes = _describe(table, out, bounded)
    return out if out.notes or out.cautions else Spread(table.values, out.steps, out.recording)
