"""A checksum of a whole HDF5 file, after its end, where other readers do not look.

HDF5's own checksums leave out its text and its index of chunks, and it may crash on damage there.
"""

import hashlib
import os
from typing import IO

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"mixzoo sha256\n"
_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_BLOCK = 2**20


def _trailer(file: IO[bytes], length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK):
        digest.update(file.read(min(_BLOCK, length - start)))
    return _MARK + digest.digest()


def append_checksum(file: IO[bytes]) -> None:
    length = file.seek(0, os.SEEK_END)
    trailer = _trailer(file, length)
    file.seek(length)
    file.write(trailer)


def _stated_length(file: IO[bytes]) -> int:
    """From the superblock, whose layout depends on its version."""
    file.seek(0)
    superblock = file.read(64)
    if not superblock.startswith(SIGNATURE):
        return 0
    start = {0: 40, 1: 44}.get(superblock[len(SIGNATURE)], 28)
    return int.from_bytes(superblock[start : start + 8], "little")


def fails_checksum(file: IO[bytes]) -> bool:
    """False for a file without one: an older fit, or one that another program has changed and so rewritten."""
    size = file.seek(0, os.SEEK_END)
    if size <= 2 * _LENGTH:
        return False
    file.seek(size - _LENGTH)
    found = file.read()
    # Damage may have taken the mark, but then the superblock still shows that something follows the end.
    is_expected = found.startswith(_MARK) or 0 < size - _stated_length(file) <= _LENGTH
    return is_expected and found != _trailer(file, size - _LENGTH)
