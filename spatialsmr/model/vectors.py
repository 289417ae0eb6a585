"""Vector instructions for compiled code: short vectors that act like numbers, and exp and log for loops."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spatialsmr.core.compiling import compiled

# Reordered sums let loops be vectorised; infinities and NaN keep their meaning. Kernels allocate nothing, and doing
# without reference counts halves the time that they take to compile.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}, "_nrt": False}
kernel = compiled(no_cfunc_wrapper=True, **OPTIONS)
# For functions that only compiled code calls.
subroutine = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
# For a part of one such function. Compiled by itself, it would be optimised a second time within its caller.
inlined = njit(inline="always")

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FUSED = ("contract",)
_CACHE_LINE = 64
# In floats: more than one turn of a vectorised loop covers.
_MARGIN = 128


class Vector(types.Type):
    """``width`` floats. They take + - * / and math.sqrt entry by entry, with each other or with a float."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Vector({width})")


class Vectors(types.Type):
    """An array seen as consecutive vectors, which can be read and assigned by position. Nothing checks its bounds."""

    def __init__(self, width: int) -> None:
        self.item = Vector(width)
        super().__init__(f"Vectors({width})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.width))


@register_model(Vectors)
class _VectorsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vectors) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.item.width).as_pointer())


@intrinsic(prefer_literal=True)
def as_vectors(_typing: Any, array: Any, width: Any) -> Any:
    """A contiguous array of floats as ``Vectors``; ``width`` must be a constant."""
    if not (array.is_c_contig and array.dtype == types.float64 and isinstance(width, types.IntegerLiteral)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return Vectors(width.literal_value)(array, width), generate


@intrinsic
def keep_apart(_typing: Any) -> Any:
    """Stop a small function from being copied into each caller, where its loop would be compiled over again."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), generate


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros for a kernel to write in. They start on a cache line, so that no vector straddles two.

    They also lie apart from every other array. Where two arrays are close, a compiled loop leaves its vector
    instructions aside and adds in another order, so the draws would depend on where memory happened to be free.
    """
    size = math.prod(shape)
    room = np.zeros(size + 2 * _MARGIN + _CACHE_LINE // 8)[_MARGIN:]
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][:size].reshape(shape)


def _spread(builder: Any, value: Any, width: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(_DOUBLE, width), ir.Undefined)
    first = builder.insert_element(blank, value, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, width), None))


def _define_arithmetic(function: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Vector | None:
        kinds = {left, right} - {types.float64}
        return kinds.pop() if len(kinds) == 1 and all(isinstance(kind, Vector) for kind in kinds) else None

    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_spread(builder, value, signature.return_type.width) for value in arguments)
        return getattr(builder, instruction)(left, right, flags=_FUSED)

    type_callable(function)(lambda _context: result)
    for operands in ((Vector, Vector), (Vector, types.float64), (types.float64, Vector)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)

type_callable(math.sqrt)(lambda _context: lambda x: x if isinstance(x, Vector) else None)
type_callable(operator.getitem)(lambda _context: lambda array, at: array.item if isinstance(array, Vectors) else None)
type_callable(operator.setitem)(
    lambda _context: lambda array, at, x: types.none if isinstance(array, Vectors) else None
)


@lower_builtin(math.sqrt, Vector)
def _sqrt(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    kind = arguments[0].type
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), f"llvm.sqrt.v{kind.count}f64")
    return builder.call(root, arguments)


@lower_builtin(operator.getitem, Vectors, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    position = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.load(builder.gep(arguments[0], [position]), align=8)


@lower_builtin(operator.setitem, Vectors, types.Integer, Vector)
@lower_builtin(operator.setitem, Vectors, types.Integer, types.float64)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    position = context.cast(builder, arguments[1], signature.args[1], types.intp)
    value = _spread(builder, arguments[2], signature.args[0].item.width)
    builder.store(value, builder.gep(arguments[0], [position]), align=8)
    return context.get_dummy_value()


@intrinsic
def _power_of_two(_typing: Any, _exponent: Any) -> Any:
    """2 to a whole power from -1022 to 1023, given as a float: its bits are moved into the exponent."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        whole = builder.sext(builder.fptosi(arguments[0], _INDEX), ir.IntType(64))
        return builder.bitcast(builder.shl(builder.add(whole, whole.type(1023)), whole.type(52)), _DOUBLE)

    return types.float64(types.float64), generate


@intrinsic
def _exponent(_typing: Any, _x: Any) -> Any:
    """The whole part of log2 of a positive number, read from its bits."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        biased = builder.trunc(builder.lshr(bits, bits.type(52)), _INDEX)
        return builder.sitofp(builder.sub(biased, _INDEX(1023)), _DOUBLE)

    return types.float64(types.float64), generate


@intrinsic
def _polynomial(_typing: Any, coefficients: Any, _x: Any) -> Any:
    """Horner's rule, highest power first, written out in full: a loop inside a loop would not be vectorised."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        total, *rest = cgutils.unpack_tuple(builder, arguments[0])
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, arguments[1], flags=_FUSED), coefficient, flags=_FUSED)
        return total

    return types.float64(coefficients, types.float64), generate


# Reordering would undo the two-step reduction in ``exp``.
_elementary = njit(error_model="numpy", fastmath={"contract"}, forceinline=True, no_cfunc_wrapper=True)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(31, 0, -2))
# log(2), as a part that whole numbers multiply exactly and the rest.
_LOG_TWO, _LOG_TWO_REST = 0.693145751953125, 1.42860682030941723212e-6


@_elementary
def exp(x: float) -> float:
    """Right to the last digit or two on [-700, 700], and constant outside. libm's would be called once a number."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    doublings = np.rint(x * (1 / math.log(2)))
    return _polynomial(_EXP_SERIES, x - doublings * _LOG_TWO - doublings * _LOG_TWO_REST) * _power_of_two(doublings)


@_elementary
def log(x: float) -> float:
    doublings = _exponent(x * math.sqrt(2))
    rest = x * _power_of_two(-doublings)
    value = doublings * math.log(2) + _twice_atanh((rest - 1) / (rest + 1))
    return value if 1e-300 < x < 1e300 else (-math.inf if 0.0 <= x < 1.0 else (math.inf if x > 1.0 else math.nan))


@_elementary
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + ((x - (rounded - 1)) / rounded if 0.5 < rounded < 2.0 else 0.0)


@_elementary
def expit(x: float) -> float:
    return 1 / (1 + exp(-x))


@_elementary
def is_zero(x: float) -> float:
    return 1.0 if x == 0 else 0.0


@_elementary
def softplus(x: float) -> float:
    """log(1 + exp(x)), with all its digits where it is tiny."""
    small = exp(-abs(x))
    return (x if x > 0.0 else 0.0) + _twice_atanh(small / (2 + small))


@_elementary
def _twice_atanh(x: float) -> float:
    """log((1 + x) / (1 - x)), for x up to a third in size."""
    return x * _polynomial(_ATANH_SERIES, x * x)
