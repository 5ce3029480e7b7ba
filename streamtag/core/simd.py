"""Explicit vectors for kernels, since LLVM does not vectorise short loops over tags well.

The IR is generic, so LLVM lowers it for any processor, and reductions run in a fixed order, so
results do not depend on the processor either. A vector's width travels as the *type* of an
argument: `lanes` is a tuple with one item for every 8 lanes, which Numba can cache by.
Vectors take `+ - * /` with each other and with scalars.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamtag.core.kernel import inline

UNIT = 8
MAX_LANES = 64  # a comparison's result must fit one integer
Lanes = tuple[int, ...]
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def padded(count: int) -> int:
    """The row width for `count` values: a whole number of equal vectors."""
    vectors = -(-count // MAX_LANES)
    return vectors * UNIT * -(-count // (vectors * UNIT))


def lanes_for(width: int) -> Lanes:
    """The vector type for rows of a `padded` width."""
    return (0,) * (width // -(-width // MAX_LANES) // UNIT)


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}x{count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _address(context: Any, builder: Any, kinds: Any, args: Any, count: int = 1) -> Any:
    """A pointer to `array[index]`, the first two arguments, where `count` items are accessed."""
    array = context.make_array(kinds[0])(context, builder, args[0])
    is_tuple = isinstance(kinds[1], types.BaseTuple)
    values = cgutils.unpack_tuple(builder, args[1]) if is_tuple else [args[1]]
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(values, kinds[1] if is_tuple else [kinds[1]], strict=True)
    ]
    if config.BOUNDSCHECK and count:
        last = [*index[:-1], builder.add(index[-1], _I64(count - 1))]
        cgutils.get_item_pointer(context, builder, kinds[0], array, last, boundscheck=True)
    return cgutils.get_item_pointer(context, builder, kinds[0], array, index)


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """`value` as a `vector`: itself, or a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    empty = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, vector.dtype), _I32(0))
    return _pick(builder, first, [0] * vector.count)


