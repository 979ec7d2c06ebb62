"""Define a numba type for sixteen single-precision numbers, or lanes, that are computed at once.

Loops over a few dozen neighbours are too short for the compiler to vectorise well by itself.
LLVM lowers this type to whatever the processor has: one AVX-512 register, two AVX2 or four NEON.
Arithmetic operators accept a plain number on either side.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)  # lets LLVM fuse a multiplication and an addition


class LanesType(types.Type):
    """This is numba's type for a vector of `WIDTH` float32 numbers."""

    def __init__(self) -> None:
        super().__init__("Lanes")


LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """This tells numba to hold lanes as one LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _broadcast(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    """Emit code that copies a scalar to every lane. A value that is lanes already is unchanged."""
    if value_type == LANES:
        return value
    scalar = context.cast(builder, value, value_type, types.float32)
    first = builder.insert_element(_FLOATS(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _unary(emit: Callable[[Any, Any], Any], result_type: Any = LANES) -> Any:
    """Return an intrinsic of one argument, whose code is `emit(builder, lanes)`."""

    def typer(_: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return emit(builder, _broadcast(context, builder, args[0], signature.args[0]))

        return result_type(a), generate

    return intrinsic(typer)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic of two arguments, whose code is `emit(builder, lanes, lanes)`."""

    def typer(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

        return LANES(a, b), generate

    return intrinsic(typer)


def _define_operator(instruction: str, *operators: Any) -> None:
    """Overload Python operators with an LLVM instruction, for when either operand is lanes."""
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants both signatures alike
        return (lambda a, b: apply(a, b)) if LANES in (a, b) else None

    for python_operator in operators:
        overload(python_operator)(choose)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit a pointer to the lanes at `array[row, column]`, given those first three arguments."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _is_table(array: Any) -> bool:
    """Say whether a numba array type is float32, two-dimensional and C-contiguous."""
    return bool(array.dtype == types.float32 and array.ndim == 2 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Read `array[row, column : column + WIDTH]` from a float32 table, with no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (LANES(array, row, column), generate) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Write `array[row, column : column + WIDTH]`, with no bounds check."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return (types.none(array, row, column, LANES), generate) if _is_table(array) else None


@intrinsic
def totals(_: Any, values: Any) -> Any:
    """Return lanes in which lane i is the sum of all lanes of `values[i]`.

    `values` is a tuple of nine to sixteen. Any further lanes repeat some of the sums.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        parts += parts[len(parts) - 8 : 8]
        for bit in (8, 4, 2, 1):  # each round halves the lanes that a total is spread over
            indices = [i + WIDTH * bool(i & bit) for i in range(WIDTH)]
            picks = _INTEGERS(indices), _INTEGERS([i ^ bit for i in indices])
            parts = [
                builder.fadd(*(builder.shuffle_vector(a, b, pick) for pick in picks))
                for a, b in zip(parts[:bit], parts[bit:], strict=True)
            ]
        return parts[0]

    return (LANES(values), generate) if values.dtype == LANES and 8 < len(values) <= WIDTH else None


@intrinsic
def at_least_bits(_: Any, a: Any, b: Any) -> Any:
    """Return a number whose bit i says whether a ≥ b in lane i."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        at_least = builder.fcmp_ordered(
            ">=", *(_broadcast(context, builder, *pair) for pair in pairs)
        )
        return builder.zext(builder.bitcast(at_least, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(a, b), generate


@intrinsic
def first_lane(_: Any, bits: Any) -> Any:
    """Return the index of the lowest bit that is set. At least one bit must be set."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    """Emit the larger of a and b in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, value: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Emit code that combines all lanes into one number, pairwise and in a fixed order."""
    for half in (8, 4, 2, 1):
        partner = builder.shuffle_vector(value, value, _INTEGERS([i ^ half for i in range(WIDTH)]))
        value = combine(builder, value, partner)
    return builder.extract_element(value, ir.IntType(32)(0))


def _floats(value: Any) -> Any:
    return _FLOATS([float(np.float32(value))] * WIDTH)


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


def _polynomial(
    builder: Any, x: Any, function: Any, domain: tuple[float, float], degree: int
) -> Any:
    """Emit the Chebyshev interpolant of `function` on `domain`, evaluated at x.

    It uses Estrin's scheme, whose steps the processor can overlap.
    """
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain)
    terms = [_floats(c) for c in series.convert(kind=np.polynomial.Polynomial).coef]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        joined = [builder.fadd(a, builder.fmul(b, x, flags=_FUSE), flags=_FUSE) for a, b in pairs]
        terms = joined + terms[2 * len(joined) :]
        x = builder.fmul(x, x)
    return terms[0]


def _log2(builder: Any, x: Any) -> Any:
    """Emit log₂ x, with an error below 2e-7.

    x is split into 2^e (1 + f) with 1 + f between √½ and √2, and a polynomial gives log₂(1 + f) /
    f.
    """
    bits = builder.bitcast(x, _INTEGERS)
    lowest = int(np.float32(0.5**0.5).view(np.int32))
    exponent = builder.ashr(builder.sub(bits, _integers(lowest)), _integers(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _integers(23))), _FLOATS)
    f = builder.fsub(mantissa, _floats(1))
    slope = _polynomial(builder, f, lambda f: np.log2(1 + f) / f, (0.5**0.5 - 1, 2**0.5 - 1), 7)
    product = builder.fmul(slope, f, flags=_FUSE)
    return builder.fadd(product, builder.sitofp(exponent, _FLOATS), flags=_FUSE)


def _exp2(builder: Any, x: Any) -> Any:
    """Emit 2^x for x ≤ 0, with a relative error below 4e-7.

    x is split into a whole number and a fraction, whose power a polynomial gives. Results stop at
    2^-60, so that products of them never become slow subnormal numbers.
    """
    x = _larger(builder, x, _floats(-60))
    shift = _floats(1.5 * 2**23)  # adding it rounds to a whole number, kept in the lowest bits
    shifted = builder.fadd(x, shift)
    fraction = builder.fsub(x, builder.fsub(shifted, shift))
    power = builder.bitcast(_polynomial(builder, fraction, np.exp2, (-0.5, 0.5), 5), _INTEGERS)
    whole = builder.shl(builder.bitcast(shifted, _INTEGERS), _integers(23))
    return builder.bitcast(builder.add(power, whole), _FLOATS)


broadcast = _unary(lambda builder, a: a)  # a number, copied to every lane
log2 = _unary(_log2)
exp2 = _unary(_exp2)
maximum = _binary(_larger)  # of two arguments, lane by lane
largest = _unary(lambda builder, a: _reduce(builder, a, _larger), types.float32)  # over the lanes
total = _unary(lambda builder, a: _reduce(builder, a, ir.IRBuilder.fadd), types.float32)
