"""The whole procedure, judged on rows that it never saw."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import defaults
from ..analyses.cohorts.performance import pooled_metrics
from ..analyses.cohorts.signatures import FEWEST_FEATURES, RandomSignatures
from ..analyses.evaluation import held_out
from ..analyses.evaluation.agreement import CONFIRMED, CONTRADICTED
from ..analyses.evaluation.cut_point_tests import cut_point_tests, verdicts
from ..analyses.evaluation.splits import cohort_splits, make_splits
from ..choices import Scheme
from ..core.workers import Workers
from ..data.checks.suspicions import suspicions
from ..data.encoding import Encoding
from ..data.outcome import Outcome, rows_by_label
from ..errors import FitWarning
from ..method.cuts.groups import Groups
from ..method.inference.regression import sample_of
from ..model.cohorts import split_off_cohorts
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome, subset
from ..torch.training.devices import cpu_by_default
from .alignment import as_fitted, column_weights
from .binacox import Binacox, fit_of
from .cautions import warn
from .rules import check_settings
from .settings import settings_of
from .several_cohorts import about_the_collection
from .tasks import run_tasks
from .validation import held_out_periods


@cpu_by_default()
def evaluate(
    estimator: Binacox,
    X: Table,
    y: Survival,
    *,
    scheme: Scheme = "splits",
    n_splits: int = defaults.N_SPLITS,
    test_size: float = defaults.TEST_SIZE,
    random_state: int = defaults.SEED,
    check_input: bool = True,
    dask: str | None = None,
) -> pd.DataFrame:
    """Fit a copy of the estimator on each training set, bins, screening and strength included, and test it on the rest.

    Args:
        estimator: the settings to judge. It need not be fitted, and is left as it is.
        X: ``(n, p)`` features, as for ``Binacox.fit``.
        y: their outcome, as for ``Binacox.fit``.
        scheme: ``"splits"`` for repeated random splits with ``test_size`` held out, or ``"folds"`` for ``n_splits``
            outer folds. Both are stratified on the event, and keep the rows of a cluster together.
        n_splits: the number of splits or folds. If the estimator has a ``cohort``, each cohort is left out in turn,
            whatever the ``scheme``. Of more than ``n_splits``, the small ones are left out in groups.
        test_size: the share of the rows, or of the clusters, that a random split holds out.
        random_state: the seed of the splits.
        check_input: as for ``Binacox.fit``; the first training set is checked.
        dask: the address of a Dask scheduler to run the splits on.

    Returns:
        A row for each ``split`` and ``model`` (``"risk"``, ``"points"`` and, last, ``"card"``), with ``harrell_c``,
        ``uno_c``, ``integrated_brier``, the number of ``cut_points`` and ``calibration_slope``. Splits overlap, so
        their spread is no standard error.

        With cohorts it also has the ``cohort`` that was left out, the 95% limits of C and the slope, and how many
        cut-points were ``confirmed`` there. Among 100 features or more, ``random_c`` is the median C of random
        signatures of the model's size, and ``beats_random`` the share of them that it beats. Two more tables are
        attributes: ``pooled_metrics``, and ``held_out_cut_points`` with the test of each split's cut-points.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=200, p=3)
        >>> means = evaluate(Binacox(n_resamples=0), X, y, n_splits=2).groupby("model").mean()
    """
    check_settings(scheme=scheme, n_splits=n_splits, test_size=test_size, random_state=random_state)
    outcome = check_outcome(X, y)
    settings = settings_of(estimator)
    columns = X
    if settings.cohort is None:
        splits = make_splits(outcome.event, scheme, n_splits, test_size, random_state, outcome.cluster)
    else:
        columns, cohorts = split_off_cohorts(X, settings.cohort)
        named = cohort_splits(outcome.event, rows_by_label(cohorts), n_splits)
        splits = list(named.values())
    if check_input:
        first = _rows(columns, splits[0][0])
        encoding = Encoding.learn(first, [])
        notes = suspicions(encoding.apply(first, []), encoding, subset(outcome, splits[0][0]))
        warn(notes + about_the_collection(X, outcome, settings), UserWarning)
    study = _Study(clone(estimator).set_params(progress=False), X, outcome)
    results = {}
    with Workers(progress=estimator.progress).bar("Evaluating", len(splits)) as bar:
        for number, result in run_tasks(_Study.tested, study, dict(enumerate(splits)), dask):
            results[number] = result
            bar.update()
    ordered = [results[number] for number in sorted(results)]
    whole = pd.concat([own.metrics for own in ordered], keys=range(len(ordered)), names=["split"]).reset_index(0)
    whole = whole.sort_values("model", key=lambda names: names == "card", kind="stable", ignore_index=True)
    if settings.cohort is None:
        return whole
    whole.insert(1, "cohort", np.array(list(named), object)[whole["split"]])
    table = CohortEvaluation(whole)
    table.pooled_metrics = pooled_metrics(whole)
    tests = pd.concat([own.cut_points for own in ordered], keys=list(named), names=["cohort"])
    table.held_out_cut_points = tests.reset_index(0).reset_index(drop=True)
    return table


class CohortEvaluation(pd.DataFrame):
    """A table with two more as attributes. What is derived from it is a plain DataFrame."""

    _metadata = ["pooled_metrics", "held_out_cut_points"]  # noqa: RUF012 (pandas declares it so)
    pooled_metrics: pd.DataFrame
    held_out_cut_points: pd.DataFrame


class _Judged(NamedTuple):
    metrics: pd.DataFrame
    cut_points: pd.DataFrame | None  # with cohorts


class _Study(NamedTuple):
    estimator: Binacox
    X: Table
    outcome: Outcome

    def tested(self, split: tuple[np.ndarray, np.ndarray]) -> _Judged:
        train, test = split
        model = clone(self.estimator)
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # of fits that are only a means
            fit = fit_of(model.fit(_rows(self.X, train), subset(self.outcome, train), check_input=False))
        # A category too rare to reach the training rows counts as missing.
        X = as_fitted(fit, fit.inputs.encoding.without_unseen(_rows(self.X, test)))
        outcome = subset(self.outcome, test).in_cohorts(fit.cohorts_of(X))
        table = held_out.metrics(fit.all_scores(X), outcome, model.ties)
        table.insert(4, "cut_points", fit.summary.cut_points)
        if fit.cohorts is None:
            return _Judged(table.drop(columns=held_out.DETAILS), None)
        groups = Groups(fit.inputs, fit.inputs.read(X), fit.points.cuts, sample_of(outcome, model.ties))
        tests = cut_point_tests(fit, groups, outcome)
        tests = tests.join(verdicts(fit, tests, held_out_periods(fit, groups, outcome, model.ties)))
        table["n"] = len(test)
        table["events"] = int(outcome.event.sum())
        for verdict in (CONFIRMED, CONTRADICTED):
            table[verdict] = int((tests["verdict"] == verdict).sum())
        if fit.summary.n_features >= FEWEST_FEATURES:
            table[["signature_size", "random_c", "beats_random"]] = self._among_random(fit, table, split)
        return _Judged(table, tests)

    def _among_random(self, fit: Fit, table: pd.DataFrame, split: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The risk score uses all columns, but not alike: its size is the number of equal parts with its spread."""
        spreads = np.array(list(column_weights(fit).values()))
        sizes = {
            "risk": round(spreads.sum() ** 2 / max(spreads @ spreads, 1e-300)),
            "points": len(fit.points.cuts.features),
            "card": len(fit.the_card.encoding.columns),
        }
        outcome = self.outcome.in_cohorts(fit.cohorts_of(self.X))
        values = fit.inputs.encoding.apply(self.X, [], unseen="missing")
        signatures = RandomSignatures(values, outcome, *split, self.estimator.ties)
        rng = np.random.default_rng(self.estimator.random_state)
        rows = []
        for name, own in table[["model", "harrell_c"]].itertuples(index=False):
            random = signatures.c_indexes(sizes[name], rng) if sizes[name] else np.full(1, np.nan)
            rows.append((sizes[name], np.median(random), np.heaviside(own - random, 0.5).mean()))
        return np.array(rows)


def _rows(X: Any, rows: np.ndarray) -> Any:
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    return np.asarray(X)[rows] if isinstance(X, Sequence) else X[rows]
