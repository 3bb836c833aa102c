"""A SIMD vector type for Numba, which would otherwise vectorise only simple loops.

Kernels address memory through pointers, counted in registers rather than in numbers.
"""

import operator
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numba.extending
from llvmlite import ir
from numba import types
from numba.core import cgutils, config, event
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

from spdsk.progress import activity

_TARGET = vars(config)["CPU_FEATURES"]  # set by NUMBA_CPU_FEATURES or NUMBA_CPU_NAME
_FEATURES = get_host_cpu_features() if _TARGET is None else _TARGET
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32
STRIP = 4

# Untyped, since compiled code calls an intrinsic without its first argument.
intrinsic: Any = numba.extending.intrinsic

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_njit: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def routine(function: Callable) -> Any:
    """Compile a function that only other compiled code calls."""
    return _njit(no_cpython_wrapper=True)(function)


def kernel(function: Callable) -> Any:
    """Compile a function that Python calls. It is cached on disk wherever that is possible."""
    # Numba notices changes to a kernel's own file only. The name is part of its cache key.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return _njit(cache=True, nogil=True)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return _njit(nogil=True)(function)


class _Announcer(event.Listener):
    """Says on a terminal that a kernel is being compiled. Numba compiles one at a time."""

    def __init__(self) -> None:
        self._nested: list[ExitStack] = []

    def on_start(self, compiling: Any) -> None:
        self._nested.append(ExitStack())
        if str(compiling.data["dispatcher"].py_func.__module__).startswith("spdsk."):
            self._nested[-1].enter_context(activity("compiling for this processor, once"))

    def on_end(self, compiling: Any) -> None:
        if self._nested:
            self._nested.pop().close()


