"""Step functions of binned rows, from a table of bin weights or from a list of jumps."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .histogram import histogram
from .runtime import chunks, kernel, split, use_numba


def centred(weight: Tensor, shares: Tensor) -> Tensor:
    """``(p, width, ...)`` weights less each block's mean under the ``(p, width)`` shares of rows."""
    shares = shares.reshape(*shares.shape, *[1] * (weight.ndim - 2))
    return weight - (weight * shares).sum(1, keepdim=True).to(weight.dtype)


def lookup(weight: Tensor, shares: Tensor, bins: Tensor) -> Tensor:
    """``(n,)`` sums over features of the centred weight of each row's bin, differentiable in ``weight``."""
    if use_numba(weight):
        return _Lookup.apply(weight, shares, bins)
    table = centred(weight, shares)
    if torch.compiler.is_compiling():  # a compiler fuses the cast, and the number of chunks would fix the batch size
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


def indicators(bins: Tensor, jumps: np.ndarray, n_cuts: int) -> Tensor:
    """The ``(m, n)`` float64 indicators of ``m`` jumps, each numbered ``feature * n_cuts + edge``."""
    features, edges = (torch.from_numpy(part).to(bins.device) for part in np.divmod(jumps, n_cuts))
    return (bins.index_select(0, features) > edges[:, None]).double()


def sum_jumps(bins: Tensor, jumps: np.ndarray, sizes: np.ndarray, n_cuts: int) -> Tensor:
    """``(n,)`` sums of the sizes of the jumps that each row lies above."""
    if not use_numba(bins):
        if len(jumps) == 0:
            return torch.zeros(bins.shape[1], dtype=torch.float64, device=bins.device)
        return torch.from_numpy(sizes).to(bins.device) @ indicators(bins, jumps, n_cuts)
    return torch.from_numpy(_sum_jumps(bins.numpy(), jumps, sizes, n_cuts))


@kernel
def _sum_jumps(bins: np.ndarray, jumps: np.ndarray, sizes: np.ndarray, n_cuts: int) -> np.ndarray:
    scores = np.zeros(bins.shape[1])
    for k in range(len(jumps)):
        indexes = bins[jumps[k] // n_cuts]
        edge = np.uint8(jumps[k] % n_cuts)
        size = sizes[k]
        if size != 0:
            for i in range(len(scores)):
                scores[i] += size if indexes[i] > edge else 0.0
    return scores
