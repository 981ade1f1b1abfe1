"""A long table of intensities, from a file or a DataFrame, a part at a time."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.tables.cells import MISSING_NUMBERS
from mixzoo.tables.columns import PLAIN_NUMBER
from mixzoo.tables.names import listed
from mixzoo.tables.options import Options
from mixzoo.tables.streaming import TableStream

#: By role, the usual names without case or punctuation, the likeliest first.
_NAMES = {
    "snp": ("snp", "snpname", "snpid", "rsid", "rs", "marker", "probesetid", "assay", "variant", "locus"),
    "sample": ("sample", "sampleid", "samplename", "individual", "subject", "iid"),
}
_CHANNELS = (("x", "y"), ("a", "b"), ("xraw", "yraw"), ("signala", "signalb"), ("intensitya", "intensityb"))
ROLES = ("snp", "sample", "x", "y")


def _find_columns(frame: pd.DataFrame, given: Mapping[str, Any]) -> dict[str, Any]:
    if frame.columns.has_duplicates:
        raise ValueError("Several columns have the same name. Give each its own.")
    for role, name in given.items():
        if role not in ROLES:
            raise ValueError(f"columns takes the keys {listed(ROLES)}; got {role!r}.")
        if name not in frame.columns:
            raise ValueError(f"There is no column {name!r}. The columns are {listed(list(frame))}.")
    plain = {re.sub(r"[\W_]", "", str(name)).lower(): name for name in reversed(frame.columns)}
    plain |= {role: role for role in ROLES if role in frame.columns}
    found = {role: plain[name] for role, names in _NAMES.items() for name in names[::-1] if name in plain}
    for x, y in _CHANNELS[::-1]:
        found |= {"x": plain[x], "y": plain[y]} if x in plain and y in plain else {}
    found |= given
    # A table of nothing but numbers, with no samples named either, is one SNP's.
    lone = "sample" not in found and all(dtype.kind in "iuf" for dtype in frame.dtypes)
    if absent := [role for role in (("x", "y") if lone else ("snp", "x", "y")) if role not in found]:
        raise ValueError(
            f"The table needs the columns 'snp', 'sample', 'x' and 'y', but has {listed(list(frame))}. "
            f"Name the {absent[0]!r} column with --{absent[0]} (columns={{{absent[0]!r}: ...}})."
        )
    if len(set(found.values())) < len(found):
        raise ValueError(f"One column has two roles: {found}. Name each with its own flag (columns=).")
    return found


def _refuse(column: pd.Series, wrong: np.ndarray, before: int, remedy: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        value = column.iloc[[row]].tolist()[0]
        raise ValueError(f"Column {column.name!r} has {value!r} in data row {before + row + 1}. {remedy}.")


def _numbers(column: pd.Series, decimal: str | None, before: int) -> np.ndarray:
    remedy = "An intensity is a finite number, or NA if it is missing; check --decimal too"
    values = column
    if column.dtype.kind not in "iuf":
        cells = column.astype("str").str.strip()
        cells = cells.str.replace(",", ".") if decimal == "," else cells
        plain = cells.str.fullmatch(PLAIN_NUMBER).to_numpy(bool, na_value=False)
        stray = ~plain
        stray[stray] = cells[stray].notna() & ~cells[stray].str.lower().isin(MISSING_NUMBERS)
        _refuse(column, stray, before, remedy)
        values = cells.where(plain).astype("float64[pyarrow]")
    numbers = values.to_numpy(float, na_value=np.nan)
    _refuse(column, np.abs(numbers) > 1e30, before, remedy)
    return numbers


class Intensities:
    """Iterating gives the rows in order, with their intensities as numbers. It may be repeated."""

    def __init__(self, table: Any, columns: Mapping[str, Any], reading: Options) -> None:
        self.path = Path(table).expanduser() if isinstance(table, str | os.PathLike) else None
        self._parts: TableStream | list[pd.DataFrame]
        if self.path:
            self._parts = stream = TableStream(self.path, reading)
            self.notes, self.rough_rows, self._decimal = list(stream.notes), stream.rough_rows, stream.decimal
        else:
            reading.allow_only(set(), "a DataFrame")
            frame = table.to_pandas() if hasattr(table, "to_pandas") else table
            if not isinstance(frame, pd.DataFrame | dict):
                raise TypeError(f"Expected a long DataFrame or a path; got {type(table).__name__}.")
            self._parts = [pd.DataFrame(frame)]
            self.notes, self.rough_rows, self._decimal = [], len(self._parts[0]), None
        first = next(iter(self._parts), pd.DataFrame())
        if not len(first):
            raise ValueError("The table has no rows; there is nothing to call.")
        self.columns, self._reading = _find_columns(first, columns), reading
        self.width = first.shape[1]
        if "snp" not in self.columns:
            self.notes.append("There is no 'snp' column, so all rows are taken as one SNP's.")
        if (self.columns["x"], self.columns["y"]) != ("x", "y"):
            self.notes.append(
                f"Allele A is read from {self.columns['x']!r}, and B from {self.columns['y']!r}."
            )

    def __iter__(self) -> Iterator[pd.DataFrame]:
        before = 0
        for part in self._parts:
            part = part.copy(deep=False)
            for name in (self.columns["x"], self.columns["y"]):
                numbers = _numbers(part[name], self._decimal, before)
                if part[name].dtype.kind not in "iuf":
                    part[name] = numbers
            snps = self.snps(part)
            _refuse(snps, (snps.isna() | snps.isin([""])).to_numpy(), before, "Give every row its SNP")
            before += len(part)
            yield part

    def snps(self, part: pd.DataFrame) -> pd.Series:
        return part[self.columns["snp"]] if "snp" in self.columns else pd.Series("SNP", part.index)

    def channel(self, part: pd.DataFrame, role: str) -> np.ndarray:
        return part[self.columns[role]].to_numpy(float, na_value=np.nan)

    def fingerprint(self) -> str:
        """Changes when the readings do."""
        digest = hashlib.sha256(repr((self.columns, self._reading)).encode())
        if self.path:
            status = self.path.stat()
            digest.update(repr((str(self.path.resolve()), status.st_size, status.st_mtime_ns)).encode())
        else:
            for part in self._parts:
                digest.update(pd.util.hash_pandas_object(part[list(self.columns.values())]).to_numpy())
        return digest.hexdigest()
