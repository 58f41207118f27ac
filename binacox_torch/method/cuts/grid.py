"""Where a cut may lie.

A cut that misses the true threshold by part of a bin attracts a false one beside it. So the search has a grid finer
than the bins of the penalised fit, unless a feature is pinned to those.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
import torch

from ...choices import Spacing
from ...core.binning import Binning, EdgeRule
from ...core.design import Design
from ...core.jumps import Jumps, Steps
from ...core.kernels.binning import MAX_CUTS, Ordered, assign_bins
from ...core.kernels.histogram import histogram
from ...core.matrix import Matrix
from .compiled.tails import processes_of
from .cut import Cut


class GridFeature(NamedTuple):
    """One feature on the grid."""

    bins: np.ndarray  # (n,)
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
        self,
        values: Matrix,
        design: Design,
        binning: Binning,
        n_cuts: int,
        spacing: Spacing,
        subdivisions: int,
        is_pinned: np.ndarray,
    ) -> None:
        self._values = values
        self._binning = binning
        self._spacing = spacing
        self._known: dict[int, GridFeature] = {}
        self._distinct: dict[int, Distinct] = {}
        self._processes: dict[float, np.ndarray] = {}
        self._design = design
        self.medians = binning.medians
        self.is_pinned = is_pinned  # (p,)
        width = max(n_cuts, binning.n_cuts) + 1
        stride = min(subdivisions, (MAX_CUTS + 1) // width)
        self.n_cuts = binning.n_cuts if is_pinned.all() else int(width * stride - 1)

    def of(self, features: Sequence[int]) -> list[GridFeature]:
        new = [j for j in features if j not in self._known]
        if new:  # two threads may both bin a feature, with the same result
            self._known.update(zip(new, self._binned(new), strict=True))
        return [self._known[j] for j in features]

    def edges(self, feature: int) -> np.ndarray:
        edges = self.of([feature])[0].edges
        return edges[edges < np.inf]

    def distinct(self, feature: int) -> Distinct:
        if feature not in self._distinct:
            column = self._values[:, feature].astype(float)
            values, places = np.unique(column, return_inverse=True)  # all NaN count as one value, the last
            self._distinct[feature] = Distinct(values[~np.isnan(values)], places)
        return self._distinct[feature]

    def design_of(self, features: list[int]) -> Design:
        binned = self.of(features)
        n_bins = np.array([np.count_nonzero(own.edges < np.inf) + 1 for own in binned])
        return self._design.rebinned(features, np.array([own.bins for own in binned]), n_bins, self.n_cuts)

    def from_bins(self, steps: Steps) -> list[Cut]:
        """The jumps of a fit on the bins."""
        features, edges = steps.jumps.cells
        values = self._binning.edges.numpy()[features, edges]
        shares = self._bin_shares(features)[np.arange(len(edges)), edges]
        return list(map(Cut, features.tolist(), values.tolist(), shares.tolist(), steps.sizes.tolist()))

    def on_bins(self, cuts: list[Cut], slopes: np.ndarray) -> Steps:
        """The reverse, with each cut at the nearest edge."""
        features = [cut.feature for cut in cuts]
        return nearest(cuts, features, self._bin_shares(features), slopes)

    def processes_of_bins(self, min_share: float) -> np.ndarray:
        """``(p, 2)``, of a search along each feature's bins."""
        if min_share not in self._processes:
            least = (min_share - 1e-9) * len(self._values)
            self._processes[min_share] = processes_of(self._binning.counts.numpy(), least)
        return self._processes[min_share]

    def too_rare(self, min_share: float) -> np.ndarray:
        """The features that vary, but have no edge with a large enough group on each side."""
        unsearched = np.flatnonzero(self.processes_of_bins(min_share)[:, 0] == 0)  # they have one such edge at most
        shares = self._bin_shares(unsearched)
        smaller = np.minimum(shares, 1 - shares).max(1)
        return unsearched[(smaller < min_share - 1e-9) & (smaller > 0)]

    def _bin_shares(self, features: np.ndarray | list[int]) -> np.ndarray:
        return self._shares_under(self._binning.edges.numpy()[features], self._binning.counts.numpy()[features])

    def _shares_under(self, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return np.where(edges < np.inf, counts.cumsum(1)[:, :-1] / len(self._values), np.inf)

    def _binned(self, features: list[int]) -> list[GridFeature]:
        values = self._values.take(features, device=self._design.device)
        edges = EdgeRule(self.n_cuts, self._spacing).edges(Ordered(values), values.dtype).cpu().numpy()
        is_pinned = self.is_pinned[features]
        edges[is_pinned] = np.inf
        edges[is_pinned, : self._binning.n_cuts] = self._binning.edges.numpy()[features][is_pinned]
        bins = assign_bins(values, self._design.tensor(edges), self.medians[features].to(values.device))
        counts = histogram(bins, torch.ones_like(values[:, 0]), self.n_cuts + 1).cpu().numpy()
        lines = bins.cpu().numpy()
        return list(map(GridFeature, lines, edges, self._shares_under(edges, counts), map(crc32, lines)))


def nearest(cuts: list[Cut], features: list[int], shares: np.ndarray, slopes: np.ndarray) -> Steps:
    """Each cut as a jump of one of the ``features``, at the edge with the nearest of its ``(m, n_cuts)`` ``shares``."""
    edges = abs(shares - np.array([cut.share for cut in cuts])[:, None]).argmin(1)
    return Steps.summed([Jumps.of(features, edges)], [cut.size for cut in cuts], slopes)
