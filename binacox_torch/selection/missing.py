"""Keeping missing values out of the evidence for a cut-point.

They sit at the median. If the rows that lack a value fare differently, two false cuts would fence them in. So the
search and the hazard ratios adjust for whether each value is missing.
"""

import numpy as np

_LEAST_SHARE = 0.01
_LEAST_ROWS = 3
_MOST_PATTERNS = 30
_SCALE = 0.1  # turns the faint prior on a covariate into one of standard deviation 3


def with_missingness(terms: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The ``(q, n)`` terms, and one for each of the commonest patterns in the ``(k, n)`` mask."""
    counts = missing.sum(1)
    n = missing.shape[1]
    material = missing[(counts >= max(_LEAST_ROWS, _LEAST_SHARE * n)) & (counts < n)]
    patterns = sorted({row.tobytes(): row for row in material}.values(), key=lambda row: -row.sum())[:_MOST_PATTERNS]
    return np.concatenate([terms, _SCALE * np.array(patterns)]) if patterns else terms
