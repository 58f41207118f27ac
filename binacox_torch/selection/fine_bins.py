"""Features binned at the positions where a cut-point may lie."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..choices import Spacing
from ..kernels.binning import assign_bins
from ..kernels.histogram import by_bin
from ..nn.bins import Binning, learn_edges


class Binned(NamedTuple):
    """``k`` features, or one without its first dimension."""

    bins: np.ndarray  # (k, n)
    missing: np.ndarray  # (k, n)
    edges: np.ndarray  # (k, n_cuts), padded with inf
    shares: np.ndarray  # (k, n_cuts) of all rows at or under each edge, padded with inf


class FineBins:
    """Each bin in ``stride`` parts. A feature is binned when a search first asks for it, and then kept."""

    def __init__(self, values: Tensor, binning: Binning, spacing: Spacing | None, stride: int) -> None:
        self._values = values
        self._binning = binning
        self.medians = binning.medians
        self._spacing = spacing if stride > 1 else None
        self.n_cuts = (binning.n_cuts + 1) * stride - 1
        self._known: dict[int, Binned] = {}

    def of(self, features: np.ndarray) -> Binned:
        new = [j for j in features.tolist() if j not in self._known]
        if new:  # two threads may both bin a feature, with the same result
            self._known.update(zip(new, map(Binned._make, zip(*self._binned(new), strict=True)), strict=True))
        return Binned._make(map(np.array, zip(*(self._known[j] for j in features.tolist()), strict=True)))

    def _binned(self, features: list[int]) -> Binned:
        values = torch.from_numpy(self._values.numpy().take(features, axis=1))
        if self._spacing is None:
            edges = self._binning.edges[features]
            medians = self.medians[features]
        else:
            edges, medians = learn_edges(values, self.n_cuts, self._spacing)
        bins = assign_bins(values, edges, medians).numpy()
        counts = by_bin(bins, np.ones(len(values)), self.n_cuts + 1)
        return Binned(bins, np.isnan(values.numpy().T), edges.numpy(), shares_under(edges.numpy(), counts))


def shares_under(edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return np.where(edges < np.inf, counts.cumsum(1)[:, :-1] / counts[0].sum(), np.inf)
