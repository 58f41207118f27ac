"""Keeping missing values out of the evidence for a cut-point.

They sit at the median. If the rows that lack a value fare differently, two false cuts would fence them in. So the
search and the hazard ratios adjust for whether each value is missing, and for what other columns say of it.
"""

from typing import NamedTuple

import numpy as np

_LEAST_SHARE = 0.01
_LEAST_ROWS = 3
_MOST_PATTERNS = 30
_PATTERN_SCALE = 0.1  # turns the faint prior on a term into one of standard deviation 3
_PROXY_SCALE = 0.03  # and this into one of 1


class Gaps(NamedTuple):
    """What is adjusted for, whichever features are cut."""

    missing: np.ndarray  # (k, n) of the covariates, and of the features that have a proxy
    proxies: np.ndarray  # (r, n) terms

    def terms(self, missing: np.ndarray) -> np.ndarray:
        """The terms for a model on features with this ``(k, n)`` mask: the commonest patterns, then the proxies."""
        patterns = _patterns(self.missing) | dict(list(_patterns(missing).items())[:_MOST_PATTERNS])
        return np.vstack([*(_PATTERN_SCALE * row for row in patterns.values()), _PROXY_SCALE * self.proxies])


def is_material(counts: np.ndarray, n: int) -> np.ndarray:
    """Whether so many missing values among ``n`` can matter."""
    return (counts >= max(_LEAST_ROWS, _LEAST_SHARE * n)) & (counts < n)


def _patterns(missing: np.ndarray) -> dict[bytes, np.ndarray]:
    if not missing.any():
        return {}
    counts = np.count_nonzero(missing, axis=1)
    order = np.argsort(-counts, kind="stable")
    return {row.tobytes(): row for row in missing[order[is_material(counts[order], missing.shape[1])]]}
