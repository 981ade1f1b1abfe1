"""Cells such as `<0.5` and `>1000`, which bound a measurement."""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from .cells import BOUND_SIGN, is_number

_WITH_TEXT = ("string", "mixed", "mixed-integer")  # the last two where several files were stacked


def _text(column: pd.Series) -> pd.Series:
    return column.map(str, na_action="ignore").str.strip()


def _signs(column: pd.Series) -> pd.Series:
    """Each cell's sign, or NaN."""
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) not in _WITH_TEXT:
        return pd.Series(np.nan, column.index, object)
    return _text(column).str.extract(f"({BOUND_SIGN})(?=[-+.0-9])")[0].str[0]


def without_bound_signs(frame: pd.DataFrame, named: Collection[Hashable] = ()) -> pd.DataFrame:
    """For `choose_columns`. A column of nothing but bounds, as age groups are, stays text unless it is `named`."""
    frame = frame.copy(deep=False)
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place]
        signed = _signs(column).notna()
        if signed.any() and (name in named or any(map(is_number, _text(column)[~signed].dropna()))):
            frame.isetitem(place, _text(column).str.replace(BOUND_SIGN + "(?=[-+.0-9])", "", regex=True))
    return frame


def read_bounds(frame: pd.DataFrame, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray] | None:
    """The option `bounds`, for the columns that were chosen from `without_bound_signs(frame)`."""
    data = data.select_dtypes("number")
    signs = pd.DataFrame({name: _signs(frame[name]).to_numpy() for name in data.columns})
    if signs.isna().all(axis=None):
        return None
    lower, upper = (np.where(signs.isin(marks), data, np.nan) for marks in ([">", "≥"], ["<", "≤"]))
    return lower, upper
