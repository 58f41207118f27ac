"""The heavy operations, each twice: compiled by numba for the CPU, and as tensor operations for any other device.

Bin indexes are a feature-major ``(p, n)`` tensor of ``uint8``. Jump ``l`` of a feature lies between its bins ``l``
and ``l + 1``, so its indicator is ``bins > l``.
"""
