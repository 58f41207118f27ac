"""The cut screen's hazard ratios, which allow for its search.

A cut-point is reported because its z passed a threshold, and because it beat its rivals: other positions, and
correlated features. Each inflates it. The two allowances overlap, so they are added as squares.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

_SHIFTS = np.linspace(-12, 6, 181)  # of the true z from the observed one
_AREAS = np.array([0.5, 0.025, 0.975])  # under an estimate and its 95% limits
_DRAWS = 400  # which know a mean luck to about 0.05 of a standard error
# Observed statistics are more uneven than true ones, so noise of the true size would change the winner too seldom.
_NOISE = np.sqrt(2)


def corrected_z(z: np.ndarray, thresholds: np.ndarray, luck: np.ndarray, by_rank: np.ndarray | float = 0) -> np.ndarray:
    """``(m, 3)`` estimates and 95% limits of the means of ``(m,)`` z statistics that passed chi-square thresholds.

    Given that z passed c, the likelihood of its mean is ``pdf(z - mean) / (sf(c - mean) + cdf(-c - mean))``. ``luck``
    is what each gained by beating its rivals. ``by_rank`` is a second view of the choice that the threshold makes, so
    only the larger of the two counts.
    """
    observed = abs(z)[:, None]
    passed = np.minimum(np.sqrt(thresholds)[:, None], observed)
    means = observed + _SHIFTS
    log_likelihood = -(_SHIFTS**2) / 2 - np.logaddexp(log_ndtr(means - passed), log_ndtr(-means - passed))
    likelihood = np.exp(log_likelihood - log_likelihood.max(1, keepdims=True))
    likelihood /= likelihood.sum(1, keepdims=True)
    area = likelihood.cumsum(1) - likelihood / 2
    limits = np.reshape([np.interp(_AREAS, own, grid) for own, grid in zip(area, means, strict=True)], (-1, 3))
    all_luck = np.hypot(luck, by_rank)
    allowance = np.maximum(np.hypot(abs(z) - limits[:, 0], luck), all_luck)
    limits[:, 0] = np.maximum(abs(z) - allowance, 0)
    near = abs(z) - all_luck + ndtri(_AREAS[1])  # luck is only an average, so the far limit stays
    limits[:, 1] = np.minimum(limits[:, 1], near)
    return np.where(z[:, None] < 0, -limits[:, [0, 2, 1]], limits)


def luck_among_splits(z: np.ndarray, splits: np.ndarray) -> np.ndarray:
    """``luck_by_rank`` of ``(k,)`` statistics that correlate as their ``(k, n)`` indicators do."""
    centred = splits - splits.mean(1, keepdims=True, dtype=np.float32)
    noise = _standard_noise(splits.shape[1]).astype(np.float32) @ centred.T
    return luck_by_rank(z, noise / np.linalg.norm(centred, axis=1).clip(1e-6))


def luck_by_rank(z: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``(k,)`` mean noise in the largest statistic, the next, and so on, under ``(draws, k)`` noise of unit size."""
    noise = np.vstack([noise, -noise])  # so that a statistic with no rival has no luck at all
    ranking = np.argsort(-abs(z + _NOISE * noise), axis=1)
    return np.take_along_axis(noise * np.sign(z), ranking, 1).mean(0).clip(0)


def _standard_noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((_DRAWS // 2, size))
