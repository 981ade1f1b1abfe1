"""Write files whole or not at all, and CSV that a spreadsheet does not run as formulas."""

import errno
import glob
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

_LONG = 200_000  # rows, beyond which pandas is too slow
# Patterns for Python or Arrow. A number, or signs alone such as the no-call allele "-", compute nothing.
_FORMULA_START = r"[-=+@\t\r]"
_INERT = r"[-+](?:[-+/. ]*|[0-9., ]+(?:[eE][+-]?[0-9]+)?%?|(?i:inf|nan))"
_NO_ROOM = {
    errno.ENOSPC: "the disk is full. Free some space",
    errno.EDQUOT: "your disk quota is used up. Free some space",
    errno.EFBIG: "it is larger than a file may be here. Raise the limit (ulimit -f)",
}
_TOKEN_BYTES = 6


def _temporary_name(target: Path, token: str) -> str:
    return f".{target.stem[:40]}.{token}.tmp{target.suffix}"


def remove_temporaries(path: Path) -> None:
    """Those that a process left when it was killed while writing `path`."""
    target = path.resolve()
    pattern = glob.escape(_temporary_name(target, "/")).replace("/", "[0-9a-f]" * 2 * _TOKEN_BYTES)
    for temporary in target.parent.glob(pattern):
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write, which replaces ``path`` on success and is removed on failure.

    The yielded path lies beside ``path``, has the same suffix, and does not exist yet.
    """
    given = Path(path).expanduser()
    if given.is_dir():
        raise ValueError(f"Cannot write {given}: it is a folder. Name a file.")
    if given.exists() and not given.is_file():
        yield given  # Renaming would replace a pipe or device, such as /dev/stdout.
        return
    target = given.resolve()  # A link keeps pointing at the new content.
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {given}: the folder {given.parent} does not exist.")
    temporary = target.with_name(_temporary_name(target, secrets.token_hex(_TOKEN_BYTES)))
    try:
        yield temporary
        # Without this, a power cut could leave the new name on an empty file.
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        explained = OSError(f"Cannot write {given}: {_NO_ROOM[error.errno]}, or write to another place.")
        explained.errno = error.errno
        raise explained from None
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], index: bool = False) -> None:
    """Write ``frame`` atomically as UTF-8 CSV.

    Text that starts like a formula gets a leading apostrophe, in cells, names and the index alike.
    Numbers are written as they are, with every digit.
    """
    if len(frame) > _LONG and not index:
        return write_csv_parts((frame[start : start + _LONG] for start in range(0, len(frame), _LONG)), path)
    safe = frame.copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind not in "biufcmM" and not _is_plain_text(column):
            safe.isetitem(position, pd.Series(list(map(_as_text, column)), frame.index, dtype=object))
    safe.columns = _safe_labels(frame.columns)
    if index:
        safe.index = _safe_labels(frame.index)
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=index, encoding="utf-8", lineterminator="\n")


def write_csv_parts(parts: Iterable[pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """As `write_csv`, for a table too long to hold or to write cell by cell. Text is quoted."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for place, part in enumerate(parts):
            table = pa.table(
                [_safe_cells(column) for _, column in part.items()], [*map(_as_text, map(str, part))]
            )
            arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=place == 0))


def _is_plain_text(column: pd.Series) -> bool:
    """A quick test, which spares most columns a visit to each cell."""
    return isinstance(column.dtype, pd.StringDtype) and not column.str.contains(f"^{_FORMULA_START}|\r").any()


def _safe_cells(column: pd.Series) -> pa.Array:
    if column.dtype.kind not in "biuf":
        column = column.astype("str")
        risky = column.str.match(_FORMULA_START) & ~column.str.fullmatch(_INERT)
        column = column.mask(risky, "'" + column) if risky.any() else column
    return pa.array(column, from_pandas=True)


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = f"'{value}" if re.match(_FORMULA_START, value) and not re.fullmatch(_INERT, value) else value
    # The csv module may leave a bare carriage return unquoted, where it would start a new row.
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _safe_labels(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level).map(_as_text) for level in range(labels.nlevels)]
    names = [_as_text(name) for name in labels.names]
    return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else levels[0].rename(names[0])
