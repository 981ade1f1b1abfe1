"""A value that holds one number for each of 32 rows, and lives in vector registers.

LLVM vectorises only innermost loops, which makes a loop over columns write every partial sum to memory.
With lanes, the loop over rows can be the outer one.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 32  # arrays read as lanes need this many spare elements after their last row
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.vector = ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), WIDTH)
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _pointer(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, start: Any) -> Any:
    array = context.make_array(kind)(context, builder, matrix)
    offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), start)
    return builder.bitcast(builder.gep(array.data, [offset]), _Lanes(kind.dtype).vector.as_pointer())


@intrinsic
def load(typing_context: Any, matrix: Any, row: Any, start: Any) -> Any:
    """matrix[row, start : start + WIDTH], unchecked."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.load(_pointer(context, builder, matrix, *operands), align=4)

    return _Lanes(matrix.dtype)(matrix, types.int64, types.int64), generate


@intrinsic
def store(typing_context: Any, matrix: Any, row: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(operands[3], _pointer(context, builder, matrix, *operands[:3]), align=4)
        return context.get_dummy_value()

    return types.none(matrix, types.int64, types.int64, _Lanes(matrix.dtype)), generate


@intrinsic
def repeat(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = builder.insert_element(
            ir.Constant(_Lanes(value).vector, ir.Undefined), operands[0], _INDEX(0)
        )
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))

    return _Lanes(value)(value), generate


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.fadd(builder.fmul(*operands[:2], flags=["contract"]), operands[2], flags=["contract"])

    return a(a, a, a), generate
