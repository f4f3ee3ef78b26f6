"""Eight channels as one value, so that a kernel is vector code by construction.

Under Numba such a value is one LLVM vector, which the processor's widest instructions carry.
(Numba's own vectoriser gives up on short loops over many arrays.) In plain Python it is an array.
A comparison gives 1 or 0 in each lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from stream_filters.stage import Floats

LANES = 8
Lanes = Any


def table(*shape: int) -> Floats:
    """Zeros that start on a cache line, as `Rows` needs."""
    room = np.zeros(math.prod(shape) + LANES)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


class Rows:
    """A `table`, or other `Rows`, as a list of vectors from number `first` on."""

    def __init__(self, source: "Floats | Rows", first: int) -> None:
        whole: Floats = source.array if isinstance(source, Rows) else source
        self.array: Floats = whole.reshape(-1, LANES)[first:]

    def __getitem__(self, row: int) -> Lanes:
        return self.array[row].copy()

    def __setitem__(self, row: int, value: Lanes) -> None:
        self.array[row] = value


def numbers(source: Floats, first: int) -> Floats:
    """A `table` as a list of plain numbers, from `first` on."""
    return source.reshape(-1)[first:]


def local_rows() -> Rows:
    """Room for 32 vectors. Nothing else points there, so the compiler can use registers."""
    return Rows(table(32, LANES), 0)


def spread(value: float) -> Lanes:
    """One value in every lane."""
    return np.full(LANES, value)


def total(value: Lanes) -> float:
    return float(value.sum())


def where(condition: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    return np.where(condition, yes, no)


def larger(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first > second, first, second)


def smaller(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first < second, first, second)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


# What follows teaches Numba the above.

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ZEROS, _ONES = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_vector = _VectorType("Lanes")
_rows = types.CPointer(_vector)
register_model(_VectorType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR))


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    value = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_ZEROS, value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LANES)(None))


def _define(function: Any, count: int, emit: Callable[..., Any], gives: Any = _vector) -> None:
    """Let `function` take `count` vectors; a number may stand for all but one of them."""

    def result(*kinds: Any) -> Any:
        fits = all(kind == _vector or isinstance(kind, types.Number) for kind in kinds)
        return gives if fits and (_vector in kinds or function is spread) else None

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


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _emit_where(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _ZEROS), yes, no)


def _emit_root(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    sqrt = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return builder.call(sqrt, [value])


def _emit_total(builder: Any, value: Any) -> Any:
    parts = [builder.extract_element(value, cgutils.int32_t(lane)) for lane in range(LANES)]
    while len(parts) > 1:
        parts.append(builder.fadd(parts.pop(0), parts.pop(0)))
    return parts[0]


for _name in "add", "sub", "mul", "truediv":
    for _operator in _name, f"i{_name}":
        _define(getattr(operator, _operator), 2, _arithmetic(f"f{_name[-3:]}"))
_define(operator.gt, 2, _compare(">"))
_define(operator.lt, 2, _compare("<"))
_define(operator.eq, 2, _compare("=="))
_define(larger, 2, _choose(">"))
_define(smaller, 2, _choose("<"))
_define(where, 3, _emit_where)
_define(root, 1, _emit_root)
_define(spread, 1, lambda _, value: value)
_define(total, 1, _emit_total, types.float64)
type_callable(local_rows)(lambda _: lambda: _rows)
lower_builtin(local_rows)(lambda _, builder, *__: cgutils.alloca_once(builder, _VECTOR, 32))
type_callable(Rows)(lambda _: lambda source, first: _rows)
type_callable(numbers)(lambda _: lambda source, first: types.CPointer(types.float64))


@lower_builtin(numbers, types.Array, types.Integer)  # type: ignore[untyped-decorator]
@lower_builtin(Rows, types.Any, types.Integer)  # type: ignore[untyped-decorator]
def _point(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, pointer = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, pointer).data
        pointer = builder.bitcast(data, context.get_value_type(signature.return_type))
    return builder.gep(pointer, [values[1]])
