"""The innermost loops, compiled by numba for the host. Those that a layer needs also exist as tensor operations.

Bin indexes are a feature-major ``(p, n)`` matrix of ``uint8``. Jump ``l`` of a feature lies between its bins ``l``
and ``l + 1``, so its indicator is ``bins > l``. Its *key* is ``256 * feature + l``.

Kernels are short, and written as plain loops. Slice assignment and fancy indexing each cost numba seconds to compile,
and a kernel that calls others compiles them all again.
"""
