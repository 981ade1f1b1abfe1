"""Whether values are still those that a file was read as, for pandas carries `attrs` through arithmetic.

Any choice of rows and columns, in any order, must pass. So the fingerprint is a Bloom filter of the cells, each
with its column's name; of a large table, a share of them that their hashes pick.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

_MOST_CELLS = 2**15
_BITS_PER_CELL = 4  # a changed cell passes about one time in five
_FEWEST_CHECKED = 10  # of a fit's cells, where the filter has only a share


class _Fingerprint(dict[str, Any]):
    """Equal to any other. `pd.concat` drops `attrs` that differ, and files that were read alike must keep theirs."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fingerprint) or super().__eq__(other)


def _hashes(name: str, values: np.ndarray, stride: int) -> np.ndarray:
    """Of the distinct values that are picked. Single precision counts as unchanged."""
    with np.errstate(over="ignore"):
        single = values[np.isfinite(values)].astype(np.float32) + np.float32(0)  # -0 becomes 0
    mixed = single.view(np.uint32).astype(np.uint64) | np.uint64(zlib.crc32(name.encode()) << 32)
    for odd in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):  # fixed, for saved fits depend on them
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(odd)
    return np.unique(mixed[mixed <= np.uint64((2**64 - 1) // stride)]) >> np.uint64(16)


def fingerprint(frame: pd.DataFrame) -> dict[str, Any]:
    stride = -(-frame.size // _MOST_CELLS)
    hashes = np.concatenate([_hashes(str(name), column.to_numpy(), stride) for name, column in frame.items()])
    bits = np.zeros(8 * (hashes.size * _BITS_PER_CELL // 8 + 8), bool)
    bits[hashes % np.uint64(bits.size)] = True
    return _Fingerprint(
        rows=len(frame), stride=stride, bits=base64.b64encode(np.packbits(bits).tobytes()).decode()
    )


def matches(taken: Mapping[str, Any], names: Sequence[str], values: np.ndarray) -> bool:
    """`values` has a column for each name. Of several files joined, the fingerprint is the first one's."""
    values = values[: taken["rows"]]
    bits = np.unpackbits(np.frombuffer(base64.b64decode(taken["bits"]), np.uint8))
    hashes = np.concatenate(
        [_hashes(name, column, taken["stride"]) for name, column in zip(names, values.T, strict=True)]
    )
    enough = taken["stride"] == 1 or hashes.size >= _FEWEST_CHECKED
    return bool(enough and bits[hashes % np.uint64(bits.size)].all())
