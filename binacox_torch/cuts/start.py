"""The features that a search covers, and the cuts that it starts from."""

from collections import Counter

import numpy as np

from ..solvers.lock_step import Lane
from .constants import SHORTLIST
from .cut import Cut


def strongest(cuts: list[Cut], count: int) -> list[Cut]:
    """The cuts of so many features, by total variation."""
    variation: Counter[int] = Counter()
    for cut in cuts:
        variation[cut.feature] += abs(cut.size)  # type: ignore[assignment]
    kept = dict(variation.most_common(count))
    return [cut for cut in cuts if cut.feature in kept]


def nearly_used(lane: Lane, evidence: np.ndarray) -> list[int]:
    """The features with the most ``evidence`` that the penalised fit leaves out; in narrow data, all features."""
    if len(lane.features) <= 2 * SHORTLIST:
        return lane.features.tolist()
    return lane.features[np.argpartition(-evidence, SHORTLIST)[:SHORTLIST]].tolist()
