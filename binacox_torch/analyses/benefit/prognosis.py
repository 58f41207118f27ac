"""The prognosis that the tests of benefit are adjusted for. Most of their power comes from it.

The risk score is shrunk, and flat in the tails of a feature, where the sickest rows are. So the clearest lines and
parabolas in the columns' normal scores join it. They are chosen by forward selection without the score, beside which
each would look too small. They are alike in both arms, so they make no interaction.
"""

from dataclasses import replace

import numpy as np

from ...core.design import Design
from ...core.problem import Problem
from ...core.refit import Refit
from ...model.splines import normal_scores
from .columns import TrialColumns
from .trial import Trial

_EVENTS_A_TERM = 40  # a term that the rows chose uses up about four times the usual ten
_MOST_TERMS = 12  # each costs a scan, and later ones gain little
_FEWEST_OFFERED = 20  # terms in the rule for entry, so that among very few columns it still asks for a p of 0.015


def sharpened(trial: Trial, columns: TrialColumns) -> Trial:
    """A term enters if its chi-square exceeds ``2 * log(terms offered)``, which a useless one seldom does."""
    sample = trial.sample
    scores = normal_scores(columns.design.sums(sample.weights).numpy())
    shapes = np.array([scores, scores**2])
    needed = 2 * np.log(max(2 * len(columns), _FEWEST_OFFERED))
    terms = np.array([trial.treated], float)
    for _ in range(min(sample.n_events // _EVENTS_A_TERM, _MOST_TERMS)):
        fit = Refit(Problem.of_terms(terms, sample), tol=1e-3)
        statistics = sample.n_rows * _gains(shapes, columns.design, fit, fit.x[1:] @ terms[1:])
        shape, column = np.unravel_index(statistics.argmax(), statistics.shape)
        if not statistics[shape, column] > needed:
            break
        terms = np.vstack([terms, columns.design.values_of(int(column), shapes[shape, column])])
    if len(terms) == 1:
        return trial
    terms = np.vstack([terms, trial.prognosis])
    prognosis = Refit(Problem.of_terms(terms, sample)).x[1:] @ terms[1:]
    return replace(trial, prognosis=prognosis - prognosis.mean())


def _gains(shapes: np.ndarray, design: Design, fit: Refit, prognosis: np.ndarray) -> np.ndarray:
    """``(2, p)`` score statistics over the number of rows, of ``(2, p, width)`` shapes beside an ``(n,)`` prognosis."""
    expected = fit.point.expected
    centred = prognosis - np.average(prognosis, weights=expected)
    parts = fit.point.gradient, expected, expected * centred
    excess, information, shared = (design.sums(part).numpy() for part in parts)

    def total(by_shape: np.ndarray, sums: np.ndarray) -> np.ndarray:
        return np.einsum("spb,pb->sp", by_shape, sums)

    variances = total(shapes**2, information) - total(shapes, information) ** 2 / expected.sum()
    variances -= total(shapes, shared) ** 2 / max(expected @ centred**2, 1e-300)
    return total(shapes, excess) ** 2 / np.where(variances > 1e-9 * expected.sum(), variances, np.inf)
