"""Refuse at once what cannot fit in memory."""

import sys

import psutil

from mixzoo.models.cgroups import memory_left

_ALWAYS_FINE = 2**27


class TooLargeError(ValueError, MemoryError):
    """A request that would not fit in memory."""


def _left_under_ulimit() -> list[int]:
    """`ulimit -v` and `ulimit -d`, which only Linux enforces, count what is mapped rather than what is used."""
    if sys.platform != "linux":
        return []
    process = psutil.Process()
    mapped = process.memory_info()
    used = {psutil.RLIMIT_AS: mapped.vms, psutil.RLIMIT_DATA: mapped.data}
    return [limit - used[kind] for kind in used if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY]


def available_memory() -> int:
    return max(int(min(psutil.virtual_memory().available, memory_left(), *_left_under_ulimit())), 0)


def require_memory(size: float, request: str, remedy: str) -> None:
    if size > _ALWAYS_FINE and size > (available := available_memory()):
        raise TooLargeError(
            f"{request} needs about {size / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB is available. "
            + remedy
        )
