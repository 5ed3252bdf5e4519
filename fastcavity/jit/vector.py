"""Vectors of eight numbers, which compiled code treats as single values.

Numba's automatic vectoriser spends longer entering and leaving our short loops than inside them,
so the kernels use vectors explicitly. Each operation here is an LLVM vector instruction, which LLVM
maps to whatever the processor has (AVX-512, AVX2 or NEON). This loop computes y += a x:

    for n in range(0, len(x), WIDTH):
        store(y, n, add_product(load(y, n), splat(a), load(x, n)))

The eight places of a vector are its lanes. A mask is a byte whose bit n refers to lane n. No access
is checked against the bounds of its array, so arrays are padded to a whole number of vectors.

The operations exist only in compiled code. Each function below runs at compile time and emits the
instructions. Its first parameter is LLVM's builder, which a kernel does not pass.
"""

import operator
import platform
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Protocol, TypeVar

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .._arrays import WIDTH

Returned = TypeVar("Returned")

LONG_WIDTH = 64  # the lanes of a long vector, which has one for each bit of a word

_INT32 = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040  # the bits "flush to zero" and "denormals are zero" of the register MXCSR


class Vector(Protocol):
    """Eight float64 or eight uint64, for use in annotations. Operators act on each lane."""

    def __add__(self, other: "Vector") -> "Vector": ...
    def __sub__(self, other: "Vector") -> "Vector": ...
    def __mul__(self, other: "Vector") -> "Vector": ...
    def __truediv__(self, other: "Vector") -> "Vector": ...
    def __xor__(self, other: "Vector") -> "Vector": ...
    def __or__(self, other: "Vector") -> "Vector": ...
    def __lshift__(self, other: "Vector") -> "Vector": ...
    def __rshift__(self, other: "Vector") -> "Vector": ...


class _VectorType(types.Type):
    """The type that Numba gives to a `Vector`."""

    def __init__(self, dtype: types.Type, lanes: int = WIDTH) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to represent a `Vector` as an LLVM vector."""

    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


_REALS = _VectorType(types.float64)
_WORDS = _VectorType(types.uint64)


def _define_operator(operation: Callable[..., object], instructions: dict[object, str]) -> None:
    """Make a Python operator emit the named LLVM instruction for two vectors of each type."""

    @type_callable(operation)
    def infer(context: Any) -> Callable[..., types.Type | None]:
        return lambda left, right: left if left in instructions and left == right else None

    @lower_builtin(operation, _VectorType, _VectorType)
    def lower(context: object, builder: IRBuilder, call: Any, values: list[ir.Value]) -> ir.Value:
        return getattr(builder, instructions[call.return_type])(*values)


_define_operator(operator.add, {_REALS: "fadd", _WORDS: "add"})
_define_operator(operator.sub, {_REALS: "fsub", _WORDS: "sub"})
_define_operator(operator.mul, {_REALS: "fmul", _WORDS: "mul"})
_define_operator(operator.truediv, {_REALS: "fdiv"})
_define_operator(operator.xor, {_WORDS: "xor"})
_define_operator(operator.or_, {_WORDS: "or_"})
_define_operator(operator.lshift, {_WORDS: "shl"})
_define_operator(operator.rshift, {_WORDS: "lshr"})


def _operation(signature: object) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """Turn a function that emits LLVM instructions into an operation that kernels can call.

    `signature` is a Numba signature, `returned(*arguments)`, or a function that makes one from the
    types of the arguments. Numba casts the arguments to it. An array arrives as its data pointer.
    """

    def decorate(emit: Callable[..., Returned]) -> Callable[..., Returned]:
        def generate(context: Any, builder: IRBuilder, call: Any, values: list[ir.Value]) -> object:
            arguments = []
            for kind, value in zip(call.args, values, strict=True):
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                arguments.append(value)
            return emit(builder, *arguments)

        @wraps(emit)
        def define(context: object, *kinds: types.Type) -> object:
            return signature(*kinds) if callable(signature) else signature, generate

        return intrinsic(define)

    return decorate


def _call_llvm(builder: IRBuilder, name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _on_reals(builder: IRBuilder, name: str, *vectors: ir.Value) -> ir.Value:
    """Apply one of LLVM's mathematical functions to each lane."""
    return _call_llvm(builder, f"llvm.{name}.v{WIDTH}f64", vectors[0].type, *vectors)


def _vector_at(builder: IRBuilder, data: ir.Value, start: ir.Value) -> ir.Value:
    """Return a pointer to the vector data[start : start + 8]."""
    vector = ir.VectorType(data.type.pointee, WIDTH)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _vector_of(builder: IRBuilder, elements: Sequence[ir.Value]) -> ir.Value:
    vector = ir.VectorType(elements[0].type, len(elements))(ir.Undefined)
    for lane, element in enumerate(elements):
        vector = builder.insert_element(vector, element, _INT32(lane))
    return vector


