"""Columns whose values are categories: which they are, and each cell's code."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.column_names import match_names

MISSING = -1  # the code of a blank cell
_NUMBER = re.compile(r"\s*[<>]?=?\s*[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*%?\s*")  # as people write one
_DISTINCT_IF_NAMED = 20  # values, which a column that the user named may have however few the rows are
_SHOWN = 5


def _plain(value: Any) -> Any:
    """As a saved fit keeps it. A blank makes whole numbers floats, so 1.0 is 1."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)


def _listed(values: Sequence[Any]) -> str:
    rest = f" and {len(values) - _SHOWN} more" * (len(values) > _SHOWN)
    return ", ".join(map(repr, values[:_SHOWN])) + rest


def _distinct(cells: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each cell's place among the values, or -1. Empty text has the value None."""
    places, values = pd.factorize(cells)
    return places, [_plain(value) if str(value).strip() else None for value in values]


@dataclass(frozen=True)
class CategoricalColumn:
    name: str
    levels: tuple[Any, ...]
    ordered: bool
    place: int  # among all the columns, as they were given

    def encode(self, cells: pd.Series) -> tuple[np.ndarray, list[str]]:
        """The codes, and a caution if some cells have none of the levels."""
        known = {str(level): code for code, level in enumerate(self.levels)}
        places, values = _distinct(cells)
        codes = [MISSING if value is None else known.get(str(value), MISSING) for value in values]
        unseen = [value for value in values if value is not None and str(value) not in known]
        caution = (
            f"Column {self.name!r} has categories that the fit never saw, which count as missing: "
            f"{_listed(unseen)}. It knows {_listed(self.levels)}."
        )
        return np.array([*codes, MISSING], np.int32)[places], [caution] if unseen else []

    def decode(self, codes: np.ndarray) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, pd.Index(self.levels), self.ordered)

    @property
    def cautions(self) -> list[str]:
        spellings: dict[str, list[Any]] = {}
        for level in self.levels:
            plain = unicodedata.normalize("NFKC", str(level)).casefold()
            spellings.setdefault("".join(plain.split()), []).append(level)
        alike = "; ".join(_listed(each) for each in spellings.values() if len(each) > 1)
        caution = (
            f"Column {self.name!r} has categories that differ only by case, spaces or encoding: {alike}. "
            "They were kept apart; if they mean the same, spell them alike."
        )
        return [caution] if alike else []


def holds_categories(cells: pd.Series) -> bool:
    """Numbers do not, even as text or with some typos."""
    if cells.dtype.kind not in "OUS":
        return False
    try:
        counts = cells.value_counts().loc[lambda counts: counts > 0]
    except TypeError:  # lists, which the reader of numbers names
        return False
    values = pd.Series(counts.index.astype(object))
    numbers = pd.to_numeric(values, errors="coerce").notna().to_numpy()
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return not numbers.all()
    texts = [value if isinstance(value, str) else "" for value in values]
    words = np.array([bool(text.strip()) and not _NUMBER.fullmatch(text) for text in texts], bool) & ~numbers
    blank = np.array([isinstance(value, str) and not value.strip() for value in values], bool)
    return bool(counts[words].sum() > counts[~words & ~blank].sum())


def _describe(name: str, cells: pd.Series, place: int, named: bool) -> CategoricalColumn:
    places, values = _distinct(cells)
    used = {str(value): value for value in values if value is not None}
    written = np.array([*(value is not None for value in values), False])[places].sum()
    if not used:
        raise ValueError(f"Column {name!r} has no values at all; leave it out.")
    if len(used) > max(written / 2, _DISTINCT_IF_NAMED if named else 1):
        remedy = (
            ""
            if named or len(used) > _DISTINCT_IF_NAMED
            else " If they are categories, list it in categorical=."
        )
        raise ValueError(
            f"Column {name!r} holds text or codes that mostly differ from row to row ({len(used):,} values in "
            f"{written:,} rows, such as {next(iter(used.values()))!r}), as identifiers and free text do. "
            f"Leave it out, or make it the index.{remedy}"
        )
    if isinstance(cells.dtype, pd.CategoricalDtype):
        stated = dict.fromkeys(str(_plain(level)) for level in cells.dtype.categories)
        levels = tuple(used[text] for text in stated if text in used)
        return CategoricalColumn(name, levels, bool(cells.dtype.ordered), place)
    levels = tuple(sorted(used.values(), key=lambda level: (isinstance(level, str), level)))
    return CategoricalColumn(name, levels, False, place)


def find_categorical(
    frame: pd.DataFrame, names: Sequence[str], categorical: Any
) -> tuple[CategoricalColumn, ...]:
    """`names` are those of the frame's columns, and `categorical` is the user's option."""
    if automatic := isinstance(categorical, str) and categorical == "auto":
        places = [place for place, kind in enumerate(frame.dtypes) if kind.kind in "OUS"]
        places = [place for place in places if holds_categories(frame.iloc[:, place])]
    else:
        wanted = [] if categorical is None else [categorical] if isinstance(categorical, str) else categorical
        if not isinstance(wanted, Iterable) or isinstance(wanted, dict):
            raise TypeError(f'categorical must be "auto" or a list of column names; got {categorical!r}.')
        labels = dict(zip(frame.columns, names, strict=True))
        wanted = [labels.get(name, str(name)) for name in wanted]
        found = match_names(wanted, names)
        if absent := [name for name in wanted if name not in found]:
            raise ValueError(f"categorical names {_listed(absent)}, but the columns are {_listed(names)}.")
        places = sorted({names.index(name) for name in found.values()})
    return tuple(_describe(names[place], frame.iloc[:, place], place, not automatic) for place in places)
