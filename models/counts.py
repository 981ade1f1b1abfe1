"""The `counts=` option. A model is built on the repeated rows, and its answers are folded back onto those given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mixzoo.models.memory import require_memory
from mixzoo.models.row_data import Alignment, RowOption
from mixzoo.models.table import Table

_COPIES = 12  # of the repeated table, across the specification and the chains
_MOST_ROWS_FOR_SHARES = 10_000  # enough to outweigh the priors, however light the lightest row is
_SAMPLING = 'have no posterior. Round them, or use method="em" without edits or custom priors.'
CLUSTERING = "cannot show the valleys between clusters, which are judged on rows. Round them."


@dataclass(frozen=True, eq=False)
class Counts(RowOption):
    """Its arrays go by the rows as given, and not by the model's."""

    name, any_k = "counts", True

    table: Table  # as given
    values: np.ndarray  # (given rows,)

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        given, table = rows(given, cls.name), rows.table
        n, d = len(table.values), len(table.all_columns)
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (n,):
            raise ValueError(f"counts needs one number for each of the {n} rows.")
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
            raise ValueError(f"counts must be 0 or more, but is {values[row]:g} in row {table.index[row]!r}.")
        if not values.any():
            raise ValueError(
                "counts is zero in every row, so there is nothing to fit. Give some row a weight."
            )
        counts = cls(table, values)
        if counts.whole:
            require_memory(
                _COPIES * 8 * values.sum() * d,
                f"A table of {values.sum():,.0f} counted rows",
                'Each is sampled as a row of its own. Scale the counts down: method="em" takes fractions.',
            )
        return counts

    def take(self, rows: np.ndarray | slice) -> Self:
        return self

    def entry(self) -> dict[str, Any]:
        table = self.table
        return {"values": self.values, "cells": table.values, "index": table.index, "codes": table.codes}

    @classmethod
    def restore(cls, entry: Mapping[str, Any], table: Table) -> Self:
        given = replace(table, values=entry["cells"], index=entry["index"], codes=entry.get("codes"))
        return cls(given, entry["values"])

    @property
    def whole(self) -> bool:
        return bool((self.values == np.round(self.values)).all())

    @property
    def repeats(self) -> np.ndarray:
        """How often each given row is in the model. Fractional counts stay weights."""
        return (self.values if self.whole else self.values > 0).astype(np.int64)

    @property
    def rows(self) -> np.ndarray:
        """The given row behind each of the model's."""
        return np.repeat(np.arange(self.values.size), self.repeats)

    @property
    def weights(self) -> np.ndarray | None:
        """Of the model's rows, if they are not all 1."""
        if self.whole:
            return None
        given = self.values[self.values > 0]
        if not self.are_shares:
            return given
        # Shares do not tell how many rows lay behind them, but the lightest was seen at least once.
        shares, most = given / given.sum(), max(given.size, _MOST_ROWS_FOR_SHARES)
        return shares / max(shares.min(), 1 / most)

    @property
    def are_shares(self) -> bool:
        """Taken as they are, they would weigh as one row, and the priors would decide."""
        return not self.whole and bool(self.values.sum() < 2)

    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes and cautions on how many rows fractional counts stand for."""
        if (weights := self.weights) is None:
            return [], []
        meaning = "are shares, and were taken" if self.are_shares else "were taken"
        text = (
            f"The counts sum to {self.values.sum():,.6g}, so they {meaning} for {weights.sum():,.0f} rows. That number "
            "weighs the data against the priors and in the criteria; if it is wrong, scale the counts to the true one."
        )
        return ([], [text]) if self.are_shares or weights.mean() < 0.1 else ([text], [])

    def fold(self, by_row: np.ndarray, unseen: Any) -> np.ndarray:
        """By given row: the value of its first repeat, or from `unseen` for those with a count of 0."""
        repeats = self.repeats
        folded = by_row[np.minimum(repeats.cumsum() - repeats, len(by_row) - 1)]
        folded[repeats == 0] = unseen
        return folded


def refuse_fractions(counts: Counts | None, reason: str = _SAMPLING) -> None:
    if counts and not counts.whole:
        raise ValueError(f"Fractional counts {reason}")
