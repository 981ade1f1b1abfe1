"""Recognise a file's format by its content, and hand it to that format's reader."""

import bz2
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .contents import Contents
from .delimited import read_delimited
from .excel import read_excel
from .fcs import SIGNATURE as FCS_SIGNATURE
from .fcs import read_stored_events
from .options import Options, checked_options
from .parquet import read_parquet

Reader = Callable[[bytes, Options, list[str]], Contents]


def _read_fcs(content: bytes, options: Options, notes: list[str]) -> Contents:
    events = read_stored_events(content, options, notes)
    return Contents(events, events)


DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
BINARY_FORMATS: dict[bytes, tuple[str, Reader]] = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": ("excel", read_excel),
    rb"PAR1[\x00-\x08\x0e-\x1f]": ("parquet", read_parquet),
    FCS_SIGNATURE: ("fcs", _read_fcs),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "auto",
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, text, Excel, Parquet or FCS file.

    Every option is detected unless it is given.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, bzip2 or xz.
    sep
        The character between cells, ``"tab"``, or ``"space"`` for any run of blanks.
    decimal, thousands
        The marks in numbers that are written as text.
    encoding
        The encoding of a text file, such as ``"cp1250"``.
    header
        The line or sheet row that holds the column names, counted from 1, or ``"none"``.
    sheet
        A worksheet's name, or its position counted from 1.

    Returns
    -------
    DataFrame
        One row per data row, in file order. ``attrs["notes"]`` lists what was guessed or skipped, as
        sentences. ``attrs["format"]`` is ``"text"``, ``"excel"``, ``"parquet"`` or ``"fcs"``.

    Raises
    ------
    ValueError
        If the file is missing, damaged or ambiguous, or an option does not apply to its format.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("plate.csv").write_text("well;signal\\nA1;0,5\\nA2;1,25\\n")
    >>> mixzoo.read_table("plate.csv")["signal"].tolist()
    [0.5, 1.25]
    """
    return read_contents(path, checked_options(sep, decimal, thousands, encoding, header, sheet)).typed


def read_contents(path: str | os.PathLike[str], options: Options) -> Contents:
    notes: list[str] = []
    try:
        content = content_of(Path(path).expanduser())
        format_name, reader = _format_of(content)
        contents = reader(content, options, notes)
        if contents.typed.empty:
            raise ValueError("It has no data rows.")
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from error.__cause__
    contents.typed.attrs = {"notes": notes, "format": format_name}
    return contents


def content_of(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise ValueError("It is a folder. Name a file inside it.")
        content = path.read_bytes()
    except FileNotFoundError:
        raise ValueError("There is no such file.") from None
    except OSError as error:
        raise ValueError(f"{error.strerror}.") from error
    for signature, decompress in DECOMPRESSORS.items():
        if re.match(signature, content):
            try:
                return decompress(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"The compressed file is damaged or cut short ({error}).") from error
    return content


def _format_of(content: bytes) -> tuple[str, Reader]:
    # Extensions mislead: instruments export tab-separated text as .xls.
    for signature, found in BINARY_FORMATS.items():
        if re.match(signature, content):
            return found
    return "text", read_delimited
