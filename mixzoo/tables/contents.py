"""A file's table twice over: typed for computing, and as written for handing back."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd


def _number_spelt(cell: str) -> int | float | None:
    """The number that Python prints as this very text."""
    for kind in (int, float):
        try:
            if repr(number := kind(cell)) == cell:
                return number
        except ValueError:
            continue
    return None


class Contents(NamedTuple):
    typed: pd.DataFrame
    written: pd.DataFrame  # each cell's text; or its stored value, where the format has types

    def without_written(self, columns: pd.Index) -> "Contents":
        """To free the text of columns that do not go back out."""
        return Contents(self.typed, self.written.drop(columns=columns))

    def names_in(self, column: Hashable) -> np.ndarray:
        """A column that names samples or groups, with None where missing.

        The names are numbers only if that loses nothing: 1.10 is not 1.1.
        """
        codes, cells = pd.factorize(self.written[column].astype(object).where(self.typed[column].notna()))
        names = cells.tolist()
        numbers = [_number_spelt(cell) if isinstance(cell, str) else cell for cell in names]
        if None not in numbers and len(set(numbers)) == len(names):
            names = numbers
        return pd.Series([*names, None], dtype=object).to_numpy()[codes]
