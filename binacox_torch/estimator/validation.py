"""A fitted model on rows that it has not seen."""

import numpy as np
import pandas as pd

from .. import defaults
from ..analyses.cohorts.performance import pooled_metrics
from ..analyses.cohorts.ratios import compared
from ..analyses.effects.periods import period_table
from ..analyses.evaluation.added_value import added_value
from ..analyses.evaluation.agreement import case_mix
from ..analyses.evaluation.cut_point_tests import COLUMNS, cut_point_tests, verdicts
from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import Validation, auc, metrics
from ..choices import Ties
from ..data.outcome import Outcome
from ..method.cuts.groups import Groups
from ..method.inference.hazards import proportional_hazards_tests
from ..method.inference.regression import sample_of
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.outcome import Times, subset
from ..model.scores import Scores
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
    outcome = outcome.in_cohorts(aligned.cohorts)
    if aligned.card_only:
        scores = [fit.scores(X, "card")]
        result = Validation(pd.DataFrame(columns=COLUMNS), metrics(scores, outcome, ties))
        return _with_performance(result, scores, outcome, ties, times)
    rows = fit.inputs.read(X)
    scores = fit.all_scores(X)
    groups = Groups(fit.inputs, rows, fit.points.cuts, sample_of(outcome, ties))
    tests = cut_point_tests(fit, groups, outcome)
    claimed = np.log(fit.findings.cut_points["hazard_ratio"].to_numpy(float))
    by_cohort, pooled = compared(groups, tests, claimed, outcome, ties) if _has_several(outcome) else (None, None)
    periods = held_out_periods(fit, groups, outcome, ties, times)
    tests = pd.concat([tests, aligned.cut_points, verdicts(fit, tests, periods), pooled], axis=1)
    result = _with_performance(Validation(tests, metrics(scores, outcome, ties)), scores, outcome, ties, times)
    result.cohort_table = by_cohort
    result.period_table = periods
    result.proportional_hazards = proportional_hazards_tests(groups, outcome) if outcome.event.any() else None
    result.case_mix = _case_mix(fit, X)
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


def held_out_periods(
    fit: Fit, groups: Groups, outcome: Outcome, ties: Ties, times: Times = None
) -> pd.DataFrame | None:
    """In the fit's periods, as far as these rows' events reach."""
    if not groups.sample.n_events:
        return None
    fitted = fit.findings.periods
    return period_table(
        groups, outcome, ties, defaults.PERIODS if fitted is None else fitted["start"].to_numpy(float), times
    )


def _has_several(outcome: Outcome) -> bool:
    return len(outcome.rows_by_cohort()) > 1


def _with_performance(
    result: Validation, scores: list[Scores], outcome: Outcome, ties: Ties, times: np.ndarray
) -> Validation:
    result.auc = auc(scores, outcome, times)
    if _has_several(outcome):
        tables = [
            labelled(
                metrics([own.of_cohort(name, rows) for own in scores], subset(outcome, rows), ties), name, outcome, rows
            )
            for name, rows in outcome.rows_by_cohort().items()
        ]
        result.cohort_metrics = pd.concat(tables, ignore_index=True)
        result.pooled_metrics = pooled_metrics(result.cohort_metrics)
    return result


def labelled(table: pd.DataFrame, cohort: str, outcome: Outcome, rows: np.ndarray) -> pd.DataFrame:
    """A table of one cohort, with its name and size first."""
    about = {"cohort": cohort, "n": len(rows), "events": int(outcome.event[rows].sum())}
    return pd.concat([pd.DataFrame(about, table.index), table], axis=1)


def _case_mix(fit: Fit, X: Table) -> pd.DataFrame | None:
    """In the columns of the reported model."""
    inputs = fit.inputs
    columns = [inputs.sources[j] for j in fit.points.cuts.features]
    columns += [inputs.encoding.sources[k] for k in inputs.covariate_columns]
    if not columns:
        return None
    encoding = inputs.encoding.only(dict.fromkeys(columns))
    values = encoding.apply(X if isinstance(X, pd.DataFrame) else inputs.encoding.select(X), [])
    return case_mix(fit.trained_distributions(encoding.names), values, encoding.names)
