"""Columns that were not clustered, to be shown beside those that were."""

from typing import Any

import numpy as np
import pandas as pd

from mixzoo.models.row_data import Alignment
from mixzoo.models.spec import Spec
from mixzoo.models.table import as_table
from mixzoo.results.verdict import issue_warnings


def read_other_columns(spec: Spec, values: Any) -> pd.DataFrame:
    """By row of the fit. A clustered column among them is left out, or told apart if its values differ."""
    if values is None:
        return pd.DataFrame(index=range(spec.n))
    given = spec.counts.table if spec.counts else spec.table
    align = Alignment(given)
    table = as_table(align(values, "values"))
    if len(table.values) != len(given.values):
        raise ValueError(
            f"values has {len(table.values):,} rows, and needs the data's {len(given.values):,}."
        )
    issue_warnings(align.cautions)
    columns = {}
    for name, column in zip(table.columns, table.values.T, strict=True):
        if name not in given.columns:
            columns[name] = column
        elif not np.array_equal(column, given.values[:, given.columns.index(name)], equal_nan=True):
            columns[f"{name} (values)"] = column
    frame = pd.DataFrame(columns, range(len(table.values)))
    return frame.loc[frame.index.repeat(spec.counts.values)].reset_index(drop=True) if spec.counts else frame
