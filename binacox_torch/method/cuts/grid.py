"""Where a cut may lie.

A cut that misses the true threshold by part of a bin attracts a false one beside it. So the search has a grid finer
than the bins of the penalised fit, unless a feature is pinned to those.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
import torch
from torch import Tensor

from ...choices import Spacing
from ...core.binning import Binning, learn_edges, take_columns
from ...core.kernels.binning import MAX_CUTS, assign_bins
from ...core.kernels.histogram import by_bin
from ...core.problem import Steps
from .compiled.tails import processes_of
from .cut import Cut


class Binned(NamedTuple):
    """One feature on the grid."""

    bins: np.ndarray  # (n,)
    gaps: np.ndarray  # the rows that lack it
    edges: np.ndarray  # (n_cuts,), padded with inf
    shares: np.ndarray  # (n_cuts,) of all rows at or under each edge, padded with inf
    digest: int  # of the bins


class Distinct(NamedTuple):
    """The values of one feature, in the rows that have it."""

    values: np.ndarray  # sorted
    places: np.ndarray  # (n,) of each row among them; one past the last where it is missing


class Grid:
    """A feature is binned when a search first asks for it, and then kept.

    ``n_cuts`` is the number that was asked for. Under given edges, the ``binning`` may have more or fewer.
    """

    def __init__(
        self, values: Tensor, binning: Binning, n_cuts: int, spacing: Spacing, subdivisions: int, is_pinned: np.ndarray
    ) -> None:
        self._values = values
        self._binning = binning
        self._spacing = spacing
        self._known: dict[int, Binned] = {}
        self._distinct: dict[int, Distinct] = {}
        self._processes: dict[float, np.ndarray] = {}
        self._has_gaps = values.sum(0).isnan().numpy()
        self._bin_shares = _shares_under(binning.edges.numpy(), binning.counts.numpy())
        self.medians = binning.medians
        self.is_pinned = is_pinned  # (p,)
        width = max(n_cuts, binning.n_cuts) + 1
        stride = min(subdivisions, (MAX_CUTS + 1) // width)
        self.n_cuts = binning.n_cuts if is_pinned.all() else int(width * stride - 1)

    def of(self, features: Sequence[int]) -> list[Binned]:
        new = [j for j in features if j not in self._known]
        if new:  # two threads may both bin a feature, with the same result
            self._known.update(zip(new, self._binned(new), strict=True))
        return [self._known[j] for j in features]

    def edges(self, feature: int) -> np.ndarray:
        edges = self.of([feature])[0].edges
        return edges[edges < np.inf]

    def distinct(self, feature: int) -> Distinct:
        if feature not in self._distinct:
            column = self._values.numpy()[:, feature].astype(float)
            values, places = np.unique(column, return_inverse=True)  # all NaN count as one value, the last
            self._distinct[feature] = Distinct(values[~np.isnan(values)], places)
        return self._distinct[feature]

    def gaps(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the features that some row lacks, and ``(k, n)`` masks of such rows."""
        gappy = features[self._has_gaps[features]]
        masks = np.zeros((len(gappy), len(self._values)), bool)
        for mask, binned in zip(masks, self.of(gappy.tolist()), strict=True):
            mask[binned.gaps] = True
        return gappy, masks

    def from_bins(self, steps: Steps) -> list[Cut]:
        """The jumps of a fit on the bins."""
        features = (steps.jumps // self._binning.n_cuts).tolist()
        values = self._binning.edges.numpy().ravel()[steps.jumps].tolist()
        return list(map(Cut, features, values, self._bin_shares.ravel()[steps.jumps].tolist(), steps.sizes.tolist()))

    def on_bins(self, cuts: list[Cut], slopes: np.ndarray) -> Steps:
        """The reverse, with each cut at the nearest edge."""
        return nearest(cuts, [cut.feature for cut in cuts], self._bin_shares, slopes)

    def processes_of_bins(self, min_share: float) -> np.ndarray:
        """``(p, 2)``, of a search along each feature's bins."""
        if min_share not in self._processes:
            self._processes[min_share] = processes_of(self._binning.shares.numpy(), min_share - 1e-9)
        return self._processes[min_share]

    def too_rare(self, min_share: float) -> np.ndarray:
        """The features that vary, but have no edge with a large enough group on each side."""
        smaller = np.minimum(self._bin_shares, 1 - self._bin_shares).max(1)
        return np.flatnonzero((smaller < min_share - 1e-9) & (smaller > 0))

    def _binned(self, features: list[int]) -> list[Binned]:
        values = take_columns(self._values, features)
        edges = torch.full((len(features), self.n_cuts), torch.inf, dtype=torch.float64)
        edges[:, : self._binning.n_cuts] = self._binning.edges[features]
        is_free = torch.from_numpy(~self.is_pinned[features])
        if is_free.any():
            edges[is_free] = learn_edges(values[:, is_free], self.n_cuts, self._spacing)[0]
        bins = assign_bins(values, edges, self.medians[features]).numpy()
        counts = by_bin(bins, np.ones(len(values)), self.n_cuts + 1)
        gaps = map(np.flatnonzero, np.isnan(values.numpy()).T)
        return list(map(Binned, bins, gaps, edges.numpy(), _shares_under(edges.numpy(), counts), map(crc32, bins)))


def nearest(cuts: list[Cut], rows: list[int], shares: np.ndarray, slopes: np.ndarray) -> Steps:
    """Each cut as a jump, at the edge with the nearest share in its row of a table of ``shares``."""
    edges = abs(shares[rows] - np.c_[[cut.share for cut in cuts]]).argmin(1)
    jumps, merged = np.unique(np.array(rows, int) * shares.shape[1] + edges, return_inverse=True)
    return Steps(jumps, np.bincount(merged, [cut.size for cut in cuts], len(jumps)).astype(float), slopes)


def _shares_under(edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(edges < np.inf, counts.cumsum(1)[:, :-1] / counts[0].sum(), np.inf)
