"""Eight numbers that compiled code treats as one, so that a kernel reads like its formula.

Numba's automatic vectoriser spends longer entering and leaving our short loops than inside
them. These operations are LLVM vector instructions, which it maps to whatever the processor
has (AVX-512, AVX2, NEON). No access is bounds-checked. A *mask* is a byte, one bit per lane.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from .alignment import WIDTH

intrinsic: Any = extending.intrinsic  # its type hints do not drop the typing context

_INT32 = ir.IntType(32)
_POINTER = ir.IntType(8).as_pointer()
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


_REALS, _WORDS = _Lanes(types.float64), _Lanes(types.uint64)


def _define(operation: Any, on_reals: str | None, on_words: str | None) -> None:
    @type_callable(operation)
    def infer(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Lanes) and left == right else None

    @lower_builtin(operation, _Lanes, _Lanes)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        instruction = on_reals if signature.return_type == _REALS else on_words
        return getattr(builder, str(instruction))(*args)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", None)
_define(operator.xor, None, "xor")
_define(operator.or_, None, "or_")
_define(operator.lshift, None, "shl")
_define(operator.rshift, None, "lshr")


def _call_llvm(
    builder: ir.IRBuilder, name: str, returns: ir.Type, *arguments: ir.Value
) -> ir.Value:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _multiply_add(builder: Any, a: Any, x: Any, total: Any) -> Any:
    return _call_llvm(builder, f"llvm.fmuladd.v{WIDTH}f64", a.type, a, x, total)


@intrinsic
def dot(typing: Any, weights: Any, values: Any) -> Any:
    """weights[0] × values[0] + weights[1] × values[1] + ..., fused in that fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, *rest = ([builder.extract_value(row, n) for row in args] for n in range(len(values)))
        total = builder.fmul(*first)
        for weight, value in rest:
            total = _multiply_add(builder, weight, value, total)
        return total

    return _REALS(weights, values), generate


@intrinsic
def add_product(typing: Any, total: Any, weight: Any, value: Any) -> Any:
    """total + weight × value, fused."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, args[1], args[2], args[0])

    return _REALS(_REALS, _REALS, _REALS), generate


@intrinsic
def subtract_product(typing: Any, total: Any, weight: Any, value: Any) -> Any:
    """total - weight × value, fused."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _multiply_add(builder, builder.fneg(args[1]), args[2], args[0])

    return _REALS(_REALS, _REALS, _REALS), generate


@intrinsic
def unzip(typing: Any, low: Any, high: Any) -> Any:
    """Of sixteen values, those in even places and those in odd ones."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = (ir.VectorType(_INT32, WIDTH)(list(range(n, 2 * WIDTH, 2))) for n in (0, 1))
        halves = [builder.shuffle_vector(*args, chosen) for chosen in places]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_REALS, 2)(_REALS, _REALS), generate


@intrinsic
def sum_of(typing: Any, values: Any) -> Any:
    """The sum over lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_element(args[0], _INT32(lane)) for lane in range(WIDTH)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    return types.float64(_REALS), generate


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _vector_of(builder: Any, elements: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(elements[0].type, WIDTH), ir.Undefined)
    for lane, element in enumerate(elements):
        vector = builder.insert_element(vector, element, _INT32(lane))
    return vector


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same value in every lane: reals from a float, unsigned words from an integer."""
    lanes = _REALS if isinstance(value, types.Float) else _WORDS

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _vector_of(builder, [context.cast(builder, args[0], value, lanes.dtype)] * WIDTH)

    return lanes(value), generate


@intrinsic
def load(typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + 8]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = _address(context, builder, array, *args)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=8)

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, start: Any, values: Any) -> Any:
    """array[start : start + 8] = values"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=8)

    return types.none(array, types.intp, values), generate


@intrinsic
def gather(typing: Any, array: Any, indices: Any, start: Any) -> Any:
    """array[indices[start : start + 8]]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, indices, args[1], args[2])
        elements = []
        for lane in range(WIDTH):
            index = builder.load(builder.gep(first, [_INT32(lane)]))
            index = context.cast(builder, index, indices.dtype, types.intp)
            elements.append(builder.load(_address(context, builder, array, args[0], index)))
        return _vector_of(builder, elements)

    return _REALS(array, indices, types.intp), generate


@intrinsic
def select(typing: Any, mask: Any, if_set: Any, if_clear: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.bitcast(args[0], _FLAGS), args[1], args[2])

    return if_set(types.uint8, if_set, if_clear), generate


@intrinsic
def less(typing: Any, left: Any, right: Any) -> Any:
    """The mask of lanes in which left < right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(WIDTH))

    return types.uint8(_REALS, _REALS), generate


def _extreme(comparison: str) -> Any:
    def extreme(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *args), *args)

        return _REALS(_REALS, _REALS), generate

    return intrinsic(extreme)


maximum, minimum = _extreme(">"), _extreme("<")


@intrinsic
def absolute(typing: Any, values: Any) -> Any:
    """Return the absolute value of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_llvm(builder, f"llvm.fabs.v{WIDTH}f64", args[0].type, *args)

    return _REALS(_REALS), generate


@intrinsic
def as_reals(typing: Any, words: Any) -> Any:
    """The same bits, read as float64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(_REALS))

    return _REALS(_WORDS), generate


@intrinsic
def lowest_set_bit(typing: Any, word: Any) -> Any:
    """Return the position of the lowest bit that is set in a nonzero 64-bit integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load array.flat[index] into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *args), _POINTER)
        hints = _INT32(0), _INT32(3), _INT32(1)  # for reading, into every level, as data
        _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    return types.none(array, types.intp), generate


def _swap_control_register(
    builder: ir.IRBuilder, change: Callable[[ir.Value], ir.Value]
) -> ir.Value:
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


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Make this thread treat values under 2.3e-308 as zero, and return its previous mode.

    Many x86 processors take a hundred times longer over such values; ARM ones do not.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _swap_control_register(
            builder, lambda mode: builder.or_(mode, _INT32(_FLUSH_DENORMALS))
        )

    return types.uint32(), generate


@intrinsic
def restore_denormals(typing: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _swap_control_register(builder, lambda mode: args[0])

    return types.none(types.uint32), generate
