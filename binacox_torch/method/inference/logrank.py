"""The log-rank test."""

import numpy as np
import torch

from ...core.kernels.likelihood import score_residuals, to_terms
from ...core.matrix import HOST
from ...core.sample import Sample


def logrank_z(sample: Sample, groups: np.ndarray) -> np.ndarray:
    """``(k,)`` log-rank statistics of ``(n, k)`` indicators, under Breslow's ties and weights of 0 or 1."""
    sets = sample.sets
    at_risk = to_terms(sets, sets.weight)
    above = sample.sums_on(HOST).to_terms(torch.from_numpy(np.ascontiguousarray(groups, float)))
    share = above.numpy() / at_risk[:, None]
    variance = ((at_risk - sample.risk_sets.tied_events()) / np.maximum(at_risk - 1, 1)) @ (share * (1 - share))
    return (groups[sets.term_row] - share).sum(0) / np.sqrt(np.where(variance > 1e-12, variance, np.inf))


def robust_logrank_z(sample: Sample, group: np.ndarray) -> float:
    """The score test of an ``(n,)`` indicator with the sandwich variance, for unequal weights or clusters."""
    null = sample.point(np.zeros(len(group)))
    residuals = score_residuals(sample.sets, null, group)
    spread = np.linalg.norm(np.bincount(sample.units, residuals))
    return float(residuals.sum() / spread) if spread > 1e-12 else 0.0
