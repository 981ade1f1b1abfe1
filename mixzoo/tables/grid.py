"""Turn the cells below a header into a frame: drop what is not data, and name the columns.

A grid is a list of Arrow string columns. An empty cell is "", and a cell that its line lacks is null.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import is_number, is_word
from .contents import Contents
from .names import ROW_NAME, listed, unique_names
from .options import Options
from .values import typed_frame

Grid = list[pa.Array]

PADDING = " \t\n\u00a0\u202f\u2009\u3000\u200b"
FOOTER_ROWS = 20
FOOTNOTE = re.compile(r"[#*†] |©|(?:sources?|notes?)\s*:", re.IGNORECASE)
SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|mean|average|median|std\.? ?dev\.?):?", re.IGNORECASE)


def grid_of(rows: Sequence[Sequence[str]]) -> Grid:
    return [pa.array(cells, pa.large_string()) for cells in zip_longest(*rows)]


def contents_of(names: list[str] | None, grid: Grid, options: Options, notes: list[str]) -> Contents:
    """``names`` lines up with ``grid``, though either may be longer."""
    if not grid:
        raise ValueError("It has no data rows.")
    grid = _data_rows(names, [pc.utf8_trim(cells, PADDING) for cells in grid], notes)
    absent = pa.nulls(len(grid[0]), pa.large_string())
    pairs = [
        (name or "", absent if cells is None else cells) for name, cells in zip_longest(names or [], grid)
    ]
    # Margins and trailing separators leave columns with no name and no content.
    pairs = [(name, cells) for name, cells in pairs if name or _is_filled(cells).any()]
    if names is not None and len(pairs) > 1 and not pairs[0][0]:
        pairs[:1] = _row_names(pairs[0][1], notes)
    final_names = unique_names([name for name, _ in pairs], notes)
    columns = dict(zip(final_names, (cells for _, cells in pairs), strict=True))
    written = pa.table({name: cells.fill_null("") for name, cells in columns.items()})
    return Contents(typed_frame(columns, options, notes), written.to_pandas())


def _is_filled(cells: pa.Array) -> np.ndarray:
    return _mask(pc.not_equal(cells, ""))


def _mask(condition: pa.Array) -> np.ndarray:
    return condition.fill_null(False).to_numpy(zero_copy_only=False)


def _data_rows(names: list[str] | None, grid: Grid, notes: list[str]) -> Grid:
    filled = np.array([_is_filled(cells) for cells in grid])
    keep = filled.any(axis=0)
    if not keep.any():
        raise ValueError("It has no data rows.")
    end = _end_of_data(grid, keep, notes)
    keep[end:] = False
    keep |= _rows_of_missing_values(grid, filled, keep, end, notes)
    if names is not None:
        keep &= ~_repeated_headers(names, grid, notes)
    is_short = keep & _mask(pc.is_null(grid[np.flatnonzero(filled[:, keep].any(axis=1)).max(initial=0)]))
    if is_short.any():
        first = int(keep[: is_short.argmax()].sum()) + 1
        notes.append(
            f"{is_short.sum()} short row(s), from data row {first}, are filled out with missing values."
        )
    return grid if keep.all() else [cells.filter(keep) for cells in grid]


def _end_of_data(grid: Grid, has_content: np.ndarray, notes: list[str]) -> int:
    """One past the last data row: footnotes and totals may follow it."""
    positions = np.flatnonzero(has_content)
    footer: list[str] = []
    for position in positions[:0:-1][:FOOTER_ROWS]:
        cells = [column[position].as_py() for column in grid]
        written = [cell for cell in cells if cell]
        is_apart = _follows_gap(grid, has_content, position)
        is_prose = " " in written[0] and is_word(written[0]) and not any(map(is_number, written))
        is_footnote = is_prose and (is_apart or cells[-1] is None or FOOTNOTE.match(written[0]))
        if not is_footnote and not _is_summary(grid, cells, written):
            break
        footer.insert(0, " ".join(written)[:60])
    if footer:
        notes.append(f"Skipped below the table: {listed(footer, 3)}.")
    return int(positions[-1 - len(footer)]) + 1


def _follows_gap(grid: Grid, has_content: np.ndarray, position: int) -> bool:
    """Whether only rows without numbers lie between this one and an empty row above it."""
    for above in range(position - 1, max(-1, position - FOOTER_ROWS), -1):
        if not has_content[above]:
            return True
        if any(is_number(column[above].as_py() or "") for column in grid):
            break
    return False


def _is_summary(grid: Grid, cells: list[str | None], written: list[str]) -> bool:
    words = [cell for cell in written if is_word(cell)]
    if len(words) != 1 or not SUMMARY.fullmatch(words[0]):
        return False
    return pc.sum(pc.equal(grid[cells.index(words[0])], words[0])).as_py() == 1


def _rows_of_missing_values(
    grid: Grid, filled: np.ndarray, has_content: np.ndarray, end: int, notes: list[str]
) -> np.ndarray:
    """The rows of empty cells that are observations, as opposed to a spreadsheet's spacing."""
    empty = ~has_content
    empty[end:] = False
    if not empty.any():
        return empty
    first = int(has_content.argmax())
    every_row_is_named = any(
        is_word(cells[first].as_py() or "") and is_filled[has_content].all()
        for cells, is_filled in zip(grid, filled, strict=True)
    )
    kept = empty & _mask(pc.is_valid(grid[0])) & (not every_row_is_named)
    if kept.any():
        notes.append(f"{kept.sum()} row(s) of empty cells are kept, with every value missing.")
    if skipped := (empty & ~kept).sum():
        notes.append(f"Skipped {skipped} empty row(s) within the table.")
    return kept


def _repeated_headers(names: list[str], grid: Grid, notes: list[str]) -> np.ndarray:
    """The copies of the header that joining files leaves behind."""
    repeated = np.full(len(grid[0]), any(map(is_word, names)))
    for name, cells in zip(names, grid, strict=False):
        if repeated.any():
            repeated &= _mask(pc.equal(cells, name))
    if repeated.any():
        notes.append(f"Skipped {repeated.sum()} repeat(s) of the header.")
    return repeated


def _row_names(cells: pa.Array, notes: list[str]) -> list[tuple[str, pa.Array]]:
    """What becomes of an unnamed first column, where R and pandas write their row names."""
    for start in (0, 1):
        if cells.equals(pa.array(np.arange(start, start + len(cells))).cast(cells.type)):
            notes.append("Skipped the unnamed first column, which only numbers the rows.")
            return []
    if not could_be_row_names(cells):
        return [("", cells)]
    notes.append(f"The unnamed first column holds row names, and is called {ROW_NAME!r}.")
    return [(ROW_NAME, cells)]


def could_be_row_names(cells: pa.Array) -> bool:
    """Whether the cells are distinct, and are words or whole numbers."""
    cells = cells.filter(_is_filled(cells))
    first = cells[:50].to_pylist()
    looks_measured = all(map(is_number, first)) and not all(cell.strip().isdecimal() for cell in first)
    return not looks_measured and pc.count_distinct(cells).as_py() == len(cells)
