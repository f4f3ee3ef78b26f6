"""Eight channels as one value, so that a kernel is vector code by construction.

`array[row, lanes(8)]` is columns 8 to 15 of a row. In Python that is a slice, and the
arithmetic is numpy's. Under Numba it is one LLVM vector, which the processor's widest
instructions carry. (Numba's own vectoriser gives up on short loops over many arrays.)
A comparison gives 1 or 0 in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any


def lanes(first: int) -> Any:
    """The index of the eight columns from `first`, for the last axis of a float64 array."""
    return slice(first, first + LANES)


def padded(count: int) -> int:
    """The room that `count` columns take in whole vectors."""
    return -(-count // LANES) * LANES


def spread(value: float) -> Lanes:
    """One value in every lane."""
    return np.full(LANES, value)


def where(condition: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    return np.where(condition, yes, no)


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger of two values, or the second if either is NaN."""
    return np.where(first > second, first, second)


def smaller(first: Lanes, second: Lanes) -> Lanes:
    """The smaller of two values, or the second if either is NaN."""
    return np.where(first < second, first, second)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


# What follows teaches Numba the above.

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS, _ONES = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _IndexType(types.Type):  # type: ignore[misc]
    pass


_vector, _index = _VectorType("Lanes"), _IndexType("LaneIndex")
register_model(_VectorType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR))
register_model(_IndexType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, cgutils.intp_t))


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    value = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_ZEROS, value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LANES)(None))


def _define(function: Any, count: int, emit: Callable[..., Any]) -> None:
    """Let `function` take `count` vectors; a number may stand for all but one of them."""

    def result(*kinds: Any) -> Any:
        fits = all(kind == _vector or isinstance(kind, types.Number) for kind in kinds)
        return _vector if fits and (_vector in kinds or function is spread) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    typers = lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)
    type_callable(function)(lambda _: typers[count - 1])
    if count == 2:  # Operators are shared with all other types, so claim only our own cases.
        for kinds in (_vector, _vector), (_vector, types.Number), (types.Number, _vector):
            lower_builtin(function, *kinds)(lower)
    else:
        lower_builtin(function, *[types.Any] * count)(lower)


def _choose(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _ONES, _ZEROS)


def _emit_where(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _ZEROS), yes, no)


def _emit_root(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return builder.call(sqrt, [value])


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    _define(_plain, 2, _emit)
    _define(_in_place, 2, _emit)
_define(operator.gt, 2, _compare(">"))
_define(operator.lt, 2, _compare("<"))
_define(operator.eq, 2, _compare("=="))
_define(larger, 2, _choose(">"))
_define(smaller, 2, _choose("<"))
_define(where, 3, _emit_where)
_define(root, 1, _emit_root)
_define(spread, 1, lambda _, value: value)
type_callable(lanes)(lambda _: lambda first: _index)
lower_builtin(lanes, types.Integer)(lambda context, builder, signature, values: values[0])


def _is_lanes(array: Any, index: Any) -> bool:
    parts = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    return parts[-1:] == (_index,) and array == types.Array(types.float64, len(parts), "C")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[:2]
    parts = [values[1]] if index == _index else cgutils.unpack_tuple(builder, values[1])
    array = context.make_array(kind)(context, builder, values[0])
    item = cgutils.get_item_pointer(context, builder, kind, array, parts)
    return builder.bitcast(item, _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _widen(context, builder, signature.args[2], values[2])
    builder.store(value, _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


type_callable(operator.getitem)(
    lambda _: lambda array, index: _vector if _is_lanes(array, index) else None
)
type_callable(operator.setitem)(
    lambda _: lambda array, index, value: types.none if _is_lanes(array, index) else None
)
for _parts in (), (types.intp,), (types.intp, types.intp):
    _kind = types.Tuple((*_parts, _index)) if _parts else _index
    lower_builtin(operator.getitem, types.Array, _kind)(_load)
    lower_builtin(operator.setitem, types.Array, _kind, types.Any)(_store)
