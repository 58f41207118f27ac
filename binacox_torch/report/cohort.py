"""Who was studied: the flow of rows, and a table of their outcomes and features."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.evaluation.curves import Incidence, median_follow_up
from ..data.outcome import as_outcome
from ..model.fit import Fit
from .names import Names, number

_MOST_COLUMNS = 30  # of a wider table, only those that a small model uses are described
_MOST_LEVELS = 5  # numbers with no more values are counted, like categories


def described_columns(fit: Fit) -> list[str]:
    inputs = fit.inputs
    encoding = inputs.encoding
    if len(encoding.columns) <= _MOST_COLUMNS:
        return encoding.columns
    covariates = [encoding.sources[column] for column in inputs.covariate_columns]
    cut = [inputs.sources[feature] for feature in fit.points.cuts.features]
    return list(dict.fromkeys([*covariates, *cut, *(fit.card.encoding.columns if fit.card else [])]))


def characteristics(
    parts: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]], columns: list[str], names: Names
) -> pd.DataFrame:
    """For each named part of the cohort, a column of summaries and one of missing counts. Counts ignore weights."""
    counted_values = {
        name: _levels(pd.concat([X[name] for X, _ in parts.values()]), names.encoding.levels.get(name, []))
        for name in columns
    }
    table = {}
    for title, (X, y) in parts.items():
        lines = [(label, text, "") for label, text in _outcome_lines(y, names)]
        for name, levels in counted_values.items():
            lines += _column_lines(names.column(name), X[name], levels)
        table["characteristic"], table[title], table[f"{title}, missing"] = zip(*lines, strict=True)
    return pd.DataFrame(table)


def _outcome_lines(y: pd.DataFrame, names: Names) -> list[tuple[str, str]]:
    outcome = as_outcome(y)
    lines = [("rows", f"{len(y):,}")]
    if outcome.cluster is not None:
        lines.append(("clusters", f"{len(np.unique(outcome.cluster)):,}"))
    lines.append(("events", _count(outcome.event)))
    if outcome.competing is not None:
        lines.append(("competing events", _count(outcome.competing)))
    lines.append((names.with_unit("median follow-up (reverse Kaplan-Meier)"), names.time(median_follow_up(outcome))))
    lines.append((names.with_unit("median time to the event"), names.time(Incidence(outcome).median)))
    return lines


def _levels(column: pd.Series, order: list[str]) -> list[str | float] | None:
    """A category's are in the model's ``order``."""
    if column.dtype.kind not in "fiu":
        levels = column.astype("category").cat.remove_unused_categories().cat.categories
        return sorted(levels, key=lambda level: order.index(level) if level in order else len(order))
    values = sorted(column.dropna().unique())
    return values if 0 < len(values) <= _MOST_LEVELS else None


def _column_lines(name: str, column: pd.Series, levels: list[str | float] | None) -> list[tuple[str, str, str]]:
    known = column.dropna()
    missing = f"{len(column) - len(known):,}"
    if levels is None:
        method: Any = "linear" if np.isfinite(known).all() else "lower"  # nothing lies between -inf and a number
        shares = [0.5, 0.25, 0.75]
        quartiles = [number(value, 4) for value in np.quantile(known, shares, method=method)] if len(known) else "---"
        return [(f"{name}, median (quartiles)", "{} ({} to {})".format(*quartiles), missing)]
    labels = [f"{name}: {level if isinstance(level, str) else number(level)}" for level in levels]
    counts = [_count((known == level).to_numpy()) for level in levels]
    return list(zip(labels, counts, [missing, *[""] * len(levels)], strict=False))


def _count(mask: np.ndarray) -> str:
    return f"{mask.sum():,} ({mask.sum() / max(len(mask), 1):.0%})"
