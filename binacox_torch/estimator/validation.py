"""A fitted model on rows that it has not seen."""

import numpy as np
import pandas as pd

from ..analyses.evaluation.added_value import added_value
from ..analyses.evaluation.cut_point_tests import COLUMNS, cut_point_tests
from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import Validation, auc, metrics
from ..choices import Ties
from ..data.outcome import Outcome
from ..model.fit import Fit
from .alignment import Aligned
from .benefit import held_out_benefit


def about_horizon(fit: Fit, outcome: Outcome) -> list[str]:
    """A model of the first year is not tested by the deaths of the fifth."""
    (horizon,) = fit.data_keys.get("horizon", ["inf"])
    if outcome.time.max() <= float(horizon):
        return []
    return [
        f"Warning: the model was fitted on follow-up to {horizon}, and these rows are followed to "
        f"{outcome.time.max():g}. To test what it claims, censor them there too: data.horizon={horizon}."
    ]


def validated(fit: Fit, aligned: Aligned, outcome: Outcome, ties: Ties, times: np.ndarray) -> Validation:
    X = aligned.X
    if aligned.card_only:
        scores = [fit.scores(X, "card")]
        result = Validation(pd.DataFrame(columns=COLUMNS), metrics(fit, scores, outcome, ties))
        result.auc = auc(scores, outcome, times)
        return result
    rows = fit.inputs.read(X)
    scores = fit.all_scores(X)
    tests = pd.concat([cut_point_tests(fit, rows, outcome, ties), aligned.cut_points], axis=1)
    result = Validation(tests, metrics(fit, scores, outcome, ties))
    result.auc = auc(scores, outcome, times)
    result.added_value = added_value(fit, rows, scores, outcome, ties)
    if names := [fit.inputs.features[j] for j in fit.points.cuts.features]:
        means = [Grouping.by_feature(fit, name, X, outcome).restricted_means(times) for name in names]
        result.restricted_means = pd.concat(means, ignore_index=True)
    if fit.benefit is not None:
        benefit = held_out_benefit(fit, X, rows, outcome, ties, times)
        result.treatment_effect = benefit.overall
        result.benefit = benefit.markers
        result.absolute_benefit = benefit.absolute
    return result
