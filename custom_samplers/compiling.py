"""How kernels are compiled, cached and called by address.

A sweep is a list of separately compiled moves. Calling them by address lets one cached loop run any
list, so a model compiles only the moves it uses, and only once per machine.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# Neither nnan nor ninf: -inf is a valid log-density. Only sums may be reordered.
_STRICT = {"contract", "nsz"}
_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from mixzoo\.custom_samplers\.([\w.]+) import", re.MULTILINE)


@cache
def _source_stamp(path: Path) -> str:
    """Hash a module with the kernel modules it imports: numba alone misses edits to inlined callees."""
    source = path.read_text(encoding="utf-8")
    imported = [_ROOT.joinpath(*name.split(".")).with_suffix(".py") for name in _IMPORT.findall(source)]
    stamps = [_source_stamp(module) for module in imported if module.exists()]
    return hashlib.sha256("".join([source, *stamps]).encode()).hexdigest()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if function.__closure__ is None:  # a closure is cached inside the kernels that call it
        try:
            dispatcher.enable_caching()
        except RuntimeError:  # no writable folder: compile in each process
            return dispatcher
        dispatcher._cache._cache_file._source_stamp = _source_stamp(Path(function.__code__.co_filename))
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
        if self.arguments not in dispatcher.overloads:
            dispatcher.compile(self.arguments)
        compiled = dispatcher.overloads[self.arguments]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
