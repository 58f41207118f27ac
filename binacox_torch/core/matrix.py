"""Tables that may be too large to copy: in host memory, on a device, or on disk."""

import errno
import mmap
import os
import tempfile
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..errors import InputError
from .kernels.runtime import chunks

HOST = torch.device("cpu")
Array = Tensor | ArrayLike
Columns = slice | Sequence[int] | np.ndarray


class DiskArray:
    """A ``(lines, length)`` array in a temporary file that is mapped into memory, and goes when the array does.

    Indexing copies some lines and gives their pages back, so the array's size does not count against the memory.
    """

    def __init__(self, lines: int, length: int, dtype: Any) -> None:
        self.shape = lines, length
        self.dtype = np.dtype(dtype)
        size = max(lines * length * self.dtype.itemsize, 1)
        with tempfile.TemporaryFile() as file:
            try:  # a write to a mapped page that finds the disk full would end the process
                os.posix_fallocate(file.fileno(), 0, size) if hasattr(os, "posix_fallocate") else file.truncate(size)
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise
                raise InputError(
                    f"{tempfile.gettempdir()} has no room for {size / 1e9:.1f} GB of the matrix, which takes a quarter "
                    "more than its size in all. Name another folder in the environment variable TMPDIR."
                ) from None
            self._pages = mmap.mmap(file.fileno(), size)
        self._cells = np.ndarray(self.shape, self.dtype, self._pages)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> np.ndarray:
        lines = np.array(self._cells[index])
        self._release()
        return lines

    def __setitem__(self, index: Any, lines: np.ndarray) -> None:
        self._cells[index] = lines
        self._release()

    def _release(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED"):  # Windows takes the pages back when it needs them
            self._pages.madvise(mmap.MADV_DONTNEED)


class Matrix:
    """``(n, p)`` numbers, with NaN for a missing one. They stay where they are, and are read some columns at a time.

    ``lines`` has a line for each column, and ``chosen`` says which of them the matrix is made of.
    """

    def __init__(self, lines: Tensor | DiskArray, chosen: np.ndarray | None = None) -> None:
        self._lines = lines
        self._chosen = np.arange(len(lines)) if chosen is None else chosen
        self.shape = lines.shape[1], len(self._chosen)
        self.size = self.shape[0] * self.shape[1]
        self.is_on_disk = isinstance(lines, DiskArray)
        self.device = lines.device if isinstance(lines, Tensor) else HOST

    @classmethod
    def of(cls, values: Array) -> Self:
        """Of ``(n, p)`` values in memory."""
        return cls(as_matrix(values).T)

    def __len__(self) -> int:
        return self.shape[0]

    def only(self, columns: Columns) -> Self:
        return type(self)(self._lines, self._chosen[columns])

    def blocks(self, device: torch.device = HOST) -> list[slice]:
        """Runs of columns. On the host, each fits in the cache."""
        return chunks(self.shape[1], len(self) * (32 if device == HOST else 2))

    def take(self, columns: Columns = slice(None), rows: Any = slice(None), device: torch.device = HOST) -> Tensor:
        """Some columns, in some rows, on a device. It may share the matrix's memory."""
        chosen = self._chosen[columns]
        is_run = len(chosen) > 0 and (np.diff(chosen) == 1).all()
        index: Any = slice(chosen[0], chosen[-1] + 1) if is_run else chosen
        strided = rows if isinstance(rows, slice) else slice(None)
        if isinstance(self._lines, DiskArray):
            parts = [self._lines[chosen[part], strided] for part in chunks(len(chosen), len(self))]
            taken = torch.from_numpy(np.concatenate(parts))
        elif self.device == HOST:  # NumPy copies along the memory, whichever way that runs
            taken = torch.from_numpy(self._lines.numpy()[index, strided])
        else:
            taken = self._lines[index if is_run else torch.from_numpy(chosen).to(self.device), strided]
        return (taken.to(device) if strided is rows else taken.to(device)[:, rows]).T

    def __getitem__(self, index: tuple[Any, Any]) -> np.ndarray:
        """As NumPy's ``array[rows][:, columns]``, where ``columns`` may be one number."""
        rows, columns = index
        if isinstance(columns, int | np.integer):
            return self.take([int(columns)], rows).numpy()[:, 0]
        return self.take(columns, rows).numpy()


def as_matrix(values: Array) -> Tensor:
    """An ``(n, p)`` tensor of float32 or float64 from a tensor, array or frame, without a copy where possible."""
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        try:
            array = array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"Features must be numbers ({error}). The Binacox estimator encodes text.") from None
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # read-only arrays are only read
            values = torch.from_numpy(array.copy() if min(array.strides, default=0) < 0 else array)
    if values.ndim != 2:
        raise InputError(f"Features have shape {tuple(values.shape)}; they need (n, p), with a row for each subject.")
    if values.dtype == torch.uint8:
        raise InputError("A uint8 tensor stands for bin indexes. For raw features, pass X.float().")
    return values.detach() if values.dtype in (torch.float32, torch.float64) else values.detach().double()