@_operation(lambda x: _REALS(types.float64) if isinstance(x, types.Float) else _WORDS(types.uint64))
def splat(builder: IRBuilder, value: float) -> Vector:
    """Return the value in every lane, as float64 if it is a float, and otherwise as uint64."""
    return _vector_of(builder, [value] * WIDTH)


@_operation(_REALS())
def lane_numbers(builder: IRBuilder) -> Vector:
    """Return the vector 0.0, 1.0, ..., 7.0."""
    return ir.VectorType(ir.DoubleType(), WIDTH)([float(lane) for lane in range(WIDTH)])


@_operation(lambda array, start: _VectorType(array.dtype)(array, types.intp))
def load(builder: IRBuilder, array: np.ndarray, start: int) -> Vector:
    """Return array[start : start + 8]."""
    return builder.load(_vector_at(builder, array, start), align=8)


@_operation(lambda array, start, values: types.none(array, types.intp, values))
def store(builder: IRBuilder, array: np.ndarray, start: int, values: Vector) -> None:
    """Write the values to array[start : start + 8]."""
    builder.store(values, _vector_at(builder, array, start), align=8)


@_operation(lambda array, indices, start: _REALS(array, indices, types.intp))
def gather(builder: IRBuilder, array: np.ndarray, indices: np.ndarray, start: int) -> Vector:
    """Return array[indices[start : start + 8]]. No index may be negative."""
    first = builder.gep(indices, [start])
    elements = []
    for lane in range(WIDTH):
        index = builder.zext(builder.load(builder.gep(first, [_INT32(lane)])), ir.IntType(64))
        elements.append(builder.load(builder.gep(array, [index])))
    return _vector_of(builder, elements)


@_operation(lambda array, index: types.none(array, types.intp))
def prefetch(builder: IRBuilder, array: np.ndarray, index: int) -> None:
    """Start to load array.flat[index] into the cache. An index out of bounds does no harm."""
    address = builder.bitcast(builder.gep(array, [index]), _POINTER)
    hints = _INT32(0), _INT32(3), _INT32(1)  # for reading, into every level, as data
    _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)


@_operation(_REALS(_REALS, _REALS, _REALS))
def add_product(builder: IRBuilder, total: Vector, weight: Vector, value: Vector) -> Vector:
    """Return total + weight × value, by a fused multiply-add if the processor has one."""
    return _on_reals(builder, "fmuladd", weight, value, total)


@_operation(_REALS(_REALS, _REALS, _REALS))
def subtract_product(builder: IRBuilder, total: Vector, weight: Vector, value: Vector) -> Vector:
    """Return total - weight × value, by a fused multiply-add if the processor has one."""
    return _on_reals(builder, "fmuladd", builder.fneg(weight), value, total)


@_operation(lambda weights, values: _REALS(weights, values))
def dot(builder: IRBuilder, weights: ir.Value, values: ir.Value) -> Vector:
    """Return Σ_n weights[n] × values[n] for two tuples of vectors, summed in that order."""
    total = builder.fmul(builder.extract_value(weights, 0), builder.extract_value(values, 0))
    for n in range(1, len(values.type)):
        factors = builder.extract_value(weights, n), builder.extract_value(values, n)
        total = _on_reals(builder, "fmuladd", *factors, total)
    return total


@_operation(types.float64(_REALS))
def sum_of(builder: IRBuilder, values: Vector) -> float:
    """Return the sum over the lanes, in an order that is the same on every processor."""
    terms = [builder.extract_element(values, _INT32(lane)) for lane in range(WIDTH)]
    while len(terms) > 1:
        half = len(terms) // 2
        terms = list(map(builder.fadd, terms[:half], terms[half:]))
    return terms[0]


@_operation(types.UniTuple(_REALS, 2)(_REALS, _REALS))
def unzip(builder: IRBuilder, low: ir.Value, high: ir.Value) -> tuple[Vector, Vector]:
    """Return the even-numbered and the odd-numbered of the sixteen values in two vectors."""
    halves = ir.ArrayType(low.type, 2)(ir.Undefined)
    for parity in (0, 1):
        places = ir.VectorType(_INT32, WIDTH)(list(range(parity, 2 * WIDTH, 2)))
        halves = builder.insert_value(halves, builder.shuffle_vector(low, high, places), parity)
    return halves


@_operation(types.uint8(_REALS, _REALS))
def less(builder: IRBuilder, left: Vector, right: Vector) -> int:
    """Return the mask of the lanes in which left < right."""
    return builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(WIDTH))


@_operation(lambda mask, if_set, if_clear: if_set(types.uint8, if_set, if_clear))
def select(builder: IRBuilder, mask: int, if_set: Vector, if_clear: Vector) -> Vector:
    """Return `if_set` in the lanes of the mask, and `if_clear` in the others."""
    flags = builder.bitcast(mask, ir.VectorType(ir.IntType(1), WIDTH))
    return builder.select(flags, if_set, if_clear)


