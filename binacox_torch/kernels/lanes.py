"""Eight columns at a time: one vector instruction serves eight histograms or risk-set sums."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .runtime import kernel

LANES = 8


def _add_row(typing_context: Any, target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
    """``target[i] += scale * source[j]`` for contiguous float64 arrays, both ``(n,)`` or both ``(n, LANES)``.

    Written as LLVM vectors, because the compiler will not vectorise so short a loop over arrays that may overlap.
    """
    width = 1 if target.ndim == 1 else LANES

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), width)

        def row(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, values[k]).data
            offset = builder.mul(values[k + 1], context.get_constant(types.intp, width))
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        factor = ir.Constant(vector, ir.Undefined)
        for lane in range(width):
            factor = builder.insert_element(factor, values[4], ir.IntType(32)(lane))
        term = builder.fmul(factor, builder.load(row(2), align=8))
        builder.store(builder.fadd(builder.load(row(0), align=8), term), row(0), align=8)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


add_row: Any = intrinsic(_add_row)


@kernel
def zero_rows(count: int) -> np.ndarray:
    """A ``(count, LANES)`` array of zeros in which each row is one cache line."""
    flat = np.zeros((count + 1) * LANES)
    skip = np.int64(LANES) - np.int64(flat.ctypes.data // np.uint64(8) % np.uint64(LANES))
    return flat[skip : skip + count * LANES].reshape(count, LANES)


@kernel
def clear(array: np.ndarray) -> None:
    """Zero a contiguous array; numba's ``array[:] = 0`` does not vectorise."""
    flat = array.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0.0
