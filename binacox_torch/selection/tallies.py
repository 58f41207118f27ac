"""Events and rows under each boundary of each feature's bins, from which any group's likelihood follows."""

import numpy as np

from ..kernels.histogram import histogram
from ..kernels.risk import CoxPoint
from ..solvers.problem import Problem

_TRIED = 26  # edges of a feature at which new cuts are tried, before they slide to the best of all


class Tallies:
    def __init__(self, problem: Problem, min_share: float, missing: np.ndarray) -> None:
        """Rows that the ``(p, n)`` mask marks as missing do not count towards a group's size."""
        risk_map = problem.risk_sets.map
        self.problem = problem
        self.observed = problem.by_bin(risk_map.event_weight) * problem.total_weight
        self.rows = problem.by_bin((risk_map.weight > 0).double())
        self.events = float(self.observed[0].sum())
        self.min_rows = max(1.0, min_share * self.rows[0].sum() - 1e-9)
        if missing.any():
            median_bins = (problem.bins.cpu().numpy() * missing).max(1)
            self.rows[np.arange(len(missing)), median_bins] -= (missing & (problem.case_weights > 0)).sum(1)
        self.strides = -(-problem.n_bins // _TRIED)

    def totals(self, point: CoxPoint, levels: np.ndarray, features: np.ndarray) -> np.ndarray:
        """``(k, 3, width + 1)`` observed events, expected events and rows under each boundary of ``k`` features.

        Events are expected from all of the fit but the feature's own ``(k, width)`` levels.
        """
        problem = self.problem
        expected = (
            histogram(problem.bins, point.expected, problem.n_cuts + 1, problem.on_device(features)).cpu().numpy()
        )
        expected *= np.exp(-levels)
        expected *= self.events / expected.sum(1, keepdims=True)
        return under(np.stack([self.observed[features], expected, self.rows[features]], 1))


def under(by_bin: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(by_bin[..., :1]), by_bin.cumsum(-1)], -1)