@_operation(lambda value, like: _VectorType(like.dtype, LONG_WIDTH)(like.dtype, like))
def long_splat(builder: IRBuilder, value: float, like: np.ndarray) -> Vector:
    """Return a long vector, which has the value in 64 lanes with the type of the array `like`.

    It takes several registers: the narrower its type, the fewer. Its lanes are in the order that
    suits `add_where`, and `long_store` undoes that.
    """
    return _vector_of(builder, [value] * LONG_WIDTH)


def _bits_of(kind: ir.Type) -> int:
    return kind.width if isinstance(kind, ir.IntType) else 64


@_operation(lambda total, value, masks, start: total(total, total.dtype, masks, types.intp))
def add_where(
    builder: IRBuilder, total: ir.Value, value: ir.Value, masks: ir.Value, start: int
) -> Vector:
    """Add the value to those lanes of a long vector that the 8 masks from masks[start] select.

    The masks are one word, which a single load copies across a register. Each lane then tests one
    bit of the piece that falls in it. This is quick with or without AVX-512's mask registers.
    """
    bits = _bits_of(value.type)
    address = builder.bitcast(builder.gep(masks, [start]), ir.IntType(64).as_pointer())
    copies = _vector_of(builder, [builder.load(address, align=1)] * bits)
    pieces = builder.bitcast(copies, ir.VectorType(ir.IntType(bits), LONG_WIDTH))
    own_bit = pieces.type([1 << (lane * bits // LONG_WIDTH) for lane in range(LONG_WIDTH)])
    is_set = builder.icmp_unsigned("==", builder.and_(pieces, own_bit), own_bit)
    added = builder.select(is_set, _vector_of(builder, [value] * LONG_WIDTH), total.type(None))
    add = builder.add if isinstance(value.type, ir.IntType) else builder.fadd
    return add(total, added)


@_operation(lambda array, values: types.none(array, values))
def long_store(builder: IRBuilder, array: ir.Value, values: ir.Value) -> None:
    """Write a long vector to array[:64], so that element n is the lane of bit n of the masks."""
    bits = _bits_of(values.type.element)
    lanes = [n % bits * (LONG_WIDTH // bits) + n // bits for n in range(LONG_WIDTH)]
    ordered = builder.shuffle_vector(values, values, ir.VectorType(_INT32, LONG_WIDTH)(lanes))
    builder.store(ordered, builder.bitcast(array, values.type.as_pointer()), align=8)


@_operation(_REALS(_REALS, _REALS))
def maximum(builder: IRBuilder, left: Vector, right: Vector) -> Vector:
    """Return the larger value in each lane, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@_operation(_REALS(_REALS, _REALS))
def minimum(builder: IRBuilder, left: Vector, right: Vector) -> Vector:
    """Return the smaller value in each lane, or `right` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_operation(_REALS(_REALS))
def absolute(builder: IRBuilder, values: Vector) -> Vector:
    """Return the absolute value of each lane."""
    return _on_reals(builder, "fabs", values)


@_operation(_REALS(_WORDS))
def as_reals(builder: IRBuilder, words: Vector) -> Vector:
    """Return the same bits, read as float64."""
    return builder.bitcast(words, ir.VectorType(ir.DoubleType(), WIDTH))


@_operation(types.int64(types.int64))
def lowest_set_bit(builder: IRBuilder, word: ir.Value) -> ir.Value:
    """Return the position of the lowest bit that is set in a nonzero 64-bit integer."""
    return builder.cttz(word, ir.IntType(1)(1))


def _swap_control_register(builder: IRBuilder, change: Callable[[ir.Value], ir.Value]) -> ir.Value:
    """Replace the x86 register MXCSR by `change` of it, and return its previous value."""
    if not _IS_X86:
        return _INT32(0)
    with builder.goto_entry_block():
        slot = builder.alloca(_INT32)
    _call_llvm(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(slot, _POINTER))
    previous = builder.load(slot)
    builder.store(change(previous), slot)
    _call_llvm(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(slot, _POINTER))
    return previous


@_operation(types.uint32())
def flush_denormals(builder: IRBuilder) -> int:
    """Make this thread treat values under 2.3e-308 as zero, and return its previous mode.

    Products of many probabilities reach such values, and many x86 processors take a hundred times
    longer over them. ARM processors do not, and there this does nothing.
    """
    return _swap_control_register(builder, lambda mode: builder.or_(mode, _INT32(_FLUSH_DENORMALS)))


@_operation(types.none(types.uint32))
def restore_denormals(builder: IRBuilder, mode: int) -> None:
    """Return this thread to the mode that `flush_denormals` found, since other code shares it."""
    _swap_control_register(builder, lambda _: mode)
