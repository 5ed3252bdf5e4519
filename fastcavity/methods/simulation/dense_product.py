"""A matrix product by BLAS, on our threads: its own slow down tenfold on a busy machine."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from ...jit.pool import parallel
from ...jit.threads import Chunks
from ...jit.vector import intrinsic

# OpenBLAS skips copying its operands in a small product. In another, many rows share that cost.
_FEW_ROWS, _MANY_ROWS, _SMALL_PRODUCT = 16, 128, 10**6
_TERM_COST = 0.02  # in nanoseconds

# Numba's np.dot reaches the same routine, but needs reference counts, which the pool has not.
_SGEMM = extending.get_cython_function_address("scipy.linalg.cython_blas", "sgemm")


@intrinsic
def _call(typing: Any, address: Any, arrays: Any) -> Any:
    """Call a Fortran routine, with a pointer to the start of each array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(arrays, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        routine = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(args[0], routine.as_pointer()), pointers)

    return types.none(types.int64, arrays), generate


@parallel
def _multiply(
    first: int, last: int, thread: int, fixed: tuple, a: np.ndarray, b: np.ndarray, out: np.ndarray
) -> None:
    """Fortran sees each matrix transposed, so this asks for outᵀ = bᵀ aᵀ."""
    sgemm, plain, one, zero, width, inner, heights = fixed
    for block in range(first, last):
        row, height = block * heights[0], heights[block:]
        operands = one, b, width, a[row], inner, zero, out[row], width
        _call(sgemm, (plain, plain, width, height, inner) + operands)  # noqa: RUF005


class Product:
    """out = matrix × states, all in single precision and C order. Hold BLAS to one thread."""

    def __init__(self, matrix: np.ndarray, out: np.ndarray, threads: int) -> None:
        self.matrix, self.out = matrix, out
        inner, width = matrix.shape[1], out.shape[1]
        rows = _FEW_ROWS if _FEW_ROWS * inner * width <= _SMALL_PRODUCT else _MANY_ROWS
        heights = np.minimum(np.arange(len(matrix), 0, -rows), rows).astype(np.intc)
        self.split = Chunks.evenly(len(heights), _TERM_COST * rows * inner * width, threads)
        factors, sizes = np.array([[1], [0]], np.float32), np.array([[width], [inner]], np.intc)
        self.fixed = _SGEMM, np.array([ord("N")], np.uint8), *factors, *sizes, heights

    def __call__(self, states: np.ndarray) -> None:
        _multiply(self.split, self.fixed, self.matrix, states, self.out)
