"""A file's rows, read as those of a saved fit were."""

import json
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.cli.inputs import read_file
from mixzoo.cli.kinds import choose_with_categories
from mixzoo.cytometry.as_fitted import read_as_fitted
from mixzoo.cytometry.choice import passed_over
from mixzoo.cytometry.handing_back import RECIPE
from mixzoo.cytometry.reading import read_by_recipe
from mixzoo.cytometry.recipe import ScalingRecipe
from mixzoo.models.column_names import match_names
from mixzoo.models.table import Table
from mixzoo.tables import choose_columns
from mixzoo.tables.bounds import without_bound_signs
from mixzoo.tables.contents import Contents
from mixzoo.tables.names import listed


def _attributes(answer: Any) -> dict[Any, Any]:
    return (answer if isinstance(answer, Fit) else answer.fit).idata.attrs


def _named_as_fitted(contents: Contents, fitted: Table, log: TextIO) -> Contents:
    matches = match_names(fitted.all_columns, contents.typed.columns) if fitted.named else {}
    renamed = {own: name for name, own in matches.items() if own != name}
    if renamed:
        print(f"Note: Read {listed([*renamed], 6)} as the fit's {listed([*renamed.values()], 6)}.", file=log)
    return Contents(*(table.rename(columns=renamed) for table in contents))


def read_like_fit(
    path: Path, answer: Any, arguments: Namespace, set_aside: Collection[str], log: TextIO
) -> tuple[Contents, pd.DataFrame]:
    """All of the file, and the columns that were fitted."""
    fitted = view_of(answer).spec.table
    events = read_as_fitted(path, _attributes(answer), fitted)
    for note in () if events is None else events.attrs["notes"]:
        print(f"Note: {note}", file=log)
    contents = read_file(path, arguments, log) if events is None else Contents(events, events)
    table = (contents := _named_as_fitted(contents, fitted, log)).typed
    by_name = fitted.named or set(fitted.all_columns) <= set(table.columns)
    taken = [] if by_name else [name for name in set_aside if name in table]
    columns, categories = fitted.all_columns if by_name else None, [each.name for each in fitted.categorical]
    return contents, choose_with_categories(table, columns, categories, taken)[0]


def other_markers(path: Path, answer: Any) -> pd.DataFrame:
    """Those of an FCS file that `mixzoo cluster` would take, had --columns not left them out."""
    recipe, clustered = (
        ScalingRecipe(**json.loads(_attributes(answer)[RECIPE])),
        view_of(answer).spec.table.columns,
    )
    events, channels, _ = read_by_recipe(path, recipe, clustered)
    return events.drop(columns=[*passed_over(channels), *clustered], errors="ignore")


def other_measurements(table: pd.DataFrame, taken: Collection[str]) -> pd.DataFrame:
    """Likewise, of a table."""
    numbers = without_bound_signs(table, ()).drop(columns=[*taken], errors="ignore").select_dtypes("number")
    try:
        return choose_columns(numbers)[0]
    except ValueError:  # none is a measurement
        return numbers[[]]
