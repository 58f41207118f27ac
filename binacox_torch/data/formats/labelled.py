"""Value labels, as SPSS, Stata and R's haven give them."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from ..cells import MISSING, UNSTATED, label
from ..names import tidy
from ..wording import listed
from .frames import from_frame
from .table import Table

_NO_ANSWER = MISSING | UNSTATED | {"refused", "don't know", "not done", "not measured", "not recorded", "no answer"}


def with_value_labels(
    frame: pd.DataFrame,
    given: Mapping[str, Mapping[object, str]],
    ordered: Collection[str],
    source: str,
    notes: list[str],
) -> Table:
    """A column with labels for most of its values holds categories. Any other is a measurement."""
    value_labels = {}
    declared = {}
    for column in given:
        labels = {label(code): tidy(text) or label(code) for code, text in given[column].items()}
        codes = [label(code) for code in sorted(frame[column].dropna().unique()) if label(code)]
        unanswered = [code for code in codes if labels.get(code, code).casefold() in _NO_ANSWER]
        stated = [code for code in codes if code not in unanswered]
        if 2 * sum(code in labels for code in stated) > len(stated):
            value_labels[tidy(column)] = labels
            levels = dict.fromkeys(labels.get(code, code) for code in codes)
            declared[tidy(column)] = pd.CategoricalDtype(list(levels), column in ordered)
        elif unanswered:
            frame[column] = frame[column].mask(frame[column].astype(object).map(label).isin(unanswered))
            told = listed(f"{code}: {labels.get(code, code)}" for code in unanswered)
            notes.append(f"In column {column!r}, {told} was read as missing.")
    if value_labels:
        notes.append(f"In {source}, the value labels of {listed(value_labels)} were read as categories.")
    table = from_frame(frame, source)
    return replace(table, value_labels=value_labels, declared=table.declared | declared)
