"""Log hazard ratios that allow for the search, by empirical Bayes. The fit, the screen and the trials all use it.

A cut is reported because it beat other positions and other features. Its p-value allows for the positions, and is
turned back into the z of a single test, here called *plain*. Those of the features show how large effects tend to be
in this cohort. Under that prior, the posterior needs no further allowance for having been chosen.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ... import constants

_AREAS = np.array([0.025, 0.975])
_SHIFTS = np.linspace(-12, 6, 721)  # of the true z from the observed one: all that has any likelihood
_STEPS = 500  # of the EM algorithm, which then moves a posterior by little beside its width
_SETTLED = 1e-6  # a relative change in the weights, which a few features reach in some dozens of steps


@dataclass(frozen=True, eq=False)
class Prior:
    """On the true z: a mixture of uniform distributions around 0, as in Stephens's adaptive shrinkage.

    It can take any symmetric shape with one peak. A mixture of normal ones cannot have short tails, as when many genes
    follow one cause, and would trust the luckiest of them.
    """

    reaches: np.ndarray  # half of each component's width, rising
    weights: np.ndarray

    @classmethod
    def fit(cls, z: np.ndarray, n_unseen: int = 0) -> Self:
        """To ``(p,)`` plain z. One made-up feature is shared evenly among the components.

        ``n_unseen`` features were searched by the user and left out. They count as the weakest, and have no effect.
        """
        weakest = ndtri(0.5 + (np.arange(n_unseen) + 0.5) / (2 * (n_unseen + len(z))))
        values, counts = np.unique(np.r_[z, weakest].round(1), return_counts=True)
        reaches = np.array(constants.PRIOR_REACHES)
        densities = (ndtr(reaches - values[:, None]) - ndtr(-reaches - values[:, None])) / reaches + 1e-300
        weights = np.full(len(reaches), 1 / len(reaches))
        for _ in range(_STEPS):
            explained = weights * ((counts / (densities @ weights)) @ densities)
            weights, before = (explained + 1 / len(reaches)) / (counts.sum() + 1), weights
            if abs(weights / before - 1).max() < _SETTLED:
                break
        return cls(reaches, weights)

    def posterior(self, z: np.ndarray) -> np.ndarray:
        """``(m, 3)``: the means and 95% limits of the true z."""
        distinct, places = np.unique(z.round(2), return_inverse=True)
        means = distinct[:, None] + _SHIFTS
        heights = np.r_[(self.weights / self.reaches)[::-1].cumsum()[::-1], 1e-100]
        densities = np.exp(-(_SHIFTS**2) / 2) * heights[self.reaches.searchsorted(abs(means))]
        densities /= densities.sum(1, keepdims=True)
        limits = [np.interp(_AREAS, own.cumsum() - own / 2, _SHIFTS) for own in densities]
        return z[:, None] + np.c_[densities @ _SHIFTS, np.reshape(limits, (-1, 2))][places]

    def corrected(self, sizes: np.ndarray, errors: np.ndarray, heights: np.ndarray, plain: np.ndarray) -> np.ndarray:
        """``(m, 3)`` log ratios with 95% limits, from ``(m,)`` estimates, errors, roots of statistics and plain z."""
        z = self.posterior(plain)
        z[:, 2] += heights - plain  # a sharp step would have been found in the same place whatever the noise
        # A log ratio is not proportional to its z if a group has few events. This curve has the right slope at the
        # estimate, which is its standard error.
        size, error, height = (np.maximum(abs(part), 1e-9)[:, None] for part in (sizes, errors, heights))
        inside = z.clip(0, height)
        logs = size * (inside / height) ** (height * error / size) + error * (z - inside)
        logs[:, 0] = logs[:, 0].clip(0)
        return np.where(sizes[:, None] < 0, -logs[:, [0, 2, 1]], logs)
