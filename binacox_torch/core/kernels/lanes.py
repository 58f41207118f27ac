"""A cache line at a time: one vector instruction serves 8 float64 or 16 float32 histograms or risk-set sums."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .runtime import inner

LANES = 8
NARROW_LANES = 16


def _row_operation(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """``target[i] = combine(target[i], scale * source[j])`` for contiguous arrays, both ``(n,)`` or both of lanes.

    Written as LLVM vectors, because the compiler will not vectorise so short a loop over arrays that may overlap.
    """

    def operation(typing_context: Any, target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
        width = 1 if target.ndim == 1 else LANES if target.dtype == types.float64 else NARROW_LANES

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            vector = ir.VectorType(context.get_value_type(target.dtype), width)

            def row(k: int) -> Any:
                data = context.make_array(signature.args[k])(context, builder, values[k]).data
                offset = builder.mul(values[k + 1], context.get_constant(types.intp, width))
                return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

            factor = ir.Constant(vector, ir.Undefined)
            for lane in range(width):
                factor = builder.insert_element(factor, values[4], ir.IntType(32)(lane))
            term = builder.fmul(factor, builder.load(row(2), align=4), flags=["contract"])
            builder.store(combine(builder, builder.load(row(0), align=4), term), row(0), align=4)

        return types.void(target, types.intp, source, types.intp, target.dtype), generate

    return intrinsic(operation)


add_row = _row_operation(lambda builder, old, new: builder.fadd(old, new, flags=["contract"]))
set_row = _row_operation(lambda builder, old, new: new)
raise_row = _row_operation(lambda builder, old, new: builder.select(builder.fcmp_ordered(">", new, old), new, old))


def zero_rows(count: int, dtype: type = np.float64) -> np.ndarray:
    """``count`` rows of zeros, each of which is one cache line: 8 float64, or 16 float32."""
    flat = np.zeros((count + 1) * LANES)
    skip = -flat.__array_interface__["data"][0] // 8 % LANES
    return flat[skip : skip + count * LANES].reshape(count, LANES).view(dtype)


@inner
def clear(array: np.ndarray) -> None:
    """Zero a contiguous array; numba's ``array[:] = 0`` does not vectorise."""
    flat = array.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0.0
