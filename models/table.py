"""Users' data, in any container, as a checked float matrix with names."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from mixzoo.models.categories import MISSING, CategoricalColumn, find_categorical
from mixzoo.models.column_names import match_names
from mixzoo.models.memory import require_memory

_COPIES = 5  # as given, dequantised, declared, standardised, and by column
_MOST_CHANNELS = 4
_LARGEST = 1e100  # a variance, and its square, must not overflow; nor underflow at its inverse


@dataclass(frozen=True, eq=False)
class Table:
    values: np.ndarray  # (n, d) the measurements, NaN where missing
    columns: tuple[str, ...]
    index: pd.Index
    named: bool  # whether the user named the columns
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # that the data's reader stated
    image: tuple[int, ...] = ()  # height and width, if the rows are an image's pixels
    provenance: Mapping[str, Any] = field(default_factory=dict)  # what the reader left in attrs["mixzoo"]
    indexed: bool = True  # whether the rows came with labels, as those of an array do not
    categorical: tuple[CategoricalColumn, ...] = ()
    codes: np.ndarray | None = None  # (n, categorical) each cell's level, or -1
    cautions: tuple[str, ...] = ()  # of categories that a fit never saw

    @property
    def all_columns(self) -> tuple[str, ...]:
        """Measurements and categories, in the order given."""
        names = list(self.columns)
        for column in self.categorical:
            names.insert(column.place, column.name)
        return tuple(names)

    @property
    def blank(self) -> np.ndarray:
        """(n,) the rows with no value."""
        blank = np.isnan(self.values).all(axis=1)
        return blank if self.codes is None else blank & (self.codes == MISSING).all(axis=1)

    @property
    def cells(self) -> np.ndarray:
        """The measurements, then the codes."""
        return self.values if self.codes is None else np.hstack([self.values, self.codes])

    def require_measurements(self, what: str) -> None:
        if not self.columns:
            raise ValueError(f"{what} needs measurements, and every column here is categorical.")

    def take(self, rows: np.ndarray) -> "Table":
        codes = None if self.codes is None else self.codes[rows]
        return replace(self, values=self.values[rows], codes=codes, index=self.index[rows])

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values, self.index, list(self.columns))
        if self.codes is None:
            return frame
        levels = {
            each.name: each.decode(codes) for each, codes in zip(self.categorical, self.codes.T, strict=True)
        }
        return pd.concat([frame, pd.DataFrame(levels, self.index)], axis=1)[list(self.all_columns)]

    def find_columns(self, names: Iterable[str]) -> dict[str, str]:
        """The name among these for each column that has one. A name that the user gave may be in another case."""
        if self.named:
            return match_names(self.all_columns, names)
        available = set(names)
        return {name: name for name in self.all_columns if name in available}

    def in_shape(self, by_row: np.ndarray) -> np.ndarray:
        return by_row.reshape(*self.image, *by_row.shape[1:]) if self.image else by_row


def image_size(data: Any) -> tuple[int, ...]:
    """The height and width of an array of (height, width, channels), and else nothing."""
    shape = data.shape if isinstance(data, np.ndarray | xr.DataArray) else ()
    return shape[:2] if len(shape) == 3 and 1 <= shape[2] <= _MOST_CHANNELS else ()


def _is_one_row(series: pd.Series, like: Table) -> bool:
    """Whether a Series runs across the fit's columns, as `frame.iloc[0]` does, rather than down one."""
    # Whole numbers may label rows or columns, so they decide nothing.
    if series.index.inferred_type != "integer" and like.find_columns(map(str, series.index)):
        return True
    is_a_column = isinstance(series.name, str) and bool(like.find_columns([series.name]))
    return len(series) == len(like.all_columns) > 1 and not is_a_column


def _not_a_table(data: Any, shape: tuple[int, ...]) -> ValueError:
    if not shape:
        found = f"is a single {type(data).__name__}. Give an array, a DataFrame or a list of rows."
    else:
        found = f"has shape {shape}. Give one row per observation, or an image of (height, width, 1 to 4 channels)."
    return ValueError(f"The data must be a table of rows and columns, but {found}")


def _as_frame(data: Any, like: Table | None) -> pd.DataFrame:
    if sparse.issparse(data):
        raise TypeError("Sparse data is not supported; convert it with data.toarray().")
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"Expected numbers, not the text {data!r}. Read a file with mixzoo.read_table(path).")
    if hasattr(data, "obs") and hasattr(data, "to_df"):  # AnnData, whose matrix may be sparse
        rows, columns = data.shape
        remedy = "Choose some columns, as in adata[:, markers], or pass adata.obsm['X_pca']."
        require_memory(_COPIES * 8 * rows * columns, f"An AnnData of {rows:,} x {columns:,}", remedy)
        if (matrix := data.X) is None:
            raise ValueError("The AnnData has no X. Pass adata.to_df(layer), or an entry of adata.obsm.")
        if hasattr(matrix, "to_memory"):  # sparse, and still on disk
            matrix = matrix.to_memory()
        cells = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
        return pd.DataFrame(cells, data.obs_names, data.var_names)
    if isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        data = data.to_pandas()
    if isinstance(data, pd.Series) and like is not None and _is_one_row(data, like):
        return data.to_frame().T
    if isinstance(data, pd.DataFrame | pd.Series):
        return pd.DataFrame(data)
    if isinstance(data, dict):
        return pd.DataFrame([data] if all(map(pd.api.types.is_scalar, data.values())) else data)
    if isinstance(data, list) and all(isinstance(row, Mapping) for row in data):
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):  # Polars and Arrow
        return pd.DataFrame(data.to_pandas())
    if hasattr(type(data), "collect"):  # Polars' lazy frames
        raise TypeError(f"A {type(data).__name__} is a query, and holds no rows yet. Pass data.collect().")
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(
            "The rows of the data have different lengths; give every row every column."
        ) from None
    if array.ndim not in (1, 2):
        raise _not_a_table(data, array.shape)
    return pd.DataFrame(array if array.dtype.kind not in "US" else np.asarray(data, object), copy=False)


