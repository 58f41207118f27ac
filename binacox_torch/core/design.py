"""The binned features of a cohort, behind the few operations that any fit needs of them.

One rule holds for a missing value: it lies in the bin of its feature's median, and is recorded as a *gap*. Sums count
it there, unless they are taken ``without_gaps``.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from .jumps import Jumps
from .kernels.hessian import fill_hessian
from .kernels.histogram import GROUP, add_by_bin, fill_histograms, fill_steepest
from .kernels.lanes import NARROW_LANES, zero_rows
from .kernels.likelihood import CoxPoint
from .kernels.lookup import looked_up, lookup
from .kernels.packed import PackedColumns, fill_products, pack, scores_of
from .kernels.runtime import chunks
from .matrix import HOST
from .sample import Sample
from .workers import Workers

Features = slice | Sequence[int] | np.ndarray
ALL = slice(None)


class Regressors(Protocol):
    """Some linear terms, and then the indicators of some jumps: the ``m`` columns of a regression."""

    def scores(self, x: np.ndarray) -> np.ndarray:
        """``(n,)`` sums of the columns times ``(m,)`` coefficients."""

    def products(self, values: np.ndarray) -> np.ndarray:
        """``(m,)``, of each column with ``(n,)`` values."""

    def fill_hessian(self, sample: Sample, point: CoxPoint, wanted: np.ndarray, hessian: np.ndarray) -> None:
        """Fill the rows and columns of the loss's ``(m, m)`` Hessian that have the sorted numbers ``wanted``."""


class Gap(NamedTuple):
    """The rows that lack one feature."""

    bits: np.ndarray  # their mask, as ``np.packbits`` gives it
    bin: int  # that holds them


