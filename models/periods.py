"""The `periodic=` option: columns that wrap around."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from mixzoo.models.row_data import Alignment, RowOption

_BINS, _SHARPNESS = 180, 30.0  # of the von Mises kernel that smooths them


def _emptiest(values: np.ndarray, start: float, period: float, weights: np.ndarray | None = None) -> float:
    """The place on the circle with the least density, within half a turn of `start`."""
    seen, places = np.isfinite(values), np.arange(_BINS) / _BINS
    turns = (values[seen] - start) / period % 1
    counts = np.histogram(turns, _BINS, (0, 1), weights=None if weights is None else weights[seen])[0]
    density = np.exp(_SHARPNESS * np.cos(2 * np.pi * (places[:, None] - places - 0.5 / _BINS))) @ counts
    return float(start + period * ((places[density.argmin()] + 0.5) % 1 - 0.5))


@dataclass(frozen=True, eq=False)
class Periods(RowOption):
    """Each tuple has an entry for each of the `places`."""

    name, given_by_row = "periodic", False

    places: tuple[int, ...]  # among the measurements
    periods: tuple[float, ...]
    starts: tuple[float, ...]  # of the turn in which the user wrote them
    seams: tuple[float, ...]  # where the circle is cut open, to start from and to draw

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        table = rows.table
        if not (isinstance(given, Mapping) and given):
            raise TypeError(
                f'periodic must map columns to their periods, as {{"heading": 360}} does; got {given!r}.'
            )
        found = {}
        for key, period in given.items():
            name = str(key) if table.named or isinstance(key, str) else f"x{key}"
            if name not in table.columns:
                raise ValueError(f"periodic names {key!r}, but the measurements are {list(table.columns)}.")
            if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < np.inf:
                raise ValueError(
                    f"The period of {key!r} must be a positive number, such as 360; got {period!r}."
                )
            values, period = table.values[:, table.columns.index(name)], float(period)
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            if high - low > 2 * period:
                rows.cautions.append(
                    f"Column {name!r} runs from {low:g} to {high:g}, over more than two periods of {period:g}. "
                    "Check that the period is in the column's units."
                )
            turn = 0.0 if not low < 0 else -period / 2
            start = turn if turn <= low and high <= turn + period else float(np.nan_to_num(low))
            found[table.columns.index(name)] = period, start, _emptiest(values, start, period)
        return cls(tuple(found), *zip(*found.values(), strict=True))

    def by_column(self, d: int) -> np.ndarray:
        """(d,) with 0 for a column that has no period."""
        return np.bincount(self.places, self.periods, d)

    def _turned(self, x: np.ndarray, starts: Any) -> np.ndarray:
        x, places = np.array(x, float), list(self.places)
        x[..., places] -= np.floor((x[..., places] - starts) / self.periods) * self.periods
        return x

    def as_written(self, x: np.ndarray) -> np.ndarray:
        """Rows, with each angle in the turn that the user wrote."""
        return self._turned(x, self.starts)

    def cut_open(self, x: np.ndarray) -> np.ndarray:
        """Rows, with each angle in the turn that begins at its seam."""
        return self._turned(x, self.seams)

    def nearest(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return self._turned(x, centre[..., list(self.places)] - np.divide(self.periods, 2))

    def gathered(self, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Components' centres, cut open where they leave the widest gap."""
        circles = zip(self.places, self.starts, self.periods, strict=True)
        seams = tuple(
            _emptiest(centres[..., place], start, period, weights) for place, start, period in circles
        )
        return replace(self, seams=seams).cut_open(centres)
