"""A row of a small matrix as one value in Numba code, held in the processor's vector registers.

Numba turns short loops into scalar instructions, which leaves a Kalman filter several times slower than it need be.
These few operations ask LLVM for vectors outright; it splits them to suit whatever processor it finds.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, overload, register_model

#: Every matrix given to `load` and `store` must have this many columns; like all indexing in Numba, it is unchecked.
WIDTH = 16
HEAD = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MATRIX = types.float64[:, ::1]
_FUSED = ("contract", "nsz")
_ALIGNMENT = 8
_CACHE_LINE = 64


class _RowType(types.Type):
    pass


_ROW = _RowType("bayesdemo_row")


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@njit(cache=True)
def empty_rows(count: int) -> np.ndarray:
    """A matrix whose rows start on a cache line, so that no load or store straddles two."""
    spare = np.empty((count + 1) * WIDTH)
    start = -np.intp(spare.ctypes.data) % _CACHE_LINE // spare.itemsize
    return spare[start : start + count * WIDTH].reshape(count, WIDTH)


def _address(context: Any, builder: Any, matrix: Any, index: Any) -> Any:
    data = context.make_array(_MATRIX)(context, builder, matrix).data
    return builder.bitcast(builder.gep(data, [builder.mul(index, index.type(WIDTH))]), _VECTOR.as_pointer())


def _pick(builder: Any, vector: Any, places: Sequence[int]) -> Any:
    """The entries at these places, with zero for a place outside the vector."""
    count = vector.type.count
    mask = [place if 0 <= place < count else count for place in places]
    zeros = ir.Constant(vector.type, None)
    return builder.shuffle_vector(vector, zeros, ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), mask))


@intrinsic
def load(_: Any, matrix: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values), align=_ALIGNMENT)

    return _ROW(_MATRIX, types.intp), emit


@intrinsic
def store(_: Any, matrix: Any, index: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, *values[:2]), align=_ALIGNMENT)

    return types.void(_MATRIX, types.intp, _ROW), emit


@intrinsic
def filled(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _pick(
            builder, builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0)), [0] * WIDTH
        )

    return _ROW(types.float64), emit


@intrinsic
def only(_: Any, row: Any, index: Any) -> Any:
    """The row with zero in every place but this one."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        places = ir.Constant(ir.VectorType(values[1].type, WIDTH), list(range(WIDTH)))
        chosen = _pick(builder, builder.insert_element(places, values[1], ir.IntType(32)(0)), [0] * WIDTH)
        return builder.select(builder.icmp_signed("==", places, chosen), values[0], ir.Constant(_VECTOR, None))

    return _ROW(_ROW, types.intp), emit


@intrinsic
def placed(_: Any, row: Any, index: Any, number: Any) -> Any:
    """The row with this number in this place."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return _ROW(_ROW, types.intp, types.float64), emit


@intrinsic
def total(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums = reduce(builder.fadd, [_pick(builder, values[0], range(at, at + HEAD)) for at in range(0, WIDTH, HEAD)])
        while half := sums.type.count // 2:
            sums = builder.fadd(_pick(builder, sums, range(half)), _pick(builder, sums, range(half, 2 * half)))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_ROW), emit


@intrinsic
def mixed(_: Any, row: Any, before: Any, own: Any, after: Any) -> Any:
    """Each of the first `HEAD` entries as a weighted sum of itself and its two neighbours; the rest as they were.

    Those entries form a ring, since a processor turns a vector faster than it shifts one.
    """

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        head, *weights = (_pick(builder, value, range(HEAD)) for value in values)
        terms = [
            builder.fmul(weight, _pick(builder, head, np.roll(range(HEAD), -shift).tolist()), flags=_FUSED)
            for shift, weight in zip((-1, 0, 1), weights, strict=True)
        ]
        head = builder.fadd(builder.fadd(terms[1], terms[0], flags=_FUSED), terms[2], flags=_FUSED)
        in_head = ir.Constant(ir.VectorType(ir.IntType(1), WIDTH), [int(place < HEAD) for place in range(WIDTH)])
        return builder.select(in_head, _pick(builder, head, range(WIDTH)), values[0])

    return _ROW(_ROW, _ROW, _ROW, _ROW), emit


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let an operator take two rows, or a number and then a row."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FUSED)

    apply = intrinsic(lambda _, left, right: (_ROW(_ROW, _ROW), emit))

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambdas'
        if right != _ROW:
            return None
        return (
            (lambda left, right: apply(left, right)) if left == _ROW else lambda left, right: apply(filled(left), right)
        )

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