class Design:
    """``p`` features of ``n`` rows, at a byte a cell in host memory. ``DiskDesign`` and ``DeviceDesign`` are alike.

    Vectors by row are NumPy's, and tables by feature and bin are tensors on the design's device.

    Args:
        bins: ``(p, n)`` indexes, of which feature ``j`` uses the first ``n_bins[j]``.
        n_bins: ``(p,)``, each ``n_cuts + 1`` at most.
        n_cuts: the width of a table by feature and edge.
        gaps: of each feature that some rows lack.
    """

    device = HOST

    def __init__(self, bins: Any, n_bins: np.ndarray, n_cuts: int, gaps: dict[int, Gap] | None = None) -> None:
        self._bins = bins
        self._gaps = gaps or {}
        self.n_features, self.n_rows = bins.shape
        self.n_bins = n_bins
        self.n_cuts = n_cuts

    @property
    def is_edge(self) -> Tensor:
        """``(p, n_cuts)``, False for padding."""
        return self.tensor(np.arange(1, self.n_cuts + 1)) < self.tensor(self.n_bins)[:, None]

    @cached_property
    def has_gaps(self) -> np.ndarray:
        """``(p,)``."""
        marks = np.zeros(self.n_features, bool)
        marks[list(self._gaps)] = True
        return marks

    @cached_property
    def marks(self) -> np.ndarray:
        """``(n,)`` random whole numbers. Their sum over some rows is exact in any order, and tells those rows."""
        return np.random.default_rng(0).integers(1, 2**52 // self.n_rows, size=self.n_rows).astype(float)

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array)

    # Some features

    def indexes(self, features: Features = ALL) -> Any:
        """``(k, n)`` bins, as this kind of design holds them in memory."""
        return self._bins[features]

    def parts(self, features: Features) -> tuple[Any, np.ndarray, int, dict[int, Gap]]:
        """The arguments that make a design of some features."""
        return self.indexes(features), self.n_bins[features], self.n_cuts, self._gaps_of(features)

    def only(self, features: Features) -> "Design":
        """Some features, numbered from 0, in memory on the same device."""
        return type(self)(*self.parts(features))

    def on_host(self, features: Features) -> "Design":
        return self.only(features)

    def runs(self, cells_each: int = 0) -> list[slice]:
        """Of features, each small enough for work that takes so many cells for a feature, or else one for each row."""
        # On the host, short runs stay in the cache and share out well.
        return chunks(self.n_features, 16 * max(cells_each, self.n_rows), multiple=GROUP)

    def rebinned(self, features: Features, bins: np.ndarray, n_bins: np.ndarray, n_cuts: int) -> "Design":
        """Some features on other ``(k, n)`` bins, on the host."""
        gaps = {
            k: Gap(bits, int(bins[k, np.unpackbits(bits).argmax()])) for k, (bits, _) in self._gaps_of(features).items()
        }
        return Design(bins, n_bins, n_cuts, gaps)

    def beside(self, other: "Design") -> "Design":
        """The features of two designs in host memory."""
        bins, n_bins, n_cuts, gaps = other.parts(ALL)
        gaps = self._gaps | {self.n_features + k: gap for k, gap in gaps.items()}
        return Design(np.vstack([self._bins, bins]), np.r_[self.n_bins, n_bins], max(self.n_cuts, n_cuts), gaps)

    # The columns of chosen cuts

    def gaps(self, features: Sequence[int] | np.ndarray) -> np.ndarray:
        """``(k, n)`` masks of the rows that lack each feature."""
        masks = np.zeros((len(features), self.n_rows), bool)
        for k in np.flatnonzero(self.has_gaps[features]).tolist():
            masks[k] = np.unpackbits(self._gaps[features[k]].bits, count=self.n_rows)
        return masks

    def above(self, jumps: Jumps) -> np.ndarray:
        """``(m, n)`` indicators."""
        return self.on_host(jumps.features).indexes() > jumps.edges[:, None]

    def above_each(self, edges: Tensor) -> Tensor:
        """``(n, p)`` float32 indicators, of one of the ``(p,)`` edges for each feature."""
        return (torch.as_tensor(self.indexes()) > edges.to(torch.uint8)[:, None]).T.contiguous().float()

    def regressors(self, terms: np.ndarray, jumps: Jumps) -> Regressors:
        """Of ``(q, n)`` terms and some jumps."""
        bits = 6 if self.n_rows < 1500 else 8  # a table of 2**bits sums should stay small beside the rows
        codes = np.zeros((-(-len(jumps) // bits), self.n_rows), np.uint8)
        pack(self._bins, jumps.keys, bits, codes)
        return _PackedRegressors(PackedColumns(terms, codes, bits), len(terms) + len(jumps))

    # From weights to rows

    def values_of(self, feature: int, table: np.ndarray) -> np.ndarray:
        """``(n,)``: each row's entry in a table of one feature's bins."""
        return table.take(self._bins[feature])

    def scores(self, weight: Tensor, shares: Tensor) -> np.ndarray:
        """``(n,)`` sums over the features of ``(p, width)`` weights, centred as a layer's are."""
        parts = (lookup(weight[part], shares[part], torch.as_tensor(self.indexes(part))) for part in self.runs())
        return torch.as_tensor(sum(parts)).cpu().numpy()

    def each(self, table: Tensor) -> Tensor:
        """``(p, n)`` float32: the same of every feature, from a ``(p, width)`` table."""
        return torch.from_numpy(looked_up(table.contiguous().numpy(), self.indexes()))

    # From rows to bins

    def sums(self, values: np.ndarray, features: Features = ALL) -> Tensor:
        """``(k, width)`` float64 sums of ``(n,)`` values over each bin."""
        chosen = self._numbers(features)
        sums = np.empty((len(chosen), self.n_cuts + 1))
        fill_histograms(self._bins, chosen, np.ascontiguousarray(values, float), sums)
        return torch.from_numpy(sums)

    def lanes(self, columns: Tensor) -> list[Tensor]:
        """``(n, k)`` columns in the form that ``lane_sums`` takes."""
        lanes = []
        for part in columns.split(NARROW_LANES, 1):
            lanes.append(torch.from_numpy(zero_rows(self.n_rows, np.float32)))
            lanes[-1][:, : part.shape[1]] = part
        return lanes

    def lane_sums(self, lanes: Tensor) -> Tensor:
        """``(p, width, k)`` float32 sums of ``(n, k)`` lanes over each bin."""
        width = self.n_cuts + 1
        sums = zero_rows((self.n_features + GROUP) * width, np.float32)
        add_by_bin(self.indexes(), lanes.numpy(), width, sums)
        return torch.from_numpy(sums).unflatten(0, (-1, width))[: self.n_features]

    def gap_sums(self, values: Tensor) -> Tensor:
        """``(g, ...)`` sums of ``(n, ...)`` values over the rows that lack each of the features that have gaps."""
        gappy = np.flatnonzero(self.has_gaps)
        parts = chunks(len(gappy), 16 * self.n_rows)
        return torch.cat([self.tensor(self.gaps(gappy[part])).to(values) @ values for part in parts])

    def without_gaps(self, sums: Tensor, values: Tensor) -> Tensor:
        """The ``(p, width, ...)`` sums of ``(n, ...)`` values become each feature's over the rows that have it."""
        if self._gaps:
            gappy = np.flatnonzero(self.has_gaps)
            bins = np.array([self._gaps[j].bin for j in gappy.tolist()])
            sums[self.tensor(gappy), self.tensor(bins)] -= self.gap_sums(values.to(sums))
        return sums

    def steepest(self, gradients: Sequence[np.ndarray], scale: Tensor, workers: Workers) -> np.ndarray:
        """``(k, p)``: under each ``(n,)`` gradient, each feature's largest ``scale * |sum above an edge|``.

        ``scale`` is ``(p, n_cuts)``, and it and the result are float32.
        """
        scans = [np.zeros((0, self.n_features), np.float32)]
        for lanes in self.lanes(self.tensor(np.array(gradients, np.float32).T)) if len(gradients) else []:
            scans.append(self._steepest(lanes, scale, workers))
        return np.vstack(scans)[: len(gradients)]

    def _steepest(self, lanes: Tensor, scale: Tensor, workers: Workers) -> np.ndarray:
        steepest = np.zeros((self.n_features, NARROW_LANES), np.float32)

        def scan(part: slice) -> None:
            table = zero_rows(GROUP * (self.n_cuts + 1), np.float32)
            fill_steepest(self._bins[part], lanes.numpy(), scale.numpy()[part], table, steepest[part])

        workers.run(scan, self.runs())
        return steepest.T

    def _numbers(self, features: Features) -> np.ndarray:
        if isinstance(features, slice):
            return np.arange(*features.indices(self.n_features))
        return np.asarray(features, int)

    def _gaps_of(self, features: Features) -> dict[int, Gap]:
        chosen = self._numbers(features)
        return {int(k): self._gaps[chosen[k]] for k in np.flatnonzero(self.has_gaps[chosen])}


class DiskDesign(Design):
    """``bins`` is a ``DiskArray``. Each operation reads the features that it needs, a run at a time."""

    def only(self, features: Features) -> Design:
        return Design(*self.parts(features))

    def regressors(self, terms: np.ndarray, jumps: Jumps) -> Regressors:
        features, places = np.unique(jumps.features, return_inverse=True)
        return self.only(features).regressors(terms, Jumps.of(places, jumps.edges))

    def sums(self, values: np.ndarray, features: Features = ALL) -> Tensor:
        chosen = self._numbers(features)
        return torch.cat([self.only(chosen[part]).sums(values) for part in chunks(len(chosen), 16 * self.n_rows)])


class _PackedRegressors:
    def __init__(self, packed: PackedColumns, count: int) -> None:
        self._packed = packed
        self._count = count

    def scores(self, x: np.ndarray) -> np.ndarray:
        return scores_of(self._packed, x)

    def products(self, values: np.ndarray) -> np.ndarray:
        products = np.empty(self._count)
        fill_products(self._packed, values, products)
        return products

    def fill_hessian(self, sample: Sample, point: CoxPoint, wanted: np.ndarray, hessian: np.ndarray) -> None:
        fill_hessian(self._packed, sample.rows, sample.sets, point, wanted, hessian)
