"""The `bounds=` option: cells with an interval of their own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixzoo.models.recording import Intervals
from mixzoo.models.row_data import Alignment, RowData, RowOption
from mixzoo.models.table import Table


def _read_side(side: Any, table: Table) -> np.ndarray:
    if side is None:
        return np.full(table.values.shape, np.nan)
    if isinstance(side, pd.DataFrame | pd.Series):
        side = pd.DataFrame(side).rename(columns=str)
        if len(matches := table.find_columns(side.columns)) == len(table.columns):
            side = side[[*matches.values()]]
        elif table.named and len(table.columns) > 1:
            raise ValueError("its columns differ")
        side = side.to_numpy(float, na_value=np.nan)
    values = np.array(side, float)
    values = values[:, None] if values.ndim == 1 else values
    if values.shape != table.values.shape:
        raise ValueError(f"one has shape {values.shape}")
    return values


@dataclass(frozen=True, eq=False)
class Bounds(RowOption):
    name, for_new_rows, any_k = "bounds", True, True

    lower: np.ndarray  # (n, d) NaN where a cell has no bound at all
    upper: np.ndarray

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        table = rows.table
        sides = [rows(side, cls.name) for side in given] if isinstance(given, Iterable) else given
        try:
            lower, upper = (_read_side(side, table) for side in sides)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"bounds must be (lower, upper), each with the data's shape {table.in_shape(table.values).shape} and "
                f"NaN where a cell has no such bound; but {error}."
            ) from None
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        x = table.values
        wrong = (lower > upper) | (lower == np.inf) | (upper == -np.inf) | (x < lower) | (x > upper)
        for row, column in np.argwhere(wrong)[:1]:
            raise ValueError(
                f"In row {table.index[row]!r} of column {table.columns[column]!r}, the bounds "
                f"{lower[row, column]:g} and {upper[row, column]:g} are reversed, or exclude the value "
                f"{x[row, column]:g}. Correct them, or set the value to NaN."
            )
        return cls(*np.where(np.isfinite(lower) | np.isfinite(upper), [lower, upper], np.nan))

    def applied_to(self, table: Table) -> Table:
        """With a value to show in each bounded cell: its one finite end, or its middle."""
        lower, upper = self.lower, self.upper
        with np.errstate(invalid="ignore"):
            cases = [np.isnan(lower), np.isinf(lower), np.isinf(upper)]
            shown = np.select(cases, [table.values, upper, lower], (lower + upper) / 2)
        return replace(table, values=shown)

    @cached_property
    def intervals(self) -> Intervals | None:
        """Equal bounds make a point."""
        wide = self.lower < self.upper
        return Intervals(*np.where(wide, [self.lower, self.upper], np.nan)) if wide.any() else None


def own_intervals(by_row: RowData) -> Intervals | None:
    return bounds.intervals if (bounds := by_row.get(Bounds)) else None
