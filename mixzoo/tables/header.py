"""Find the column names and the first data row among a table's opening rows."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from .cells import bare, is_missing, is_number, is_word
from .names import listed
from .options import Header, flag

SAMPLE_ROWS = 200
HEADING = re.compile(r"(?:\w+[ _.])?(?:id|name)|sample|subject|gene|country|label|class", re.IGNORECASE)
UNIT = re.compile(
    r"[(\[].*[)\]]|[kcmµμunp]?(?:m|g|l|L|s|M|V|Hz|Pa|mol)[23²³]?(?:/\w+)?|%|°\w?|h|min|days|years|pp[mb]|a\.u\."
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def at(self, positions: list[int]) -> list[str]:
        return [self.cells[position] if position < len(self.cells) else "" for position in positions]


class Layout(NamedTuple):
    names: list[str] | None
    first_data_line: int


class Body(NamedTuple):
    """The shape of the data, judged from rows far enough down to be past any title."""

    rows: list[Row]
    width: int
    used: list[int]
    numeric: list[int]


def find_layout(opening: list[Row], header: Header, notes: list[str]) -> Layout:
    """Split ``opening``, the first rows with their cells stripped, into titles, names and data."""
    rows = [row for row in opening if row.filled]
    if not rows:
        raise ValueError("It is empty.")
    if header == "none":
        return Layout(None, rows[0].line)
    if header == "auto":
        names, first_data_line = _detect(rows, notes)
    else:
        names, first_data_line = next((row for row in rows if row.line == header), None), header + 1
        if names is None:
            raise ValueError(f"--header (header=) names line {header}, which is empty or past the end.")

    titles = [
        " ".join(row.filled)[:60] for row in rows if row.line < (names.line if names else first_data_line)
    ]
    if titles:
        notes.append(f"Skipped above the table: {listed(titles, 3)}.")
    if names is None:
        notes.append("No header was found, so the columns are named column_1, column_2 and so on.")
        return Layout(None, first_data_line)
    return Layout(names.cells, min((row.line for row in opening if row.line >= first_data_line), default=0))


def _detect(rows: list[Row], notes: list[str]) -> tuple[Row | None, int]:
    """The row of names, if any, and the line from which all is data."""
    body = _body_of(rows)
    if not body.numeric:
        names = max(rows, key=lambda row: _coverage(row, body))
        return names, names.line + 1

    start = next((index for index, row in enumerate(rows) if _holds_data(row, body)), len(rows) - 1)
    if start > 1 and _is_units(rows[start - 1], rows[start - 2], body):
        units = rows[start - 1]
        notes.append(f"Skipped a row of units on line {units.line}: {listed(units.filled, 6)}.")
        return rows[start - 2], units.line + 1
    if candidates := [row for row in rows[:start] if _could_name(row, body)]:
        names = _best_of(candidates, body)
        return names, names.line + 1
    if _numbers_are_names(rows[start], rows[start + 1 :], body):
        return rows[start], rows[start].line + 1
    # With no header to mark the start, a sparse row is data unless it reads as a title.
    return None, next(row.line for row in rows if row is rows[start] or not _is_title(row, body))


def _body_of(rows: list[Row]) -> Body:
    tabular = [row for row in rows if len(row.filled) > 1 or is_number(row.filled[0])] or rows
    counted = [row for row in tabular if any(map(is_number, row.cells))] or tabular
    lower = counted[len(counted) // 2 :]
    width = Counter(len(row.cells) for row in lower).most_common(1)[0][0]
    used, numeric = [], []
    for position in range(width):
        cells = [cell for row in lower[:40] if (cell := row.at([position])[0])]
        if cells:
            used.append(position)
        if sum(map(is_number, cells)) > sum(map(is_word, cells)):
            numeric.append(position)
    return Body(lower, width, used, numeric)


def _holds_data(row: Row, body: Body) -> bool:
    cells = row.at(body.numeric)
    is_comment = row.cells[0].startswith("#") and len(row.cells) != body.width
    is_short = len(row.cells) <= body.used[-1] and any(map(is_word, cells))
    return sum(map(is_number, cells)) > len(cells) / 2 and not is_comment and not is_short


def _coverage(row: Row, body: Body) -> int:
    """How well the row's cells line up with the columns."""
    beyond = sum(map(bool, row.cells[body.width :]))
    return sum(map(bool, row.at(body.used))) - beyond


