"""The heavy operations, compiled by numba. Those that a layer or a device needs also exist as tensor operations.

Bin indexes are a feature-major ``(p, n)`` matrix of ``uint8``. Jump ``l`` of a feature lies between its bins ``l``
and ``l + 1``, so its indicator is ``bins > l``. In a list, a jump is numbered ``feature * n_cuts + l``.

Kernels are written as plain loops. Slice assignment and fancy indexing each cost numba seconds to compile.
"""