def _as_numbers(name: str, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "cmM":
        raise TypeError(
            f"Column {name!r} holds {column.dtype} values. Convert it to real numbers, or leave it out."
        )
    if column.dtype.kind not in "biuf":
        cells = column.astype(object)
        unreadable = (cells.notna() & pd.to_numeric(cells, errors="coerce").isna()).to_numpy()
        if unreadable.any():
            row = int(unreadable.argmax())
            raise ValueError(
                f"Column {name!r} holds text or another non-number: {cells.iloc[row]!r} in row "
                f"{column.index[row]!r}. Correct the cell, or leave the column out."
            )
        column = pd.to_numeric(cells)
    values = column.to_numpy(float, na_value=np.nan)
    too_large = np.abs(values) > _LARGEST
    if too_large.any():
        row = int(too_large.argmax())
        raise ValueError(
            f"Column {name!r} has an infinite or huge value, {values[row]:g}, in row {column.index[row]!r}. "
            "Correct it, or set it to NaN to treat it as missing."
        )
    return values


def refuse_tiny_columns(table: Table) -> None:
    sizes = np.nanmax(np.abs(table.values), axis=0, initial=0.0)
    for place in np.flatnonzero((sizes > 0) & (sizes < 1 / _LARGEST))[:1]:
        raise ValueError(
            f"Column {table.columns[place]!r} has only tiny values, up to {sizes[place]:g}, whose variance cannot "
            "be stored. Multiply it by a power of ten."
        )


def _names(frame: pd.DataFrame) -> tuple[tuple[str, ...], bool]:
    named = list(frame.columns) != list(range(frame.shape[1]))
    return tuple(str(name) if named else f"x{name}" for name in frame.columns), named


def as_table(data: Any, like: Table | None = None, categorical: Any = "auto") -> Table:
    """With `like`, the columns are matched to that table's: by name if both have names, else by position."""
    if isinstance(data, Table):
        return data
    if hasattr(data, "getbands"):  # Pillow's
        data = np.atleast_3d(data)
    image = image_size(data)
    frame = _as_frame(np.asanyarray(data).reshape(-1, data.shape[2]) if image else data, like)
    if frame.shape[0] == 0 or frame.shape[1] == 0:
        raise ValueError(
            f"The data has no {'rows' if frame.shape[0] == 0 else 'columns'}; there is nothing to fit."
        )
    columns, named = _names(frame)
    repeated = [name for name, count in Counter(columns).items() if count > 1]
    if repeated:
        raise ValueError(f"More than one column is named {repeated[0]!r}; rename or drop one.")
    if like is not None:
        frame, columns = _match_columns(frame, columns, named, like), like.all_columns
    require_memory(
        _COPIES * 8 * frame.size,
        f"A table of {frame.shape[0]:,} x {frame.shape[1]:,}",
        "Fit a sample of the rows, then predict the rest in parts.",
    )
    kinds = find_categorical(frame, columns, categorical) if like is None else like.categorical
    coded = [kind.encode(frame.iloc[:, kind.place]) for kind in kinds]
    measured = np.delete(np.arange(len(columns)), [kind.place for kind in kinds])
    values, columns = np.empty((len(frame), measured.size)), tuple(columns[place] for place in measured)
    for place, name in enumerate(columns):
        values[:, place] = _as_numbers(name, frame.iloc[:, measured[place]])
    indexed = isinstance(data, pd.DataFrame | pd.Series) or not isinstance(frame.index, pd.RangeIndex)
    provenance = data.attrs.get("mixzoo", {}) if isinstance(data, pd.DataFrame) else {}
    return Table(
        values,
        columns,
        frame.index,
        named,
        _stated_limits(data, columns, values),
        image,
        provenance,
        indexed,
        categorical=kinds,
        codes=np.column_stack([codes for codes, _ in coded]) if kinds else None,
        cautions=tuple(caution for _, cautions in coded for caution in cautions),
    )


def table_for(data: Any, options: Mapping[str, Any]) -> Table:
    """The data, as a model with these options reads it."""
    return as_table(data, categorical=options.get("categorical", "auto"))


def _stated_limits(data: Any, columns: tuple[str, ...], values: np.ndarray) -> dict[str, tuple[float, float]]:
    """Those in `read_fcs`'s attrs. As attrs outlive arithmetic, a limit counts only while some row lies on it."""
    stated = (
        data.attrs.get("limits", {})
        if isinstance(data, pd.DataFrame) and data.attrs.get("format") == "fcs"
        else {}
    )
    found = {}
    for name, column in zip(columns, values.T, strict=True):
        if name in stated:
            low, high = (end if end is not None and (column == end).any() else None for end in stated[name])
            found[name] = -np.inf if low is None else low, np.inf if high is None else high
    return found


def _match_columns(frame: pd.DataFrame, columns: tuple[str, ...], named: bool, like: Table) -> pd.DataFrame:
    matches = like.find_columns(columns)
    absent = [name for name in like.all_columns if name not in matches]
    if named and not absent:
        return frame.iloc[:, pd.Index(columns).get_indexer(pd.Index(matches.values()))]
    if named and like.named:
        raise ValueError(f"The new data lacks the columns {absent}. The fit needs {list(like.all_columns)}.")
    if len(columns) != len(like.all_columns):
        raise ValueError(
            f"The new data has {len(columns)} columns, but the fit needs {len(like.all_columns)}: "
            f"{list(like.all_columns)}. Give a single row as [[...]]."
        )
    return frame
