"""A table with a row for each sample and feature, as Olink and laboratories export it, turned to one row a sample.

A row for each visit has the same shape, and later visits must not become features. So it takes names that say which
it is, or data.measure.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..formats.frames import from_frame
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..measurements import holds_numbers
from ..names import words
from ..wording import argument, counted
from .dates import holds_dates
from .identifiers import read_ids
from .measures import choose_measure, is_value

_FEATURE = re.compile(
    r"(assay|analyte|(hugo_|gene_)?symbol|gene|protein|metabolite|feature|variable|(bio)?marker|(lab_|lb)?test|target"
    r"|param(eter)?|probe)_?(name|id|code|cd)?"
)
_OCCASION = re.compile(r"visit|time|date|day|week|month|year|cycle|event|replicate|tissue|sample|plate|batch|unit")
_MOST_COLUMNS = 50  # Olink's widest long export has about 30


@dataclass(frozen=True, eq=False)
class _Layout:
    feature: str  # the column that names the features
    keys: np.ndarray  # each row's feature, as a number: two assays may have one name
    values: list[str]  # the columns that may hold their values
    is_sure: bool


def as_wide(table: Table, column: str, settings: DataKeys, notes: list[str]) -> Table | None:
    """A row for each sample in `column`, or None if the table is not long. A repeated value makes a further row."""
    samples = read_ids(table, column)
    layout = _layout(table, samples)
    if layout is None or not (layout.is_sure or settings.measure):
        return None
    likely = [] if settings.measure else list(filter(is_value, layout.values))
    value = choose_measure(likely or layout.values, table.source, settings.measure, notes)
    cells = pd.DataFrame({"sample": samples, "key": layout.keys, "name": table.text(layout.feature).to_numpy()})
    cells = cells.assign(value=table.written(value), repeat=cells.groupby(["sample", "key"]).cumcount())
    cells = cells[cells["name"] != ""]
    wide = cells.pivot(index=["sample", "repeat"], columns="key", values="value").droplevel("repeat")
    wide.columns = cells.groupby("key")["name"].first()
    notes.append(
        f"{table.source} has a row for each {column!r} and {layout.feature!r}: {counted(wide.shape[1], 'feature')}."
    )
    if 2 * (first := cells["repeat"] == 0).sum() < cells["sample"][first].nunique() * wide.shape[1]:
        notes.append(
            f"Warning: most pairs of a sample and a feature have no row in {table.source}, and were read as missing. "
            "If no row means 0, as in a list of mutations, add those rows."
        )
    made = from_frame(wide.rename_axis(column).reset_index(allow_duplicates=True), table.source)
    return replace(made, decimals=table.decimals, missing=table.missing, undetected=table.undetected)


def long_cure(table: Table, column: str) -> str:
    """A sentence for a table with repeated samples, if its shape is that of a long one."""
    if (layout := _layout(table, read_ids(table, column))) is None:
        return ""
    return f"If {layout.feature!r} names what each row measures, set {argument('measure', layout.values[:1])}. "


def joined_cure(table: Table, ids: Sequence[str], settings: DataKeys) -> str | None:
    """Advice for a long table with the outcome joined to it, whose first rows would keep a single feature."""
    layout = _layout(table, ids)
    if layout is None or not layout.is_sure or settings.features_path is not None:
        return None
    return (
        f"{table.source} has a row for each patient and {layout.feature!r}. To make each a feature, add "
        f"{argument('features_path', [str(settings.path)])}."
    )


def _layout(table: Table, samples: Sequence[str]) -> _Layout | None:
    if len(set(samples)) > 0.9 * len(table) or len(table.names) > _MOST_COLUMNS:
        return None
    owners = pd.factorize(np.array(samples, dtype=object))[0]
    texts = {name: table.text(name) for name in table.names}
    codes = {name: pd.factorize(text, sort=True)[0] for name, text in texts.items()}
    varying = [name for name in table.names if not _follows(codes[name], owners) and not holds_dates(texts[name])]
    numeric = [name for name in varying if holds_numbers(texts[name].drop_duplicates()[:1000])]
    others = [name for name in varying if name not in numeric and not _OCCASION.search(words(name))]
    # A name serves better than a code. Under any other name, numbers are measurements: the level of "marker".
    coded = [name for name in varying if words(name).endswith(("id", "code", "cd"))]
    named = sorted((name for name in others + coded if _FEATURE.fullmatch(words(name))), key=coded.__contains__)

    def are_unique(keys: np.ndarray) -> bool:
        return pd.Series(owners * len(table) + keys).duplicated().mean() < 0.1  # but for controls and reruns

    feature = next(iter(named or [name for name in others if are_unique(codes[name])]), None)
    if feature is None or 2 * codes[feature].max() > len(table):
        return None
    keys = codes[feature]
    # Olink has IL6 on several panels, each with a code of its own.
    finer = [codes[name] for name in coded if _follows(keys, codes[name]) and codes[name].max() <= 2 * keys.max()]
    keys = max([keys, *finer], key=np.max)
    values = [name for name in numeric or others if not _follows(codes[name], keys)]
    values = [name for name in values if is_value(name) or not _OCCASION.search(words(name))]
    signs = [bool(named), any(map(is_value, values)), are_unique(keys)]
    return _Layout(feature, keys, sorted(values, key=is_value, reverse=True), sum(signs) >= 2) if values else None


def _follows(codes: np.ndarray, groups: np.ndarray) -> bool:
    """Whether the rows of each group have one code."""
    return bool((pd.Series(codes).groupby(groups).transform("first") == codes).all())
