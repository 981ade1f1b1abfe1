"""Named bundles of arrays that Python and compiled code share without copying.

Compiled code sees a record as one pointer to a table of array addresses and shapes. Passing it costs
nothing, and its arrays carry no reference counts, which would otherwise be atomic writes in hot loops.
The Python object owns the memory.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, dataclass_transform, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

Vector = np.ndarray[tuple[int], np.dtype[np.float64]]
Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Cube = np.ndarray[tuple[int, int, int], np.dtype[np.float64]]
Cubes = np.ndarray[tuple[int, int, int, int], np.dtype[np.float64]]
SingleMatrix = np.ndarray[tuple[int, int], np.dtype[np.float32]]
SingleCube = np.ndarray[tuple[int, int, int], np.dtype[np.float32]]
Codes = np.ndarray[tuple[int], np.dtype[np.int32]]
Indices = np.ndarray[tuple[int], np.dtype[np.int64]]
IndexMatrix = np.ndarray[tuple[int, int], np.dtype[np.int64]]
IndexCube = np.ndarray[tuple[int, int, int], np.dtype[np.int64]]
Stream = np.ndarray[tuple[int], np.dtype[np.uint64]]
Streams = np.ndarray[tuple[int, int], np.dtype[np.uint64]]

#: A whole number typed as int64 in kernels. numba compiles a callee again for each Python constant passed to it.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]

SLOTS = 1021  # see `slot_of`
_owners: dict[int, str] = {}
_WORD = ir.IntType(64)
_WORDS_PER_FIELD = 5  # an address and up to four lengths
_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64}


class RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, types.Type]) -> None:
        self.fields = fields
        super().__init__(f"record.{name}")


def numba_type(annotation: Any) -> types.Type:
    """The compiled type of a field's annotation."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if not get_args(annotation):
        return annotation._numba_type_
    shape, dtype = get_args(annotation)
    return types.Array(from_dtype(np.dtype(get_args(dtype)[0])), len(get_args(shape)), "C")


@dataclass_transform(kw_only_default=True)
class Record:
    """A dataclass whose fields kernels can read. Kernels write into its arrays, never to its scalars.

    A field that is a tuple is for Python alone.
    """

    _numba_type_: ClassVar[RecordType]
    _table: np.ndarray
    _address: int

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True, eq=False, repr=False)(cls)
        annotations = cls.__annotations__.items()
        fields = {name: numba_type(each) for name, each in annotations if get_origin(each) is not tuple}
        cls._numba_type_ = RecordType(cls.__name__, fields)
        cls._positions = {name: position for position, name in enumerate(fields)}  # type: ignore[attr-defined]

    def __new__(cls, **_: Any) -> "Record":
        record = super().__new__(cls)
        table = np.zeros((len(cls._numba_type_.fields), _WORDS_PER_FIELD), np.int64)
        record.__dict__.update(_table=table, _address=table.ctypes.data)
        return record

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, tuple) and name not in self._numba_type_.fields:
            self.__dict__[name] = value
            return
        kind = self._numba_type_.fields[name]
        words = self._table[self._positions[name]]  # type: ignore[attr-defined]
        if isinstance(kind, types.Array):
            value = np.require(value, kind.dtype.name, ["C", "W"])
            if value.ndim != kind.ndim:
                raise TypeError(f"{type(self).__name__}.{name} needs {kind.ndim} axes, not {value.ndim}.")
            words[: 1 + value.ndim] = value.ctypes.data, *value.shape
        elif isinstance(kind, RecordType):
            words[0] = value._address
        else:
            words.view(np.float64 if kind == types.float64 else np.int64)[0] = value
        self.__dict__[name] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), {name: getattr(self, name) for name in type(self).__annotations__})


def slot_of(cls: type[Record]) -> int:
    """Its place in a chain's table of attached records. Cached kernels hold it, so it follows from the name."""
    slot = zlib.crc32(cls.__name__.encode()) % SLOTS
    if (owner := _owners.setdefault(slot, cls.__name__)) != cls.__name__:
        raise TypeError(f"The records {cls.__name__} and {owner} would share a slot; rename one.")
    return slot


def attachment[R: Record](cls: type[R]) -> Callable[[Any], R]:
    """For kernels: a function from a chain to the record of this class that a part has attached to it."""
    slot = slot_of(cls)

    def read(typing_context: Any, chain: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            table = _read_field(context, builder, chain, operands[0], "attached")
            data = context.make_array(chain.fields["attached"])(context, builder, table).data
            return builder.inttoptr(_load_constant(builder, data, slot), _WORD.as_pointer())

        return cls._numba_type_(chain), generate

    return intrinsic(read)


def _load_constant(builder: Any, table: Any, place: int) -> Any:
    """Tables are constant while a kernel runs; saying so lets LLVM hoist the load out of loops."""
    value = builder.load(builder.gep(table, [_WORD(place)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _rebuild(cls: type[Record], fields: dict[str, Any]) -> Record:
    return cls(**fields)


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(RecordType)
def _unbox_record(kind: RecordType, record: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _RecordFields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> types.Type | None:
        return kind.fields.get(name)


@lower_getattr_generic(RecordType)
def _read_field(context: Any, builder: Any, kind: RecordType, table: Any, name: str) -> Any:
    field, first = kind.fields[name], list(kind.fields).index(name) * _WORDS_PER_FIELD

    def word(offset: int) -> Any:
        return _load_constant(builder, table, first + offset)

    if isinstance(field, RecordType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if field == types.float64:
        return builder.bitcast(word(0), ir.DoubleType())
    if not isinstance(field, types.Array):
        return context.cast(builder, word(0), types.int64, field)
    array = context.make_array(field)(context, builder)
    shape = [word(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(field.dtype.bitwidth // 8)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(word(0), array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
