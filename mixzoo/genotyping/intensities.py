"""A long table of intensities, from a DataFrame or from files, a part at a time."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixzoo.genotyping.columns import as_numbers, intensity_columns, refuse
from mixzoo.genotyping.readings import polar
from mixzoo.tables.contents import Contents
from mixzoo.tables.names import listed
from mixzoo.tables.options import Options
from mixzoo.tables.streaming import TableStream

_NUMBER = "An intensity is a finite number, or NA if it is missing; check --decimal too"
_ANGLE = "Theta runs from 0 for the A allele alone to 1 for B, and is not in radians or degrees"
_ANGLE_SLACK = 0.25  # a subtracted background can leave it a little outside


def _paths(table: Any) -> list[Path]:
    given = table if isinstance(table, list | tuple) else [table]
    if not all(isinstance(each, str | os.PathLike) for each in given):
        return []
    paths, seen = [Path(each).expanduser() for each in given], set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{str(path)!r} is given twice. Name each file once.")
        seen.add(path.resolve())
    return paths


def _samples_by_file(paths: list[Path]) -> dict[Path, str]:
    """Each file's name without its ending, or its whole path if those repeat."""
    stems = [(path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).stem for path in paths]
    return dict(zip(paths, stems if len(set(stems)) == len(stems) else map(str, paths), strict=True))


class Intensities:
    """Iterating gives the rows in order, with their intensities as numbers. It may be repeated.

    Only one file is open at a time. `columns` maps each role that is present to its column.
    """

    def __init__(self, table: Any, columns: Mapping[str, Any], reading: Options) -> None:
        self.paths, self._reading = _paths(table), reading
        self._first: TableStream | list[Contents]
        if self.paths:
            self._first = stream = TableStream(self.paths[0], reading)
            sizes = [max(path.stat().st_size, 1) for path in self.paths]
            self.notes, self.rough_rows = list(stream.notes), stream.rough_rows * sum(sizes) // sizes[0]
        else:
            reading.allow_only(set(), "a DataFrame")
            frame = table.to_pandas() if hasattr(table, "to_pandas") else table
            if not isinstance(frame, pd.DataFrame | dict):
                raise TypeError(
                    f"Expected a long DataFrame or a path, or a list of paths; got {type(table).__name__}."
                )
            frame = pd.DataFrame(frame)
            self._first, self.notes, self.rough_rows = [Contents(frame, frame)], [], len(frame)
        first = next((part.typed for part in self._first), pd.DataFrame())
        if not len(first):
            raise ValueError("The table has no rows; there is nothing to call.")
        self.columns, self.labels = intensity_columns(first, columns), list(first)
        self._measured = ("x", "y") if "x" in self.columns else ("theta", "r")
        self._file_samples: dict[Path, str] = {}
        if len(self.paths) > 1 and "sample" not in self.columns:
            self._file_samples, self.columns["sample"] = _samples_by_file(self.paths), "sample"
        self.notes += self._notes_on_columns()

    def _notes_on_columns(self) -> Iterator[str]:
        if "snp" not in self.columns:
            yield "There is no 'snp' column, so all rows are taken as one SNP's."
        if self._file_samples:
            yield "There is no 'sample' column, so each file is one sample, which has the file's name."
        first, second = (self.columns[role] for role in self._measured)
        if "theta" in self.columns:
            yield f"The angle is read from {first!r}, and the brightness from {second!r}."
        elif (first, second) != ("x", "y"):
            yield f"Allele A is read from {first!r}, and B from {second!r}."

    def __iter__(self) -> Iterator[Contents]:
        if isinstance(self._first, list):
            yield from (self._checked(part, None, 0) for part in self._first)
            return
        for place, path in enumerate(self.paths):
            stream = TableStream(path, self._reading) if place else self._first
            before = 0
            for part in stream:
                try:
                    yield self._checked(self._like_the_first(part, path), stream.decimal, before)
                except ValueError as error:
                    raise ValueError(f"Cannot read {path}: {error}") from None
                before += len(part.written)
            if not before:
                raise ValueError(f"Cannot read {path}: It has no data rows.")

    def _like_the_first(self, part: Contents, path: Path) -> Contents:
        if differing := [
            label
            for label in (*self.labels, *part.written)
            if (label in self.labels) != (label in part.written)
        ]:
            raise ValueError(
                f"Its columns and those of {self.paths[0]} differ in {listed(differing)}. "
                "Export all the files with the same columns."
            )
        typed, written = part.typed[self.labels], part.written[self.labels]
        if self._file_samples:
            written.insert(0, "sample", self._file_samples[path])
        return Contents(typed, written)

    def _checked(self, part: Contents, decimal: str | None, before: int) -> Contents:
        written = part.written.copy(deep=False)
        for role in self._measured:
            column = part.typed[self.columns[role]]
            numbers = as_numbers(column, decimal, before, _NUMBER)
            if role == "theta":
                refuse(column, np.abs(numbers - 0.5) > 0.5 + _ANGLE_SLACK, before, _ANGLE)
            written[column.name] = column if column.dtype.kind in "iuf" else numbers
        snps = self.names(written, "snp")
        refuse(snps, (snps.isna() | snps.isin([""])).to_numpy(), before, "Give every row its SNP")
        return Contents(self._typed(part.typed, written) if len(self.paths) == 1 else written, written)

    def _typed(self, typed: pd.DataFrame, written: pd.DataFrame) -> pd.DataFrame:
        """As `read_table` types it, but for names that this would change."""
        typed = typed.copy(deep=False)
        for role in {"snp", "sample", *self._measured}.intersection(self.columns):
            label = self.columns[role]
            if role in self._measured or not typed[label].astype("str").equals(written[label].astype("str")):
                typed[label] = written[label]
        return typed

    def names(self, part: pd.DataFrame, role: str) -> pd.Series:
        """The cells of a column that the table may lack."""
        if role in self.columns:
            return part[self.columns[role]]
        return pd.Series("SNP" if role == "snp" else "", part.index, "str")

    def polar(self, part: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Angles and brightness. The brightness is missing wherever the angle is."""
        first, second = (part[self.columns[role]].to_numpy(float, na_value=np.nan) for role in self._measured)
        if "x" in self.columns:
            return polar(first, second)
        return np.clip(first, 0, 1), np.where(np.isnan(first) & (second > 0), np.nan, second)

    def fingerprint(self) -> str:
        """Changes when the readings do."""
        digest = hashlib.sha256(repr((self.columns, self._reading)).encode())
        for path in self.paths:
            status = path.stat()
            digest.update(repr((str(path.resolve()), status.st_size, status.st_mtime_ns)).encode())
        for part in () if self.paths else self._first:
            digest.update(pd.util.hash_pandas_object(part.written[list(self.columns.values())]).to_numpy())
        return digest.hexdigest()
