"""The columns to cluster, when some are not plain measurements."""

from collections.abc import Collection, Sequence

import pandas as pd

from mixzoo.models.categories import holds_categories
from mixzoo.tables import choose_columns
from mixzoo.tables.bounds import without_bound_signs
from mixzoo.tables.names import listed


def choose_with_categories(
    table: pd.DataFrame,
    columns: Sequence[str] | None,
    categorical: Sequence[str],
    exclude: Collection[str] = (),
) -> tuple[pd.DataFrame, dict[str, str]]:
    """As `choose_columns`. Those in `categorical`, and text among `columns`, come back as `pd.Categorical`."""
    if unknown := [name for name in categorical if name not in table.columns]:
        raise ValueError(f"There is no column {listed(unknown)}. The columns are {listed(list(table), 100)}.")
    text = [name for name in columns or () if name in table.columns and holds_categories(table[name])]
    categories = list(dict.fromkeys([*categorical, *text]))
    for name in categories:
        if name in exclude:
            raise ValueError(f"Column {name!r} has another use too, so it cannot be clustered as categories.")
    numbers = None if columns is None else [name for name in columns if name not in categories]
    table, given = without_bound_signs(table, numbers or ()), table
    data, left_out = choose_columns(table, numbers, [*exclude, *categories], may_be_empty=bool(categories))
    if not categories:
        return data, left_out
    order = list(dict.fromkeys([*(table.columns if columns is None else columns), *categories]))
    data = pd.concat([data, given[categories].astype("category")], axis=1)
    return data[[name for name in order if name in data]], left_out


def categories_in(data: pd.DataFrame) -> list[str]:
    return list(data.select_dtypes("category"))
