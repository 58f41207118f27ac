"""Whether tensor operations are being recorded as a graph."""

import torch
from torch.fx.experimental.proxy_tensor import get_proxy_mode


def is_tracing() -> bool:
    """True under torch.compile, torch.export, ONNX export, torch.jit.trace and make_fx.

    A graph would keep a kernel's result, or a branch on the data, as a constant of the example that it was made from.
    """
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or get_proxy_mode() is not None


def is_transformed() -> bool:
    """True when tracing, and under vmap and its kin. A tensor then has no values that a kernel could read."""
    return is_tracing() or torch._C._are_functorch_transforms_active()
