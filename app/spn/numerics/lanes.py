"""Sixteen floats that a kernel works on at once, in vector registers.

numba vectorises only simple innermost loops. With `Lanes`, code for one leaf serves sixteen, whatever its loops.
Arithmetic and comparisons work as on floats, and a float stands for itself in every lane. Only kernels can use it.
Lanes are of double precision, unless they come from `load_singles` or `as_singles`; the two kinds do not mix.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 16
_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_SINGLES, _SHORT_INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_ALIGNMENT = 64


class Lanes(Protocol):
    """For the type checker. A comparison gives all bits set where it holds."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> "Lanes": ...
    def __gt__(self, other: "Lanes | float") -> "Lanes": ...
    def __and__(self, other: "Lanes") -> "Lanes": ...
    def __or__(self, other: "Lanes") -> "Lanes": ...


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Lanes{element.bitwidth}")


_LANES, _SINGLE_LANES = _LanesType(numba.float64), _LanesType(numba.float32)
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS if kind == _LANES else _SINGLES)
)


def _spread(builder: Any, value: Any) -> Any:
    kind = ir.VectorType(value.type, LANES)
    one = builder.insert_element(kind(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, ir.VectorType(cgutils.int32_t, LANES)(None))


def _operation(build: Callable[..., Any], arity: int, returns: Any = None) -> Any:
    """An intrinsic whose arguments are lanes or numbers. Unless it says otherwise, it returns such lanes."""

    def typed(*kinds: Any) -> Any:
        lanes = _SINGLE_LANES if _SINGLE_LANES in kinds else _LANES

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = (
                value if kind == lanes else _spread(builder, context.cast(builder, value, kind, lanes.element))
                for kind, value in zip(signature.args, arguments, strict=True)
            )
            return build(builder, *values)

        return (lanes.element if returns is float else returns or lanes)(*kinds), generate

    return intrinsic((lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))[arity - 1])


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])


def _integers(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _INTEGERS if value.type == _FLOATS else _SHORT_INTEGERS)


def _each(number: int) -> Any:
    return _INTEGERS([number] * LANES)


def _holds(builder: Any, mask: Any) -> Any:
    bits = _integers(builder, mask)
    return builder.icmp_signed("<", bits, bits.type(None))


def _compare(how: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.bitcast(
        builder.sext(builder.fcmp_ordered(how, a, b), _integers(builder, a).type), a.type
    )


def _bitwise(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.bitcast(
        getattr(builder, name)(_integers(builder, a), _integers(builder, b)), a.type
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _extreme(how: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(how, a, b), a, b)


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    """In a fixed order, so that the result is the same on any width of register."""

    def build(builder: Any, value: Any) -> Any:
        for half in (8, 4, 2, 1):
            order = ir.VectorType(cgutils.int32_t, LANES)([(lane + half) % LANES for lane in range(LANES)])
            value = combine(builder, value, builder.shuffle_vector(value, value, order))
        return builder.extract_element(value, cgutils.int32_t(0))

    return build


def _define(build: Callable[..., Any], *symbols: Callable[..., Any]) -> None:
    function = _operation(build, 2)
    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(
            lambda a, b: (lambda a, b: function(a, b)) if _LanesType in (type(a), type(b)) else None
        )


_define(_arithmetic("fadd"), operator.add, operator.iadd)
_define(_arithmetic("fsub"), operator.sub, operator.isub)
_define(_arithmetic("fmul"), operator.mul, operator.imul)
_define(_arithmetic("fdiv"), operator.truediv, operator.itruediv)
_define(_compare("<"), operator.lt)
_define(_compare(">"), operator.gt)
_define(_bitwise("and_"), operator.and_, operator.iand)
_define(_bitwise("or_"), operator.or_, operator.ior)

Either = Lanes | float
as_singles: Callable[[Lanes], Lanes] = _operation(
    lambda builder, value: builder.fptrunc(value, _SINGLES), 1, _SINGLE_LANES
)
every: Callable[[float], Lanes] = _operation(lambda _, value: value, 1)
root: Callable[[Lanes], Lanes] = _operation(lambda builder, value: _call(builder, "sqrt", value), 1)
magnitude: Callable[[Lanes], Lanes] = _operation(lambda builder, value: _call(builder, "fabs", value), 1)
# Of a NaN and a number, these two give their second argument.
larger: Callable[[Either, Either], Lanes] = _operation(_extreme(">"), 2)
smaller: Callable[[Either, Either], Lanes] = _operation(_extreme("<"), 2)
where: Callable[[Lanes, Either, Either], Lanes] = _operation(
    lambda builder, mask, a, b: builder.select(_holds(builder, mask), a, b), 3
)
total: Callable[[Lanes], float] = _operation(_folded(_arithmetic("fadd")), 1, float)
largest: Callable[[Lanes], float] = _operation(_folded(_extreme(">")), 1, float)
anywhere: Callable[[Lanes], bool] = _operation(
    lambda builder, mask: builder.icmp_unsigned(
        "!=", builder.bitcast(_holds(builder, mask), ir.IntType(LANES)), ir.IntType(LANES)(0)
    ),
    1,
    numba.boolean,
)
bits_of: Callable[[Lanes], int] = _operation(  # of a comparison, with the first lane lowest
    lambda builder, mask: builder.zext(builder.bitcast(_holds(builder, mask), ir.IntType(LANES)), ir.IntType(64)),
    1,
    numba.int64,
)
# Two to the power of the whole number in a float's lowest bits; and a float's exponent, as that of 2^52 plus it.
power_from_bits: Callable[[Lanes], Lanes] = _operation(
    lambda builder, value: builder.bitcast(
        builder.shl(builder.add(_integers(builder, value), _each(1023)), _each(52)), _FLOATS
    ),
    1,
)
exponent_bits: Callable[[Lanes], Lanes] = _operation(
    lambda builder, value: builder.bitcast(
        builder.or_(builder.lshr(_integers(builder, value), _each(52)), _each(0x433 << 52)), _FLOATS
    ),
    1,
)


def _address(context: Any, builder: Any, array: Any, arguments: Any, row_kind: Any) -> Any:
    data = context.make_array(array)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], row_kind, numba.int64)
    vector = ir.VectorType(context.get_data_type(array.dtype), LANES)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def _load(_: object, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, array, arguments, signature.args[1]), align=4)
        return value if array.dtype == numba.float64 else builder.fpext(value, _FLOATS)

    return (_LANES(array, row), generate) if array.layout == "C" else None


