"""A Numba type for eight doubles that are computed side by side.

Repair is a chain of short loops over units, which LLVM does not vectorise well by itself. With
`Lanes`, a kernel reads as if it handled one schedule, and handles eight. LLVM maps the type onto
whatever vector registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from valvepoint.algebra.arrays import Array

WIDTH = 8
Lanes = Any  # in annotations: eight doubles, or a plain number that stands for eight equal ones

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


def aligned(rows: int) -> Array:
    """[rows, WIDTH] zeros that start on a cache line: a load across two lines costs double."""
    memory = np.zeros((rows + 1) * WIDTH)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="valvepoint.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_LANES = _LanesType()


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(values))


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _indices([0] * WIDTH))


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """An intrinsic's signature and code, for `emit(builder, *operands)` on lanes or numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_widen(context, builder, kind, value) for kind, value in pairs))

    return _LANES(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
        full_name = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), operands
        )

    return emit


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: _lanewise(emit, a))


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: _lanewise(emit, a, b))


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _power_of_two(builder: Any, whole: Any) -> Any:
    # Adding 2^52 + 1023 leaves the biased exponent in the low bits.
    biased = builder.bitcast(builder.fadd(whole, _DOUBLES([2.0**52 + 1023] * WIDTH)), _INTEGERS)
    return builder.bitcast(builder.shl(biased, _INTEGERS([52] * WIDTH)), _DOUBLES)


spread = _unary(lambda builder, a: a)
absolute = _unary(_llvm("fabs"))
square_root = _unary(_llvm("sqrt"))
nearest_integer = _unary(_llvm("rint"))
power_of_two = _unary(_power_of_two)  # of a whole number from −1022 to 1023
# Where `a` is NaN, these two give `b`.
smaller = _binary(lambda builder, a, b: _choose(builder, a, b, a, b))
larger = _binary(lambda builder, a, b: _choose(builder, b, a, a, b))
if_less = intrinsic(lambda _, a, b, then, otherwise: _lanewise(_choose, a, b, then, otherwise))


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None
        )


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


@intrinsic
def first_lane(_: Any, lanes: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def greatest_lane(_: Any, lanes: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greatest = values[0]
        for size in (4, 2, 1):
            other = builder.shuffle_vector(
                greatest, greatest, _indices(k ^ size for k in range(WIDTH))
            )
            greatest = _choose(builder, greatest, other, other, greatest)
        return builder.extract_element(greatest, ir.IntType(32)(0))

    return types.float64(_LANES), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, block: Any, row: Any) -> tuple[Any, Any]:
    """`block[row]`, of a contiguous array [row, WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], values[1].type(WIDTH))
        return builder.load(_address(context, builder, block, values[0], offset), align=8)

    return _LANES(block, types.intp), generate


@intrinsic
def store(_: Any, block: Any, row: Any, value: Any) -> tuple[Any, Any]:
    """`block[row] = value`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        offset = builder.mul(values[1], values[1].type(WIDTH))
        lanes = _widen(context, builder, value, values[2])
        builder.store(lanes, _address(context, builder, block, values[0], offset), align=8)

    return types.void(block, types.intp, value), generate


@intrinsic
def transpose_tile(_: Any, source: Any, at: Any, target: Any, to: Any) -> tuple[Any, Any]:
    """Copy a WIDTH × WIDTH tile between matrices, transposed. `at` and `to` are (row, column)."""

    def rows(context: Any, builder: Any, kind: Any, array: Any, corner: Any) -> list[Any]:
        row, column = cgutils.unpack_tuple(builder, corner)
        width = builder.extract_value(context.make_array(kind)(context, builder, array).shape, 1)
        starts = (builder.mul(builder.add(row, row.type(k)), width) for k in range(WIDTH))
        return [_address(context, builder, kind, array, builder.add(s, column)) for s in starts]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        tile = [builder.load(a, align=8) for a in rows(context, builder, source, *values[:2])]
        for size in (1, 2, 4):  # swap the off-diagonal blocks of each size
            upper = _indices(WIDTH + k - size if k & size else k for k in range(WIDTH))
            lower = _indices(WIDTH + k if k & size else k + size for k in range(WIDTH))
            for k in (k for k in range(WIDTH) if not k & size):
                pair = tile[k], tile[k + size]
                tile[k] = builder.shuffle_vector(*pair, upper)
                tile[k + size] = builder.shuffle_vector(*pair, lower)
        for lanes, address in zip(tile, rows(context, builder, target, *values[2:]), strict=True):
            builder.store(lanes, address, align=8)

    corner = types.UniTuple(types.intp, 2)
    return types.void(source, corner, target, corner), generate


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> tuple[Any, Any]:
    """Horner's rule on lanes or on a float of either size. The constant term comes first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [
            _widen(context, builder, types.float64, term)
            if x == _LANES
            else context.cast(builder, term, types.float64, x)
            for term in cgutils.unpack_tuple(builder, values[1])
        ]
        total = terms.pop()
        for term in reversed(terms):
            product = builder.fmul(total, values[0], flags=["contract"])
            total = builder.fadd(product, term, flags=["contract"])
        return total

    return x(x, coefficients), generate
