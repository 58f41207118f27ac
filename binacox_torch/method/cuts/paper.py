"""The paper's way from weights to cut-points, and to a strength."""

import numpy as np

from ...core.problem import Steps
from ...core.refit import refit
from ..cross_validation import CrossValidation, Fold


def denoise(steps: Steps, n_cuts: int) -> Steps:
    """Merge each run of jumps at adjacent edges into its largest."""
    if len(steps.jumps) == 0:
        return steps
    spaced = steps.jumps + steps.jumps // n_cuts  # so that no run spans two features
    runs = spaced - np.arange(len(spaced))
    starts = np.flatnonzero(np.diff(runs, prepend=-1))
    largest = np.lexsort((-abs(steps.sizes), runs))[starts]
    return Steps(steps.jumps[largest], np.add.reduceat(steps.sizes, starts), steps.slopes)


def refit_loss(fold: Fold, steps: Steps) -> float:
    """The loss on the held-out rows alone, of an unpenalised refit on the de-noised cut-points."""
    fit = refit(fold.train, denoise(steps, fold.train.n_cuts), tol=1e-3)
    return fold.whole.sample.reweighted(fold.held_out).point(fold.whole.scores(Steps.of(fit.jumps, fit.x))).loss


def one_standard_error(validation: CrossValidation) -> int:
    """The strongest penalty whose loss is within one standard error of the best."""
    best = validation.losses[:, validation.best]
    return int(np.argmax(validation.mean <= best.mean() + best.std(ddof=1) / np.sqrt(len(best))))
