"""Step functions of binned rows, from a table of bin weights."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .histogram import histogram
from .runtime import chunks, kernel, split, use_numba
from .tracing import is_tracing


def centred(weight: Tensor, shares: Tensor) -> Tensor:
    """``(p, width, ...)`` weights less each block's mean under the ``(p, width)`` shares of rows."""
    shares = shares.reshape(*shares.shape, *[1] * (weight.ndim - 2))
    return weight - (weight * shares).sum(1, keepdim=True).to(weight.dtype)


def lookup(weight: Tensor, shares: Tensor, bins: Tensor) -> Tensor:
    """``(n,)`` sums over features of the centred weight of each row's bin, differentiable in ``weight``."""
    if use_numba(weight):
        return _Lookup.apply(weight, shares, bins)
    table = centred(weight, shares)
    if is_tracing():  # a compiler fuses the cast, and the number of chunks would fix the batch size
        return table.gather(1, bins.long()).sum(0)
    return torch.stack([table[chunk].gather(1, bins[chunk].long()).sum(0) for chunk in chunks(*bins.shape)]).sum(0)


class _Lookup(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, weight: Tensor, shares: Tensor, bins: Tensor) -> Tensor:
        context.save_for_backward(shares, bins)
        scores = np.zeros(bins.shape[1])
        table = weight.detach().double().contiguous().numpy()
        split(_lookup, len(scores), len(bins), table, shares.numpy(), bins.numpy(), scores)
        return torch.from_numpy(scores).to(weight.dtype)

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        shares, bins = context.saved_tensors
        if torch.is_grad_enabled():  # a second derivative is wanted, so stay within autograd
            sums = torch.zeros_like(shares).scatter_add(1, bins.long(), upstream.double().expand(bins.shape))
        else:
            sums = histogram(bins, upstream, shares.shape[1])
        return sums.addcmul_(shares, upstream.sum(dtype=torch.float64), value=-1).to(upstream.dtype), None, None


@kernel
def _lookup(start: int, stop: int, weight: np.ndarray, shares: np.ndarray, bins: np.ndarray, out: np.ndarray) -> None:
    table = np.full(256, np.nan)  # an index past the last bin gives NaN, not another feature's weight
    scores = out[start:stop]
    for j in range(len(weight)):
        nonzero = 0
        for index in range(weight.shape[1]):
            nonzero += weight[j, index] != 0
        if nonzero == 0:
            continue
        mean = 0.0
        for index in range(weight.shape[1]):
            mean += weight[j, index] * shares[j, index]
        for index in range(weight.shape[1]):
            table[index] = weight[j, index] - mean
        indexes = bins[j, start:stop]
        for i in range(len(scores)):
            scores[i] += table[indexes[i]]


@kernel
def looked_up(table: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """``(p, n)`` float32: each cell's entry in its feature's row of a ``(p, width)`` table."""
    cells = np.empty(bins.shape, np.float32)
    for j in range(len(bins)):
        for i in range(bins.shape[1]):
            cells[j, i] = table[j, bins[j, i]]
    return cells