def _pick(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The vector that starts at `array[index]`."""
    vector = Vector(array.dtype, UNIT * len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args, args, vector.count)
        pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
        return builder.load(pointer, align=1)

    return vector(array, index, lanes), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature.args, args, vector.count)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

    return (types.none(array, index, vector), build) if array.dtype == vector.dtype else None


@intrinsic
def splat(_: Any, value: Any, like: Any, lanes: Any) -> Any:
    """`value` in every lane, with the element type of the array `like`."""
    vector = Vector(like.dtype, UNIT * len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(context, builder, args[0], value, vector)

    return vector(value, like, lanes), build


@intrinsic
def convert(_: Any, vector: Any, like: Any) -> Any:
    """`vector` with the floating-point element type of the array `like`."""
    result = Vector(like.dtype, vector.count)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = context.get_value_type(result)
        if isinstance(vector.dtype, types.Integer):
            return builder.sitofp(args[0], target)
        if vector.dtype == like.dtype:
            return args[0]
        widens = vector.dtype.bitwidth < like.dtype.bitwidth
        return (builder.fpext if widens else builder.fptrunc)(args[0], target)

    return result(vector, like), build


def _elementwise(on_floats: Callable[..., Any], on_integers: Any = None) -> Any:
    def typer(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = _spread(context, builder, args[0], left, vector)
            others = _spread(context, builder, args[1], right, vector)
            step = on_floats if isinstance(vector.dtype, types.Float) else on_integers
            return step(builder, operands, others)

        return vector(left, right), build

    return intrinsic(typer)


def _define_operator(functions: tuple[Any, Any], step: Any) -> None:
    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: step(left, right)
        return None

    for function in functions:
        overload(function, strict=False, inline="always")(choose)


_define_operator((operator.add, operator.iadd), _elementwise(ir.IRBuilder.fadd, ir.IRBuilder.add))
_define_operator((operator.sub, operator.isub), _elementwise(ir.IRBuilder.fsub, ir.IRBuilder.sub))
_define_operator((operator.mul, operator.imul), _elementwise(ir.IRBuilder.fmul, ir.IRBuilder.mul))
_define_operator((operator.truediv, operator.itruediv), _elementwise(ir.IRBuilder.fdiv))
maximum = _elementwise(_larger)


def _reduction(combine: Callable[..., Any]) -> Any:
    def typer(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = _pick(builder, args[0], range(UNIT))
            for start in range(UNIT, vector.count, UNIT):
                result = combine(
                    builder, result, _pick(builder, args[0], range(start, start + UNIT))
                )
            for half in (4, 2, 1):
                upper = _pick(builder, result, range(half, 2 * half))
                result = combine(builder, _pick(builder, result, range(half)), upper)
            return builder.extract_element(result, _I32(0))

        return vector.dtype(vector), build

    return intrinsic(typer)


largest = _reduction(_larger)
total = _reduction(ir.IRBuilder.fadd)


def _comparison(relation: str) -> Any:
    """Gives a mask with bit i set where lane i stands in the relation to a scalar; NaN never does."""

    def typer(_: Any, vector: Any, bound: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            is_float = isinstance(vector.dtype, types.Float)
            compare = builder.fcmp_ordered if is_float else builder.icmp_signed
            holds = compare(relation, args[0], _spread(context, builder, args[1], bound, vector))
            bits = builder.bitcast(holds, ir.IntType(vector.count))
            return builder.zext(bits, _I64) if vector.count < 64 else bits

        return types.int64(vector, bound), build

    return intrinsic(typer)


at_least = _comparison(">=")
equal = _comparison("==")


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The position of the lowest set bit; 64 if there is none."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), build


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.sqrt.v{vector.count}f{vector.dtype.bitwidth}"
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return vector(vector), build


@intrinsic
def _power_of_two(_: Any, exponents: Any) -> Any:
    """2 ** exponents for whole float32 exponents; -127 gives exactly 0."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_I32, exponents.count)
        biased = builder.add(builder.fptosi(args[0], integers), integers([127] * exponents.count))
        return builder.bitcast(builder.shl(biased, integers([23] * exponents.count)), args[0].type)

    return (exponents(exponents), build) if exponents.dtype == types.float32 else None


@inline
def exp(vector: Any) -> Any:
    """e ** vector for float32 lanes that are at most 0, to within 2e-7; 0 below about -88."""
    doublings = maximum(vector * np.float32(1.4426950408889634), np.float32(-127.0))
    rounder = np.float32(12582912.0)  # adding 1.5 * 2**23 drops a float32's fraction
    whole = (doublings + rounder) - rounder
    rest = (doublings - whole) * np.float32(0.6931471805599453)
    series = rest * np.float32(1 / 720) + np.float32(1 / 120)
    series = (series * rest + np.float32(1 / 24)) * rest + np.float32(1 / 6)
    series = ((series * rest + np.float32(0.5)) * rest + np.float32(1.0)) * rest + np.float32(1.0)
    return series * _power_of_two(whole)


@intrinsic
def _nearest_exponent(_: Any, vector: Any) -> Any:
    """The whole e that puts each positive float32 lane, over 2 ** e, between √½ and √2."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        integers = ir.VectorType(_I32, vector.count)
        root_half = integers([0x3F3504F3] * vector.count)
        above = builder.sub(builder.bitcast(args[0], integers), root_half)
        return builder.sitofp(builder.ashr(above, integers([23] * vector.count)), args[0].type)

    return (vector(vector), build) if vector.dtype == types.float32 else None


@inline
def log(vector: Any) -> Any:
    """The natural logarithm of float32 lanes between 1e-37 and 1e37."""
    exponent = _nearest_exponent(vector)
    mantissa = vector * _power_of_two(0 - exponent)
    ratio = (mantissa - 1) / (mantissa + 1)  # log m = 2 atanh((m - 1) / (m + 1))
    square = ratio * ratio
    series = ((square * (2 / 7) + 2 / 5) * square + 2 / 3) * square + 2
    return series * ratio + exponent * 0.6931471805599453


@intrinsic
def load_eight_bytes(_: Any, data: Any, index: Any) -> Any:
    """`data[index : index + 8]` as one little-endian integer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args, args, 8)
        return builder.load(builder.bitcast(address, _I64.as_pointer()), align=1)

    return types.uint64(data, index), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(
            _address(context, builder, signature.args, args, 0), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # read, keep, data

    return types.none(array, index), build
