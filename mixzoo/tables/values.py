"""Give columns of text cells their types, with one decimal mark for the whole table."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .cells import (
    BOUND_SIGN,
    MISSING_NUMBERS,
    MISSING_TEXT,
    NARROW_FORMS,
    RESPELLINGS,
    UNIT_SIGNS,
    is_word,
    number_pattern,
)
from .options import Options, flag
from .roles import names_only_identifiers, role_by_name

PROBE_CELLS = 50
MISSING_MARKERS = pa.array(MISSING_NUMBERS)
# Leading zeros, or more digits than a float holds, would be lost in a number.
CODE = r"^(?:0\d+|\d{17,})$"
_PRINTED_NUMBER = r"^-?(?:0|[1-9]\d*)(?:\.0|\.\d*[1-9])?$"


def typed_frame(columns: Mapping[str, pa.Array], options: Options, notes: list[str]) -> pd.DataFrame:
    """Numbers where a whole column is numbers or missing, booleans likewise, and text elsewhere.

    A column with bounds such as <0,5 stays text, with its numbers respelt plainly.
    """
    bounded = {name for name, cells in columns.items() if _has_bounds(cells)}
    unsigned = {
        name: pc.replace_substring_regex(columns[name], BOUND_SIGN + "([-+.,0-9])", r"\1") for name in bounded
    }
    numerals = {
        name: found
        for name, cells in {**columns, **unsigned}.items()
        if (found := numerals_of(name, cells, notes)) is not None and not _are_identifiers(name, found)
    }
    decimal = options.decimal or find_decimal(numerals, options, notes)
    typed = {}
    for name, cells in columns.items():
        numbers = _numbers(numerals[name], decimal, options.thousands) if name in numerals else None
        typed[name] = _booleans_or_text(cells) if numbers is None else numbers.to_pandas()
        if name in bounded and numbers is not None:
            signs = pc.replace_substring_regex(cells, "^([<>≤≥]=?)?.*", r"\1", max_replacements=1)
            typed[name] = pc.binary_join_element_wise(
                *(part.cast(pa.string()) for part in (signs, numbers)), ""
            ).to_pandas()
    return pd.DataFrame(typed)


def _are_identifiers(name: str, numerals: pa.Array) -> bool:
    """Whether the column is named as identifiers or labels are, and numbers would respell or merge its cells."""
    if names_only_identifiers(name):
        if not _all_match(numerals, _PRINTED_NUMBER):
            return True
    elif not role_by_name(name):
        return False
    cells = pc.unique(numerals.drop_null())
    numbers = _cast(cells, pa.int64())
    if numbers is None and pc.any(pc.match_substring_regex(cells, r"^(?:0\d+|\d{16,}|\d+[eE]\d+)$")).as_py():
        return True
    numbers = _cast(cells, pa.float64()) if numbers is None else numbers
    return numbers is not None and pc.count_distinct(numbers).as_py() < len(cells)


def _has_bounds(cells: pa.Array) -> bool:
    return any(pc.any(pc.starts_with(cells, sign)).as_py() for sign in "<>≤≥") and bool(
        pc.any(pc.match_substring_regex(cells, BOUND_SIGN + "[-+.,0-9]")).as_py()
    )


def numerals_of(name: str, cells: pa.Array, notes: list[str]) -> pa.Array | None:
    """The cells in plain characters, null where missing; None if the column is plainly text."""
    cells = _null_where(cells, pc.is_in(pc.ascii_lower(cells), MISSING_MARKERS))
    if _cast(cells, pa.float64()) is not None:
        return cells
    if any(is_word(cell or "") for cell in cells[:PROBE_CELLS].to_pylist()):
        return None
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        for wide, plain in NARROW_FORMS.items():
            cells = pc.replace_substring(cells, chr(wide), plain)
    for spelling, plain in RESPELLINGS.items():
        if pc.any(pc.match_substring_regex(cells, spelling)).as_py():
            cells = pc.replace_substring_regex(cells, spelling, plain)
    first = "".join(cells.drop_null()[:1].to_pylist())
    for sign in set(first) & set(UNIT_SIGNS):
        if _all_match(cells, f"[{sign}]"):
            notes.append(f"Column {name!r} is read without its {sign} sign.")
            return pc.replace_substring_regex(cells, f" ?[{sign}] ?", "", max_replacements=1)
    return cells


def find_decimal(numerals: Mapping[str, pa.Array], options: Options, notes: list[str]) -> str:
    """The decimal mark that the numbers prove. A lone 1,234 proves nothing."""
    has_commas = any(pc.any(pc.match_substring_regex(cells, ",")).as_py() for cells in numerals.values())
    # Semicolons come from countries where 1.234 is over a thousand.
    if not has_commas and options.sep != ";":
        return "."
    proofs: dict[str, str] = {}
    doubts = []
    for name, cells in numerals.items():
        marked = cells.filter(pc.match_substring_regex(cells, "[.,]"))
        if len(marked) == 0:
            continue
        fitting = [mark for mark in ".," if _all_match(cells, number_pattern(mark, options.thousands))]
        example = f"{marked[0].as_py()!r} in column {name!r}"
        if len(fitting) == 1:
            proofs.setdefault(fitting[0], example)
        elif fitting:
            doubts.append(example)

    remedy = f"Name the decimal mark: {flag('decimal', '.')} or {flag('decimal', ',')}."
    if len(proofs) == 2:
        raise ValueError(
            f"{proofs['.']} implies a decimal point, but {proofs[',']} a decimal comma. {remedy}"
        )
    if doubts and not proofs:
        raise ValueError(f"{doubts[0]} could have a decimal mark or a thousands separator. {remedy}")
    if "," in proofs:
        notes.append(f"Numbers are read with a decimal comma, going by {proofs[',']}.")
    return next(iter(proofs), ".")


def _numbers(numerals: pa.Array, decimal: str, thousands: str | None) -> pa.Array | None:
    floats = _cast(numerals, pa.float64()) if decimal == "." else None
    plain = numerals
    if floats is None:
        if not _all_match(numerals, number_pattern(decimal, thousands)):
            return None
        plain = pc.replace_substring_regex(numerals, "[, '_]" if decimal == "." else "[. '_]", "")
        plain = pc.replace_substring(plain, ",", ".")
        floats = plain.cast(pa.float64())
    if floats.null_count == len(floats) or not pc.all(pc.equal(floats, pc.floor(floats))).as_py():
        return floats
    if not _all_match(plain, r"^[+-]?\d+$"):
        return floats
    if pc.any(pc.match_substring_regex(numerals, CODE)).as_py():
        return None
    if numerals.null_count and pc.any(pc.match_substring_regex(numerals, r"^\d{16}$")).as_py():
        return None  # with gaps, pandas would make floats of them
    integers = _cast(pc.utf8_ltrim(plain, "+"), pa.int64())
    return floats if integers is None else integers


def _booleans_or_text(cells: pa.Array) -> pd.Series:
    cells = _null_where(cells, pc.is_in(cells, pa.array(MISSING_TEXT)))
    lowered = pc.ascii_lower(cells)
    if pc.all(pc.is_in(lowered.drop_null(), pa.array(["true", "false"]))).as_py():
        return pc.equal(lowered, "true").to_pandas().astype("boolean" if cells.null_count else bool)
    return cells.to_pandas()


def _null_where(cells: pa.Array, missing: pa.Array) -> pa.Array:
    return pc.if_else(missing, None, cells) if pc.any(missing).as_py() else cells


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(cells, pattern), min_count=0).as_py()


def _cast(cells: pa.Array, target: pa.DataType) -> pa.Array | None:
    try:
        # Arrow visits every cell before it fails, so a short trial comes first.
        cells[:PROBE_CELLS].cast(target)
        return cells.cast(target)
    except pa.ArrowInvalid:
        return None
