"""A cut, as every step of the search hands it on."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple


class Cut(NamedTuple):
    """Lists of cuts are kept in the order of their first two fields."""

    feature: int
    value: float  # a row is above the cut if its value is greater
    share: float  # of all rows, at or under it
    size: float  # the log hazard ratio of the group above to the group below


def features_of(cuts: Iterable[Cut]) -> list[int]:
    return sorted({cut.feature for cut in cuts})


def strongest(cuts: list[Cut], count: int) -> list[Cut]:
    """The cuts of so many features, by total variation."""
    variation: Counter[int] = Counter()
    for cut in cuts:
        variation[cut.feature] += abs(cut.size)  # type: ignore[assignment]
    kept = dict(variation.most_common(count))
    return [cut for cut in cuts if cut.feature in kept]
