"""The inner loops of the search, compiled as in ``kernels``."""
