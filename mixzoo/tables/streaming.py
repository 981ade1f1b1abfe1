"""A table of any size, read a part at a time."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from .contents import Contents
from .decoding import decode, stream_encoding
from .header import SAMPLE_ROWS, find_layout
from .names import unique_names
from .options import Options
from .read import BINARY_FORMATS, read_contents
from .separator import find_separator, split_rows

WHOLE_FILE_BYTES = 20_000_000  # up to here `read_table` reads it, with all its tolerance
PART_BYTES = 8_000_000  # Arrow reads some 30 parts ahead
_OPENING_BYTES = 1 << 18
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_COMPRESSION, _BYTES_PER_ROW = 4, 30
# Illumina's reports and manifests have their table in a section, and a manifest has another after it.
_SECTIONS = re.compile(r'^[ \t,;"]*\[(?:Data|Assay)\][ \t,;|"]*\n\s*', re.MULTILINE | re.IGNORECASE)
_LAST_SECTION = "[controls]"


def _has_sections(opening: bytes) -> bool:
    """In any encoding, since the marks are ASCII."""
    return bool(_SECTIONS.search(opening.replace(b"\0", b"").replace(b"\r", b"\n").decode("latin-1")))


class TableStream:
    """Iterating gives the parts in file order, and may be repeated. A streamed text file's cells stay text."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options, self.notes = path, options, list[str]()
        self.decimal = options.decimal
        self._whole: Contents | None = None
        self._open: Callable[..., IO[bytes]] = open
        self._parquet = False
        try:
            self.rough_rows = self._inspect() if path.is_file() else 0
        except (ValueError, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"Cannot read {path}: {error}") from None
        if not self.rough_rows:
            self._whole = read_contents(path, options)
            self.notes, self.rough_rows = self._whole.typed.attrs["notes"], len(self._whole.typed)

    def _inspect(self) -> int:
        """Roughly the number of rows, or 0 if the file is to be read whole."""
        with self.path.open("rb") as file:
            start = file.read(8)
        self._open = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)
        size = self.path.stat().st_size * (1 if self._open is open else _COMPRESSION)
        with self._open(self.path, "rb") as file:
            opening = file.read(_OPENING_BYTES)
        if any(re.match(signature, opening) for signature in BINARY_FORMATS):
            self._parquet = start.startswith(b"PAR1") and size > WHOLE_FILE_BYTES
            if self._parquet:
                self.options.allow_only(set(), "a Parquet file")
            return pq.ParquetFile(self.path).metadata.num_rows if self._parquet else 0
        if size <= WHOLE_FILE_BYTES and not _has_sections(opening):
            return 0
        self._find_layout(opening)
        return size // _BYTES_PER_ROW + 1

    def _find_layout(self, opening: bytes) -> None:
        self.options.allow_only({"sep", "decimal", "encoding", "header"}, "a text file that is streamed")
        self._encoding = self.options.encoding or stream_encoding(opening, self.notes)
        text = decode(opening.decode(self._encoding, "replace").encode(), "utf-8", [])
        sections = _SECTIONS.search(text) if self.options.header == "auto" else None
        skipped = text.count("\n", 0, sections.end()) if sections else 0
        lines = list(islice(io.StringIO(text), skipped, skipped + SAMPLE_ROWS))
        self._sep = self.options.sep or find_separator(lines)
        rows = list(split_rows(lines, self._sep))
        header = max(rows, key=lambda row: len(row.filled)).line if sections and rows else self.options.header
        names, first_line = find_layout(rows, header, self.notes)
        if not first_line or names is None:
            raise ValueError("It needs a line of column names, and rows below it.")
        self._names, self._skipped = unique_names(names, self.notes), skipped + first_line - 1
        cells = (cell for row in rows if row.line >= first_line for cell in row.cells)
        if self.decimal is None and any(
            re.fullmatch(r"-?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))", cell) for cell in cells
        ):
            self.decimal = ","

    def _text_parts(self) -> Iterator[pa.RecordBatch]:
        has_ended = False

        def skip_if_no_data(row: Any) -> str:
            nonlocal has_ended
            text = row.text.strip(f' \t\x1a"{self._sep}')
            has_ended |= text.lower() == _LAST_SECTION
            return "error" if text and not has_ended else "skip"

        with self._open(self.path, "rb") as file:
            yield from arrow_csv.open_csv(
                file,
                arrow_csv.ReadOptions(
                    column_names=self._names,
                    skip_rows=self._skipped,
                    encoding=self._encoding,
                    block_size=PART_BYTES,
                    use_threads=False,
                ),
                arrow_csv.ParseOptions(delimiter=self._sep, invalid_row_handler=skip_if_no_data),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(self._names, pa.string())),
            )

    def __iter__(self) -> Iterator[Contents]:
        if self._whole is not None:
            yield self._whole
            return
        rows = PART_BYTES // _BYTES_PER_ROW
        try:
            for part in pq.ParquetFile(self.path).iter_batches(rows) if self._parquet else self._text_parts():
                # Whole numbers with a gap among them would become floats, and lose digits.
                frame = part.to_pandas(ignore_metadata=True, types_mapper={pa.int64(): pd.Int64Dtype()}.get)
                if not self._parquet:
                    frame = frame.apply(lambda cells: cells.str.strip())
                    frame = frame[(frame != "").any(axis=1)]
                    if (ends := frame.iloc[:, 0].str.lower() == _LAST_SECTION).any():
                        frame = frame[~ends.cummax()]
                        yield Contents(frame, frame)
                        return
                yield Contents(frame, frame)
        except (ValueError, OSError, EOFError, csv.Error, zlib.error, lzma.LZMAError) as error:
            raise ValueError(
                f"Cannot read {self.path}: {error}. It may be cut short, or need --sep or --encoding."
            ) from None
