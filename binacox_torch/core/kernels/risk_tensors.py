"""The map of ``risk.py`` as tensor operations, for many Cox models of one outcome at once."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from .likelihood import RiskArrays


class _Sparse(NamedTuple):
    """A sparse matrix, as bags of the rows that it is applied to."""

    sources: Tensor
    starts: Tensor
    scales: Tensor

    @classmethod
    def of(cls, targets: np.ndarray, sources: np.ndarray, scales: np.ndarray, size: int, like: Tensor) -> "_Sparse":
        used = np.flatnonzero(scales)
        order = used[np.argsort(targets.ravel()[used], kind="stable")]
        starts = np.r_[0, np.bincount(targets.ravel()[order], minlength=size).cumsum()[:-1]]
        return cls(
            torch.from_numpy(sources.ravel()[order].astype(np.int64)).to(like.device),
            torch.from_numpy(starts).to(like.device),
            torch.from_numpy(scales.ravel()[order]).to(like),
        )

    def __call__(self, values: Tensor) -> Tensor:
        values = values.to(self.scales.dtype)
        return embedding_bag(self.sources, values, self.starts, mode="sum", per_sample_weights=self.scales)


class RiskSums:
    """Tables with a line for each row have the ``dtype``. Running sums, and tables by event, are float64."""

    def __init__(self, sets: RiskArrays, device: torch.device, dtype: torch.dtype = torch.float32) -> None:
        narrow = torch.zeros(0, dtype=dtype, device=device)
        n = len(sets.weight)
        m = len(sets.term_row)
        slots = len(sets.carries)
        rows = np.broadcast_to(np.arange(n), sets.put.shape)
        terms = np.broadcast_to(np.arange(m), sets.get.shape)
        put_scale = sets.put_scale * (sets.put > 0) * (sets.weight > 0)  # no event reads slot 0
        self._put = _Sparse.of(sets.put, rows, put_scale, slots, narrow)
        self._unput = _Sparse.of(rows, sets.put, put_scale, n, narrow)
        self._get = _Sparse.of(terms, sets.get, sets.get_scale, m, narrow.double())
        self._unget = _Sparse.of(sets.get, terms, sets.get_scale, slots, narrow.double())
        firsts = np.flatnonzero(~sets.carries)
        segment = (~sets.carries).cumsum() - 1
        self._before = torch.from_numpy(np.maximum(firsts - 1, 0)[segment]).to(device)
        self._last = torch.from_numpy(np.r_[firsts[1:] - 1, slots - 1][segment]).to(device)

    def to_terms(self, values: Tensor) -> Tensor:
        """``A @ values``, from ``(n, k)`` to ``(m, k)``."""
        running = self._put(values).double().cumsum(0)
        return self._get(running - running.index_select(0, self._before))

    def to_rows(self, values: Tensor) -> Tensor:
        """``A.T @ values``."""
        slots = self._unget(values)
        running = slots.cumsum(0)
        return self._unput(running.index_select(0, self._last) - running + slots)
