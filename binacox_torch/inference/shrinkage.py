"""Hazard ratios that allow for the search, by empirical Bayes.

A cut is reported because it beat other positions and other features. Its p-value allows for the positions, and is
turned back into a z. The z of the features that have no cut, each in this one's place, show how large effects tend to
be in this cohort. Under that prior, the posterior needs no further allowance for having been chosen.
"""

import numpy as np
from scipy.special import ndtri

from ..cuts.compiled.thresholds import plain_z
from ..cuts.finder import Found

# The prior is a mixture of normal distributions around 0. Doubling spreads can match any symmetric shape with one peak.
_SPREADS = 2.0 ** np.arange(-2, 8)
_AREAS = np.array([0.025, 0.975])
_SHIFTS = np.linspace(-12, 6, 721)  # of the true z from the observed one


def corrected_ratios(found: Found, n_unseen: int) -> np.ndarray:
    """``(m, 3)`` estimates with 95% limits. ``n_unseen`` features were searched by the user, and left out."""
    groups = found.tested.groups
    heights = np.sqrt(groups.statistics)
    plain = plain_z(heights, found.tested.processes[groups.feature])
    means = np.empty((len(heights), 3))
    for k, verdict in enumerate(found.verdicts):
        n_features = n_unseen + len(verdict.others) + len(found.verdicts)
        weights = prior(np.r_[verdict.others, weakest(n_unseen, n_features)])
        for cut in np.flatnonzero(groups.feature == k):
            means[cut] = posterior(plain[cut], weights)
    means[:, 2] += heights - plain  # at a sharp threshold, the position owes nothing to luck
    logs = means * (groups.sizes / np.maximum(heights, 1e-6))[:, None]
    return np.exp(np.where(groups.sizes[:, None] < 0, logs[:, [0, 2, 1]], logs))


def weakest(count: int, among: int) -> np.ndarray:
    """The lowest ``count`` sizes of z that so many features with no effect would have."""
    return ndtri(0.5 + (np.arange(count) + 0.5) / (2 * among))


def prior(z: np.ndarray) -> np.ndarray:
    """The mixture's weights, by the EM algorithm. One made-up feature is shared evenly among the components."""
    values, counts = np.unique(z.round(1), return_counts=True)
    variances = 1 + _SPREADS**2
    densities = np.exp(-(values[:, None] ** 2) / (2 * variances)) / np.sqrt(variances)
    weights = np.full(len(_SPREADS), 1 / len(_SPREADS))
    for _ in range(200):
        weights = (weights * ((counts / (densities @ weights)) @ densities) + 1 / len(_SPREADS)) / (len(z) + 1)
    return weights


def posterior(z: float, weights: np.ndarray) -> np.ndarray:
    """The mean and 95% limits of the true z."""
    means = z + _SHIFTS
    density = np.exp(-(_SHIFTS**2) / 2) * (np.exp(-((means[:, None] / _SPREADS) ** 2) / 2) @ (weights / _SPREADS))
    density /= density.sum()
    return np.r_[density @ means, np.interp(_AREAS, density.cumsum() - density / 2, means)]
