"""What the search minimises: the deviance, plus a critical value for each cut."""

from dataclasses import dataclass

import numpy as np

from ... import constants
from .compiled.segmentation import Limits
from .compiled.tails import critical_values


@dataclass(frozen=True)
class Criterion:
    """The levels rise with the findings, as in Benjamini and Hochberg's procedure.

    ``processes`` is ``(p, 2)``: the length and the gap of the search along each of some features.
    """

    alpha: float
    n_features: int  # that could have had a cut, however they were narrowed down
    min_share: float  # of the rows, in each group
    most: int  # cuts a feature
    scale: float = 1.0  # on every critical value

    def first_level(self, features: np.ndarray | int) -> np.ndarray:
        """Of a feature's first cut, if so many features have one. Pure noise gets a cut with a chance of ``alpha``."""
        share = np.minimum(features / self.n_features, constants.FIRST_LEVEL)
        return self.alpha * np.maximum(share, 1 / self.n_features)

    def further_level(self, features: int, further: np.ndarray | int) -> np.ndarray:
        """Of any other cut, if those features have so many others."""
        further = np.maximum(further, 1)
        return self.alpha * further / (features + further)

    def costs(self, processes: np.ndarray, features: int, further: int) -> np.ndarray:
        """``(2, p)`` critical values of a first cut and of a further one."""
        levels = self.first_level(features), self.further_level(features, further)
        return self.scale * np.array([critical_values(np.full(len(processes), level), processes) for level in levels])

    def price(self, processes: np.ndarray, counts: np.ndarray) -> float:
        """Of ``(p,)`` numbers of cuts: the critical values that they would have met, had they been found one by one."""
        order = np.argsort(processes[:, 0], kind="stable")
        first = processes[order[counts[order] > 0]]
        further = processes[np.repeat(order, (counts[order] - 1).clip(0))]
        of_first = critical_values(self.first_level(1 + np.arange(len(first))), first)
        of_further = critical_values(self.further_level(len(first), 1 + np.arange(len(further))), further)
        return self.scale * (of_first.sum() + of_further.sum())

    def limits(self, weights: np.ndarray) -> Limits:
        """On the groups, among rows with these weights."""
        min_rows = max(1.0, self.min_share * np.count_nonzero(weights) - 1e-9)
        return Limits(min_rows, self.most, prior_events(constants.STEADYING_RIDGE))


def prior_events(ridge: float) -> float:
    """So many in each of two groups are about a normal prior of this precision on the jump between them."""
    return 2 * ridge
