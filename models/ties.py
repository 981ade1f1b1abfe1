"""Dequantising: ties and exact dependence let a component collapse onto a point or a plane.

Values are spread once, with a fixed seed, so every model of one data set sees the same numbers.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from mixzoo.models.scaling import robust_moments
from mixzoo.models.table import Table

_SEED = 20_240_229
_SAME = 1e-5  # of a column's spread: closer values differ only by how they were stored
_PILE_WIDTH, _PLANE_WIDTH = 0.1, 0.02  # in standard deviations
_FEW_VALUES = 10
_SAMPLE = 20_000


@dataclass
class Spread:
    values: np.ndarray
    steps: np.ndarray  # (d,) 0 where a column was left alone
    limits: list[str] = field(default_factory=list)  # piles at columns' ends, in words
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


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


def _merge_close(distinct: np.ndarray, counts: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """Count values that differ only by how they were stored as one, unless that leaves too few to go by."""
    first = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > _SAME * scale)
    if first.size < 2 or distinct.size > 10 * first.size:
        return distinct, counts
    return distinct[first], np.add.reduceat(counts, first)


def _recording_step(distinct: np.ndarray, scale: float) -> float:
    gaps = np.diff(distinct)
    step = float(np.quantile(gaps, 0.2, method="lower"))
    # Two or three values may be groups far apart rather than neighbouring steps; keep them apart.
    return min(step, 0.5 * scale) if distinct.size <= 3 else step


def _piles(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Values far commoner than their neighbours, such as zeros or an instrument's limit."""
    padded = np.pad(counts, 1)
    neighbours = np.maximum(padded[:-2], padded[2:])
    return distinct[
        (counts >= 0.01 * counts.sum()) & (counts >= 8 * np.maximum(neighbours, np.median(counts)))
    ]


def _tail_width(inside: np.ndarray, share: float) -> float:
    """The standard deviation of the normal whose tail holds `share` of the rows, and that goes on as `inside`.

    `inside` is each other row's distance from the limit. The nearest rows count, about as many as are piled.
    """
    reach = np.clip(share / (1 - share), 0.05, 0.5)
    return float(np.quantile(inside, reach) / (ndtri(share + reach * (1 - share)) - ndtri(share)))


def _spread_outward(
    column: np.ndarray, piled: np.ndarray, side: int, scale: float, rng: np.random.Generator
) -> np.ndarray:
    """Offsets that turn a pile at a column's end into the tail that a limit would have cut off."""
    others = column[~piled & ~np.isnan(column)]
    share = piled.sum() / (piled.sum() + others.size)
    width = min(_tail_width(np.abs(others - column[piled][0]), share), scale)
    return side * width * (ndtri(share) - ndtri(share * (1 - rng.random(piled.sum()))))


def _spread_piles(
    name: str,
    column: np.ndarray,
    piles: np.ndarray,
    widths: np.ndarray,
    rng: np.random.Generator,
    out: Spread,
) -> np.ndarray:
    """Widen `widths` for piles inside the column's range, and return the offsets for those at its ends."""
    scale, offsets, inner = robust_moments(column)[1], np.zeros(column.size), []
    for pile in piles:
        piled = np.abs(column - pile) <= _SAME * scale
        side = int((column < pile - _SAME * scale).any()) - int((column > pile + _SAME * scale).any())
        if side and np.unique(column[~piled]).size > _FEW_VALUES:
            offsets[piled] = _spread_outward(column, piled, side, scale, rng)
            out.limits.append(f"{name!r} at {pile:g} ({piled.sum()} rows)")
        else:
            widths[piled] = np.maximum(widths[piled], _PILE_WIDTH * scale)
            inner.append((pile, piled.sum()))
    if inner:
        places = ", ".join(f"{pile:g}" for pile, _ in inner[:3])
        out.cautions.append(
            f"Column {name!r} has {sum(count for _, count in inner)} rows piled at {places}. They were spread a "
            "little, but may still form a component; if they are placeholders, consider setting them to NaN."
        )
    return offsets


def _spread_column(
    name: str, column: np.ndarray, step: float, rng: np.random.Generator, out: Spread
) -> float:
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if distinct.size == 1:
        if step == 0:
            raise ValueError(
                f"Column {name!r} is constant, so its variance is 0. Drop it, or use resolution='auto'."
            )
        step = (1e-3 * abs(distinct[0]) or 1e-3) if np.isnan(step) else step
        column += 0.3 * step * rng.standard_normal(column.size)
        out.cautions.append(
            f"Column {name!r} is constant and says nothing about the groups; consider dropping it."
        )
        return step
    widths = np.full(column.size, step)
    if np.isnan(step):
        if counts.max() == 1:
            return 0.0
        scale = robust_moments(column)[1]
        distinct, counts = _merge_close(distinct, counts, scale)
        widths[:] = step = _recording_step(distinct, scale)
        piles = _piles(distinct, counts)
        if piles.size:
            column += _spread_piles(name, column, piles, widths, rng, out)
        elif distinct.size <= min(_FEW_VALUES, counts.sum() / 4):
            out.cautions.append(
                f"Column {name!r} takes only {distinct.size} values, and is treated as a rounded measurement."
            )
    column += widths * (rng.random(column.size) - 0.5)
    return step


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


def _caution_duplicates(values: np.ndarray, k: int) -> list[str]:
    sample = values[:: max(len(values) // _SAMPLE, 1)]
    distinct = len(np.unique(sample, axis=0))
    if distinct < k:
        return [f"The data has only {distinct} distinct rows, fewer than k = {k}; lower k."]
    if distinct <= len(sample) / 2:
        return [
            f"{1 - distinct / len(sample):.0%} of the rows are duplicates; each counts as an observation."
        ]
    return []


def spread_ties(table: Table, resolution: Any, k: int) -> Spread:
    """The data to model: values moved uniformly within their recording step, in columns that have ties."""
    given = _read_resolution(resolution, table)
    out = Spread(table.values.copy(), np.zeros(given.size), cautions=_caution_duplicates(table.values, k))
    rng = np.random.default_rng(_SEED)
    for place, name in enumerate(table.columns):
        out.steps[place] = _spread_column(name, out.values[:, place], given[place], rng, out)
    for place in _dependent_columns(table.values):
        cause = f"Column {table.columns[place]!r} is a copy or a linear combination of the columns before it"
        if given[place] == 0:
            raise ValueError(f"{cause}, so every covariance is singular. Drop it, or use resolution='auto'.")
        column = out.values[:, place]
        column += _PLANE_WIDTH * robust_moments(column)[1] * rng.standard_normal(column.size)
        out.cautions.append(f"{cause}. A little noise keeps the covariances regular; consider dropping it.")
    if out.steps.any():
        out.notes.append(
            f"Tied values in {np.count_nonzero(out.steps)} of {given.size} columns were spread within their "
            "recording step (dequantised; resolution=0 turns this off)."
        )
    if out.limits:
        out.notes.append(
            f"Rows are piled at a limit, and were spread beyond it as a normal tail: {', '.join(out.limits)}."
        )
    return out if out.notes or out.cautions else Spread(table.values, out.steps)
