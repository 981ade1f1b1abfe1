"""How values were recorded, and so the interval that each stands for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mixzoo.models.table import Table


class Intervals(NamedTuple):
    """(n, d) each, and NaN where a cell is a point or missing."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        return self.lower < self.upper

    @property
    def open(self) -> np.ndarray:
        return np.isinf(self.lower) | np.isinf(self.upper)

    def take(self, rows: np.ndarray | slice) -> "Intervals":
        return Intervals(self.lower[rows], self.upper[rows])

    def inside(self, x: np.ndarray) -> np.ndarray:
        """With each value that is not strictly inside its interval moved there."""
        return np.where(
            self.mask, np.clip(x, np.nextafter(self.lower, np.inf), np.nextafter(self.upper, -np.inf)), x
        )

    def scatter(self, x: np.ndarray, widths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With a random point for each interval: uniform, or a half-normal distance from its one end."""
        share, distance = rng.random(x.shape), widths * np.abs(rng.standard_normal(x.shape))
        with np.errstate(invalid="ignore"):
            points = [
                self.upper - distance,
                self.lower + distance,
                self.lower + share * (self.upper - self.lower),
            ]
        return np.select([self.lower == -np.inf, self.upper == np.inf, self.mask], points, x)


def overlay(over: Intervals | None, under: Intervals | None) -> Intervals | None:
    if over is None or under is None:
        return over or under
    return Intervals(*np.where(over.mask, over, under))


@dataclass(frozen=True, eq=False)
class ColumnRules:
    """The rules of each column. They apply to new rows too."""

    step: np.ndarray  # (d,) of rounding; 0 where values count as exact
    offset: np.ndarray  # a value that rounding can give
    low: np.ndarray  # limits, or infinite
    high: np.ndarray
    two_valued: np.ndarray  # 1 where `low` and `high` are the only values

    @classmethod
    def exact(cls, d: int) -> "ColumnRules":
        return cls(np.zeros(d), np.zeros(d), np.full(d, -np.inf), np.full(d, np.inf), np.zeros(d))

    def clear(self, column: int) -> None:
        for name, value in vars(ColumnRules.exact(1)).items():
            getattr(self, name)[column] = value[0]

    @property
    def is_exact(self) -> bool:
        return not (self.step.any() or np.isfinite([self.low, self.high]).any())

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """What is below the first reads as `low`, and what is above the second as `high`."""
        half = np.where(self.two_valued, self.high - self.low, self.step) / 2
        return self.low + half, self.high - half

    def _sides(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        floor, ceiling = self._edges()
        below = x <= floor
        return below, ~below & (x >= ceiling)

    def intervals(self, x: np.ndarray) -> Intervals | None:
        (floor, ceiling), (below, above) = self._edges(), self._sides(x)
        half = np.where(self.step > 0, self.step / 2, np.nan)
        found = Intervals(
            np.where(below, -np.inf, np.where(above, ceiling, x - half)),
            np.where(above, np.inf, np.where(below, floor, x + half)),
        )
        return found if found.mask.any() else None

    def record(self, x: np.ndarray) -> np.ndarray:
        """True values, as they would have been written down."""
        step = np.where(self.step > 0, self.step, 1.0)
        rounded = np.where(self.step > 0, self.offset + step * np.round((x - self.offset) / step), x)
        below, above = self._sides(x)
        return np.where(below, self.low, np.where(above, self.high, rounded))


def _read_pair(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    if isinstance(pair, str):
        raise ValueError
    low, high = pair
    low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    if not low < high:
        raise ValueError
    return low, high


def read_limits(limits: Any, table: Table) -> list[tuple[float, float] | None]:
    """Each column's (low, high), or None where they are to be found."""
    d = len(table.columns)
    if isinstance(limits, dict):
        if unknown := [name for name in limits if str(name) not in table.columns]:
            raise ValueError(f"limits names the unknown columns {unknown}; there are {list(table.columns)}.")
        by_name = {str(name): pair for name, pair in limits.items()}
        pairs = [by_name.get(name, "auto") for name in table.columns]
    elif isinstance(limits, list | tuple | np.ndarray) and any(
        isinstance(each, list | tuple | np.ndarray) for each in limits
    ):
        pairs = list(limits)
    else:
        pairs = [limits] * d
    try:
        return [
            None if isinstance(pair, str) and pair == "auto" else _read_pair(pair)
            for pair, _ in zip(pairs, range(d), strict=True)
        ]
    except (TypeError, ValueError):
        raise ValueError(
            f'limits must be "auto", None, (low, high) with low below high and None for an open end, or such a pair '
            f"for each of the {d} columns, in a list or by name; got {limits!r}."
        ) from None
