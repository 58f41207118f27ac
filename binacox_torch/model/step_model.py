"""A weight for each bin and a slope for each term: the form of the penalised optimum and of the risk score."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..core.binning import Binning, standard_form
from ..core.kernels.lookup import lookup
from .inputs import Rows


@dataclass(frozen=True, eq=False)
class StepModel:
    weight: Tensor  # (p, n_cuts + 1), centred on the training rows
    slopes: list[float]

    @classmethod
    def centred(cls, table: np.ndarray, slopes: np.ndarray, binning: Binning) -> Self:
        return cls(standard_form(torch.from_numpy(table), binning.counts, binning.n_bins), slopes.tolist())

    def log_risk(self, rows: Rows, binning: Binning) -> np.ndarray:
        return self.of_bins(binning.assign(rows.values), rows, binning)

    def of_bins(self, bins: Tensor, rows: Rows, binning: Binning) -> np.ndarray:
        """``log_risk`` from ``(p, n)`` indexes."""
        steps = lookup(self.weight, binning.shares, bins).numpy()
        return steps + (rows.terms.T * self.slopes).sum(1)
