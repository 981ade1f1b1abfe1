"""Compiled kernels on disk, one self-contained file for each.

numba numbers its data files and keeps their meaning in a separate index. After a failed write, or a race between
two processes, the index can point at other machine code. Here the name of a file says all that its code
depends on, so a file is either right or not found.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from mixzoo\.custom_samplers([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LONGEST_WAIT = 120  # seconds, for another process that may have been suspended
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_sources: dict[Path, str] = {}  # as they were imported, whatever has been edited since


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _imported_files(source: str) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(source):
        base = _ROOT.joinpath(*module.split("."))
        for name in re.findall(r"\w+", names):
            candidates = (base / f"{name}.py", base / "__init__.py", base.with_suffix(".py"))
            files.update([file for file in candidates if file.is_file()][:1])
    return frozenset(files)


@cache
def _source_digest(source: str) -> str:
    return _digest(source)


def _source_stamp(path: Path) -> str:
    """Hash a module with the kernel modules it imports: numba alone misses edits to inlined callees."""
    _sources[path] = path.read_text(encoding="utf-8")  # afresh, in case this is a reload
    reached, waiting = {path}, [path]
    while waiting:
        for file in _imported_files(_sources[waiting.pop()]) - reached:
            if file not in _sources:
                _sources[file] = file.read_text(encoding="utf-8")
            reached.add(file)
            waiting.append(file)
    return _digest(sorted(_source_digest(_sources[file]) for file in reached))


@cache
def _warn_once(reason: str) -> None:
    warnings.warn(
        f"mixzoo cannot save its compiled samplers ({reason}), so each process will compile them again. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space.",
        RuntimeWarning,
        stacklevel=1,
    )


def _write_whole(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")  # not mkstemp, whose files others cannot read
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _held(lock: Any, timeout: float) -> Iterator[None]:
    lock.acquire(timeout)
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


class KernelCache(caching.NullCache):
    """What a numba dispatcher loads from and saves to. A failure of either only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._file = function, Path(function.__code__.co_filename)
        self._prefix = re.sub(r"[^\w.]", "", f"{self._file.stem}.{function.__qualname__}") + "-"
        # Once for each run of the module: a reload makes a new spec.
        notes = getattr(function.__globals__.get("__spec__"), "__dict__", {})
        self._stamp = notes["source_stamp"] = notes.get("source_stamp") or _source_stamp(self._file)

    @property
    def cache_path(self) -> Path | None:
        """The folder that numba would write to, if there is one."""
        try:
            return Path(caching.CompileResultCacheImpl(self._function).locator.get_cache_path())
        except RuntimeError:
            return None

    def _readable_folders(self) -> list[Path]:
        """numba passes over a folder that it cannot write to, though a read-only install may be warm."""
        locators = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if numba.config.CACHE_DIR:
            locators.insert(0, caching.UserProvidedCacheLocator)
        folders = [Path(locator(self._function, str(self._file)).get_cache_path()) for locator in locators]
        return list(dict.fromkeys(filter(None, [self.cache_path, *folders])))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        arguments, result = sigutils.normalize_signature(signature)
        versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__
        compiler = (
            llvmlite.__version__,
            codegen.magic_tuple(),
            int(numba.config.OPT),
            numba.config.BOUNDSCHECK,
        )
        code = self._function.__module__, self._function.__code__.co_firstlineno
        key = _digest(code, [str(kind) for kind in (*arguments, result)], versions, compiler)
        return f"{self._prefix}{self._stamp}-{key}.nbc"

    def _claim_on(self, signature: Any) -> Any:
        """A lock on compiling it. None if it is compiled already, or could not be shared."""
        name = self._file_name(signature, cpu_target.target_context.codegen())
        if any(os.path.exists(folder / name) for folder in self._readable_folders()) or not self.cache_path:
            return None
        from filelock import FileLock  # slow to import, and seldom needed

        return FileLock((self.cache_path / name).with_suffix(".lock"))

    def is_wanted(self, signature: Any) -> bool:
        """Whether no process has compiled it, or is doing so."""
        with suppress(OSError):
            if lock := self._claim_on(signature):
                with _held(lock, 0):
                    return True
        return False

    @contextmanager
    def claimed(self, signature: Any) -> Iterator[None]:
        """Wait for any process that is compiling it, and make others wait. Kernels call in no circle."""
        with ExitStack() as stack:
            with suppress(OSError):  # which a timeout is; the work is then only done twice
                if lock := self._claim_on(signature):
                    stack.enter_context(_held(lock, _LONGEST_WAIT))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in self._readable_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:  # a crash can leave a file cut short
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        if (folder := self.cache_path) is None:
            _warn_once("no folder is writable")
            return
        self._remove_outdated(folder)
        payload = serialize.dumps(compiled._reduce())
        try:
            _write_whole(
                folder / self._file_name(signature, compiled.codegen),
                hashlib.sha256(payload).digest() + payload,
            )
        except OSError as error:
            _warn_once(error.strerror or type(error).__name__)

    def _remove_outdated(self, folder: Path) -> None:
        with suppress(OSError):
            for path in list(folder.glob(f"{self._prefix}*")):
                if not path.name.startswith(self._prefix + self._stamp):
                    path.unlink(missing_ok=True)