def _load_singles(_: object, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, signature.args[1]), align=4)

    return (_SINGLE_LANES(array, row), generate) if array.layout == "C" and array.dtype == numba.float32 else None


def _store(_: object, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        stored = arguments[2] if array.dtype == value.element else builder.fptrunc(arguments[2], _SINGLES)
        builder.store(stored, _address(context, builder, array, arguments, signature.args[1]), align=4)

    return (numba.void(array, row, value), generate) if array.layout == "C" else None


# The sixteen floats from flat position 16 * row of a contiguous array. No bound is checked.
load: Callable[[NDArray[Any], int], Lanes] = intrinsic(_load)
load_singles: Callable[[NDArray[Any], int], Lanes] = intrinsic(_load_singles)
store: Callable[[NDArray[Any], int, Lanes], None] = intrinsic(_store)


def _transpose(_: object, values: Any, starts: Any, offset: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def mixed(a: Any, b: Any, *order: int) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, 4)(list(order)))

        four = ir.VectorType(ir.DoubleType(), 4).as_pointer()
        source, first, to = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data for at in (0, 1, 3)
        )
        source, to = (
            builder.gep(source, [arguments[2]]),
            builder.gep(to, [builder.mul(arguments[2], arguments[2].type(LANES))]),
        )
        for lane in range(0, LANES, 4):
            places = (builder.load(cgutils.gep_inbounds(builder, first, lane + own)) for own in range(4))
            a, b, c, d = (builder.load(builder.bitcast(builder.gep(source, [at]), four), align=8) for at in places)
            for odd in range(2):
                pairs = [mixed(*own, odd, odd + 4, odd + 2, odd + 6) for own in ((a, b), (c, d))]
                for half in (0, 2):
                    address = builder.bitcast(cgutils.gep_inbounds(builder, to, (odd + half) * LANES + lane), four)
                    builder.store(mixed(*pairs, half, half + 1, half + 4, half + 5), address, align=8)

    return numba.void(values, starts, numba.int64, out), generate


# transpose(values, starts, offset, out) sets out[offset + i, lane] = values[starts[lane] + offset + i], for i < 4.
transpose: Callable[[NDArray[np.float64], NDArray[np.intp], int, NDArray[np.float64]], None] = intrinsic(_transpose)


def lane_rows(n_rows: int, dtype: type = np.float64) -> NDArray[Any]:
    """Zeros, rows by lanes, that begin on a cache line."""
    size = n_rows * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(n_rows, LANES)
