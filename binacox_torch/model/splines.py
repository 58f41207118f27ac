"""Smooth curves in one column, which no skew or outlier can bend."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from .. import constants

_PROBES = ndtr(np.linspace(-3, 3, 61))  # the quantiles at which a column's distribution is kept


@dataclass(frozen=True, eq=False)
class Ranks:
    """A column's ranks among the training rows, as normal scores. A missing value scores 0."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def learn(cls, column: np.ndarray) -> Self:
        known = np.sort(column[~np.isnan(column)]).astype(float)
        values = np.unique(known[(_PROBES * len(known)).astype(int)])
        middles = (known.searchsorted(values, "left") + known.searchsorted(values, "right")) / 2
        return cls(values, ndtri(middles / len(known)))

    def __call__(self, column: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.interp(column, self.values, self.scores))


@dataclass(frozen=True, eq=False)
class Spline:
    """What a restricted cubic spline in a column's ranks adds to a straight line in its values.

    On the training rows its terms are orthonormal, and orthogonal to that line. Past their range the terms are flat.
    """

    ranks: Ranks
    knots: np.ndarray
    mixing: np.ndarray  # (terms, basis functions)

    @classmethod
    def learn(cls, column: np.ndarray, n_knots: int) -> Self:
        ranks = Ranks.learn(column)
        known = column[~np.isnan(column)]
        knots = np.unique(np.quantile(ranks(known), knot_shares(n_knots)))
        basis = _basis(ranks, knots, known)
        gram = basis @ basis.T / len(known)
        identity = np.eye(len(basis))
        constant = identity[:1]
        curves = _orthonormal(_apart_from(constant, identity[2:], gram), gram, 1e-4)
        line = np.vstack([constant, _orthonormal(_apart_from(constant, identity[1:2], gram), gram, 1e-4)])
        # The ranks of a nearly normal column differ from its values by sampling noise alone, which is worth no term.
        most, scale = constants.SPLINE_NOISE
        noise = min(most, scale / np.sqrt(len(known)))
        return cls(ranks, knots, _orthonormal(_apart_from(line, curves, gram), gram, noise))

    def __len__(self) -> int:
        return len(self.mixing)

    def terms(self, column: np.ndarray) -> np.ndarray:
        """``(len(self), n)``, of a column with no missing value."""
        return self.mixing @ _basis(self.ranks, self.knots, column)


def _basis(ranks: Ranks, knots: np.ndarray, column: np.ndarray) -> np.ndarray:
    """A constant, the line, and the spline's functions."""
    low, high = ranks.values[[0, -1]]
    line = (np.clip(column, low, high) - low) / ((high - low) or 1.0)
    scores = ranks(column)
    past = np.maximum(scores - knots[:, None], 0)
    cubes = past * past * past  # several times faster than a power
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([np.ones(len(column)), line, scores, slopes[:-1] - slopes[-1:]])


def normal_scores(rows: np.ndarray) -> np.ndarray:
    """From the ``(p, width)`` rows in each bin, the normal quantile of its middle rank; 0 if it is empty."""
    ranks = (rows.cumsum(1) - rows / 2) / np.maximum(rows.sum(1, keepdims=True), 1e-300)
    return ndtri(np.where(rows > 0, ranks, 0.5))


def knot_shares(n_knots: int) -> np.ndarray:
    """Harrell's quantiles."""
    outer = {3: 0.1, 4: 0.05, 5: 0.05}.get(n_knots, 0.025)
    return np.linspace(outer, 1 - outer, n_knots)


def knots_for(events: float) -> int:
    """How many knots so many events can bear; 0 means a straight line."""
    return next((knots for least, knots in constants.KNOTS_BY_EVENTS.items() if events >= least), 0)


def _apart_from(orthonormal: np.ndarray, functions: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Here a function is a row of coefficients on the basis, and ``gram`` gives the basis' inner products."""
    return functions - (functions @ gram @ orthonormal.T) @ orthonormal


def _orthonormal(functions: np.ndarray, gram: np.ndarray, least: float) -> np.ndarray:
    """A basis of their span, without the directions whose standard deviation is under ``least``."""
    variances, axes = np.linalg.eigh(functions @ gram @ functions.T)
    kept = variances > least**2
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ functions
