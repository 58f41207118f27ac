"""Training and test rows, stratified on the event."""

import numpy as np
from sklearn.model_selection import StratifiedKFold, StratifiedShuffleSplit

from ...choices import Scheme
from ...data.wording import counted
from ...errors import InputError

Split = tuple[np.ndarray, np.ndarray]


def make_splits(
    event: np.ndarray, scheme: Scheme, n_splits: int, test_size: float, seed: int, cluster: np.ndarray | None = None
) -> list[Split]:
    """Pairs of sorted row numbers. Under ``"splits"``, asking for more keeps the earlier ones as they were.

    The rows of a cluster stay together, and ``test_size`` is then a share of the clusters.
    """
    units = np.arange(len(event)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    has_event = np.bincount(units, event) > 0
    smallest_share = min(test_size, 1 - test_size) if scheme == "splits" else 1 / n_splits
    if has_event.sum() * smallest_share < 1 - 1e-9 or event.sum() < 4:
        events = counted(event.sum(), "event")
        where = "" if cluster is None else f" in {counted(has_event.sum(), 'cluster')}"
        raise InputError(
            f"With {events}{where}, some split would have too few to train or test on. Use fewer folds or a more "
            "even split, or do without held-out rows."
        )
    can_share = (~has_event).sum() * smallest_share >= 1  # or else too few are censored
    classes = has_event if can_share else np.ones(len(has_event))
    if scheme == "splits":
        splitter = StratifiedShuffleSplit(n_splits, test_size=test_size, random_state=seed)
    else:
        splitter = StratifiedKFold(n_splits, shuffle=True, random_state=seed)
    held_out = [np.isin(units, test) for _, test in splitter.split(has_event, classes)]
    return [(np.flatnonzero(~rows), np.flatnonzero(rows)) for rows in held_out]


def cohort_splits(event: np.ndarray, cohorts: dict[str, np.ndarray], most: int) -> dict[str, Split]:
    """Each cohort is held out in turn, under its name. If there are over ``most``, the small ones go in groups."""
    if len(cohorts) < 2:
        raise InputError(f"All rows are of the cohort {next(iter(cohorts))!r}, so none can be left out. Remove cohort.")
    events = {name: event[rows].sum() for name, rows in cohorts.items()}
    groups: list[list[str]] = [[] for _ in range(min(most, len(cohorts)))]
    for name in sorted(cohorts, key=events.__getitem__, reverse=True):
        min(groups, key=lambda group: (sum(map(events.__getitem__, group)), len(group))).append(name)
    splits = {}
    for group in sorted(groups, key=lambda group: list(cohorts).index(group[0])):
        test = np.sort(np.concatenate([cohorts[name] for name in group]))
        splits[", ".join(group)] = np.delete(np.arange(len(event)), test), test
    return splits
