"""From raw values to quantile edges and bin indexes."""

import numpy as np
import torch
from torch import Tensor

from .runtime import chunks, kernel, split, use_numba
from .tracing import is_tracing

MAX_CUTS = 255  # an index is one byte
_CELLS_IN_CACHE = 2**17


class Ordered:
    """The sorted columns of ``(n, p)`` values, on their device. One sort gives edges, medians and quantiles."""

    def __init__(self, values: Tensor) -> None:
        if use_numba(values):
            lines = np.array(values.numpy().T, order="C")
            split(lambda start, stop: lines[start:stop].sort(), len(lines), 8 * len(values))  # many times torch's speed
            ordered = torch.from_numpy(lines)
        else:
            ordered = values.T.contiguous().sort().values
        self._lines = ordered.nan_to_num_(torch.inf)  # (p, n), with what is missing last
        self.known = torch.searchsorted(self._lines, torch.full_like(ordered[:, :1], torch.inf))  # (p, 1)

    @property
    def medians(self) -> Tensor:
        """``(p,)`` observed values, and 0 for an empty column."""
        return torch.where(self.known > 0, self._at((self.known - 1) // 2), 0)[:, 0].double()

    def quantiles(self, count: int) -> Tensor:
        """``(p, count)`` observed values, evenly spaced in rank from the lowest to the highest, or else NaN."""
        shares = torch.from_numpy(np.linspace(0, 1, count)).to(self.known.device)
        return torch.where(self.known > 0, self._at(((self.known - 1) * shares).round().long()), torch.nan)

    def edges(self, n_cuts: int) -> Tensor:
        """``(p, n_cuts)`` quantiles, padded with ``inf``.

        They are observed values under the column's maximum, so no bin is empty. A column with no more distinct values
        than bins gets a bin for each.
        """
        cut = torch.arange(1, n_cuts + 1, device=self.known.device)
        highest = self._at(self.known - 1)
        under_highest = torch.searchsorted(self._lines, highest) - 1
        edges = self._at(torch.minimum((cut * self.known - 1) // (n_cuts + 1), under_highest))
        tied = (edges[:, 1:] == edges[:, :-1]).any(1).nonzero()[:, 0]
        if len(tied):
            edges = edges.index_copy(0, tied, _untied(self._lines[tied], edges[tied], highest[tied]))
        return torch.where(edges < highest, edges, torch.inf).double()

    def _at(self, places: Tensor) -> Tensor:
        return self._lines.gather(1, places.clamp(min=0))


def _untied(lines: Tensor, edges: Tensor, highest: Tensor) -> Tensor:
    """The distinct values of sorted lines if those are few enough, and otherwise the distinct ones of their edges."""
    n_cuts = edges.shape[1]
    lowest = _distinct(lines, n_cuts + 1)
    return torch.where(lowest[:, -1:] >= highest, lowest[:, :-1], _distinct(edges, n_cuts))


def _distinct(lines: Tensor, count: int) -> Tensor:
    """The first so many distinct values of each sorted line, padded with ``inf``."""
    ranks = torch.cat([lines[:, :1] < lines[:, :1], lines[:, 1:] > lines[:, :-1]], 1).cumsum(1)
    places = torch.searchsorted(ranks, torch.arange(count, device=lines.device).repeat(len(lines), 1))
    return torch.where(places < lines.shape[1], lines.gather(1, places.clamp(max=lines.shape[1] - 1)), torch.inf)


def assign_bins(values: Tensor, edges: Tensor, medians: Tensor) -> Tensor:
    """The ``(p, n)`` indexes of ``(n, p)`` values: how many edges lie under each. NaN counts as the median."""
    n, p = values.shape
    edges = _edges_as_read(edges, values.dtype)
    if is_tracing():  # the number of chunks would fix the batch size, and ONNX has no searchsorted
        filled = torch.where(values.isnan(), medians, values.double())
        return (filled.T[..., None] > edges[:, None]).sum(2).to(torch.uint8)
    if not use_numba(values):
        return torch.cat([_assign_by_tensors(values[:, part], edges[part], medians[part]) for part in chunks(p, n)])
    bins = np.empty((p, n), np.uint8)
    lines = values.numpy().T
    limits = edges.contiguous().numpy()
    middles = medians.contiguous().numpy()

    def fill(start: int, stop: int) -> None:
        size = max(1, _CELLS_IN_CACHE // max(n, 1))
        for own in (slice(first, min(first + size, stop)) for first in range(start, stop, size)):
            _assign(np.array(lines[own], np.float64, order="C"), limits[own], middles[own], bins[own])

    split(fill, p, 4 * n)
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
def _assign(lines: np.ndarray, edges: np.ndarray, medians: np.ndarray, bins: np.ndarray) -> None:
    """A binary search without branches, so that the searches of several values overlap."""
    table = np.full(MAX_CUTS + 1, np.inf)
    for j in range(len(lines)):
        for index, edge in enumerate(edges[j]):
            table[index] = edge
        for i, value in enumerate(lines[j]):
            value = medians[j] if np.isnan(value) else value
            under = np.uint64(0)
            for bit in range(7, -1, -1):
                under |= np.uint64(value > table[under + np.uint64((1 << bit) - 1)]) << np.uint64(bit)
            bins[j, i] = under