event.register("numba:compile", _Announcer())


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _register(dtype: Any, count: int = 1) -> Vector:
    return Vector(dtype, count * REGISTER_BYTES * 8 // dtype.bitwidth)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_I32, len(lanes))(lanes))


def _spread(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """Repeat a number or a register until it fills the type ``wanted``."""
    if not isinstance(given, Vector):
        number = context.cast(builder, value, given, wanted.dtype)
        value = builder.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, _I32(0))
    count = value.type.count
    if count == wanted.count:
        return value
    return _shuffle(builder, value, [lane % count for lane in range(wanted.count)])


def _widest(*operands: Any) -> Vector | None:
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    return max(vectors, key=lambda vector: vector.count, default=None)


def _spread_all(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    wanted: Any = _widest(*given)
    return [_spread(context, builder, v, t, wanted) for v, t in zip(values, given, strict=True)]


def _define(operators: tuple, emit: Callable, *, mask: bool = False) -> None:
    def typer(context: Any) -> Callable:
        def result(a: Any, b: Any) -> Vector | None:
            widest = _widest(a, b)
            return Vector(types.boolean, widest.count) if widest and mask else widest

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_spread_all(context, builder, signature.args, values))

    for symbol in operators:
        type_callable(symbol)(typer)
        for operands in (
            (Vector, Vector),
            (Vector, types.Number),
            (types.Number, Vector),
        ):
            lower_builtin(symbol, *operands)(lower)


_FUSE = ("contract",)
_define((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_define((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_define((operator.mul, operator.imul), lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_define((operator.truediv,), lambda b, x, y: b.fdiv(x, y))
_define((operator.and_, operator.iand), lambda b, x, y: b.and_(x, y))
_define((operator.gt,), lambda b, x, y: b.fcmp_ordered(">", x, y), mask=True)
_define((operator.le,), lambda b, x, y: b.fcmp_ordered("<=", x, y), mask=True)
_define((operator.ge,), lambda b, x, y: b.fcmp_ordered(">=", x, y), mask=True)


def _call_llvm(name: str) -> Callable:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, llvm = signature.return_type, values[0].type
        symbol = f"llvm.{name}.v{vector.count}f{vector.dtype.bitwidth}"
        prototype = ir.FunctionType(llvm, [llvm] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, symbol), values
        )

    return lower


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    return x(x), _call_llvm("sqrt")


@intrinsic
def magnitude(typing: Any, x: Any) -> Any:
    return x(x), _call_llvm("fabs")


@intrinsic
def copysign(typing: Any, x: Any, sign: Any) -> Any:
    return x(x, sign), _call_llvm("copysign")


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a b + c``, rounded alike wherever it stands; the compiler may regroup the operators."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _spread_all(context, builder, signature.args, values)
        return _call_llvm("fmuladd")(context, builder, signature, operands)

    result: Any = _widest(a, b, c)
    return result(a, b, c), lower


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_spread_all(context, builder, (a, b), values[1:]))

    result: Any = _widest(a, b)
    return result(mask, a, b), lower


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(mask.count)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(mask), lower


@intrinsic
def power_of_two_below(typing: Any, x: Any) -> Any:
    """Keep the exponent bits only: scaling by the result rounds nothing."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.VectorType(ir.IntType(x.dtype.bitwidth), x.count)
        exponent = 0x7FF << 52 if x.dtype.bitwidth == 64 else 0xFF << 23
        kept = builder.and_(builder.bitcast(values[0], bits), bits([exponent] * x.count))
        return builder.bitcast(kept, values[0].type)

    return x(x), lower


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The data of a C-contiguous array, which the Python caller keeps alive."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), lower


def _constant(value: Callable[[Any], Any], result: Callable[[Any], Any]) -> Any:
    """An intrinsic whose value depends only on its pointer's number type."""

    def typer(typing: Any, memory: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.get_value_type(signature.return_type)(value(memory.dtype))

        return result(memory.dtype)(memory), lower

    return intrinsic(typer)


lane_count = _constant(lambda dtype: _register(dtype).count, lambda dtype: types.intp)
zeros = _constant(lambda dtype: None, _register)
zero_strip = _constant(lambda dtype: None, lambda dtype: _register(dtype, STRIP))
epsilon = _constant(lambda dtype: 2.0 ** (-53 if dtype.bitwidth == 64 else -24), lambda d: d)
# Sums of squares above this lose nothing to underflow.
tiny = _constant(lambda dtype: 1e-290 if dtype.bitwidth == 64 else 1e-30, lambda d: d)


def _address(builder: Any, memory: Any, base: Any, index: Any) -> Any:
    offset = builder.mul(index, _I64(_register(memory.dtype).count), flags=("nsw",))
    return builder.gep(base, [offset], inbounds=True)


@intrinsic
def advance(typing: Any, memory: Any, index: Any) -> Any:
    return memory(memory, types.intp), lambda c, builder, s, v: _address(builder, memory, *v)


def _loader(registers: int) -> Any:
    def typer(typing: Any, memory: Any, index: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            llvm = context.get_value_type(signature.return_type)
            address = builder.bitcast(_address(builder, memory, *values), llvm.as_pointer())
            return builder.load(address, align=4)

        return _register(memory.dtype, registers)(memory, types.intp), lower

    return intrinsic(typer)


load, load_pair, load_strip = _loader(1), _loader(2), _loader(STRIP)


@intrinsic
def store(typing: Any, memory: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(builder, memory, *values[:2])
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), align=4)

    return types.void(memory, types.intp, vector), lower


def _lane_addresses(builder: Any, count: int, base: Any, place: Any, entry: Any) -> list[Any]:
    first, last, size = cgutils.unpack_tuple(builder, place, 3)
    addresses = []
    for lane in range(count):
        row = builder.add(first, _I64(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        addresses.append(builder.gep(builder.gep(base, [builder.mul(row, size)]), [entry]))
    return addresses


@intrinsic
def gather(typing: Any, memory: Any, place: Any, entry: Any) -> Any:
    """One entry from consecutive rows. ``place`` is (first row, last row, row length).

    Lanes past the last row repeat it, so a batch of any length fills its last block.
    """
    result = _register(memory.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(result)(ir.Undefined)
        for lane, address in enumerate(_lane_addresses(builder, result.count, *values)):
            vector = builder.insert_element(vector, builder.load(address), _I32(lane))
        return vector

    return result(memory, place, types.intp), lower


@intrinsic
def scatter(typing: Any, memory: Any, place: Any, entry: Any, vector: Any) -> Any:
    """The inverse of `gather`. The last row's own lane is written last, so it wins."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _lane_addresses(builder, vector.count, *values[:3])
        for lane in reversed(range(vector.count)):
            builder.store(builder.extract_element(values[3], _I32(lane)), addresses[lane])

    return types.void(memory, place, types.intp, vector), lower
