"""A numba type for eight complex numbers, on which one instruction works at once.

LLVM maps it to whatever vectors the processor has. Left to itself it does not vectorise a
butterfly, because it cannot prove that the rows are apart. Nothing here checks an index.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_PAIRS = [(2 * n, 2 * n + 1) for n in range(2 * WIDTH)]
_FUSED = ("contract",)


class _Lanes(types.Type):
    """Real and imaginary parts alternate, as in a complex64 array."""


lanes = _Lanes("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The 16 floats that start at the flat index `at` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, lanes), generate


def _pick(builder: Any, order: Iterable[int], first: Any, second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), 2 * WIDTH), list(order))
    return builder.shuffle_vector(first, second or first, mask)


def _everywhere(builder: Any, number: Any) -> Any:
    lone = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return _pick(builder, [0] * 2 * WIDTH, lone)


def _signed(builder: Any, value: Any, real: float, imaginary: float) -> Any:
    return builder.fmul(value, _FLOATS([real, imaginary] * WIDTH), flags=_FUSED)


def _swapped(builder: Any, value: Any) -> Any:
    return _pick(builder, (n ^ 1 for n in range(2 * WIDTH)), value)


def _product(builder: Any, value: Any, real: Any, imaginary: Any) -> Any:
    across = builder.fmul(
        _swapped(builder, value), _signed(builder, imaginary, -1, 1), flags=_FUSED
    )
    return builder.fadd(builder.fmul(value, real, flags=_FUSED), across, flags=_FUSED)


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    def typed(_: Any, value: Any) -> Any:
        return lanes(lanes), lambda context, builder, signature, given: build(builder, *given)

    return intrinsic(typed)


def _binary(build: Callable[[Any, Any, Any], Any], other: Any = lanes) -> Any:
    def typed(_: Any, first: Any, second: Any) -> Any:
        return lanes(lanes, other), lambda context, builder, signature, given: build(
            builder, *given
        )

    return intrinsic(typed)


conjugate = _unary(lambda b, x: _signed(b, x, 1, -1))
# Times -i.
turned = _unary(lambda b, x: _signed(b, _swapped(b, x), 1, -1))
# 16 real numbers as 8 complex ones, whose real parts are the first half; and back.
packed = _unary(lambda b, x: _pick(b, (n // 2 + n % 2 * WIDTH for n in range(2 * WIDTH)), x))
unpacked = _unary(lambda b, x: _pick(b, (n % WIDTH * 2 + n // WIDTH for n in range(2 * WIDTH)), x))
# Every second number of two values in a row.
evens = _binary(lambda b, x, y: _pick(b, sum(_PAIRS[::2], ()), x, y))
odds = _binary(lambda b, x, y: _pick(b, sum(_PAIRS[1::2], ()), x, y))

_plus = _binary(lambda b, x, y: b.fadd(x, y, flags=_FUSED))
_minus = _binary(lambda b, x, y: b.fsub(x, y, flags=_FUSED))
_times_real = _binary(lambda b, x, y: b.fmul(x, _everywhere(b, y), flags=_FUSED), types.float32)
_times_complex = _binary(
    lambda b, x, y: _product(b, x, *(_everywhere(b, b.extract_value(y, n)) for n in (0, 1))),
    types.complex64,
)
_times_lanes = _binary(
    lambda b, x, y: _product(
        b, x, *(_pick(b, (n // 2 * 2 + part for n in range(2 * WIDTH)), y) for part in (0, 1))
    )
)


# numba wants each of these to have its lambda's signature, annotations included.
@overload(operator.add)
def _add(first, second):  # type: ignore[no-untyped-def]
    return (lambda first, second: _plus(first, second)) if first == lanes else None


@overload(operator.sub)
def _subtract(first, second):  # type: ignore[no-untyped-def]
    return (lambda first, second: _minus(first, second)) if first == lanes else None


@overload(operator.mul)
def _multiply(first, second):  # type: ignore[no-untyped-def]
    times = {lanes: _times_lanes, types.complex64: _times_complex}.get(second, _times_real)
    return (lambda first, second: times(first, second)) if first == lanes else None
