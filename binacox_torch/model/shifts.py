"""The check of new rows against the training distributions.

Another case mix draws on the kinds of patient that the model has seen, so it makes a range of values only a few times
commoner. A shift, another unit or another coding fills ranges that were rare or empty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..data.wording import counted, listed
from .distributions import OPEN, STEPS, Distributions

_TENTH = STEPS // 10
_COMMONER = 5  # the new cohort may be any fifth of the training population
_COMMONER_IN_ALL = 2  # in the median of many columns, since a case mix moves them in different directions
_MANY = 10  # columns
_LEVEL = 0.01  # of a false alarm in any column
_MOST_ROWS = 1000  # more would tell no more
_MOST_CELLS = 4_000_000  # and for a transcriptome, 200 rows keep the check quicker than the prediction
_CURE = "For measurements from another platform, use rescale=ranks."
# The ranges: beyond the training values, their outer 2% and 10% on either side, and their middle fifth.
_TAILS = (0, 1, _TENTH)
_SHARES = np.array([*_TAILS, *_TAILS, 2 * _TENTH]) / STEPS
_DIRECTIONS = {2: "lower", 5: "higher", 6: "closer together"}  # by range


def checked_rows(shape: Sequence[int]) -> slice:
    """Of ``(n, c)`` values."""
    most = min(max(_MOST_CELLS // max(shape[-1], 1), 100), _MOST_ROWS)
    return slice(None, None, max(-(-shape[0] // most), 1))


class Moved(NamedTuple):
    """How some rows' ``c`` columns differ from the training ones."""

    far: np.ndarray  # the numbers of those that are far each by itself
    has_gained: np.ndarray  # (c,) codes with a further level
    n_together: int  # columns that moved together, in these ways
    ways: list[str]


def moved(trained: Distributions, values: np.ndarray) -> Moved:
    """Of ``(n, c)`` values."""
    known = (values == values).sum(0)
    counts = _in_ranges(trained.quantiles, values)
    shares = _SHARES[:, None] + 1 / (trained.counts + 1)
    is_varied = trained.quantiles[:, 0] < trained.quantiles[:, -1]
    is_measured = is_varied & ~trained.is_code

    level = _LEVEL / max(values.shape[1], 1)
    is_crowded = _exceeds(counts, known, _COMMONER * shares, level)
    is_crowded[_SHARES > 0] &= is_measured  # the share of a code's levels is the case mix
    # A value that a tenth of the training rows share at one end is a limit, as a code's is, and none should pass it.
    is_limit = trained.quantiles[:, [0, -1]] == trained.quantiles[:, [_TENTH, -1 - _TENTH]]
    is_passed = (is_limit.T & (10 * counts[_SHARES == 0] > known)).any(0)
    is_far = is_varied & (is_crowded.any(0) | is_passed)
    # A code that still has both its ends has only gained a level.
    has_ends = [(values == trained.quantiles[:, end]).any(0) for end in (0, -1)]
    has_gained = is_far & trained.is_code & np.all(has_ends, axis=0)
    flagged = np.flatnonzero(is_far & ~has_gained)

    ways = []
    pooled = is_measured & ~trained.is_rough & (2 * known > len(values))
    if pooled.sum() >= _MANY:
        typical = np.median(counts[:, pooled] / known[pooled], axis=1) * len(values)
        is_moved = _exceeds(typical, len(values), _COMMONER_IN_ALL * np.median(shares[:, pooled], axis=1), _LEVEL)
        ways = [way for k, way in _DIRECTIONS.items() if is_moved[k]]
    return Moved(flagged[~pooled[flagged]] if ways else flagged, has_gained, int(pooled.sum()), ways)


def shifts(trained: Distributions, values: np.ndarray, columns: Sequence[str], n_trained: int) -> list[str]:
    """Warnings about ``(n, c)`` values. ``columns`` are their names."""
    names = np.array(columns, object)
    values = values[checked_rows(values.shape)]
    flagged, has_gained, n_together, ways = moved(trained, values)
    notes = []
    if gained := names[has_gained].tolist():
        notes.append(
            f"Some values of {listed(gained)} lie beyond those of the training rows, which cannot speak for them."
        )
    if ways:
        notes.append(
            f"Warning: taken together, the values of {counted(n_together, 'column')} are {' and '.join(ways)} "
            f"than in the training rows, so cut-points fall in other places. {_CURE}"
        )
    if len(flagged):
        first = flagged[0]
        notes.append(
            f"Warning: the values of {listed(names[flagged])} are far from those of the training rows"
            f"{_example(names[first], trained.only([first]), values[:, first])}. Check the units and the coding. "
            + _CURE
        )
    known = (values == values).sum(0)
    usually_known = trained.counts / (n_trained + 1)
    is_lacking = (4 * known < len(values)) & (usually_known > 0.5)
    is_lacking &= _exceeds(len(values) - known, len(values), 1 - usually_known, _LEVEL / max(len(names), 1))
    if lacking := dict.fromkeys(names[is_lacking]):
        notes.append(f"Warning: the values of {listed(lacking)} are mostly missing, so the scores say less.")
    return notes


def _in_ranges(quantiles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``(ranges, c)`` counts. The ranges are open, so that ties never add to them."""
    lower = _in_lower_tails(quantiles, values)
    upper = _in_lower_tails(-quantiles[:, ::-1], -values)
    middle = (values > quantiles[:, STEPS // 2 - _TENTH]) & (values < quantiles[:, STEPS // 2 + _TENTH])
    return np.array([*lower, *upper, middle.sum(0)])


def _in_lower_tails(quantiles: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """A tail starts after the rows that share the lowest value, such as 0, which another unit leaves in place."""
    start = (quantiles[:, 1:] == quantiles[:, :1]).sum(1)
    is_other = values != quantiles[:, 0]
    limits = (quantiles[np.arange(len(start)), np.minimum(start + k, STEPS)] for k in _TAILS)
    return [((values < limit) & is_other).sum(0) for limit in limits]


def _exceeds(counts: np.ndarray, n: np.ndarray | int, most: np.ndarray, level: float) -> np.ndarray:
    """Whether a binomial test shows that the counts are over the share ``most`` of ``n``."""
    counts, n, most = np.broadcast_arrays(counts, n, most)
    is_over = counts > n * most
    is_over[is_over] = bdtrc(np.floor(counts[is_over]) - 1, n[is_over], most[is_over]) < level
    return is_over


def _example(name: str, trained: Distributions, values: np.ndarray) -> str:
    old = trained.quantiles[0, [_TENTH, -1 - _TENTH]]
    if trained.is_rough[0] or abs(old).max() >= OPEN:
        return ""
    new = np.nanquantile(values, [0.1, 0.9], method="nearest")
    return f": {name!r} lies mostly from {new[0]:.3g} to {new[1]:.3g}, and did from {old[0]:.3g} to {old[1]:.3g}"
