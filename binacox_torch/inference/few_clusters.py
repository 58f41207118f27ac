"""Limits and tests for held-out rows in few clusters, where the sandwich variance is too small and too unsteady."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..data.outcome import Outcome

ENOUGH_CLUSTERS = 30


def few_clusters(rows: Outcome) -> int | None:
    """How many clusters the rows have, if too few for normal limits."""
    if rows.cluster is None:
        return None
    count = len(np.unique(rows.cluster[rows.case_weights > 0]))
    return count if count < ENOUGH_CLUSTERS else None


def widening(rows: Outcome) -> float:
    """The factor on a 95% interval's width that makes it Student's, with a cluster as one value. NaN for just one."""
    count = few_clusters(rows)
    if count is None:
        return 1.0
    if count < 2:
        return np.nan
    return float(np.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / ndtri(0.975))


def two_sided_p(z: np.ndarray, rows: Outcome) -> np.ndarray:
    """The test that agrees with those intervals."""
    count = few_clusters(rows)
    if count is None:
        return 2 * ndtr(-abs(z))
    return 2 * stdtr(count - 1, -abs(z) * np.sqrt((count - 1) / count))
