"""CSV, TSV and whitespace-separated text."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from .cells import is_missing, is_number, is_word
from .contents import Contents
from .decoding import NOT_A_TABLE, decode
from .grid import PADDING, Grid, contents_of, could_be_row_names, grid_of
from .header import SAMPLE_ROWS, Row, find_layout
from .options import WHITESPACE, Options, flag
from .separator import find_separator, split_rows

DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)
CODE_FENCE = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)  # around a table pasted from Markdown
OTHER_FORMATS = re.compile(r'\s*(?:<(?:\?xml|!doctype|html|table)|%PDF|\{\\rtf|\[?\s*\{\s*")', re.IGNORECASE)


def read_delimited(content: bytes, options: Options, notes: list[str]) -> Contents:
    options.allow_only({"sep", "decimal", "thousands", "encoding", "header"}, "a text file")
    text = decode(content, options.encoding, notes)
    if OTHER_FORMATS.match(text):
        raise ValueError(f"{NOT_A_TABLE}: it looks like HTML, XML, JSON or a document. Save it as CSV.")
    if fenced := CODE_FENCE.fullmatch(text):
        text = fenced[1]
    sep = options.sep
    if declared := DECLARED_SEPARATOR.match(text):
        sep, text = sep or declared[1], text[declared.end() :]

    sample_size = SAMPLE_ROWS + (options.header if isinstance(options.header, int) else 0)
    sep = sep or find_separator(list(islice(_lines(text), sample_size)))
    opening = [_tidy(row) for row in islice(split_rows(_lines(text), sep), sample_size)]
    names, first_line = find_layout(opening, options.header, notes)
    if not first_line:
        raise ValueError("It has no data rows.")

    body = text[sum(map(len, islice(_lines(text), first_line - 1))) :]
    width = next((len(row.cells) for row in opening if row.line >= first_line and row.filled), 1)
    grid = _split_quickly(body, sep, width)
    if grid is None:
        grid = _split_carefully(body, sep, first_line, names, notes)
    if '"' in body:
        _refuse_swallowed_rows(grid, sep)
    if names is not None and grid:
        names = _aligned_names(names, grid, sep)
    return contents_of(names, grid, replace(options, sep=sep), notes)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _tidy(row: Row) -> Row:
    cells = [cell.strip(PADDING) for cell in row.cells]
    # NumPy writes its header as a comment: "# a,b,c".
    if len(cells) > 1 and re.fullmatch(r"# \S+", cells[0]):
        cells[0] = cells[0][2:]
    return Row(row.line, cells)


def _split_quickly(body: str, sep: str, width: int) -> Grid | None:
    """Split with Arrow, or return None if the lines are too irregular for it."""
    if width == 1 or not sep.isascii() or (sep != WHITESPACE and ' "' in body and f'{sep} "' in body):
        return None
    if sep == WHITESPACE and (body[0] == " " or any(blanks in body for blanks in ("  ", "\t", " \n", "\n "))):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(body.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=sep, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]


def _split_carefully(body: str, sep: str, first_line: int, names: list[str] | None, notes: list[str]) -> Grid:
    rows = list(split_rows(_lines(body), sep, first_line))
    widths = pd.Series([len(row.cells) for row in rows if any(row.cells)], dtype=int)
    width = int(widths.mode().max()) if len(widths) else 0
    last_with_numbers = next((row.line for row in reversed(rows) if any(map(is_number, row.cells))), 0)
    kept, comments = [], 0
    for row in rows:
        cells = row.cells
        if len(cells) <= 1 and not "".join(cells).strip(PADDING) and (width > 1 or not cells):
            cells = []
        elif _is_comment(cells, width):
            comments += 1
            continue
        elif len(cells) != width and row.line > last_with_numbers > 0 and is_word(cells[0]):
            cells = [sep.join(cells)] if sep == WHITESPACE or len(cells) > width else cells  # a footnote
        elif len(cells) != width:
            _refuse_misfit(row, width, names, sep)
        kept.append(cells)
    if comments:
        notes.append(f"Skipped {comments} comment line(s) that start with #.")
    return grid_of(kept)


def _is_comment(cells: list[str], width: int) -> bool:
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return len(cells) != width or cells[0][:2] in ("#", "# ")


def _refuse_misfit(row: Row, width: int, names: list[str] | None, sep: str) -> None:
    """Refuse a line whose cells cannot be matched to columns. A short delimited line just ends early."""
    if sep == WHITESPACE:
        remedy = "Write NA for a missing value, and put quotes around text with spaces"
    elif any(cell.strip() for cell in row.cells[max(width, len(names or [])) :]):
        remedy = f"Put quotes around a cell that contains {sep!r}"
    else:
        return
    raise ValueError(
        f"Line {row.line} has {len(row.cells)} cells where most lines have {width}. "
        f"{remedy}, or name the separator with --sep (sep=)."
    )


def _refuse_swallowed_rows(grid: Grid, sep: str) -> None:
    """An unclosed quote takes the following lines into its cell, and they would vanish."""
    for cells in grid:
        for cell in cells.filter(pc.match_substring(cells, "\n")).to_pylist():
            first, *rest = cell.split("\n")
            for line in rest:
                parts = line.split(None if sep == WHITESPACE else sep)
                if len(parts) == len(grid) and any(map(is_number, parts)):
                    raise ValueError(
                        f"The quote before {first[:40]!r} is not closed on its line, so the rows after it "
                        "fall into one cell. Close or remove the quote."
                    )


def _aligned_names(names: list[str], grid: Grid, sep: str) -> list[str]:
    """The names over their columns, allowing for R's header, which is one name short."""
    has_content = [pc.any(pc.not_equal(pc.utf8_trim(cells, PADDING), "")).as_py() for cells in grid]
    width = max((position for position, found in enumerate(has_content, 1) if found), default=0)
    if sep == WHITESPACE and names[0] == "#" and len(names) == width + 1:
        return names[1:]
    if width == len(names) + 1 and could_be_row_names(grid[0]):
        return ["", *names]
    if width > len(names) or (sep == WHITESPACE and 0 < width < len(names)):
        raise ValueError(
            f"The header has {len(names)} names, but the rows have {width} cells when split at {sep!r}. "
            "Put quotes around cells that contain the separator, or name the separator with --sep (sep=) "
            f"or the header's line, as in {flag('header', 2)}."
        )
    return names
