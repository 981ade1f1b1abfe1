"""A command's file, and the columns of it to cluster."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from mixzoo.cli.arguments import READING_FLAGS
from mixzoo.cli.kinds import choose_with_categories
from mixzoo.tables.contents import Contents
from mixzoo.tables.options import checked_options
from mixzoo.tables.read import read_contents

_NAMED = 40  # columns


def read_file(path: Path, arguments: Namespace, log: TextIO) -> Contents:
    flags = {name: getattr(arguments, name) for name in READING_FLAGS if getattr(arguments, name) is not None}
    contents = read_contents(path, checked_options(**flags))
    for note in contents.typed.attrs["notes"]:
        print(f"Note: {note}", file=log)
    return contents


def labels_in(contents: Contents, column: str) -> np.ndarray:
    """-1 marks an unknown label, however it is written."""
    is_known = ~contents.typed[[column]].isin([-1, "-1"])
    return Contents(contents.typed[[column]].where(is_known), contents.written).names_in(column)


def measurements(
    table: pd.DataFrame,
    columns: list[str] | None,
    roles: Mapping[str, str | None],
    arguments: Namespace,
    *,
    known: Sequence[str] = (),
) -> pd.DataFrame:
    """`roles` are the columns that flags give another use, by flag. Those in `known` may be a design's instead."""
    taken = {flag: name for flag, name in roles.items() if name is not None}
    for flag, name in taken.items():
        if name not in table.columns:
            raise ValueError(
                f"{flag} names the column {name!r}, but the file has: {', '.join(table.columns)}."
            )
    data, left_out = choose_with_categories(
        table, columns, arguments.categorical, [*taken.values(), *(name for name in known if name in table)]
    )
    rest = f" and {data.shape[1] - _NAMED:,} more" * (data.shape[1] > _NAMED)
    print(f"Clustering {data.notna().any(axis=1).sum():,} rows on: {', '.join(data.columns[:_NAMED])}{rest}")
    for name, reason in left_out.items():
        print(f"Left out {name}: {reason}")
    return data
