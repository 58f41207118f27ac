"""Numbers such as 999 and -99, and runs such as 95 to 99, that stand for a missing value."""

import numpy as np

from .evidence import is_whole

_NINES = np.array([10**digits - 1 for digits in range(2, 10)], dtype=float)
_KIN = [98, 97, 88, 77, 998, 997, 888, 777, 9998, 9997, 8888, 7777, 99998, 88888, 99.9, 99.99, 999.9, 999.99, 9999.9]
_RUN = 12  # SEER's codes run from 988 to 999
_USUAL = [-9, -99, -999, -9999]
# A run of codes ends in one of these, and its other members are in `_MEMBERS`.
HIGH = np.concatenate([_NINES, _KIN, [9], (_NINES[:3, None] - np.arange(10)).ravel()])
LOW = -np.concatenate([HIGH, np.arange(1, 11)])
_MEMBERS = np.concatenate([HIGH, (_NINES[:, None] - np.arange(_RUN)).ravel(), [6, 7, 8, 55, 66, 555, 666, 5555, 6666]])


def missing_codes(x: np.ndarray, fewest: int = 1) -> list[float]:
    """The codes that stand apart from a column's other values, in `fewest` rows or more, in rising order."""
    levels, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    if len(levels) < 2:
        return []
    codes = [*_apart(levels, sizes, fewest), *-_apart(-levels[::-1], sizes[::-1], fewest)]
    codes += [*_below_zero(levels, sizes, fewest), *_spikes(levels, sizes)]
    return sorted({float(code) for code in codes})


def has_lone_minus_one(x: np.ndarray) -> bool:
    """Whether -1 is the only negative value of whole numbers that go on from 0, in too many rows for a slip."""
    levels, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    is_lone = len(levels) > 2 and levels[0] == -1 and is_whole(levels)
    return bool(is_lone and 5 <= sizes[0] < sizes[1:].sum() / 2)


def among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Like `np.isin`, but 99.9 is still 99.9 after a trip through float32."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), codes.astype(np.float32))


def _apart(levels: np.ndarray, sizes: np.ndarray, fewest: int) -> np.ndarray:
    """The run of codes at the top of the sorted `levels`, such as 998 for refused and 999 for unknown."""
    run = int(among(levels[::-1][:_RUN], _MEMBERS).cumprod().sum()) if among(levels[-1:], HIGH)[0] else 0
    for count in range(min(run, len(levels) - 1), 0, -1):
        others = levels[:-count]
        code = levels[-count]
        rows = sizes[-count:].sum()
        gap = code - others[-1]
        spread = others[-1] - others[0]
        far = gap > spread and (count == 1 or len(others) >= 2)
        # Nearer, it takes a pile: a code of the lowest run in more rows than the five values below have together.
        pile = sizes[-count:][levels[-count:] < code + _RUN].max()
        piled = gap > 0.1 * spread and len(others) >= 10 and pile >= 5 and pile > sizes[-count - 5 : -count].sum()
        if code < 10:
            scale = gap > 2 and rows >= 5 * fewest and (np.diff(others) == 1).all()  # 8 and 9 beside answers of 1 to 5
            far = (far or scale) and rows >= 3 * fewest and len(others) >= 2 and gap > 1
        if 90 <= levels[-1] <= 96 and (count == 1 or rows < 5):  # one such value is as often an outlier or a dose
            continue
        if rows >= fewest and (far or piled):
            return levels[-count:]
    return levels[:0]


def _below_zero(levels: np.ndarray, sizes: np.ndarray, fewest: int) -> np.ndarray:
    """Codes such as -1 and -3, in a column that is otherwise never negative. A signed scale tapers from 0 instead."""
    negative = levels < 0
    codes, others = levels[negative], levels[~negative]
    if not 0 < len(codes) <= _RUN or not len(others) or not is_whole(codes):
        return levels[:0]
    if not (among(codes, LOW) | (codes < -10 * max(others[-1], 1))).all():  # UK Biobank has -121 and -818 too
        return levels[:0]
    if len(codes) == 1 and codes[0] in _USUAL:
        return codes
    if len(others) < 2 or codes[0] == -others[-1] or (len(others) == 2 and (np.diff(levels) == 1).all()):
        return levels[:0]
    if others[0] > 2 * np.median(np.diff(others)) - codes[-1] and len(others) >= 20:  # no true value comes near
        return codes if sizes[negative].sum() > fewest else levels[:0]
    step = max(np.median(np.diff(others)), 1) if is_whole(others) else 1
    above = np.array([sizes[(levels > code) & (levels <= code + step)].sum() for code in codes])
    return codes if (sizes[negative] >= 3 * above + 4 + fewest).any() else levels[:0]


def _spikes(levels: np.ndarray, sizes: np.ndarray) -> list[float]:
    """Nines in more rows than the ten values around them have together, though true values lie beyond."""
    inner = [k for k in np.flatnonzero(np.isin(levels, _NINES)) if 10 <= k < len(levels) - 1]
    return [levels[k] for k in inner if sizes[k] >= 10 and 2 * sizes[k] > sizes[k - 5 : k + 6].sum()]
