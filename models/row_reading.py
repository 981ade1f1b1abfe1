"""A table with the options that go by row, to fit or to predict."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from mixzoo.models.counts import Counts
from mixzoo.models.parts.assembly import ROW_OPTIONS
from mixzoo.models.row_data import Alignment, RowData
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table, as_table


class ReadRows(NamedTuple):
    table: Table
    by_row: RowData
    cautions: list[str]


def row_option_names() -> list[str]:
    return [kind.name for kind in ROW_OPTIONS]


def read_rows(table: Table, options: Mapping[str, Any]) -> ReadRows:
    """All is repeated by any counts."""
    rows, read = Alignment(table), []
    for kind in ROW_OPTIONS:
        if options.get(kind.name) is not None:
            read.append(kind.read(options[kind.name], rows))
            rows.table = read[-1].applied_to(rows.table)
    table, by_row = rows.table, RowData(*read)
    if counts := by_row.get(Counts):
        repeated = counts.rows
        table = replace(table, values=table.values[repeated], index=table.index[repeated])
        by_row = by_row.take(repeated)
    return ReadRows(table, by_row, rows.cautions)


def read_new_rows(spec: Spec, x: Any, options: Mapping[str, Any]) -> ReadRows:
    """With their columns matched to the fitted ones."""
    taken = [
        kind.name
        for kind, part in ROW_OPTIONS.items()
        if kind.for_new_rows and (part is None or spec.by_row.get(kind))
    ]
    for name in options.keys() - set(taken):
        raise TypeError(f"New rows of this fit take no {name!r}, but only: {', '.join(taken)}.")
    for option in spec.by_row:
        if option.for_new_rows and ROW_OPTIONS[type(option)] and options.get(option.name) is None:
            raise ValueError(f"The fit was made with {option.name}=, so new rows need it too.")
    return read_rows(as_table(x, like=spec.table), options)
