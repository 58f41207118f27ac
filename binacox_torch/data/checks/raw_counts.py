"""Sequencing counts that were never normalised. If depth goes with the outcome, every gene is a finding."""

import numpy as np

from ..cells import Numbers
from ..counts import FEWEST_GENES, HIGHEST_LOG, best_counted, depths_of
from .evidence import FEWEST_ROWS, correlation

LOOKED_AT = 400  # columns; enough to tell the depth
_UNEVEN = 1.5  # the depth of the deepest tenth over that of the shallowest; normalised data stay below
_SCORE = 100  # the items of a questionnaire rise and fall together too, but end here
_PATHWAY = 40  # fewer genes may rise and fall together by their biology


def raw_counts(matrix: Numbers, cure: str) -> str | None:
    """A warning if an `(n, p)` matrix holds counts, or their logs, that rise and fall together."""
    values = matrix[:, :: matrix.shape[1] // LOOKED_AT + 1].astype(float)
    if len(values) < FEWEST_ROWS:
        return None
    what = "raw counts"
    if (unlogged := _unlogged(values)) is not None:
        values, formula = unlogged
        what = "logs of raw counts"
        cure = f"First undo the log, with {formula}. {cure}"
    best, means = best_counted(values)
    counts = values[:, best]
    if len(best) < FEWEST_GENES or np.nanmax(counts) <= _SCORE:
        return None
    halves = np.log([depths_of(counts[:, k::2], means[k::2]) for k in (0, 1)])
    known = np.isfinite(halves).all(axis=0)
    depths = halves[:, known].mean(axis=0)
    low, high = np.exp(np.quantile(depths, [0.1, 0.9]))
    if high / low < _UNEVEN or correlation(*halves[:, known]) < 0.8:
        return None
    # Salmon and RSEM share reads out as fractions. Without whole numbers, nearly all of many genes must follow.
    if unlogged is None and np.mean(counts % 1 == 0) < 0.3:
        following = [correlation(np.log1p(np.fmax(gene, 0)), depths) > 0.2 for gene in counts[known].T]
        if len(best) < _PATHWAY or np.mean(following) < 0.95:
            return None
    return (
        f"Warning: the features look like {what}: they rise and fall together, {high / low:.1f}-fold between shallow "
        f"and deep samples. If that depth goes with the outcome, every gene will be a finding. {cure}"
    )


def _unlogged(values: np.ndarray) -> tuple[np.ndarray, str] | None:
    """The whole numbers whose log(count + 1) the columns hold, as Xena's do, and the formula that gives them."""
    logs = values[:, ((values >= 0) & (values <= HIGHEST_LOG)).mean(axis=0) > 0.9].clip(0, HIGHEST_LOG)
    for base, formula in ((2, "2**x - 1"), (np.e, "exp(x) - 1"), (10, "10**x - 1")):
        counts = base**logs - 1
        low = counts[(logs % 1 > 0) & (counts > 0.5) & (counts < 100)]  # a rounded log blurs higher counts
        if len(low) >= 100 and len(np.unique(low)) >= 20 and np.mean(np.abs(low - low.round()) < 0.05) > 0.9:
            return counts, formula
    return None
