"""Where results go, and what goes out beside them."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from mixzoo.tables.contents import Contents
from mixzoo.tables.folder import ResultsFolder


def results_folder(
    arguments: Namespace, sources: list[Path], names: Iterable[str], resumable: Iterable[str] = ()
) -> ResultsFolder:
    path = arguments.out or Path(f"{sources[0].stem if len(sources) == 1 else 'samples'}_mixzoo")
    return ResultsFolder(
        path,
        names,
        force=arguments.force,
        sources=[*sources, *filter(None, [arguments.design])],
        request=arguments.command_line,
        resumable=resumable,
    )


def beside_identifiers(contents: Contents, data: pd.DataFrame, assignments: pd.DataFrame) -> pd.DataFrame:
    """The assignments in file order, after the columns that were not clustered, which identify the rows."""
    kept = contents.written.drop(columns=data.columns, errors="ignore")
    taken = set(assignments.columns) | set(kept.columns)
    clashes = {}
    for name in kept.columns.intersection(assignments.columns):
        clashes[name] = next(
            new for count in range(1, len(taken) + 2) if (new := name + "_input" * count) not in taken
        )
    return pd.concat(
        [kept.rename(columns=clashes).reset_index(drop=True), assignments.reset_index(drop=True)], axis=1
    )
