"""A layer, and a slope for each term: the form of the penalised optimum and of the risk score."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..core.binning import Binning, shares_of, standard_form
from ..core.design import Design
from ..core.kernels.runtime import chunks
from ..torch.nn.layer import BinacoxLayer, binning_in, layer_on
from .batching import Scoring
from .inputs import Rows


@dataclass(frozen=True, eq=False)
class StepModel:
    layer: BinacoxLayer  # on the CPU, in float64, and centred on the training rows
    slopes: list[float]

    @classmethod
    def of(cls, table: Tensor, slopes: np.ndarray, binning: Binning) -> Self:
        """From ``(p, width)`` weights on any device. The models of one fit share their ``binning``."""
        counts, n_bins = (part.to(table.device) for part in (binning.counts, binning.n_bins))
        return cls(layer_on(binning, standard_form(table, counts, n_bins).cpu()), slopes.tolist())

    @property
    def weight(self) -> Tensor:
        return self.layer.weight.detach()

    @property
    def binning(self) -> Binning:
        return binning_in(self.layer.state_dict())

    @torch.no_grad()
    def log_risk(self, rows: Rows, scoring: Scoring) -> np.ndarray:
        """``(n,)``. Rows that lie on a device are scored there."""
        values = rows.values
        device = scoring.device or values.device
        layer = layer_on(self.binning.to(device), self.weight.to(device))
        n, p = values.shape
        size = scoring.batch_size
        batches = [slice(first, first + size) for first in range(0, max(n, 1), size)] if size else chunks(n, p)
        steps = torch.cat([layer(values.take(rows=batch, device=device)) for batch in batches])
        return steps.cpu().numpy() + self._linear(rows)

    def of_design(self, design: Design, rows: Rows) -> np.ndarray:
        """``log_risk`` of rows that are binned already."""
        weight, counts = (part.to(design.device) for part in (self.weight, self.layer.counts))
        return design.scores(weight, shares_of(counts)) + self._linear(rows)

    def _linear(self, rows: Rows) -> np.ndarray:
        return (rows.terms.T * self.slopes).sum(1)
