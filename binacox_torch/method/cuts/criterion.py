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

    def costs(self, processes: np.ndarray, features: int, further: int) -> np.ndarray:
        """``(2, p)`` critical values of a first cut and of a further one, in a model with so many of each."""
        levels = np.repeat([self._first_level(features), self._further_level(features, further)], len(processes))
        return self.scale * critical_values(levels, np.concatenate([processes, processes])).reshape(2, -1)

    def price(self, processes: np.ndarray, counts: np.ndarray) -> float:
        """Of ``(p,)`` numbers of cuts: the critical values that they would have met, had they been found one by one."""
        first = sorted(counts.nonzero()[0].tolist(), key=lambda feature: processes[feature, 0])
        further = [feature for feature in first for _ in range(counts[feature] - 1)]
        levels = [self._first_level(k + 1) for k in range(len(first))]
        levels += [self._further_level(len(first), k + 1) for k in range(len(further))]
        return self.scale * sum(critical_values(np.array(levels), processes[first + further]).tolist())

    def limits(self, weights: np.ndarray) -> Limits:
        """On the groups, among rows with these weights."""
        min_rows = max(1.0, self.min_share * np.count_nonzero(weights) - 1e-9)
        return Limits(min_rows, self.most, prior_events(constants.STEADYING_RIDGE))

    def _first_level(self, features: int) -> float:
        """Of a feature's first cut, if so many features have one. Pure noise gets a cut with a chance of ``alpha``."""
        return self.alpha * max(min(features / self.n_features, constants.FIRST_LEVEL), 1 / self.n_features)

    def _further_level(self, features: int, further: int) -> float:
        """Of any other cut, if those features have so many others."""
        return self.alpha * max(further, 1) / (features + max(further, 1))


def prior_events(ridge: float) -> float:
    """So many in each of two groups are about a normal prior of this precision on the jump between them."""
    return 2 * ridge
