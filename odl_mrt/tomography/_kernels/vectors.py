"""SIMD vectors for compiled kernels, written in LLVM's portable instructions.

A vector holds as many numbers, its lanes, as fit into one of the processor's registers. Vectors
have the usual arithmetic, among themselves and with scalars.

The compiler will not vectorise an indexed load such as ``row[cells]``, and a hardware gather is
little faster than a loop. But the indices of an interpolation lie close together. So a kernel can
`load` a window, which is one vector of consecutive samples, and `permute` its lanes.

With NUMBA_DISABLE_JIT=1 a vector is a NumPy array, and each operation runs the NumPy equivalent
that stands in its decorator. With NUMBA_BOUNDSCHECK=1 every `load` and `store` is checked.

Importing this module loads Numba, so import it, and the kernels that use it, at their first use.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from odl_mrt._basics.checks import Array

# The features that Numba compiles for. They are part of the key to its cache.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx2" in _FEATURES else 16
#: The largest number of lanes on any processor.
MAX_LANES = 16
#: The number of zeros between two `padded_rows`: two of the longest vectors.
MARGIN = 2 * MAX_LANES
#: Positions along a ray advance in fixed point, which is faster than converting a float at each
#: step. They have this many fractional bits, so the integer `ONE` stands for 1.0.
BITS = 44
ONE = 2**BITS
#: For annotations. Vectors exist only inside kernels.
Vector: TypeAlias = Any

#: Decorates a helper that is compiled as part of the kernels that call it, and allocates no array.
inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False)

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)


def padded_rows(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return an array of zeros whose rows are aligned, and padded to whole vectors plus `MARGIN`.

    So `MARGIN` zeros also come before each row, the first included, and `load` may read them.
    """
    shape = (*shape[:-1], shape[-1] + -shape[-1] % MAX_LANES + MARGIN)
    memory = np.zeros(2 * MARGIN + math.prod(shape), dtype)
    first = MARGIN + -memory.ctypes.data % VECTOR_BYTES // memory.itemsize
    return memory[first : first + math.prod(shape)].reshape(shape)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"vector({self.count} x {dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _call(builder: Any, name: str, result: Any, arguments: list[Any], **options: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    declared = cgutils.get_or_insert_function(builder.module, shape, name)
    return builder.call(declared, arguments, **options)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """Return a vector unchanged, and a scalar broadcast to every lane."""
    if kind == vector:
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, vector.dtype), _LANE(0)
    )
    return builder.shuffle_vector(first, empty, ir.VectorType(_LANE, vector.count)(None))


def _define(function: Callable, emit: Callable[[Any, Any, Any], Any]) -> None:
    """Overload a function of two arguments for vectors; either argument may be a scalar."""

    def typer(first: Any, second: Any) -> Any:
        vectors = {kind for kind in (first, second) if not isinstance(kind, types.Number)}
        return vectors.pop() if [type(kind) for kind in vectors] == [_Vector] else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(
            builder, *(_broadcast(context, builder, *p, signature.return_type) for p in pairs)
        )

    type_callable(function)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        if isinstance(first.type.element, ir.IntType):
            return getattr(builder, name)(first, second)
        return getattr(builder, f"f{name}")(first, second, flags=("contract",))

    return emit


def _define_unary(function: Callable, name: str) -> None:
    type_callable(function)(lambda _: lambda kind: kind if isinstance(kind, _Vector) else None)

    @lower_builtin(function, _Vector)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, vector = values[0].type, signature.return_type
        full_name = f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}"
        return _call(builder, full_name, kind, values)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_name))
_define(operator.truediv, _arithmetic("div"))
_define_unary(abs, "fabs")
_define_unary(np.floor, "floor")


