"""A fitted model on rows that it has not seen."""

import pandas as pd

from ..choices import Ties
from ..data.outcome import Outcome
from ..evaluation.held_out import Validation, metrics
from ..inference.validation import COLUMNS, cut_point_tests
from ..model.fit import Fit
from .alignment import Aligned


def validated(fit: Fit, aligned: Aligned, outcome: Outcome, ties: Ties) -> Validation:
    X = aligned.X
    if aligned.card_only:
        return Validation(pd.DataFrame(columns=COLUMNS), metrics(fit, [fit.scores(X, "card")], outcome, ties))
    tests = pd.concat([cut_point_tests(fit, fit.inputs.read(X), outcome, ties), aligned.cut_points], axis=1)
    return Validation(tests, metrics(fit, fit.all_scores(X), outcome, ties))
