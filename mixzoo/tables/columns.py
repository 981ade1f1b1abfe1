"""Choose the columns to cluster, and say why each of the others is left out."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from pandas.api import types

from .cells import MISSING_NUMBERS, is_number
from .header import UNIT
from .names import listed
from .roles import is_cytometry, role_by_name, role_of_numbers
from .values import CODE

PLAIN_NUMBER = r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf))"
DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])(?:\d{1,2}|[A-Za-z]{3})\1\d{1,4}(?:[ T].*)?|\d{1,2}:\d\d.*")
QUANTITY = re.compile(rf"[+-]?[0-9][0-9.,]* ?(?:{UNIT.pattern})")
SAMPLE_CELLS = 1000


def choose_columns(
    frame: pd.DataFrame,
    columns: Iterable[Hashable] | None = None,
    exclude: Iterable[Hashable] = (),
    *,
    may_be_empty: bool = False,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Pick the measurements from a table.

    Parameters
    ----------
    frame
        A table, such as ``read_table`` returns.
    columns
        Exactly the columns to take, in order. By default, every numeric column that is not an
        identifier, a row number, a label or a cytometer's clock.
    exclude
        Columns in use for something else, such as known labels. They are neither taken nor reported.
    may_be_empty
        Whether to return a table of no columns, if none is left.

    Returns
    -------
    data : DataFrame
        The chosen columns as float64, with every row, on the frame's index.
    left_out : dict
        The reason for each column that the default passed over. Empty if ``columns`` is given.

    Raises
    ------
    ValueError
        If a name is unknown, a numeric column holds a stray word, or no column is left.
    """
    if frame.columns.has_duplicates:
        repeated = list(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"Several columns are named {listed(repeated)}. Give each its own name.")
    excluded = _known(frame, exclude)
    chosen: dict[Hashable, np.ndarray] = {}
    left_out: dict[str, str] = {}
    if columns is not None:
        for name in _known(frame, columns):
            if name in excluded or name in chosen:
                use = "is also used for labels or groups" if name in excluded else "is listed twice"
                raise ValueError(f"Column {name!r} {use}. Correct --columns (columns=).")
            chosen[name] = _as_floats(frame[name])
    else:
        cytometry, auxiliary = is_cytometry(frame), frame.attrs.get("auxiliary", {})
        for name in frame.columns.drop(excluded):
            if reason := auxiliary.get(name) or _reason_not_numeric(frame[name]):
                left_out[str(name)] = reason
                continue
            values = _as_floats(frame[name])
            if reason := role_of_numbers(str(name), values[~np.isnan(values)], cytometry):
                left_out[str(name)] = reason
            else:
                chosen[name] = values
    if not (chosen or may_be_empty):
        reasons = "".join(f" {name!r}: {reason}." for name, reason in list(left_out.items())[:10])
        raise ValueError(
            f"There is no numeric column to cluster.{reasons} Name the columns with --columns (columns=), "
            "or check the file's --sep and --decimal."
        )
    data = pd.DataFrame(chosen, index=frame.index)
    if "mixzoo" in frame.attrs:  # from read_fcs: a fit of the choice keeps its limits and its scaling
        data.attrs = {key: frame.attrs[key] for key in ("format", "limits", "mixzoo") if key in frame.attrs}
    return data, left_out


def _known(frame: pd.DataFrame, names: Iterable[Hashable]) -> list[Hashable]:
    wanted: list[Hashable] = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in wanted if name not in frame.columns]:
        raise ValueError(f"There is no column {listed(unknown)}. The columns are {listed(list(frame), 100)}.")
    return wanted


def _is_temporal(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def _opaque_kind(column: pd.Series) -> str | None:
    """What the cells hold, if it has no reading as text."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype):
        return None
    for cell in column.dropna():
        if types.is_list_like(cell):
            return "lists or records"
        if isinstance(cell, bytes) and not (cell.isascii() and cell.decode().isprintable()):
            return "binary data"
    return None


def _written_cells(column: pd.Series) -> pd.Series:
    """The cells that are not missing, as text, indexed by position."""
    cells = column.reset_index(drop=True).dropna().astype(str).str.strip()
    return cells[~cells.str.lower().isin(MISSING_NUMBERS)]


def _reason_not_numeric(column: pd.Series) -> str | None:
    if column.isna().all():
        return "every value is missing"
    if types.is_bool_dtype(column):
        return "true or false values"
    if types.is_numeric_dtype(column):
        return None
    if _is_temporal(column):
        return "dates or times"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories"
    if kind := _opaque_kind(column):
        return kind
    cells = _written_cells(column)
    if cells.empty:
        return "every value is missing"
    sample = cells.iloc[:: max(1, len(cells) // SAMPLE_CELLS)].tolist()
    words = [cell for cell in sample if not is_number(cell)]
    if sum(DATE_OR_TIME.fullmatch(word) is not None for word in words) > len(sample) / 2:
        return "dates or times"
    if sum(QUANTITY.fullmatch(word) is not None for word in words) > len(sample) / 2:
        return f"numbers with a unit, such as {words[0]!r}; to cluster them, move the unit to the header"
    if len(words) == len(sample):
        return "text"
    if role := role_by_name(str(column.name)):
        return role
    if len(words) > len(sample) / 2:
        return f"mostly text, such as {words[0]!r}"
    if cells.str.fullmatch(r"[0-9A-Za-z]+").all() and (codes := cells[cells.str.match(CODE)]).size:
        return f"identifier codes, such as {codes.iloc[0]!r}"
    return None


def _as_floats(column: pd.Series) -> np.ndarray:
    if _is_temporal(column) or types.is_complex_dtype(column):
        raise ValueError(f"Column {column.name!r} holds {column.dtype} values. Convert it to real numbers.")
    if types.is_numeric_dtype(column):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind := _opaque_kind(column):
        raise ValueError(
            f"Column {column.name!r} holds {kind}, not numbers. Leave it out of --columns (columns=)."
        )
    cells = _written_cells(column)
    is_plain = cells.str.fullmatch(PLAIN_NUMBER)
    if not is_plain.all():
        raise _stray_cells(column.name, cells[~is_plain])
    values = np.full(len(column), np.nan)
    values[cells.index] = [float(cell) for cell in cells.tolist()]
    return values


def _stray_cells(name: Hashable, unread: pd.Series) -> ValueError:
    # One word keeps a whole column of "1,5" as text, and it is the word that needs correcting.
    words = unread[[not is_number(cell) for cell in unread.tolist()]]
    strays = words if len(words) else unread
    places = ", ".join(f"{cell[:40]!r} in data row {row + 1}" for row, cell in strays.iloc[:3].items())
    more = f" and {len(strays) - 3} more" if len(strays) > 3 else ""
    remedy = (
        "Correct each, or write NA if it is missing"
        if len(words)
        else "Write the column's numbers in one way, or name their marks with --decimal and --thousands"
    )
    return ValueError(
        f"Column {name!r} has cells that cannot be read as numbers: {places}{more}. {remedy}. "
        "To go without this column, list the others in --columns (columns=)."
    )
