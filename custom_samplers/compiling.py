"""How kernels are compiled and called by address.

A sweep is a list of separately compiled moves. Calling them by address lets one cached loop run any
list, so a model compiles only the moves it uses, and only once per machine.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from typing import Any, NoReturn

import numba
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic, is_jitted

from mixzoo.custom_samplers.caching import KernelCache

# Neither nnan nor ninf: -inf is a valid log-density. Only sums may be reordered.
_STRICT = {"contract", "nsz"}


def _refuse_to_interpret() -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but mixzoo's samplers and densities run only as compiled code. "
        "Unset it, and start Python again."
    )


class _Kernel(CPUDispatcher):
    """Processes that share a cache compile each kernel once between them."""

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:  # first, or a thread with a claim could wait for one that needs it
            if tuple(normalize_signature(signature)[0]) in self.overloads or not isinstance(
                self._cache, KernelCache
            ):
                return super().compile(signature)
            with self._cache.claimed(signature):
                return super().compile(signature)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:  # kernels use LLVM intrinsics, which Python cannot run
        return wraps(function)(lambda *_, **__: _refuse_to_interpret())
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = _Kernel(function, targetoptions=options)
    if function.__closure__ is None:  # a closure is cached inside the kernels that call it
        with suppress(OSError):  # without its source to stamp it, a kernel compiles in each process
            dispatcher._cache = KernelCache(function)
    return dispatcher


@dataclass(frozen=True)
class Job:
    """A kernel to compile, in a form that another process can take."""

    module: str
    name: str
    arguments: tuple[types.Type, ...]

    def run(self) -> None:
        """Unless it is compiled, or another process is at it."""
        dispatcher = getattr(import_module(self.module), self.name)
        if dispatcher._cache.is_wanted(self.arguments):
            dispatcher.compile(self.arguments)


_listed: ContextVar[list[Job] | None] = ContextVar("listed", default=None)


@contextmanager
def listing_jobs() -> Iterator[list[Job]]:
    """Meanwhile `Interface.address` gives 0, and lists the kernels that it would have had to compile."""
    token = _listed.set(jobs := list[Job]())
    try:
        yield jobs
    finally:
        _listed.reset(token)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk."""
    return _compile(function, fastmath=_STRICT)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A kernel that is inlined into its callers, so that their loops vectorise."""
    return _compile(function, fastmath=_STRICT, forceinline=True)


def summing[F: Callable[..., Any]](function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compile(function, fastmath=_STRICT | {"reassoc"})


class Interface:
    """A signature shared by interchangeable kernels that return nothing.

    Python takes `address(kernel)`; compiled code runs it with `call(address, (arguments, ...))`.
    """

    def __init__(self, *arguments: types.Type) -> None:
        self.arguments = arguments

        @intrinsic
        def call(typing_context: Any, address: Any, values: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
                convention = context.call_conv
                pointer_type = convention.get_function_type(types.none, arguments).as_pointer()
                given = zip(cgutils.unpack_tuple(builder, operands[1]), values, arguments, strict=True)
                cast = [context.cast(builder, value, source, target) for value, source, target in given]
                callee = builder.inttoptr(operands[0], pointer_type)
                status, _ = convention.call_function(builder, callee, types.none, arguments, cast)
                with cgutils.if_unlikely(builder, status.is_error):
                    convention.return_status_propagate(builder, status)
                return context.get_dummy_value()

            return types.none(types.int64, values), generate

        self.call: Callable[[int, tuple[Any, ...]], None] = call

    def address(self, dispatcher: Any) -> int:
        """Compile `dispatcher`, or load it from the cache, and return its entry point in this process."""
        if not is_jitted(dispatcher):
            _refuse_to_interpret()
        if self.arguments not in dispatcher.overloads:
            if (jobs := _listed.get()) is not None:
                if isinstance(dispatcher._cache, KernelCache) and dispatcher._cache.is_wanted(self.arguments):
                    jobs.append(Job(dispatcher.__module__, dispatcher.__name__, self.arguments))
                return 0
            dispatcher.compile(self.arguments)
        compiled = dispatcher.overloads[self.arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
