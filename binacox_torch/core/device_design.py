"""The design as tensor operations, for bins that lie on a device."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from .design import ALL, Design, Features, Regressors
from .jumps import Jumps
from .kernels.histogram import histogram
from .kernels.likelihood import CoxPoint
from .kernels.runtime import chunks, settle
from .sample import Sample
from .workers import Workers


class DeviceDesign(Design):
    """``bins`` is a tensor. For its scans, the device also holds each feature's rows in the order of their bins."""

    def __init__(self, bins: Tensor, *others: Any) -> None:
        super().__init__(bins, *others)
        self.device = bins.device

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)

    def indexes(self, features: Features = ALL) -> Tensor:
        if isinstance(features, slice):
            return self._bins[features]
        return self._bins.index_select(0, self.tensor(self._numbers(features)))

    def on_host(self, features: Features) -> Design:
        bins, n_bins, n_cuts, gaps = self.parts(features)
        return Design(bins.cpu().numpy(), n_bins, n_cuts, gaps)

    def regressors(self, terms: np.ndarray, jumps: Jumps) -> Regressors:
        above = self.indexes(jumps.features) > self.tensor(jumps.edges)[:, None]
        return _DenseRegressors(torch.cat([self.tensor(terms), above.double()]))

    def values_of(self, feature: int, table: np.ndarray) -> np.ndarray:
        return self.on_host([feature]).values_of(0, table)

    def each(self, table: Tensor) -> Tensor:
        return table.float().gather(1, self._bins.long())

    def sums(self, values: np.ndarray, features: Features = ALL) -> Tensor:
        return histogram(self.indexes(features), self.tensor(np.asarray(values, float)), self.n_cuts + 1)

    def lanes(self, columns: Tensor) -> list[Tensor]:
        return [columns.float().contiguous()]

    def lane_sums(self, lanes: Tensor) -> Tensor:
        rows, starts = self._bags
        return embedding_bag(rows, lanes, starts, mode="sum").reshape(self.n_features, self.n_cuts + 1, -1)

    def _steepest(self, lanes: Tensor, scale: Tensor, workers: Workers) -> np.ndarray:
        parts = []
        for part, block in self._scanned:
            below = block.lane_sums(lanes).cumsum_(1)
            parts.append(below[:, :-1].sub_(below[:, -1:].clone()).abs_().mul_(scale[part, :, None]).amax(1))
        settle(lanes)
        return torch.cat(parts).T.contiguous().cpu().numpy()

    def runs(self, cells_each: int = 0) -> list[slice]:
        return chunks(self.n_features, max(cells_each, self.n_rows))

    @cached_property
    def _scanned(self) -> list[tuple[slice, Design]]:
        return [(part, self.only(part)) for part in self.runs(16 * self.n_cuts)]  # a scan has about 16 lanes

    @cached_property
    def _bags(self) -> tuple[Tensor, Tensor]:
        keys, rows = self._bins.int().sort(dim=1, stable=True)
        wanted = torch.arange(self.n_cuts + 1, dtype=torch.int32, device=self.device).repeat(self.n_features, 1)
        before = self.n_rows * torch.arange(self.n_features, device=self.device)[:, None]
        return rows.int().flatten(), (torch.searchsorted(keys, wanted) + before).int().flatten()


class _DenseRegressors:
    def __init__(self, columns: Tensor) -> None:
        self._columns = columns  # (m, n)

    def scores(self, x: np.ndarray) -> np.ndarray:
        return (self._tensor(x) @ self._columns).cpu().numpy()

    def products(self, values: np.ndarray) -> np.ndarray:
        return (self._columns @ self._tensor(values)).cpu().numpy()

    def fill_hessian(self, sample: Sample, point: CoxPoint, wanted: np.ndarray, hessian: np.ndarray) -> None:
        sets = sample.sets
        sums = sample.sums_on(self._columns.device)
        own = self._columns.index_select(0, self._tensor(wanted)).T
        by_row = self._tensor(np.c_[point.risk, point.expected])  # one transfer for both
        risk, expected = by_row[:, :1], by_row[:, 1:]
        by_event = self._tensor(np.c_[sets.term_weight / point.totals / point.totals])
        bent = expected * own - risk * sums.to_rows(sums.to_terms(risk * own) * by_event)
        rows = (bent.T @ self._columns.T).cpu().numpy()
        hessian[:, wanted] = rows.T
        hessian[wanted] = rows

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._columns.device)
