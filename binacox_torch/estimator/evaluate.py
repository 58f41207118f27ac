"""The whole procedure, judged on rows that it never saw."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import defaults
from ..data.outcome import Outcome
from ..selection.workers import Workers
from . import held_out
from .binacox import Binacox
from .checks import check_settings
from .dataset import check_outcome
from .splits import make_splits


def evaluate(
    estimator: Binacox,
    X: Any,
    y: Any,
    *,
    scheme: str = "splits",
    n_splits: int = defaults.N_SPLITS,
    test_size: float = defaults.TEST_SIZE,
    random_state: int = defaults.SEED,
) -> pd.DataFrame:
    """Fit a copy of the estimator on each training set, bins, screening and strength included, and test it on the rest.

    Args:
        X, y: ``(n, p)`` features and the outcome, as for :class:`Binacox`.
        scheme: ``"splits"`` for repeated random splits with ``test_size`` held out, or ``"folds"`` for ``n_splits``
            outer folds. Both are stratified on the event.

    Returns:
        A row for each ``split`` and ``model`` (``"risk"`` and ``"points"``), with ``harrell_c``, ``uno_c``,
        ``integrated_brier`` and the number of ``cut_points``. Splits overlap, so their spread is no standard error.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=200, p=3)
        >>> means = evaluate(Binacox(n_resamples=0), X, y, n_splits=2).groupby("model").mean()
    """
    check_settings(scheme=scheme, n_splits=n_splits, test_size=test_size, random_state=random_state)
    outcome = check_outcome(X, y)
    tables = []
    splits = make_splits(outcome.event, scheme, n_splits, test_size, random_state)
    with Workers(progress=estimator.progress).bar("Evaluating", n_splits) as bar:
        for number, (train, test) in enumerate(splits):
            fitted = clone(estimator).set_params(progress=False).fit(_rows(X, train), _subset(outcome, train))._fitted
            # A category too rare to reach the training rows counts as missing.
            table = held_out.metrics(fitted, fitted.inputs.read(_rows(X, test), "missing"), _subset(outcome, test))
            table.insert(0, "split", number)
            tables.append(table.assign(cut_points=fitted.state["summary"]["cut_points"]))
            bar.update()
    return pd.concat(tables, ignore_index=True)


def _rows(X: Any, rows: np.ndarray) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else np.asarray(X)[rows] if isinstance(X, list) else X[rows]


def _subset(outcome: Outcome, rows: np.ndarray) -> Outcome:
    return replace(outcome, **{name: column[rows] for name, column in vars(outcome).items() if column is not None})
