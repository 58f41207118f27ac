"""From raw values to quantile edges and bin indexes."""

import numpy as np
import torch
from torch import Tensor

from .runtime import chunks, kernel, split, use_numba
from .tracing import is_tracing

MAX_CUTS = 255  # an index is one byte
_TILE = 16  # columns that are read together from a row-major matrix


def quantile_edges(values: Tensor, n_cuts: int, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """The ``(p, n_cuts)`` edges, padded with ``inf``, and the ``(p,)`` medians of ``(n, p)`` values, ignoring NaN.

    Edges are observed values under the column's maximum, so no bin is empty. A column with no more distinct values
    than bins gets a bin for each. The sorting is done on ``device``, by default that of the values.
    """
    n, p = values.shape
    device = device or values.device
    if not use_numba(values) or device.type != "cpu":
        parts = [_edges_by_tensors(values[:, chunk].to(device), n_cuts) for chunk in chunks(p, 2 * n)]
        found, middles = (torch.cat(part).to(values.device) for part in zip(*parts, strict=True))
        return found, middles
    edges = np.full((p, n_cuts), np.inf)
    medians = np.zeros(p)
    split(_sort_and_cut, p, 8 * n, values.numpy(), edges, medians)
    return torch.from_numpy(edges), torch.from_numpy(medians)


def _sort_and_cut(start: int, stop: int, values: np.ndarray, edges: np.ndarray, medians: np.ndarray) -> None:
    size = max(_TILE, 2**17 // len(values))
    for first in range(start, stop, size):
        block = slice(first, min(first + size, stop))
        ordered = np.array(values[:, block].T, dtype=np.float64, order="C")
        ordered.sort(axis=1)  # NumPy's vectorised sort is many times faster than numba's or torch's
        _cut_sorted(ordered, edges[block], medians[block])


@kernel
def _cut_sorted(ordered: np.ndarray, edges: np.ndarray, medians: np.ndarray) -> None:
    n_cuts = edges.shape[1]
    for j in range(len(ordered)):
        column = ordered[j]
        n = ordered.shape[1]
        while n > 0 and np.isnan(column[n - 1]):
            n -= 1
        if n == 0:
            continue
        medians[j] = column[(n - 1) // 2]
        rises = 0
        for i in range(n - 1):
            rises += column[i] < column[i + 1]
        k = 0
        if rises <= n_cuts:
            for i in range(n - 1):
                if column[i] < column[i + 1]:
                    edges[j, k] = column[i]
                    k += 1
            continue
        under_maximum = n - 1
        while column[under_maximum] == column[n - 1]:
            under_maximum -= 1
        for cut in range(1, n_cuts + 1):
            edge = column[min((cut * n - 1) // (n_cuts + 1), under_maximum)]
            if k == 0 or edge > edges[j, k - 1]:
                edges[j, k] = edge
                k += 1


def _edges_by_tensors(values: Tensor, n_cuts: int) -> tuple[Tensor, Tensor]:
    ordered = torch.where(values.isnan(), torch.inf, values).T.double().sort(dim=1).values
    n = (ordered < torch.inf).sum(1, keepdim=True)
    ordered = torch.cat([ordered, torch.full_like(ordered[:, :1], torch.inf)], 1)
    rises = (ordered[:, :-1] < ordered[:, 1:]) & (ordered[:, 1:] < torch.inf)
    rank = rises.cumsum(1)
    cut = torch.arange(1, n_cuts + 1, device=values.device).expand(len(ordered), -1).contiguous()
    under_maximum = torch.searchsorted(rank, rank[:, -1:].contiguous())
    quantile = torch.minimum(((cut * n - 1) // (n_cuts + 1)).clamp(min=0), under_maximum)
    edges = ordered.gather(1, torch.where(rank[:, -1:] <= n_cuts, torch.searchsorted(rank, cut), quantile))
    repeated = torch.cat([torch.zeros_like(rises[:, :1]), edges[:, 1:] == edges[:, :-1]], 1)
    medians = torch.where(n > 0, ordered.gather(1, ((n - 1) // 2).clamp(min=0)), 0.0)
    return torch.where(repeated, torch.inf, edges).sort(dim=1).values, medians[:, 0]


def assign_bins(values: Tensor, edges: Tensor, medians: Tensor, device: torch.device | None = None) -> Tensor:
    """The ``(p, n)`` indexes of ``(n, p)`` values: how many edges lie under each. NaN counts as the median."""
    device = device or values.device
    edges = _edges_as_read(edges.to(device), values.dtype)
    if not use_numba(values) or device.type != "cpu":
        if is_tracing():  # the number of chunks would fix the batch size, and ONNX has no searchsorted
            filled = torch.where(values.isnan(), medians, values.double())
            return (filled.T[..., None] > edges[:, None]).sum(2).to(torch.uint8)
        medians = medians.to(device)
        parts = chunks(values.shape[1], len(values))
        found = [_assign_by_tensors(values[:, part].to(device), edges[part], medians[part]) for part in parts]
        return torch.cat(found).to(values.device)
    n, p = values.shape
    bins = np.empty((p, n), np.uint8)
    split(_assign, p, 4 * n, values.numpy(), edges.numpy(), medians.numpy(), bins)
    return torch.from_numpy(bins)


def _assign_by_tensors(values: Tensor, edges: Tensor, medians: Tensor) -> Tensor:
    columns = values.T.double()
    columns = torch.where(columns.isnan(), medians[:, None], columns)
    return torch.searchsorted(edges, columns.contiguous()).to(torch.uint8)


def _edges_as_read(edges: Tensor, dtype: torch.dtype) -> Tensor:
    """Edges that keep a value such as 0.7 on the edge 0.7, whichever of the two was rounded to float32."""
    narrow = edges.float().double()
    if dtype == torch.float32:
        return torch.maximum(edges, narrow)
    was_rounded = (narrow == edges) & (edges != edges.round())
    if use_numba(edges) and not was_rounded.any():
        return edges
    scale = 10 ** (6 - edges.abs().log10().floor())  # float32 holds seven digits
    decimal = (edges * scale).round() / scale
    return torch.where(was_rounded & (decimal.float() == narrow), torch.maximum(edges, decimal), edges)


@kernel
def _assign(
    start: int, stop: int, values: np.ndarray, edges: np.ndarray, medians: np.ndarray, bins: np.ndarray
) -> None:
    n = len(values)
    size = 512
    column = np.empty(size)
    under = np.empty(size, np.int64)
    for tile in range(start, stop, _TILE):
        for first in range(0, n, size):
            count = min(size, n - first)
            for j in range(tile, min(tile + _TILE, stop)):
                for i in range(count):
                    value = values[first + i, j]
                    column[i] = medians[j] if np.isnan(value) else value
                    under[i] = 0
                for edge in edges[j]:  # counting vectorises, and so beats a binary search
                    for i in range(count):
                        under[i] += column[i] > edge
                for i in range(count):
                    bins[j, first + i] = under[i]
