"""Split lines of text into cells, and work out what separates them."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator

from .cells import is_number, is_word
from .header import Row
from .options import WHITESPACE

# In order of preference: a comma or a space is also found inside cells.
DELIMITERS = ("\t", ";", "|", ",")
SAMPLE_LINES = 60


def split_rows(lines: Iterable[str], sep: str, first_line: int = 1) -> Iterator[Row]:
    """Each record, with the line on which it starts. A blank line has no cells."""
    if sep == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"Line {line} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def find_separator(opening: list[str]) -> str:
    """The separator that splits the opening lines most cleanly. One column counts as tab-separated."""
    lines = [line for line in opening if line.strip()]
    if _is_one_column(lines):
        return "\t"
    splits = {sep: _lower_rows(lines, sep) for sep in (*DELIMITERS, WHITESPACE)}
    usable = [sep for sep, rows in splits.items() if sum(len(row) > 1 for row in rows) >= len(rows) / 2 > 0]
    if WHITESPACE in usable:
        words = [cell for row in splits[WHITESPACE] for cell in row if not is_number(cell)]
        stranded = sum(any(sep in word for sep in usable[:-1]) for word in words)
        if "\t" in usable or stranded >= len(splits[WHITESPACE]) / 2:
            usable.remove(WHITESPACE)
    best = max(usable, key=lambda sep: _cleanliness(splits[sep]), default="\t")
    return WHITESPACE if best == "\t" and _tabs_only_align(lines, splits) else best


def _is_one_column(lines: list[str]) -> bool:
    """Whether one name stands over whole-line numbers, whose commas and spaces then separate nothing."""
    if len(lines) < 2 or any(mark in lines[0] for mark in DELIMITERS):
        return False
    if " " in lines[0].strip() and all(" " in line.strip() and "," not in line for line in lines[1:]):
        return False
    return is_word(lines[0]) and not is_word(lines[1]) and sum(map(is_word, lines[1:])) < len(lines[1:]) / 10


def _lower_rows(lines: list[str], sep: str) -> list[list[str]]:
    """Rows from past any title, preferring those with digits, which tell most."""
    rows = [row.cells for row in split_rows(lines, sep)]
    rows = [cells for cells in rows if any(map(_digits, cells[:100]))] or rows
    return rows[len(rows) // 3 :][-SAMPLE_LINES:]


def _digits(cell: str) -> int:
    return sum(map(cell.count, "0123456789"))


def _cleanliness(rows: list[list[str]]) -> tuple[int, int]:
    """The digits that end up in numbers, then the rows of the commonest width."""
    in_numbers = sum(_digits(cell) for row in rows for cell in row[:100] if is_number(cell))
    return in_numbers, Counter(map(len, rows)).most_common(1)[0][1]


def _tabs_only_align(lines: list[str], splits: dict[str, list[list[str]]]) -> bool:
    """Whether tabs vary in number, or mix with spaces, between cells that are all there."""
    by_blanks, by_tabs = splits[WHITESPACE], splits["\t"]
    if len({len(row) for row in by_blanks}) != 1 or len(by_blanks[0]) < 2:
        return False
    if any(len(line.split()) > len(by_blanks[0]) for line in lines if "\t" in line):
        return False
    hides_numbers = any(
        is_word(cell) and all(map(is_number, cell.split())) for row in by_tabs for cell in row
    )
    return hides_numbers or len({len(row) for row in by_tabs}) > 1
