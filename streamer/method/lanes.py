"""Vectors of `LANES` float32 for compiled kernels, whose loops the compiler does not vectorize well by itself.

They have + - * /, and LLVM maps them to whatever vector registers the processor has. No lane may be NaN.
`load` and `store` take a C-contiguous float32 array of any shape as flat, and check no bounds. Nothing here can be
called from plain Python. `add_four` stands apart: it is the one step in doubles, which the solver needs.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import models, overload, register_model

from streamer.method.compiled import intrinsic

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LIBERTIES = ("contract", "nnan", "nsz")

Lanes = Any  # in annotations


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """What numba wants of an intrinsic. `emit` gets LLVM's builder and the arguments, with an array as its address."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = (
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        )
        result = emit(builder, *arguments)
        return context.get_dummy_value() if signature.return_type is types.void else result

    return signature, generate


def _address(builder: Any, data: Any, index: Any, vector: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffled(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(order)))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, a: Any, combine: Callable[[Any, Any], Any], down_to: int) -> Any:
    """Each lane combined with all that are a multiple of `down_to` away."""
    step = LANES
    while (step := step // 2) >= down_to:
        a = combine(a, _shuffled(builder, a, a, (lane ^ step for lane in range(LANES))))
    return a


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _instruction(_lanes(array, types.intp), lambda ll, *place: ll.load(_address(ll, *place), align=4))


@intrinsic
def store(_: Any, array: Any, index: Any, a: Any) -> Any:
    signature = types.void(array, types.intp, _lanes)
    return _instruction(signature, lambda ll, data, index, a: ll.store(a, _address(ll, data, index), align=4))


@intrinsic
def alternate(_: Any, even: Any, odd: Any) -> Any:
    """One number in the even lanes, and another in the odd ones."""

    def emit(ll: Any, *numbers: Any) -> Any:
        a, b = (ll.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0)) for number in numbers)
        return _shuffled(ll, a, b, [0, LANES] * (LANES // 2))

    return _instruction(_lanes(types.float32, types.float32), emit)


@intrinsic
def interleave(_: Any, a: Any, b: Any) -> Any:
    """The two vectors that hold a[0], b[0], a[1], b[1] and so on."""

    def emit(ll: Any, a: Any, b: Any) -> Any:
        order, halves = [lane + side for lane in range(LANES) for side in (0, LANES)], ir.ArrayType(_VECTOR, 2)(None)
        halves = ll.insert_value(halves, _shuffled(ll, a, b, order[:LANES]), 0)
        return ll.insert_value(halves, _shuffled(ll, a, b, order[LANES:]), 1)

    return _instruction(types.UniTuple(_lanes, 2)(_lanes, _lanes), emit)


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    return _instruction(types.float32(_lanes, types.intp), lambda ll, a, index: ll.extract_element(a, index))


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _instruction(_lanes(_lanes, _lanes), _larger)


@intrinsic
def largest_by_parity(_: Any, a: Any) -> Any:
    """The largest of the even lanes in all of those, and likewise for the odd ones."""
    return _instruction(_lanes(_lanes), lambda ll, a: _fold(ll, a, lambda a, b: _larger(ll, a, b), 2))


@intrinsic
def total(_: Any, a: Any) -> Any:
    signature = types.float32(_lanes)
    return _instruction(signature, lambda ll, a: ll.extract_element(_fold(ll, a, ll.fadd, 1), ir.IntType(32)(0)))


@intrinsic
def where_above(_: Any, a: Any, b: Any) -> Any:
    """A whole number with a bit set for each lane in which `a` exceeds `b`."""

    def emit(ll: Any, a: Any, b: Any) -> Any:
        return ll.zext(ll.bitcast(ll.fcmp_ordered(">", a, b), ir.IntType(LANES)), ir.IntType(64))

    return _instruction(types.int64(_lanes, _lanes), emit)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return _instruction(types.int64(types.int64), lambda ll, bits: ll.cttz(bits, ir.IntType(1)(0)))


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    def emit(ll: Any, a: Any) -> Any:
        bits = ir.VectorType(ir.IntType(32), LANES)
        return ll.bitcast(ll.and_(ll.bitcast(a, bits), bits([2**31 - 1] * LANES)), _VECTOR)

    return _instruction(_lanes(_lanes), emit)


@intrinsic
def add_four(_: Any, total: Any, at: Any, values: Any, index: Any, factor: Any) -> Any:
    """Add four doubles of `values`, times `factor`, to four of `total`. Both are taken as flat, and are not checked."""

    def emit(ll: Any, total: Any, at: Any, values: Any, index: Any, factor: Any) -> None:
        four, factors = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.DoubleType(), 4)(None)
        for lane in range(4):
            factors = ll.insert_element(factors, factor, ir.IntType(32)(lane))
        target, source = _address(ll, total, at, four), _address(ll, values, index, four)
        product = ll.fmul(ll.load(source, align=8), factors, flags=["contract"])
        ll.store(ll.fadd(ll.load(target, align=8), product, flags=["contract"]), target, align=8)

    return _instruction(types.void(total, types.intp, values, types.intp, types.float64), emit)


def _define(operation: Callable[..., Any], name: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _instruction(_lanes(_lanes, _lanes), lambda ll, a, b: getattr(ll, name)(a, b, flags=_LIBERTIES))

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
