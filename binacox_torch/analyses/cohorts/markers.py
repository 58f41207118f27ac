"""The cut that a screen chose for each marker, in each cohort by itself."""

import numpy as np

from ...choices import Ties
from ...core.design import Design, Gap
from ...core.jumps import Jumps
from ...core.problem import Problem
from ...core.workers import Workers
from ...data.outcome import Outcome
from ...method.inference.regression import sample_of
from ...model.outcome import subset
from ..screening.single_cuts import Blocks, best_cuts


def in_each_cohort(
    design: Design, cuts: Jumps, terms: np.ndarray, outcome: Outcome, ties: Ties, workers: Workers
) -> np.ndarray:
    """``(2, m, k)`` log ratios and their variances, beside ``(q, n)`` terms. It is a screen with one cut to try."""
    cohorts = outcome.rows_by_cohort()
    gaps = design.gaps(cuts.features)
    above = design.above(cuts) & ~gaps
    estimates = np.full((2, len(cuts), len(cohorts)), np.nan)
    for number, rows in enumerate(cohorts.values()):
        own = subset(outcome, rows)
        sides, lacking = above[:, rows], gaps[:, rows]
        varied = np.flatnonzero(sides.any(1) & ~(sides | lacking).all(1))
        if not (len(varied) and (own.event * own.case_weights).any()):
            continue
        gappy = {k: Gap(np.packbits(mask), 0) for k, mask in enumerate(lacking[varied]) if mask.any()}
        two_bins = Design(np.ascontiguousarray(sides[varied], np.uint8), np.full(len(varied), 2), 1, gappy)
        problem = Problem.of_terms(terms[:, rows], sample_of(own, ties))
        found = best_cuts(Blocks(two_bins), problem, own.within, 1, workers)
        estimates[:, varied[found.feature], number] = found.size, found.error**2
    return estimates
