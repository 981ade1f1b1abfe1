"""Where results go, checked before any work is done."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd


def claim(folder: Path, names: Iterable[str], force: bool, source: Path) -> None:
    """Make sure that the named results can be written into the folder, and that nothing is lost if they are."""
    targets = [folder / name for name in names]
    for target in targets:
        if target.exists() and target.samefile(source):
            raise ValueError(f"The results would replace the input, {str(source)!r}. Choose another --out.")
        if target.is_dir():
            raise ValueError(f"{str(target)!r} is a folder, where a file must go. Choose another --out.")
        if target.exists() and not force:
            raise ValueError(f"{str(target)!r} exists. Add --force to replace it, or choose another --out.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {str(folder)!r} ({error.strerror}). Choose another --out."
        ) from None


def beside_identifiers(table: pd.DataFrame, used: Iterable[str], assignments: pd.DataFrame) -> pd.DataFrame:
    """The assignments in file order, after the columns that were not clustered, which identify the rows."""
    kept = table.drop(columns=list(used))
    if not isinstance(table.index, pd.RangeIndex):
        kept = kept.reset_index(names=table.index.name or "row_name", allow_duplicates=True)
    taken = set(assignments.columns) | set(kept.columns)
    clashes = {}
    for name in kept.columns.intersection(assignments.columns):
        clashes[name] = next(
            new for count in range(1, len(taken) + 2) if (new := name + "_input" * count) not in taken
        )
    return pd.concat(
        [kept.rename(columns=clashes).reset_index(drop=True), assignments.reset_index(drop=True)], axis=1
    )
