"""Write a tree as compressed netCDF, a chunk at a time, and survive a full disk."""

import io
import zlib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from mixzoo.results.checksum import append_checksum

_CHUNK_BYTES, _TRIAL_BYTES = 2**20, 2**17
_SMALL_BYTES = 4096  # the index of an array's chunks takes over half of this
_LEVEL = 1  # higher levels are much slower, and gain little on draws
_WORTHWHILE = 0.9  # of its size, for an array that is large enough to take time


def _chunk_shape(values: np.ndarray, size: int = _CHUNK_BYTES) -> tuple[int, ...]:
    """Whole along the last axes, as far as `size` bytes go."""
    room, shape = size // values.itemsize, list[int]()
    for length in reversed(values.shape):
        parts = -(-length // max(room, 1))
        shape.insert(0, -(-length // parts))  # even parts, because the last is stored at full size
        room = room // length
    return tuple(shape)


def _is_chunked(values: np.ndarray) -> bool:
    return values.dtype.kind in "biuf" and values.nbytes >= _SMALL_BYTES


def _encoding(values: np.ndarray) -> dict[str, Any]:
    """By trial: shuffling the bytes suits values of like size, but hides repeats, such as a symmetric matrix's."""
    trial = np.ascontiguousarray(values[tuple(map(slice, _chunk_shape(values, _TRIAL_BYTES)))])
    by_value = trial.view(np.uint8).reshape(-1, values.itemsize)
    plain, shuffled = (len(zlib.compress(each.tobytes(), _LEVEL)) for each in (by_value, by_value.T))
    encoding = {"chunksizes": _chunk_shape(values), "fletcher32": True}
    if values.nbytes > _CHUNK_BYTES and min(plain, shuffled) > _WORTHWHILE * trial.nbytes:
        return encoding
    return encoding | {"zlib": True, "complevel": _LEVEL, "shuffle": shuffled < plain}


class _ChunkWriter:
    """For xarray. Given a whole array that is a view, as draws are, h5py would copy it."""

    def add(self, source: Any, target: Any) -> None:
        values = np.asarray(source)
        if not _is_chunked(values):
            target[...] = values
            return
        axes = (
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(values.shape, _chunk_shape(values), strict=True)
        )
        for chunk in product(*axes):
            target[chunk] = values[chunk]


class _DeferringFile(io.RawIOBase):
    """HDF5 crashes the process when it closes a file after a failed write, so here none fails.

    From the first failure on, what it writes is held in memory, since it may read that back.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._held = file, list[tuple[int, bytes]]()
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, data: Any) -> int:
        start, content = self.tell(), memoryview(data).cast("B")
        try:
            while not self.failure and (done := self.tell() - start) < len(content):
                self._file.write(content[done:])
        except OSError as error:
            self.failure = error
        if self.failure:
            self._held.append((start, bytes(content)))
        return self.seek(start + len(content)) - start

    def readinto(self, buffer: Any) -> int:
        start, content = self.tell(), memoryview(buffer).cast("B")
        content[:] = self._file.read(len(content)).ljust(len(content), b"\0")
        for place, held in self._held:
            low, high = max(start, place), min(start + len(content), place + len(held))
            if low < high:
                content[low - start : high - start] = held[low - place : high - place]
        return self.seek(start + len(content)) - start

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def _write_groups(tree: xr.DataTree, path: Path) -> None:
    with io.FileIO(path, "w+") as raw:
        file = _DeferringFile(raw)
        with h5netcdf.File(file, "w") as root:
            for node in tree.subtree:
                group = node.to_dataset(inherit=False)
                arrays = {name: variable.values for name, variable in group.variables.items()}
                group.dump_to_store(
                    xr.backends.H5NetCDFStore(root, group=node.path, mode="w"),
                    writer=_ChunkWriter(),
                    encoding={name: _encoding(each) for name, each in arrays.items() if _is_chunked(each)},
                )
        if file.failure:
            raise file.failure


def write_netcdf(tree: xr.DataTree, path: Path) -> None:
    # Ctrl-C reaches only the main thread, where it would be raised inside one of HDF5's writes.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(_write_groups, tree, path).result()
    with path.open("rb+") as file:
        append_checksum(file)
