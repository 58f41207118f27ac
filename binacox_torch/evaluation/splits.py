"""Training and test rows, stratified on the event."""

import numpy as np
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from ..choices import Scheme
from ..errors import InputError


def make_splits(
    event: np.ndarray, scheme: Scheme, n_splits: int, test_size: float, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Pairs of sorted row numbers. Under ``"splits"``, asking for more keeps the earlier ones as they were."""
    smallest_share = min(test_size, 1 - test_size) if scheme == "splits" else 1 / n_splits
    if event.sum() * smallest_share < 1 or event.sum() < 4:
        raise InputError(
            f"With {event.sum()} events, some split would have too few to train or test on. Use fewer folds or a more "
            "even split, or do without held-out rows."
        )
    classes = event if (~event).sum() * smallest_share >= 1 else np.ones(len(event))  # too few censored to share out
    if scheme == "splits":
        splitter = StratifiedShuffleSplit(n_splits, test_size=test_size, random_state=seed)
    else:
        splitter = StratifiedKFold(n_splits, shuffle=True, random_state=seed)
    return [(np.sort(train), np.sort(test)) for train, test in splitter.split(event, classes)]
