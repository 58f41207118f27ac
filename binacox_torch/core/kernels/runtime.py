"""How kernels are compiled, chosen and spread over cores."""

import logging
import os
import re
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import torch
from numba.core import event
from numba.core.caching import FunctionCache
from torch import Tensor

from .tracing import is_transformed

_SLOW_TO_COMPILE = ("kernels.packed", "kernels.lasso", "compiled.recutting")
# Without fastmath=False, a kernel would inherit it from its first caller.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
_CELLS_PER_THREAD = 400_000  # under this, waking a thread costs more than it saves
_CELLS_PER_CHUNK = 2**25  # bounds the temporaries of the tensor backend


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a serial function that releases the GIL. numba's own threads are not fork-safe, so none are used."""
    compiled = numba.njit(**_OPTIONS | options)(function)
    with suppress(RuntimeError, OSError):  # with no source, or no writable place for the cache, each process compiles
        # numba's cache goes by a function's name and file, and would miss a change to a kernel that it calls.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename)):08x}"
        compiled._cache = _ForgivingCache(function)  # what cache=True does, with numba's own class
    return compiled


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or that can no longer be written, only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels alone to call. It compiles faster, since it has no way in from Python."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


@cache
def _digest(file: Path) -> int:
    """Of a file and of the package's files that it imports."""
    source = file.read_text("utf-8")
    imports = re.findall(r"^from (\.+)([\w.]+) import", source, re.M)
    imported = [_digest(file.parents[len(dots) - 1] / f"{name.replace('.', '/')}.py") for dots, name in imports]
    return zlib.crc32(f"{source}{imported}".encode())


class _WhyItWaits(event.Listener):
    """Says so once, when a kernel of a fit is not in the cache. A layer's few kernels take a moment only."""

    is_said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.is_said and compilation.data["dispatcher"].__module__.endswith(_SLOW_TO_COMPILE):
            self.is_said = True
            logging.getLogger(__name__).warning("Compiling for this machine: under a minute, the first time only.")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _WhyItWaits())


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be regrouped, which lets them vectorise."""
    return kernel(function, fastmath={"reassoc", "contract"})


def use_numba(tensor: Tensor) -> bool:
    """Whether compiled kernels can read this tensor. torch.compile and torch.export trace the tensor backend."""
    return tensor.is_cpu and not is_transformed()


def settle(tensor: Tensor) -> None:
    """End an iteration on a device that records operations, whose graph would otherwise grow without bound."""
    if tensor.device.type == "lazy":
        from torch import _lazy

        _lazy.mark_step()


def chunks(count: int, cells_each: int, multiple: int = 1) -> list[slice]:
    """Cut ``range(count)`` into as few slices as memory allows; most data is one slice."""
    size = multiple * max(1, _CELLS_PER_CHUNK // max(1, cells_each * multiple))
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
