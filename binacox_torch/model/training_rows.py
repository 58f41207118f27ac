"""What a model keeps of its training rows, so that they never vouch for it. It holds none of their values."""

from dataclasses import dataclass
from hashlib import blake2s
from typing import Self

import numpy as np

from ..data.outcome import Outcome


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Rows are known by their outcomes and their ``(n,)`` totals on the score card, in any order."""

    digest: str
    ranks: np.ndarray | None  # of their out-of-sample scores, if the fit made any

    @classmethod
    def of(cls, totals: np.ndarray, outcome: Outcome, out_of_sample: np.ndarray | None) -> Self:
        if out_of_sample is None:
            return cls(_digest(totals, outcome), None)
        lots = np.random.default_rng(0).random(len(totals))  # for ties: the order of the rows may follow the outcome
        return cls(_digest(totals, outcome), np.lexsort((lots, out_of_sample[_order(totals, outcome)])).argsort())

    def are(self, totals: np.ndarray, outcome: Outcome) -> bool:
        return _digest(totals, outcome) == self.digest

    def dealt_anew(self, totals: np.ndarray, outcome: Outcome) -> np.ndarray | None:
        """The same totals, dealt to the rows in the order of their out-of-sample scores."""
        return None if self.ranks is None else np.sort(totals)[self.ranks][_order(totals, outcome).argsort()]


def _order(totals: np.ndarray, outcome: Outcome) -> np.ndarray:
    return np.lexsort((outcome.case_weights, totals, outcome.event, outcome.time))


def _digest(totals: np.ndarray, outcome: Outcome) -> str:
    table = np.column_stack([outcome.time, outcome.event, totals])[_order(totals, outcome)]
    return blake2s(table.astype("<f4").tobytes()).hexdigest()  # float32, so that a round trip through text matches
