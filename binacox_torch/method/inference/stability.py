"""How often each cut returns in the subsamples, and which others come close."""

from collections import defaultdict

import numpy as np

from ... import constants
from ..cuts.cut import Cut

_MOST_LEADS = 20  # as many as a reader will look through


class Returns:
    """The cuts of each subsample, by feature."""

    def __init__(self, subsamples: list[list[Cut]]) -> None:
        self._count = len(subsamples)
        self._found: dict[int, list[tuple[int, Cut]]] = defaultdict(list)
        for number, cuts in enumerate(subsamples):
            for cut in cuts:
                self._found[cut.feature].append((number, cut))

    def frequency(self, cut: Cut, stand_ins: dict[int, float] | None = None) -> float:
        """The share of the subsamples with a cut nearby, in the same direction.

        Any cut of a stand-in counts too, in the direction that its correlation implies.
        """
        numbers = {number for number, other in self._found[cut.feature] if _is_like(cut, other)}
        for feature, correlation in (stand_ins or {}).items():
            numbers |= {number for number, other in self._found[feature] if correlation * other.size * cut.size > 0}
        return len(numbers) / self._count if self._count else np.nan

    def leads(self, confirmed: list[Cut]) -> list[tuple[Cut, float]]:
        """The unconfirmed cuts that return most, one a feature, with their frequencies."""
        leads = []
        for feature, found in sorted(self._found.items()):
            owns = [cut for cut in confirmed if cut.feature == feature]
            rest = [(number, cut) for number, cut in found if not any(_is_near(cut, own) for own in owns)]
            clusters = ([(number, other) for number, other in rest if _is_like(cut, other)] for _, cut in rest)
            largest = max(clusters, key=lambda cluster: len(dict(cluster)), default=[])
            if len(dict(largest)) > 1:
                cuts = sorted(cut for _, cut in largest)
                leads.append((cuts[(len(cuts) - 1) // 2], len(dict(largest)) / self._count))
        return sorted(leads, key=lambda lead: -lead[1])[:_MOST_LEADS]


def _is_like(cut: Cut, other: Cut) -> bool:
    return cut.size * other.size > 0 and _is_near(cut, other)


def _is_near(cut: Cut, other: Cut) -> bool:
    return abs(cut.share - other.share) < constants.NEAR
