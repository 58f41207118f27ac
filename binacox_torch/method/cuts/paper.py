"""The paper's way from weights to cut-points, and to a strength."""

import numpy as np

from ...core.jumps import Steps
from ...core.penalised import PenalisedFit
from ...core.refit import Refit
from ..cross_validation import CrossValidation, Fold


def denoise(steps: Steps) -> Steps:
    """Merge each run of jumps at adjacent edges into its largest."""
    if len(steps.jumps) == 0:
        return steps
    features, edges = steps.jumps.cells
    is_first = np.append(True, (np.diff(features) != 0) | (np.diff(edges) != 1))
    starts = np.flatnonzero(is_first)
    runs = is_first.cumsum()
    largest = np.lexsort((-abs(steps.sizes), runs))[starts]
    return Steps(steps.jumps[largest], np.add.reduceat(steps.sizes, starts), steps.slopes)


def refit_loss(fold: Fold, penalised: PenalisedFit) -> float:
    """The loss on the held-out rows alone, of an unpenalised refit on the de-noised cut-points."""
    fit = Refit(fold.train, denoise(penalised.steps), tol=1e-3)
    return fold.whole.sample.reweighted(fold.held_out).point(fit.scores).loss


def one_standard_error(validation: CrossValidation) -> int:
    """The strongest penalty whose loss is within one standard error of the best."""
    best = validation.losses[:, validation.best]
    return int(np.argmax(validation.mean <= best.mean() + best.std(ddof=1) / np.sqrt(len(best))))
