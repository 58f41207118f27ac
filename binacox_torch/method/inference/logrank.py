"""The log-rank test."""

import numpy as np

from ...core.kernels.likelihood import risk_set_sums, risk_set_totals, score_residuals
from ...core.problem import Sample


def logrank_z(sample: Sample, groups: np.ndarray) -> np.ndarray:
    """``(k,)`` log-rank statistics of ``(n, k)`` indicators, under Breslow's ties and weights of 0 or 1."""
    sets = sample.risk_sets.map.arrays
    at_risk = risk_set_totals(sets, np.ones(len(groups)))
    share = risk_set_sums(sets, sets.weight, np.ascontiguousarray(groups, float)) / at_risk[:, None]
    variance = ((at_risk - sample.risk_sets.tied_events()) / np.maximum(at_risk - 1, 1)) @ (share * (1 - share))
    return (groups[sets.term_row] - share).sum(0) / np.sqrt(np.where(variance > 1e-12, variance, np.inf))


def robust_logrank_z(sample: Sample, group: np.ndarray) -> float:
    """The score test of an ``(n,)`` indicator with the sandwich variance, for unequal weights or clusters."""
    null = sample.point(np.zeros(len(group)))
    residuals = score_residuals(sample.risk_sets.map.arrays, null, group, np.ones(len(null.totals)))
    spread = np.linalg.norm(np.bincount(sample.units, residuals))
    return float(residuals.sum() / spread) if spread > 1e-12 else 0.0
