"""Where a cut may lie.

A cut that misses the true threshold by part of a bin attracts a false one beside it. So the search has a grid finer
than the bins of the penalised fit, unless a feature is pinned to those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..choices import Spacing
from ..kernels.binning import MAX_CUTS, assign_bins
from ..kernels.histogram import by_bin
from ..nn.bins import Binning, learn_edges
from ..solvers.problem import Steps
from .cut import Cut


class Binned(NamedTuple):
    """``k`` features, or one without its first dimension."""

    bins: np.ndarray  # (k, n)
    missing: np.ndarray  # (k, n)
    edges: np.ndarray  # (k, n_cuts), padded with inf
    shares: np.ndarray  # (k, n_cuts) of all rows at or under each edge, padded with inf


class Grid:
    """A feature is binned when a search first asks for it, and then kept."""

    def __init__(
        self, values: Tensor, binning: Binning, spacing: Spacing, subdivisions: int, is_pinned: np.ndarray
    ) -> None:
        self._values = values
        self._binning = binning
        self._spacing = spacing
        self._known: dict[int, Binned] = {}
        self._bin_shares = _shares_under(binning.edges.numpy(), binning.counts.numpy())
        self.medians = binning.medians
        self.is_pinned = is_pinned  # (p,)
        stride = 1 if is_pinned.all() else min(subdivisions, (MAX_CUTS + 1) // (binning.n_cuts + 1))
        self.n_cuts = int((binning.n_cuts + 1) * stride - 1)

    def of(self, features: Sequence[int]) -> Binned:
        new = [j for j in features if j not in self._known]
        if new:  # two threads may both bin a feature, with the same result
            self._known.update(zip(new, map(Binned._make, zip(*self._binned(new), strict=True)), strict=True))
        return Binned._make(map(np.array, zip(*(self._known[j] for j in features), strict=True)))

    def from_bins(self, steps: Steps) -> list[Cut]:
        """The jumps of a fit on the bins."""
        features = (steps.jumps // self._binning.n_cuts).tolist()
        values = self._binning.edges.numpy().ravel()[steps.jumps].tolist()
        return list(map(Cut, features, values, self._bin_shares.ravel()[steps.jumps].tolist(), steps.sizes.tolist()))

    def on_bins(self, cuts: list[Cut], slopes: np.ndarray) -> Steps:
        """The reverse, with each cut at the nearest edge."""
        return nearest(cuts, [cut.feature for cut in cuts], self._bin_shares, slopes)

    def too_rare(self, min_share: float) -> np.ndarray:
        """The features that vary, but have no edge with a large enough group on each side."""
        smaller = np.minimum(self._bin_shares, 1 - self._bin_shares).max(1)
        return np.flatnonzero((smaller < min_share - 1e-9) & (smaller > 0))

    def _binned(self, features: list[int]) -> Binned:
        values = torch.from_numpy(self._values.numpy().take(features, axis=1))
        edges = torch.full((len(features), self.n_cuts), torch.inf, dtype=torch.float64)
        edges[:, : self._binning.n_cuts] = self._binning.edges[features]
        is_free = torch.from_numpy(~self.is_pinned[features])
        if is_free.any():
            edges[is_free] = learn_edges(values[:, is_free], self.n_cuts, self._spacing)[0]
        bins = assign_bins(values, edges, self.medians[features]).numpy()
        counts = by_bin(bins, np.ones(len(values)), self.n_cuts + 1)
        return Binned(bins, np.isnan(values.numpy().T), edges.numpy(), _shares_under(edges.numpy(), counts))


def nearest(cuts: list[Cut], rows: list[int], shares: np.ndarray, slopes: np.ndarray) -> Steps:
    """Each cut as a jump, at the edge with the nearest share in its row of a table of ``shares``."""
    edges = abs(shares[rows] - np.c_[[cut.share for cut in cuts]]).argmin(1)
    jumps, merged = np.unique(np.array(rows, int) * shares.shape[1] + edges, return_inverse=True)
    return Steps(jumps, np.bincount(merged, [cut.size for cut in cuts], len(jumps)).astype(float), slopes)


def _shares_under(edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(edges < np.inf, counts.cumsum(1)[:, :-1] / counts[0].sum(), np.inf)
