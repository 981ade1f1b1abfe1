"""Readings sorted onto a few shelves on disk, each small enough for memory and holding whole SNPs.

A report lists sample after sample, so no SNP is complete before the file ends. A shelf keeps its rows in file
order, so a second pass through the file finds each row's call by counting.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mixzoo.genotyping.calling import CALL
from mixzoo.genotyping.catalogue import Catalogue, encode
from mixzoo.genotyping.intensities import Intensities
from mixzoo.genotyping.readings import READING, as_readings
from mixzoo.tables import atomic_path
from mixzoo.tables.contents import Contents

ROWS_PER_SHELF, _MOST_SHELVES = 200_000, 4096
_OWN_FILES = ("index.json", "*.readings", "*.calls", "*.quality.npy", ".*.tmp*")


def _empty(folder: Path) -> None:
    for pattern in _OWN_FILES:
        for path in folder.glob(pattern):
            path.unlink()


def remove_shelves(folder: Path) -> None:
    _empty(folder)
    if not any(folder.iterdir()):
        folder.rmdir()


class Shelves:
    """What `folder` holds for the same `request` is kept. Work for another request is dropped."""

    def __init__(self, folder: Path, source: Intensities, request: str) -> None:
        self.folder, self._source = folder, source
        folder.mkdir(parents=True, exist_ok=True)
        index = folder / "index.json"
        saved = json.loads(index.read_text()) if index.exists() else {}
        if saved.get("request") == request:
            self.count, self.catalogue = saved["count"], Catalogue(**saved["catalogue"])
        else:
            _empty(folder)
            self.count = min(-(-source.rough_rows // ROWS_PER_SHELF), _MOST_SHELVES)
            self.catalogue = Catalogue()
            self._fill()
            saved = {"request": request, "count": self.count, "catalogue": vars(self.catalogue)}
            with atomic_path(index) as temporary:
                temporary.write_text(json.dumps(saved))

    def _spread(self, codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each shelf that these rows use, with their places."""
        shelves = (codes % self.count).astype(np.uint16)
        groups = np.split(np.argsort(shelves, kind="stable"), np.bincount(shelves).cumsum()[:-1])
        return ((shelf, rows) for shelf, rows in enumerate(groups) if rows.size)

    def _fill(self) -> None:
        for shelf in range(self.count):
            (self.folder / f"{shelf}.readings").touch()
        for part in self._source:
            snps, samples = self.catalogue.enter(part.written, self._source)
            readings = as_readings(snps, samples, *self._source.polar(part.written))
            for shelf, rows in self._spread(snps):
                with (self.folder / f"{shelf}.readings").open("ab") as file:
                    file.write(readings[rows].tobytes())

    def readings(self, shelf: int) -> np.ndarray:
        return np.fromfile(self.folder / f"{shelf}.readings", READING)

    def readings_of(self, snps: np.ndarray) -> Iterator[np.ndarray]:
        """A shelf at a time."""
        for shelf in np.unique(snps % self.count):
            readings = self.readings(shelf)
            yield readings[np.isin(readings["snp"], snps)]

    def calls(self, shelf: int) -> np.ndarray:
        return np.fromfile(self.folder / f"{shelf}.calls", CALL)

    def unfinished(self) -> list[int]:
        return [shelf for shelf in range(self.count) if not (self.folder / f"{shelf}.calls").exists()]

    def store(self, shelf: int, calls: np.ndarray, quality: np.ndarray) -> None:
        with atomic_path(self.folder / f"{shelf}.quality.npy") as temporary:
            np.save(temporary, quality)
        with atomic_path(self.folder / f"{shelf}.calls") as temporary:  # last: it marks the shelf as done
            temporary.write_bytes(calls.tobytes())

    def quality(self) -> np.ndarray:
        records = np.concatenate(
            [np.load(self.folder / f"{shelf}.quality.npy") for shelf in range(self.count)]
        )
        return records[np.argsort(records["snp"])]

    def each_snp(self, codes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """With its readings and its calls. Each shelf is read once."""
        for shelf in np.unique(codes % self.count):
            readings = self.readings(shelf)
            wanted = np.isin(readings["snp"], codes)
            readings, calls = readings[wanted], self.calls(shelf)[wanted]
            for code in codes[codes % self.count == shelf].tolist():
                rows = readings["snp"] == code
                yield code, readings[rows], calls[rows]

    def calls_in_order(self) -> Iterator[tuple[Contents, np.ndarray]]:
        """Each part of the source, with its calls."""
        taken = np.zeros(self.count, int)
        for part in self._source:
            snps = encode(self._source.names(part.written, "snp"), self.catalogue.snps)
            calls = np.empty(len(snps), CALL)
            for shelf, rows in self._spread(snps):
                found = np.fromfile(
                    self.folder / f"{shelf}.calls", CALL, rows.size, offset=taken[shelf] * CALL.itemsize
                )
                if found.size < rows.size:
                    raise ValueError("The table changed while its genotypes were being called. Run again.")
                calls[rows], taken[shelf] = found, taken[shelf] + rows.size
            yield part, calls
