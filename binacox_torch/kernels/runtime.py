"""How kernels are compiled, chosen and spread over cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import torch
from torch import Tensor

_CELLS_PER_THREAD = 400_000  # under this, waking a thread costs more than it saves
_CELLS_PER_CHUNK = 2**25  # bounds the temporaries of the tensor backend


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial function that releases the GIL. numba's own threads are not fork-safe, so none are used."""
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # no writable place for the cache: compile in each process
        return numba.njit(nogil=True, error_model="numpy")(function)


def use_numba(tensor: Tensor) -> bool:
    """Whether compiled kernels can read this tensor. torch.compile and torch.export trace the tensor backend."""
    return tensor.is_cpu and not torch.compiler.is_compiling() and not torch._C._are_functorch_transforms_active()


def settle(tensor: Tensor) -> None:
    """End an iteration on a device that records operations, whose graph would otherwise grow without bound."""
    if tensor.device.type == "lazy":
        from torch import _lazy

        _lazy.mark_step()


def chunks(count: int, cells_each: int) -> list[slice]:
    """Cut ``range(count)`` into as few slices as memory allows; most data is one slice."""
    size = max(1, _CELLS_PER_CHUNK // max(1, cells_each))
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:  # keyed by process: a forked child has none of its parent's threads
    return ThreadPoolExecutor(os.cpu_count())


def split(function: Callable[..., Any], count: int, cells_each: int, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` on shares of ``range(count)``, on as many threads as pays."""
    threads = min(count, count * cells_each // _CELLS_PER_THREAD, torch.get_num_threads())
    if threads <= 1:
        function(0, count, *arguments)
        return
    bounds = [count * k // threads for k in range(threads + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(function, bounds[k], bounds[k + 1], *arguments) for k in range(1, threads)]
    function(0, bounds[1], *arguments)
    for other in others:
        other.result()
