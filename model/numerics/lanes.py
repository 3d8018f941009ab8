"""Eight numbers at a time, as one value that compiled code can add and multiply.

A row of the smoother's matrices is too short for the compiler's own vectorised loops to pay off.
LLVM splits these values to fit whatever registers the processor has. For compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from model.numerics.arrays import Floats
from model.numerics.compiled import subroutine

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_POSITIONS = ir.VectorType(ir.IntType(32), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = Lanes()
_MATRIX = types.float64[:, ::1]
# Callers leave out an intrinsic's first argument, which Numba's own annotations do not know.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


@subroutine
def padded(rows: int, columns: int) -> Floats:
    """Zeros, with the columns rounded up to whole lanes and each row starting a cache line."""
    columns = -(-columns // WIDTH) * WIDTH
    flat = np.zeros(rows * columns + WIDTH)
    start = -np.int64(flat.ctypes.data // 8) % WIDTH
    return flat[start : start + rows * columns].reshape(rows, columns)


@_intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column : column + WIDTH]`, with no check of bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, *arguments), align=8)

    return _LANES(_MATRIX, types.intp, types.intp), emit


@_intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, *arguments[:3]), align=8)
        return context.get_dummy_value()

    return types.void(_MATRIX, types.intp, types.intp, _LANES), emit


@_intrinsic
def repeated(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeat(builder, arguments[0])

    return _LANES(types.float64), emit


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        for distance in (4, 2, 1):
            partners = _POSITIONS([lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), emit


@_intrinsic
def clamped(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    """A NaN stays one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for beyond, number in zip("<>", arguments[1:], strict=True):
            limit = _repeat(builder, number)
            vector = builder.select(builder.fcmp_ordered(beyond, vector, limit), limit, vector)
        return vector

    return _LANES(_LANES, types.float64, types.float64), emit


def _address(context: Any, builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(_MATRIX)(context, builder, matrix)
    first = cgutils.get_item_pointer(context, builder, _MATRIX, array, [row, column])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _repeat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _POSITIONS(None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Lanes with lanes, or a number with lanes."""

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        def of(left: Any, right: Any) -> Any:
            return _LANES if right == _LANES and left in (_LANES, types.float64) else None

        return of

    @lower_builtin(operation, _LANES, _LANES)
    @lower_builtin(operation, types.float64, _LANES)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if signature.args[0] != _LANES:
            left = _repeat(builder, left)
        return getattr(builder, instruction)(left, right, flags=["contract"])


for _adding, _subtracting in ((operator.add, operator.sub), (operator.iadd, operator.isub)):
    _define(_adding, "fadd")
    _define(_subtracting, "fsub")
_define(operator.mul, "fmul")
