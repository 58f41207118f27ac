"""95% limits and their tests. In few clusters the sandwich variance is too small and unsteady, so they are widened."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ...core.refit import Refit
from ...data.outcome import Outcome

LIMITS = ndtri([0.5, 0.025, 0.975])  # of an estimate and its 95% interval, in standard errors
Z = float(LIMITS[2])
_ENOUGH_CLUSTERS = 30  # from which Student's limits are within about 5% of the normal ones


def standard_error(influence: np.ndarray, rows: Outcome) -> np.ndarray:
    """By the infinitesimal jackknife, from each row's weighted ``(n, ...)`` influence; widened for few clusters."""
    return widening(rows) * np.sqrt((by_cluster(influence, rows) ** 2).sum(0))


def by_cluster(values: np.ndarray, rows: Outcome) -> np.ndarray:
    """The sums of ``(n, ...)`` values in each cluster. Without clusters, each row is its own."""
    if rows.cluster is None:
        return values
    order = np.argsort(rows.cluster, kind="stable")
    return np.add.reduceat(values[order], np.unique(rows.cluster[order], return_index=True)[1])


def few_clusters(rows: Outcome) -> int | None:
    """How many clusters the rows have, if too few for normal limits."""
    if rows.cluster is None:
        return None
    count = len(np.unique(rows.cluster[rows.case_weights > 0]))
    return count if count < _ENOUGH_CLUSTERS else None


def widening(rows: Outcome) -> float:
    """The factor on a 95% interval's width that makes it Student's, with a cluster as one value. NaN for just one."""
    count = few_clusters(rows)
    if count is None:
        return 1.0
    if count < 2:
        return np.nan
    return float(np.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.975) / Z)


def cautious_covariance(fit: Refit, own: np.ndarray, rows: Outcome) -> np.ndarray:
    """Of some coefficients. Under weights or clusters, the sandwich, which is too small where few rows carry a term.

    So it is taken under the model's in no direction, and is widened for few clusters.
    """
    covariance = fit.covariance[np.ix_(own, own)]
    sample = fit.problem.sample
    if not sample.needs_sandwich or not len(own):
        return covariance
    moves = np.array([np.bincount(sample.units, fit.influence(contrast)) for contrast in np.eye(len(fit.x))[own]])
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(1e-300))
    whitened = np.linalg.pinv(root) @ moves
    inflations, directions = np.linalg.eigh(whitened @ whitened.T)
    return widening(rows) ** 2 * (root @ directions * inflations.clip(1)) @ (root @ directions).T


def two_sided_p(z: np.ndarray, rows: Outcome) -> np.ndarray:
    """The test that agrees with those intervals."""
    count = few_clusters(rows)
    if count is None:
        return 2 * ndtr(-abs(z))
    return 2 * stdtr(count - 1, -abs(z) * np.sqrt((count - 1) / count))
