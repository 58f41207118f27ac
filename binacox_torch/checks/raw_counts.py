"""Sequencing counts that were never normalised. If depth goes with the outcome, every gene is a finding."""

import numpy as np

from ..data.counts import FEWEST_GENES, best_counted, depths_of
from .evidence import FEWEST_ROWS, correlation

_LOOKED_AT = 400  # columns; enough to tell the depth
_UNEVEN = 1.5  # the depth of the deepest tenth over that of the shallowest; normalised data stay below
_SCORE = 100  # the items of a questionnaire rise and fall together too, but end here


def raw_counts(values: np.ndarray) -> str | None:
    """The evidence that an `(n, p)` matrix holds mostly whole numbers that rise and fall together."""
    values = values[:, :: values.shape[1] // _LOOKED_AT + 1].astype(float)
    best, means = best_counted(values)
    if len(values) < FEWEST_ROWS or len(best) < 2 * FEWEST_GENES:
        return None
    counts = values[:, best]
    if np.mean(counts % 1 == 0) < 0.3 or np.nanmax(counts) <= _SCORE:  # RSEM shares some reads out as fractions
        return None
    halves = np.log([depths_of(counts[:, k::2], means[k::2]) for k in (0, 1)])
    halves = halves[:, np.isfinite(halves).all(axis=0)]
    low, high = np.exp(np.quantile(halves.mean(axis=0), [0.1, 0.9]))
    if high / low < _UNEVEN or correlation(*halves) < 0.8:
        return None
    return (
        f"the features look like raw counts: they rise and fall together, {high / low:.1f}-fold between shallow and "
        "deep samples. If that depth goes with the outcome, every gene will be a finding."
    )
