"""How kernels are compiled and called by address.

A sweep is a list of separately compiled moves. Calling them by address lets one cached loop run any
list, so a model compiles only the moves it uses, and only once per machine.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, NoReturn

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from mixzoo.custom_samplers.caching import KernelCache

# Neither nnan nor ninf: -inf is a valid log-density. Only sums may be reordered.
_STRICT = {"contract", "nsz"}


def _refuse_to_interpret() -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but mixzoo's samplers and densities run only as compiled code. "
        "Unset it, and start Python again."
    )


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:  # kernels use LLVM intrinsics, which Python cannot run
        return wraps(function)(lambda *_, **__: _refuse_to_interpret())
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if function.__closure__ is None:  # a closure is cached inside the kernels that call it
        with suppress(OSError):  # without its source to stamp it, a kernel compiles in each process
            dispatcher._cache = KernelCache(function)
    return dispatcher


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
            dispatcher.compile(self.arguments)
        compiled = dispatcher.overloads[self.arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
