"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from dataclasses import replace
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from .cells import is_number
from .contents import Contents
from .grid import PADDING, contents_of, grid_of
from .header import SAMPLE_ROWS, Row, find_layout
from .names import listed
from .options import Options
from .roles import names_only_identifiers
from .values import find_decimal, numerals_of

ERROR_CELL = re.compile(rb'<c r="[A-Z]+(\d+)"[^>]* t="e"')


def read_excel(content: bytes, options: Options, notes: list[str]) -> Contents:
    """One sheet, read by the same rules as text, so that a workbook and its CSV agree."""
    options.allow_only({"decimal", "thousands", "header", "sheet"}, "a workbook")
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as workbook:
            rows = _rows_of(_choose_sheet(workbook, options.sheet, notes))
    except CalamineError as error:
        raise ValueError(
            f"It is not a readable workbook ({error}). It may be damaged, protected by a password, "
            "or an archive to unpack first."
        ) from error

    if any(row.count("") == len(row) for row in rows):
        _restore_error_cells(rows, content)

    sample_size = SAMPLE_ROWS + (options.header if isinstance(options.header, int) else 0)
    opening = [
        Row(line, [_spell(cell, ".") for cell in row]) for line, row in enumerate(rows[:sample_size], 1)
    ]
    names, first_line = find_layout(opening, options.header, notes)
    body = rows[first_line - 1 :] if first_line else []
    decimal = options.decimal or _decimal_of_text_cells(body, names, options, notes)
    spelled = [[_spell(cell, decimal) for cell in row] for row in body]
    grid = grid_of([row if any(row) else [] for row in spelled])
    return contents_of(names, grid, replace(options, decimal=decimal), notes)


def _choose_sheet(workbook: CalamineWorkbook, wanted: str | int | None, notes: list[str]) -> CalamineSheet:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is not None:
        if wanted in names:
            return workbook.get_sheet_by_name(str(wanted))
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            return workbook.get_sheet_by_name(names[int(wanted) - 1])
        raise ValueError(
            f"There is no sheet {wanted!r}. Give --sheet (sheet=) one of {listed(names)}, "
            "or a position counted from 1."
        )

    visible_first = sorted(sheets, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    loaded = [workbook.get_sheet_by_name(sheet.name) for sheet in visible_first]
    filled = [sheet for sheet in loaded if sheet.start is not None]
    if not filled:
        raise ValueError("It is empty.")
    chosen = next(filter(_holds_numbers, filled), filled[0])
    if others := [sheet.name for sheet in filled if sheet is not chosen]:
        notes.append(
            f"Read sheet {chosen.name!r}, not {listed(others)}. Choose another with --sheet (sheet=)."
        )
    return chosen


def _holds_numbers(sheet: CalamineSheet) -> bool:
    """Whether the sheet is more than a cover page."""
    rows = sheet.to_python(nrows=SAMPLE_ROWS)
    return sum(any(is_number(_spell(cell, ".")) for cell in row) for row in rows) > 2


def _rows_of(sheet: CalamineSheet) -> list[list[Any]]:
    """Every row from the first, with a cell that is merged over several rows repeated in each."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        if left == right:
            for row in rows[top + 1 : bottom + 1]:
                row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _restore_error_cells(rows: list[list[Any]], content: bytes) -> None:
    """Calamine reads an error as an empty cell, so a row of #N/A would pass for a blank one.

    Every sheet of an xlsx file is searched: at worst a blank row is kept, with its values missing.
    """
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        lines = {int(line) for name in sheets for line in ERROR_CELL.findall(archive.read(name))}
    filled = [line for line, row in enumerate(rows, 1) if row.count("") < len(row)]
    for line in lines.difference(filled):
        if filled and filled[0] < line <= len(rows):
            rows[line - 1] = ["" if cell == "" else "#N/A" for cell in rows[filled[-1] - 1]]


def _decimal_of_text_cells(
    body: list[list[Any]], names: list[str] | None, options: Options, notes: list[str]
) -> str:
    """The decimal mark of numbers typed as text. Stored numbers have none, so they are no evidence."""
    texts = grid_of([[cell.strip(PADDING) if isinstance(cell, str) else "" for cell in row] for row in body])
    numerals = {}
    for position, cells in enumerate(texts):
        name = (names[position] if names else "") or f"column_{position + 1}"
        if not names_only_identifiers(name) and (found := numerals_of(name, cells, notes=[])) is not None:
            numerals[name] = found
    return find_decimal(numerals, options, notes)


def _spell(cell: object, decimal: str) -> str:
    """The cell as text that reads back to exactly its value."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell).strip(PADDING)
