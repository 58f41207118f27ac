"""Numbers such as 999 and -99 that stand for a missing value."""

import numpy as np

_NINES = [10**digits - 1 for digits in range(2, 10)]
_KIN = [98, 97, 88, 77, 998, 997, 888, 777, 9998, 9997, 8888, 7777, 99998, 88888, 99.9, 99.99, 999.9, 999.99, 9999.9]
_LONG = np.array(_NINES + _KIN, dtype=float)
HIGH = np.concatenate([_LONG, [9]])
LOW = -np.concatenate([_LONG, [9, 8, 7, 1]])
_USUAL = [-9, -99, -999, -9999]


def missing_codes(x: np.ndarray, fewest: int = 1) -> list[float]:
    """The codes at either end of a column that stand apart from its other values, in `fewest` rows or more."""
    levels, sizes = np.unique(x[~np.isnan(x)], return_counts=True)
    if len(levels) < 2 or not (among(levels[-1:], HIGH) | among(levels[:1], LOW)).any():
        return []
    codes = _apart(levels, sizes, HIGH, fewest) + [-code for code in _apart(-levels[::-1], sizes[::-1], -LOW, fewest)]
    if levels[0] in _USUAL and levels[1] >= 0 and levels[0] not in codes:
        codes.append(float(levels[0]))
    return codes


def among(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Like `np.isin`, but 99.9 is still 99.9 after a trip through float32."""
    with np.errstate(over="ignore"):
        return (values.astype(np.float32)[:, None] == codes.astype(np.float32)).any(axis=1)


def _apart(levels: np.ndarray, sizes: np.ndarray, codes: np.ndarray, fewest: int) -> list[float]:
    """The codes at the top of the sorted `levels`. There may be several: 998 for refused, 999 for unknown."""
    coded = among(levels[-3:], codes)[::-1]
    for count in range(1, min(int(coded.cumprod().sum()), len(levels) - 1) + 1):
        others = levels[:-count]
        code = levels[-count]
        rows = sizes[-count:].sum()
        gap = code - others[-1]
        spread = others[-1] - others[0]
        far = gap > spread
        # Nearer, it takes a pile: more rows than the five values below it have together.
        piled = gap > 0.1 * spread and len(others) >= 10 and rows >= 5 and rows > sizes[-count - 5 : -count].sum()
        if abs(code) == 1:  # -1 is a real step of many scales
            far = False
        elif abs(code) < 10:
            far = far and rows >= 3 * fewest and len(others) >= 2
        if rows >= fewest and (far or piled):
            return [float(level) for level in levels[-count:]]
    return []
