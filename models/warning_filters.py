"""Keep the user's warning filters as they were, whatever runs on other threads.

`warnings.catch_warnings` puts back the filters that it found. Where two threads overlap in it, one finds the
other's, and those stay for good. pandas, PyTensor and ArviZ all use it, so guarding our own uses is not enough.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _FilterKeeper:
    def __init__(self) -> None:
        self._lock, self._threads = threading.Lock(), list[int]()
        self._overlapped = False
        self._filters: Any = None
        self._entries: list[Any] = []

    def enter(self) -> None:
        with self._lock:
            if not self._threads:
                self._filters, self._entries, self._overlapped = warnings.filters, [*warnings.filters], False
            self._threads.append(threading.get_ident())
            self._overlapped |= self._threads[0] != self._threads[-1]

    def leave(self) -> None:
        with self._lock:
            self._threads.remove(threading.get_ident())
            if self._overlapped and not self._threads:  # otherwise any change is the user's own
                self._filters[:] = self._entries
                warnings.filters = self._filters


_KEEPER, _ONE_AT_A_TIME = _FilterKeeper(), threading.RLock()


@contextmanager
def keeping_filters() -> Iterator[None]:
    """If such blocks overlap on several threads, the last to end puts back the filters that the first found."""
    _KEEPER.enter()
    try:
        yield
    finally:
        _KEEPER.leave()


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "", module: str = "") -> Iterator[None]:
    """In place of `warnings.catch_warnings`. Threads take turns in it, so the block must not wait for one."""
    with keeping_filters(), _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category, module)
        yield
