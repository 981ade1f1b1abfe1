"""Tables of covariates: numbers as they are, and text as indicator columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from mixzoo.models.row_data import Alignment, RowOption
from mixzoo.models.row_groups import level_name

_DEPENDENT = 1e-6  # the spread, in its own standard deviations, that other terms leave of a term


def _as_frame(given: Any, name: str, n: int) -> pd.DataFrame:
    if isinstance(given, pd.Series):
        given = given.to_frame("covariate" if given.name is None else given.name)
    try:
        frame = pd.DataFrame(
            given if isinstance(given, pd.DataFrame | dict) else pd.DataFrame(given).add_prefix("c")
        )
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if len(frame) != n or frame.empty:
        raise ValueError(
            f"{name} needs a table with a row for each of the {n} rows, such as columns of a DataFrame."
        )
    if len({*map(str, frame.columns)}) < frame.shape[1]:
        raise ValueError(f"{name} has two columns of one name. Give each covariate once.")
    return frame.infer_objects()


def _read_column(column: pd.Series, what: str, index: pd.Index) -> tuple[np.ndarray, tuple[str, ...]]:
    """Its numbers; or its codes, and the levels in category order or else that of first appearance."""
    if column.dtype.kind in "mM":
        raise ValueError(f"{what} holds times. Give them as numbers, such as days, or as text.")
    if column.dtype.kind in "biuf":
        values, levels = column.to_numpy(float, na_value=np.nan), []
    else:
        codes, found = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
        values, levels = np.where(codes < 0, np.nan, codes), found.tolist()
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(
            f"{what} is missing or infinite in row {index[row]!r}. Fill it in, or leave that row out."
        )
    return values, tuple(map(level_name, levels))


def first_dependent(terms: np.ndarray) -> int | None:
    """The first of these standardised columns that those before it determine."""
    left = np.zeros(terms.shape[1])
    left[: len(terms)] = np.abs(np.diag(np.linalg.qr(terms, "r")))
    return next(iter(np.flatnonzero(left < _DEPENDENT * np.sqrt(len(terms))).tolist()), None)


@dataclass(frozen=True, eq=False)
class Covariates(RowOption):
    """A covariate gives one term of a regression, or one for each level of its text but the first."""

    for_new_rows = True

    values: np.ndarray  # (n, covariates) numbers, or the codes of levels
    names: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]  # none for numbers

    @classmethod
    def read(cls, given: Any, rows: Alignment) -> Self:
        frame, index = _as_frame(rows(given, cls.name), cls.name, len(rows.table.values)), rows.table.index
        read = [_read_column(column, f"{name!r} in {cls.name}", index) for name, column in frame.items()]
        values, levels = zip(*read, strict=True)
        return cls(np.column_stack(values), tuple(map(str, frame.columns)), levels)

    @property
    def term_names(self) -> list[str]:
        pairs = zip(self.names, self.levels, strict=True)
        return [
            term
            for name, own in pairs
            for term in ([f"{name}={each}" for each in own[1:]] if own else [name])
        ]

    @property
    def owners(self) -> np.ndarray:
        """(terms,) each one's covariate."""
        return np.repeat(range(len(self.names)), [len(own) - 1 if own else 1 for own in self.levels])

    @property
    def terms(self) -> np.ndarray:
        """(n, terms)"""
        pairs = zip(self.values.T, self.levels, strict=True)
        return np.hstack(
            [x[:, None] == np.arange(1, len(own)) if own else x[:, None] for x, own in pairs], dtype=float
        )

    @cached_property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each term's mean and standard deviation."""
        terms = self.terms
        return terms.mean(axis=0), terms.std(axis=0)

    def standardised(self, fitted: Self | None = None) -> np.ndarray:
        """The terms, in their own units or in those of the fitted rows."""
        centre, spread = (fitted or self).units
        return (self.terms - centre) / spread

    def check(self) -> None:
        """That each term has a slope to estimate."""
        for name, x, levels in zip(self.names, self.values.T, self.levels, strict=True):
            if np.ptp(x) == 0:
                raise ValueError(f"{name!r} in {self.name} is constant, so it has no effect. Leave it out.")
            if len(levels) > len(x) / 2:
                raise ValueError(
                    f"{name!r} in {self.name} is text with {len(levels):,} levels in {len(x):,} rows. If it holds "
                    "numbers, correct those that are not; if it names the rows, leave it out."
                )
        if (place := first_dependent(self.standardised())) is not None:
            raise ValueError(
                f"{self.term_names[place]!r} in {self.name} is collinear with the covariates before it, so their "
                "effects cannot be told apart. Leave one out."
            )

    def _recoded(self, place: int, name: str, levels: tuple[str, ...]) -> np.ndarray:
        x, own = self.values[:, place], self.levels[place]
        if not levels:
            if own:
                raise ValueError(
                    f"{name!r} in {self.name} was fitted as numbers, but holds text such as {own[0]!r}."
                )
            return x
        found, codes = np.unique(x, return_inverse=True)
        given = [own[int(each)] if own else level_name(each) for each in found.tolist()]
        for level in (level for level in given if level not in levels):
            raise ValueError(
                f"{name!r} in {self.name} has the level {level!r}, which the fit has not seen, and so has no effect "
                f"for. Its levels are: {', '.join(levels)}."
            )
        return np.array([levels.index(level) for level in given], float)[codes]

    def matched_to(self, fitted: Self) -> Self:
        """By name; or by position, if either came without names."""
        unnamed = ("covariate",), tuple(f"c{place}" for place in range(len(self.names)))
        by_position = len(self.names) == len(fitted.names) and (
            self.names in unnamed or fitted.names in unnamed
        )
        names = fitted.names if by_position else self.names
        for name in (name for name in fitted.names if name not in names):
            raise ValueError(f"{self.name} lacks {name!r}. The fit was made with: {', '.join(fitted.names)}.")
        pairs = zip(fitted.names, fitted.levels, strict=True)
        return replace(
            fitted, values=np.column_stack([self._recoded(names.index(a), a, b) for a, b in pairs])
        )
