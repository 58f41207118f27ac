"""The whole procedure, judged on rows that it never saw."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import defaults
from ..analyses.evaluation import held_out
from ..analyses.evaluation.splits import make_splits
from ..choices import Scheme
from ..core.workers import Workers
from ..data.checks.suspicions import suspicions
from ..data.encoding import Encoding
from ..data.outcome import Outcome
from ..errors import FitWarning
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome, subset
from ..torch.training.devices import cpu_by_default
from .binacox import Binacox, fit_of
from .cautions import warn
from .rules import check_settings
from .tasks import run_tasks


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
        n_splits: the number of splits or folds.
        test_size: the share of the rows, or of the clusters, that a random split holds out.
        random_state: the seed of the splits.
        check_input: as for ``Binacox.fit``; the first training set is checked.
        dask: the address of a Dask scheduler to run the splits on.

    Returns:
        A row for each ``split`` and ``model`` (``"risk"``, ``"points"`` and, last, ``"card"``), with ``harrell_c``,
        ``uno_c``, ``integrated_brier``, the number of ``cut_points`` and ``calibration_slope``. Splits overlap, so
        their spread is no standard error.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=200, p=3)
        >>> means = evaluate(Binacox(n_resamples=0), X, y, n_splits=2).groupby("model").mean()
    """
    check_settings(scheme=scheme, n_splits=n_splits, test_size=test_size, random_state=random_state)
    outcome = check_outcome(X, y)
    splits = make_splits(outcome.event, scheme, n_splits, test_size, random_state, outcome.cluster)
    if check_input:
        first = _rows(X, splits[0][0])
        encoding = Encoding.learn(first, [])
        warn(suspicions(encoding.apply(first, []), encoding, subset(outcome, splits[0][0])), UserWarning)
    study = _Study(clone(estimator).set_params(progress=False), X, outcome)
    tables = {}
    with Workers(progress=estimator.progress).bar("Evaluating", n_splits) as bar:
        for number, table in run_tasks(_Study.tested, study, dict(enumerate(splits)), dask):
            table.insert(0, "split", number)
            tables[number] = table
            bar.update()
    whole = pd.concat(tables[number] for number in sorted(tables))
    return whole.sort_values("model", key=lambda names: names == "card", kind="stable", ignore_index=True)


class _Study(NamedTuple):
    estimator: Binacox
    X: Table
    outcome: Outcome

    def tested(self, split: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
        train, test = split
        model = clone(self.estimator)
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # of fits that are only a means
            fit = fit_of(model.fit(_rows(self.X, train), subset(self.outcome, train), check_input=False))
        # A category too rare to reach the training rows counts as missing.
        scores = fit.all_scores(fit.inputs.encoding.without_unseen(_rows(self.X, test)))
        table = held_out.metrics(fit, scores, subset(self.outcome, test), model.ties).drop(columns=held_out.INTERVALS)
        table.insert(4, "cut_points", fit.summary.cut_points)
        return table


def _rows(X: Any, rows: np.ndarray) -> Any:
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    return np.asarray(X)[rows] if isinstance(X, Sequence) else X[rows]
