"""As many rows from each of several files, where all would be too many to hold."""

import numpy as np
import pandas as pd

MOST_ROWS, FITTED_ROWS = 500_000, 100_000  # of several files together: held whole, and else fitted
_FEWEST_EACH = 300  # rows of a file, by default


class EvenSample:
    """Takes files' tables in turn. Once they pass the limit, each keeps only its share of rows, drawn at random."""

    def __init__(self, files: int, asked: int | None = None, seed: int = 0, allowed: bool = True) -> None:
        self._limit = np.inf if files < 2 or not allowed else asked or MOST_ROWS
        self._each = max(asked // files, 1) if asked else max(FITTED_ROWS // files, _FEWEST_EACH)
        self._seed, self._tables = seed, list[tuple[pd.DataFrame, ...]]()
        self.lengths = list[int]()

    @property
    def whole(self) -> int:
        """The rows of all files if they pass the limit, and else 0."""
        return sum(self.lengths) if sum(self.lengths) > self._limit else 0

    def add(self, *tables: pd.DataFrame) -> None:
        """A file's, which all have its rows."""
        self.lengths.append(len(tables[0]))
        self._tables.append(tables)
        for place, own in enumerate(self._tables if self.whole else ()):
            if len(own[0]) > self._each:
                rows = np.random.default_rng([self._seed, place]).choice(
                    len(own[0]), self._each, replace=False
                )
                self._tables[place] = tuple(table.iloc[np.sort(rows)] for table in own)

    def tables(self, which: int = 0) -> list[pd.DataFrame]:
        return [own[which] for own in self._tables]
