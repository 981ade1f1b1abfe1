"""Columns by their usual names, and their cells as names or numbers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.tables.cells import MISSING_NUMBERS
from mixzoo.tables.columns import PLAIN_NUMBER
from mixzoo.tables.names import listed

#: By role, the usual names without case or punctuation, the likeliest first.
NAMES = {
    "snp": ("snpname", "snp", "snpid", "rsid", "rs", "marker", "probesetid", "assay", "variant", "locus"),
    "sample": ("sample", "sampleid", "samplename", "individual", "subject", "iid"),
    "chromosome": ("chromosome", "chr", "chrom"),
    "position": ("position", "pos", "mapinfo", "physicalposition", "bp"),
}
_CHANNELS = (("x", "y"), ("a", "b"), ("xraw", "yraw"), ("signala", "signalb"), ("intensitya", "intensityb"))
_POLAR = (("theta", "r"), ("normtheta", "normr"))
ROLES = ("snp", "sample", "x", "y", "theta", "r", "chromosome")
ALLELE_PAIR = r"(?i)^\[?([ACGTBDIN-]+)/([ACGTBDIN-]+)\]?$"


def _plain(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name)).lower()


def column_named(labels: Iterable[Any], usual: Iterable[str]) -> Any:
    """The label with the likeliest of the usual names, or None."""
    by_name = {_plain(label): label for label in reversed(list(labels))}
    return next((by_name[name] for name in usual if name in by_name), None)


def allele_column(frame: pd.DataFrame) -> Any:
    """Illumina's column `SNP` holds the two alleles, as in [A/G], and names nothing. None if there is none."""
    for label in frame:
        if _plain(label) in ("snp", "alleles"):
            cells = frame[label].iloc[:1000].astype("str")
            if cells.str.match(ALLELE_PAIR).sum() > (cells.fillna("") != "").sum() / 2:
                return label
    return None


def describing_columns(frame: pd.DataFrame, names: Mapping[str, tuple[str, ...]] = NAMES) -> dict[str, Any]:
    """By role, the columns that say whose a row is. One that is spelled as its role has it."""
    if frame.columns.has_duplicates:
        raise ValueError("Several columns have the same name. Give each its own.")
    found = {"alleles": allele_column(frame)}
    labels = [label for label in frame if label != found["alleles"]]
    found |= {role: role if role in labels else column_named(labels, usual) for role, usual in names.items()}
    return {role: label for role, label in found.items() if label is not None}


def _pair(frame: pd.DataFrame, roles: tuple[str, str], usual: Iterable[tuple[str, str]]) -> dict[str, Any]:
    for pair in usual:
        labels = [name if name in frame else column_named(frame, [name]) for name in pair]
        if None not in labels:
            return dict(zip(roles, labels, strict=True))
    return {}


def intensity_columns(frame: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Any]:
    """By role. There are `x` and `y`, or else `theta` and `r`."""
    found = describing_columns(frame)
    for role, name in given.items():
        if role not in ROLES:
            raise ValueError(f"columns takes the keys {listed(ROLES)}; got {role!r}.")
        if name not in frame.columns:
            raise ValueError(f"There is no column {name!r}. The columns are {listed(list(frame))}.")
    channels, polar = _pair(frame, ("x", "y"), _CHANNELS), _pair(frame, ("theta", "r"), _POLAR)
    names_channels, names_polar = (bool(given.keys() & pair) for pair in ({"x", "y"}, {"theta", "r"}))
    if names_channels and names_polar:
        raise ValueError("Name the columns x and y, or theta and r, but not both kinds.")
    is_polar = names_polar or bool(polar and not channels and not names_channels)
    found = {
        role: name for role, name in found.items() if role in ("snp", "sample") or name not in given.values()
    }
    found |= {**(polar if is_polar else channels), **given}
    # A table of nothing but numbers, with no samples named either, is one SNP's.
    lone = "sample" not in found and all(dtype.kind in "iuf" for dtype in frame.dtypes)
    needed = ["snp"] * (not lone) + (["theta", "r"] if is_polar else ["x", "y"])
    if absent := [role for role in needed if role not in found]:
        raise ValueError(
            "The table needs the columns 'snp', 'sample', 'x' and 'y' (or 'theta' and 'r'), "
            f"but has {listed(list(frame))}. "
            f"Name the {absent[0]!r} column with --{absent[0]} (columns={{{absent[0]!r}: ...}})."
        )
    if len(set(found.values())) < len(found):
        raise ValueError(f"One column has two roles: {found}. Name each with its own flag (columns=).")
    return found


def _spelled(value: Any) -> str:
    """pandas holds whole numbers as floats once one is missing."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def distinct_names(cells: pd.Series | pd.Index) -> tuple[np.ndarray, list[str]]:
    """Each cell's place among the distinct names, and those as text. A missing one is ""."""
    places, values = pd.factorize(cells)
    names = values.tolist() if values.dtype == "str" else [_spelled(value) for value in values.tolist()]
    return (places % (len(names) + 1), [*names, ""]) if (places < 0).any() else (places, names)


def as_names(cells: pd.Series | pd.Index) -> np.ndarray:
    places, names = distinct_names(cells)
    return np.array(names, object)[places]


def refuse(column: pd.Series, wrong: np.ndarray, before: int, remedy: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        value = column.iloc[[row]].tolist()[0]
        raise ValueError(f"Column {column.name!r} has {value!r} in data row {before + row + 1}. {remedy}.")


def as_numbers(column: pd.Series, decimal: str | None, before: int, remedy: str) -> np.ndarray:
    """`before` counts the table's earlier rows, for the error."""
    values = column
    if column.dtype.kind not in "iuf":
        cells = column.astype("str").str.strip()
        cells = cells.str.replace(",", ".") if decimal == "," else cells
        plain = cells.str.fullmatch(PLAIN_NUMBER).to_numpy(bool, na_value=False)
        stray = ~plain
        stray[stray] = cells[stray].notna() & ~cells[stray].str.lower().isin(MISSING_NUMBERS)
        refuse(column, stray, before, remedy)
        values = cells.where(plain).astype("float64[pyarrow]")
    numbers = values.to_numpy(float, na_value=np.nan)
    refuse(column, np.abs(numbers) > 1e30, before, remedy)
    return numbers
