"""Random signatures. Among genes most follow a few strong causes, so almost any handful predicts."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from ...choices import Ties
from ...data.outcome import Outcome
from ...method.inference.regression import sample_of
from ...model.outcome import subset
from ..evaluation.metrics import harrell_c

FEWEST_FEATURES = 100  # with fewer, a random signature mostly holds the model's own
_DRAWS = 200  # which place a score among them to within 3.5 percentiles


class RandomSignatures:
    """A signature adds up some columns' ranks, each weighted by its Cox score statistic in the training rows.

    ``values`` is ``(n, p)``, and ranks are taken within each cohort.
    """

    def __init__(self, values: np.ndarray, outcome: Outcome, train: np.ndarray, test: np.ndarray, ties: Ties) -> None:
        ranks = np.empty(values.shape, np.float32)
        for rows in outcome.rows_by_cohort().values():
            own = rankdata(values[rows], axis=0, nan_policy="omit")
            ranks[rows] = np.nan_to_num((own - 0.5) / np.maximum(np.isfinite(own).sum(0), 1) - 0.5)
        point = sample_of(subset(outcome, train), ties).point(np.zeros(len(train)))
        spreads = np.sqrt(point.expected @ ranks[train] ** 2)
        usable = (spreads > 0) & ranks[test].any(0)
        self._parts = (ranks[test][:, usable] * -(point.gradient @ ranks[train])[usable] / spreads[usable]).T
        self._test = subset(outcome, test)

    def c_indexes(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Harrell's C in the test rows, of each of many signatures of so many columns."""
        return np.array([harrell_c(self._parts[own].sum(0), self._test) for own in self._draws(size, rng)])

    def _draws(self, size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        for _ in range(_DRAWS):
            yield rng.choice(len(self._parts), min(size, len(self._parts)), replace=False)