def _could_name(row: Row, body: Body) -> bool:
    if len(row.cells) == body.width - 1:  # R writes no name above its row names
        row = Row(row.line, ["", *row.cells])
    lines_up = sum(map(bool, row.at(body.used))) >= len(body.used) / 2
    is_lone_title = len(row.filled) == 1 and bool(row.at(body.used)[0]) and len(body.used) > 1
    # Sodium is "Na", which elsewhere marks a missing value.
    has_words = any(is_word(cell) or cell == "Na" for cell in row.at(body.numeric))
    return lines_up and has_words and not is_lone_title


def _best_of(candidates: list[Row], body: Body) -> Row:
    def merit(row: Row) -> tuple[int, int]:
        return _coverage(row, body), sum(map(is_word, row.at(body.numeric)))

    names = max(reversed(candidates), key=merit)
    rival = next((row for row in candidates if row.line == names.line - 1), None)
    if rival is not None and merit(rival) == merit(names) and not rival.cells[0].startswith("#"):
        raise ValueError(
            f"Lines {rival.line} and {names.line} could both hold the column names. Choose with "
            f"{flag('header', rival.line)} or {flag('header', names.line)}."
        )
    cells = names.at(body.numeric)
    if (
        any(map(is_number, cells))
        and sum(map(is_word, cells)) == 1
        and not _stands_out(names, body.rows, body)
    ):
        raise _header_or_data(names)
    return names


def _is_units(row: Row, above: Row, body: Body) -> bool:
    cells = [cell for cell in row.at(body.numeric) if not is_missing(cell)]
    is_named_above = row.line == above.line + 1 and all(above.at(body.numeric)) and _could_name(above, body)
    return is_named_above and bool(cells) and all(UNIT.fullmatch(cell) for cell in cells)


def _numbers_are_names(row: Row, below: list[Row], body: Body) -> bool:
    """Whether a row of numbers is a header: years, wavelengths, or pandas' 0, 1, 2."""
    stands_out = _stands_out(row, below, body)
    has_word = any(map(is_word, row.at(body.numeric)))
    counts_columns = len(row.filled) > 1 and row.filled == [str(index) for index in range(len(row.filled))]
    has_empty_corner = not row.cells[0] and all(other.cells[0] for other in below)
    if (stands_out and (has_word or counts_columns or has_empty_corner)) or (
        counts_columns and has_empty_corner
    ):
        return True
    has_heading = any(HEADING.fullmatch(cell) for cell in row.cells) and not any(
        HEADING.fullmatch(other.cells[0]) for other in below
    )
    is_axis = _is_evenly_spaced(row, body) and not any(_is_evenly_spaced(other, body) for other in below)
    if stands_out or has_word or has_heading or (is_axis and len(below) >= 5):
        raise _header_or_data(row)
    return False


def _is_evenly_spaced(row: Row, body: Body) -> bool:
    values = [int(cell) for cell in row.at(body.numeric) if cell.isdecimal()]
    steps = {later - earlier for earlier, later in pairwise(values)}
    return len(values) == len(body.numeric) > 2 and len(steps) == 1 and min(steps) > 0


def _stands_out(row: Row, below: list[Row], body: Body) -> bool:
    """Whether each number in the row is foreign to its column, in size or in being whole."""
    verdicts = []
    for position, cell in zip(body.numeric, row.at(body.numeric), strict=True):
        value = _rough_value(cell)
        others = [found for other in below if (found := _rough_value(other.at([position])[0])) is not None]
        if value is None or len(others) < 5:
            continue
        low, high = min(others), max(others)
        is_far = not low - 2 * (high - low) <= value <= high + 2 * (high - low)
        is_only_whole = cell.isdecimal() and not any(other.is_integer() for other in others)
        verdicts.append(is_far or is_only_whole)
    return bool(verdicts) and all(verdicts)


def _rough_value(cell: str) -> float | None:
    """The cell's size, before the table's decimal mark is known."""
    try:
        return float(bare(cell).replace(",", ".")) if is_number(cell) else None
    except ValueError:
        return None


def _is_title(row: Row, body: Body) -> bool:
    first = row.filled[0]
    reads_as_prose = " " in first or first.endswith(":") or any(map(is_word, row.at(body.numeric)))
    return (
        is_word(first)
        and (len(row.cells) < body.width or reads_as_prose)
        and not any(map(is_number, row.cells))
    )


def _header_or_data(row: Row) -> ValueError:
    return ValueError(
        f"Line {row.line} ({listed(row.filled, 6)}) could be column names or data. "
        f"Say which: {flag('header', row.line)} or {flag('header', 'none')}."
    )