def _address(context: Any, builder: Any, kind: Any, row: Any, first: Any) -> Any:
    """Point at the vector that begins at ``row[first]``; NUMBA_BOUNDSCHECK=1 checks it."""
    if (kind.ndim, kind.layout) != (1, "C"):
        raise TypeError(f"vectors come from contiguous rows, not from an {kind}")
    array, vector = context.make_array(kind)(context, builder, row), _Vector(kind.dtype)
    if context.enable_boundscheck:
        index, size = (builder.add(value, _INDEX(MARGIN)) for value in (first, array.nitems))
        cgutils.do_boundscheck(context, builder, index, size)
    pointer = builder.gep(array.data, [first])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _operation(in_numpy: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return Numba's `intrinsic`, or without JIT a decorator that substitutes `in_numpy`."""
    return (lambda _: in_numpy) if config.DISABLE_JIT else intrinsic


def _load_in_numpy(row: Array, first: int) -> Array:
    if not -MARGIN <= first < len(row):
        raise IndexError(f"a vector at index {first} is out of bounds for a row of {len(row)}")
    return gather(row, first + np.arange(lanes(row)))  # A padded row ends in a zero.


def _split_in_numpy(offsets: Array) -> tuple[Array, Array]:
    return offsets.astype(int), offsets - np.trunc(offsets)


@_operation(lambda array: VECTOR_BYTES // array.itemsize)
def lanes(_: Any, array: Any) -> Any:
    """Return the length of the vectors of an array's dtype."""
    return types.int64(array), lambda *_: _INDEX(_Vector(array.dtype).count)


@_operation(lambda array: np.arange(lanes(array), dtype=array.dtype))
def ramp(_: Any, array: Any) -> Any:
    """Return the vector 0, 1, 2, ... in an array's dtype."""
    vector = _Vector(array.dtype)
    steps = [float(lane) for lane in range(vector.count)]
    return vector(array), lambda context, *_: context.get_value_type(vector)(steps)


@_operation(lambda array: np.zeros(lanes(array), array.dtype))
def zeros(_: Any, array: Any) -> Any:
    """Return the vector of zeros in an array's dtype."""
    vector = _Vector(array.dtype)
    return vector(array), lambda context, *_: context.get_value_type(vector)(None)


@_operation(_load_in_numpy)
def load(_: Any, row: Any, first: Any) -> Any:
    """Return the vector that begins at ``row[first]``, in one of `padded_rows`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, row, *values), align=1)

    return _Vector(row.dtype)(row, types.int64), emit


@_operation(lambda row, first, vector: row.put(first + np.arange(len(vector)), vector))
def store(_: Any, row: Any, first: Any, vector: Any) -> Any:
    """Write a vector from ``row[first]`` on."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, row, *values[:2]), align=1)

    return types.void(row, types.int64, _Vector(row.dtype)), emit


@_operation(lambda row, index: None)
def prefetch(_: Any, row: Any, index: Any) -> Any:
    """Start to bring ``row[index]`` into the cache. Any index is harmless."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(row)(context, builder, values[0])
        pointer = builder.bitcast(builder.gep(array.data, values[1:]), cgutils.voidptr_t)
        hints = [_LANE(0), _LANE(3), _LANE(1)]  # For reading; into L1; data, not code.
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, *hints])

    return types.void(row, types.int64), emit


@_operation(lambda vector: np.maximum(vector, 0))
def positive_part(_: Any, vector: Any) -> Any:
    """Return ``max(vector, 0)`` in each lane."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        zero = values[0].type(None)
        return builder.select(builder.fcmp_ordered(">", values[0], zero), values[0], zero)

    return vector(vector), emit


@_operation(np.sum)
def summed(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes, in any order."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        number = values[0].type.element
        name = f"llvm.vector.reduce.fadd.v{vector.count}f{vector.dtype.bitwidth}"
        return _call(builder, name, number, [number(-0.0), values[0]], fastmath=("reassoc",))

    return vector.dtype(vector), emit


@_operation(_split_in_numpy)
def split(_: Any, offsets: Any) -> Any:
    """Return the whole parts, as integers, and the fractions of offsets in [0, 2**31)."""
    cells = _Vector(types.Integer.from_bitwidth(offsets.dtype.bitwidth))
    pair = types.Tuple([cells, offsets])

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        narrow = builder.fptosi(values[0], ir.VectorType(_LANE, offsets.count))
        fractions = builder.fsub(values[0], builder.sitofp(narrow, values[0].type))
        wide = builder.sext(narrow, context.get_value_type(cells))
        return context.make_tuple(builder, pair, [wide, fractions])

    return pair(offsets), emit


@_operation(lambda offsets: offsets)
def fixed(_: Any, offsets: Any) -> Any:
    """Return offsets in [0, 255) in fixed point, with as many fractional bits as a mantissa has."""
    result = _Vector(types.Integer.from_bitwidth(offsets.dtype.bitwidth))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        unit = values[0].type([2.0 ** _mantissa(offsets)] * offsets.count)
        return builder.fptosi(builder.fmul(values[0], unit), context.get_value_type(result))

    return result(offsets), emit


@_operation(lambda offsets, position: _split_in_numpy(offsets + position % ONE / ONE))
def split_fixed(_: Any, offsets: Any, position: Any) -> Any:
    """A faster `split`, of `fixed` offsets plus the fractional part of a fixed-point position."""
    fractions = _Vector(types.float32 if offsets.dtype.bitwidth == 32 else types.float64)
    pair, bits = types.Tuple([offsets, fractions]), _mantissa(offsets)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, real = values[0].type, context.get_value_type(fractions)
        shift = builder.lshr(builder.shl(values[1], _INDEX(64 - BITS)), _INDEX(64 - bits))
        total = builder.add(values[0], _broadcast(context, builder, shift, types.int64, offsets))
        one = real([1.0] * real.count)
        mantissas = builder.and_(total, kind([2**bits - 1] * kind.count))
        above_one = builder.bitcast(builder.or_(mantissas, builder.bitcast(one, kind)), real)
        parts = builder.lshr(total, kind([bits] * kind.count)), builder.fsub(above_one, one)
        return context.make_tuple(builder, pair, parts)

    return pair(offsets, types.int64), emit


def _mantissa(vector: _Vector) -> int:
    return {32: 23, 64: 52}[vector.dtype.bitwidth]


def _permuted(builder: Any, window: Any, cells: Any) -> Any:
    if VECTOR_BYTES > 16:
        # LLVM turns the loop below into one instruction, unless it shares some of its terms with
        # another permutation. An empty assembly statement hides from it that indices are reused.
        cells = builder.asm(ir.FunctionType(cells.type, [cells.type]), "", "=v,0", [cells], True)
    result = window.type(ir.Undefined)
    for lane in map(_LANE, range(window.type.count)):
        sample = builder.extract_element(window, builder.extract_element(cells, lane))
        result = builder.insert_element(result, sample, lane)
    return result


def _merged(builder: Any, window: Any, cells: Any, others: Any) -> Any:
    inside = builder.icmp_unsigned("<", cells, cells.type([cells.type.count] * cells.type.count))
    return builder.select(inside, _permuted(builder, window, cells), others)


@_operation(lambda window, cells: window[cells % len(window)])
def permute(_: Any, window: Any, cells: Any) -> Any:
    """Return ``window[cells]``. A lane whose cell lies outside the window holds anything."""
    return window(window, cells), lambda _, builder, __, values: _permuted(builder, *values)


@_operation(lambda low, high, cells: permute(np.concatenate([low, high]), cells))
def permute_pair(_: Any, low: Any, high: Any, cells: Any) -> Any:
    """Like `permute`, from a window twice as long, whose two halves are `low` and `high`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first, second, indices = values
        if VECTOR_BYTES == 64:  # AVX-512 has an instruction for this, which LLVM does not find.
            name = f"llvm.x86.avx512.vpermi2var.{'ps' if low.dtype.bitwidth == 32 else 'pd'}.512"
            return _call(builder, name, first.type, [first, indices, second])
        beyond = builder.sub(indices, indices.type([low.count] * low.count))
        return _merged(builder, second, beyond, _permuted(builder, first, indices))

    return low(low, high, cells), emit


@_operation(
    lambda window, cells, others: np.where(cells // len(window), others, permute(window, cells))
)
def merge(_: Any, window: Any, cells: Any, others: Any) -> Any:
    """Like `permute`, but a lane whose cell lies outside the window is taken from `others`."""
    return window(window, cells, window), lambda _, builder, __, values: _merged(builder, *values)


@_operation(lambda test, negative, other: np.where(test < 0, negative, other))
def by_sign(_: Any, test: Any, negative: Any, other: Any) -> Any:
    """Return ``where(test < 0, negative, other)``."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        below = builder.fcmp_ordered("<", values[0], values[0].type(None))
        return builder.select(below, *values[1:])

    return other(test, negative, other), emit


@_operation(lambda row, cells: row[np.where((cells >= 0) & (cells < len(row)), cells, -1)])
def gather(_: Any, row: Any, cells: Any) -> Any:
    """Return ``row[cells]`` lane by lane, and for cells outside the row its last sample."""
    vector = _Vector(row.dtype)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(row)(context, builder, values[0])
        last = _broadcast(
            context, builder, builder.sub(array.nitems, _INDEX(1)), types.int64, cells
        )
        indices = builder.select(builder.icmp_unsigned("<", values[1], last), values[1], last)
        result = context.get_value_type(vector)(ir.Undefined)
        for lane in map(_LANE, range(vector.count)):
            pointer = builder.gep(array.data, [builder.extract_element(indices, lane)])
            result = builder.insert_element(result, builder.load(pointer), lane)
        return result

    return vector(row, cells), emit
