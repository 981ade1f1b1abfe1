"""Parquet files, whose columns carry their own types."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .contents import Contents
from .names import ROW_NAME, unique_names
from .options import Options


def read_parquet(content: bytes, options: Options, notes: list[str]) -> Contents:
    """The stored table, with a stored pandas index as its first columns."""
    options.allow_only(set(), "a Parquet file")
    try:
        # pandas reads through Arrow's data sets, which refuse repeated names.
        table = pq.ParquetFile(io.BytesIO(content)).read()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"The Parquet file is damaged or cut short ({error}).") from error
    if len(set(table.column_names)) < table.num_columns:
        table = table.rename_columns(unique_names(table.column_names, notes))
    frame = table.to_pandas()
    if frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(drop=True)
    else:
        index_names = [ROW_NAME if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=index_names, allow_duplicates=True)
    written = frame.copy(deep=False)
    for place, name in enumerate(map(str, frame.columns)):
        # With gaps, pandas makes floats of whole numbers, which round the long ones.
        if name in table.column_names and pa.types.is_integer((cells := table[name]).type):
            written.isetitem(place, whole := pd.array(cells, pd.ArrowDtype(cells.type)))
            if frame.dtypes.iloc[place].kind == "f" and (frame.iloc[:, place].abs() >= 2**53).any():
                frame.isetitem(place, whole)
    names = unique_names([str(name) for name in frame.columns], notes)
    return Contents(frame.set_axis(names, axis="columns"), written.set_axis(names, axis="columns"))
