"""What one cell spells: a number, a missing value or a word."""

import re

# Compared in lower case, in columns that otherwise hold numbers.
MISSING_NUMBERS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "null", "none", "nil", "missing", "\\n"}
    | {"?", ".", "..", "...", "-", "--", "---", "–", "—", "\u2212"}
    | {"#n/a", "#na", "#n/a n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!"}
    | {"#calc!", "#nv", "#wert!", "#zahl!", "#valeur!", "#n/d", "#n/b", "1.#qnan", "1.#ind", "-1.#ind"}
)
# Compared exactly, in text, where "None" is a treatment, "Na" an element and "-" a strand.
MISSING_TEXT = frozenset(
    {"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null", "\\N", "?"}
    | {marker.upper() for marker in MISSING_NUMBERS if marker.startswith("#")}
)
# Other spellings within numbers, as patterns for Python or Arrow, each with its plain form.
RESPELLINGS = {
    "[\u2212\u2013]": "-",
    "[\u00a0\u202f\u2009]": " ",
    "\u2019": "'",
    r"^\(([^()+-]*[0-9][^()+-]*)\)$": r"-\1",  # accountants' negatives: (1.5) and 1.5-
    r"^([0-9][0-9.,' ]*)-$": r"-\1",
}
# Full-width signs and digits. Unicode's own normalisation would also turn 10² into 102.
NARROW_FORMS = {ord(plain) + 0xFEE0: plain for plain in "+,-.0123456789"}
BOUND_SIGN = "^[<>≤≥]=? ?"
UNIT_SIGNS = "%$€£¥"


def number_pattern(decimal: str, thousands: str | None = None) -> str:
    """A regular expression, for Python or Arrow, of a number with this decimal mark."""
    marks = thousands or ("," if decimal == "." else ".") + " '"
    grouped = [rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in marks]
    if "," in marks:
        grouped.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # lakhs and crores
    whole = "|".join([r"\d+", *grouped])
    digits = rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return rf"^[+-]?(?:{digits}|(?i:inf|infinity))$"


ANY_NUMBER = re.compile(
    "|".join([number_pattern("."), number_pattern(","), number_pattern(".", "_")]), re.ASCII
)
UNIT_SIGN = re.compile(f" ?[{UNIT_SIGNS}] ?")


def bare(cell: str) -> str:
    """The cell in plain characters, without a percent or currency sign."""
    cell = cell.translate(NARROW_FORMS).strip()
    for spelling, plain in RESPELLINGS.items():
        cell = re.sub(spelling, plain, cell)
    return UNIT_SIGN.sub("", cell, count=1)


def is_number(cell: str) -> bool:
    """Whether the cell is a number under any convention."""
    return bool(ANY_NUMBER.match(cell) or ANY_NUMBER.match(bare(cell)))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_NUMBERS


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(re.sub(BOUND_SIGN, "", cell))
