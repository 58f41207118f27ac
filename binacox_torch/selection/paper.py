"""The paper's way from weights to cut-points, and to a strength."""

import numpy as np

from ..solvers.problem import Steps
from ..solvers.refit import refit
from .cross_validation import CrossValidation, Fold


def denoise(steps: Steps, n_cuts: int) -> Steps:
    """Merge each run of jumps at adjacent edges into its largest."""
    if len(steps.jumps) == 0:
        return steps
    starts = np.flatnonzero(np.r_[True, (np.diff(steps.jumps) > 1) | (np.diff(steps.jumps // n_cuts) > 0)])
    largest = starts + np.array([abs(run).argmax() for run in np.split(steps.sizes, starts[1:])], int)
    return Steps(steps.jumps[largest], np.add.reduceat(steps.sizes, starts), steps.slopes)


def refit_loss(fold: Fold, steps: Steps) -> float:
    """The loss on the held-out rows alone, of an unpenalised refit on the de-noised cut-points."""
    scores = refit(fold.train, denoise(steps, fold.train.n_cuts), tol=1e-3).scores
    return fold.whole.reweighted(fold.held_out).point(scores).loss


def one_standard_error(validation: CrossValidation) -> int:
    """The strongest penalty whose loss is within one standard error of the best."""
    best = validation.losses[:, validation.best]
    return int(np.argmax(validation.mean <= best.mean() + best.std(ddof=1) / np.sqrt(len(best))))
