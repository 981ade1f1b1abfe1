"""Refuse at once what cannot fit in memory."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FINE = 2**27


class TooLargeError(ValueError, MemoryError):
    """A request that would not fit in memory."""


def available_memory() -> int:
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > _ALWAYS_FINE and size > (available := available_memory()):
        raise TooLargeError(
            f"{request} needs about {size / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is available. "
            + remedy
        )
