"""The log-rank test."""

import numpy as np
import torch
from torch import Tensor

from ..kernels.likelihood import score_residuals
from ..kernels.risk import over_risk_sets
from ..nn.risk_table import RiskTable
from ..solvers.problem import Sample


def logrank_z(risk_sets: RiskTable, groups: Tensor) -> Tensor:
    """``(m,)`` log-rank statistics of ``(n, m)`` indicators, under Breslow risk sets whose weights are 0 or 1."""
    risk_map = risk_sets.map
    deaths = risk_map.weight * risk_sets.event
    at_risk = over_risk_sets(risk_map, risk_map.weight[:, None])[:, 0].clamp(min=1)
    share = over_risk_sets(risk_map, risk_map.weight[:, None] * groups) / at_risk[:, None]
    variance = (deaths * (at_risk - risk_sets.tied_events()) / (at_risk - 1).clamp(min=1)) @ (share * (1 - share))
    return torch.where(variance > 1e-12, deaths @ (groups - share) / variance.sqrt(), 0.0)


def robust_logrank_z(sample: Sample, group: np.ndarray) -> float:
    """The score test of an ``(n,)`` indicator with the sandwich variance, for unequal weights or clusters."""
    null = sample.point(np.zeros(len(group)))
    residuals = score_residuals(sample.risk_sets.map.arrays, null, group, np.ones(len(null.totals)))
    spread = np.linalg.norm(np.bincount(sample.units, residuals))
    return float(residuals.sum() / spread) if spread > 1e-12 else 0.0
