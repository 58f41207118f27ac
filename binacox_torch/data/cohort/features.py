"""Choosing the feature columns of one or two tables, and giving each its type."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from ...errors import InputError
from ..cells import ND, as_categories
from ..checks import verdicts
from ..checks.echoes import echoes
from ..checks.evidence import DATE, IDENTIFIER, Evidence, Suspicion
from ..checks.naming import by_name
from ..encoding import MAX_LEVELS, AbsentColumns
from ..formats.settings import DataKeys
from ..formats.table import STRAY_CURE, Table
from ..measurements import about_nd, as_bands, holds_numbers
from ..wording import counted, listed, row_name, suggestion
from .counts import note_raw_counts, summary_rows
from .dates import holds_dates
from .shared import shared_names
from .times import days_since_start

_TYPO_CURE = (
    " If the column holds categories, add it to data.categorical=[...]; to leave it out, to data.exclude=[...]."
    + STRAY_CURE
)
_WIDE = 200  # more columns than a clinical table has, so most are genes
_MOST_ECHOED = 20_000  # rows in which each pair of columns is compared: enough for a flag of 1 in 1,000


@dataclass(frozen=True)
class Features:
    X: pd.DataFrame
    covariates: list[str]
    named: set[str]  # the columns that the user asked for by name
    empty: list[str]  # left out for having no value


def read_features(
    tables: Sequence[Table], taken: Collection[str], y: pd.DataFrame, settings: DataKeys, notes: list[str]
) -> Features:
    """The features and covariates. `tables` have the same rows, and the first holds the default features."""
    covariates = _expand(tables, settings.covariates, "covariates")
    excluded = _expand(tables, settings.exclude, "exclude")
    categorical = _expand(tables, settings.categorical, "categorical")
    if settings.features is None:
        chosen = {name: False for name in tables[0].names if name not in tables[0].annotations}
    else:
        chosen = _expand(tables, settings.features, "features")
    named = {name for group in (chosen, covariates) for name, literal in group.items() if literal}
    if clash := [name for name in named if name in taken]:
        raise InputError(
            "A column that is in use as the outcome, identifier, cluster, strata, weights or entry cannot also be a "
            f"feature or covariate. Remove {listed(sorted(clash))} from data.features and data.covariates."
        )
    if totals := [name for name in summary_rows(list(chosen)) if name not in named]:
        notes.append(f"Left out the counts of reads that belong to no gene: {listed(totals)}.")
    names = [name for name in chosen if name not in excluded and name not in totals and name not in taken]
    if settings.shared_with:
        names = shared_names(names, list(covariates), settings, notes)
    names += covariates
    names = [name for name in dict.fromkeys(names) if name not in taken]

    if len(tables) > 1 and (both := [name for name in names if all(name in table.positions for table in tables)]):
        notes.append(f"Warning: both files have {listed(both)}. The values of {tables[0].source} were used.")

    wide = len(names) > _WIDE
    doubts = {name: doubt for name in names if (doubt := by_name(name, wide))}
    unread = {name for name, doubt in doubts.items() if doubt.evidence.sure and name not in named}
    blocks = [_typed(table, own, categorical, named, unread, doubts, notes) for table, own in _by_table(tables, names)]
    X = _side_by_side(blocks, tables)
    seen = verdicts.by_values(X, y)
    doubts = verdicts.weighed([*doubts.values(), *seen.suspicions], X, wide)
    doubts = verdicts.weighed([*_echoes(tables[-1], X, y, doubts, settings), *doubts.values()], X, wide)
    left_out = {name for name, doubt in doubts.items() if doubt.evidence.sure and name not in named}
    empty = set(X.columns[X.isna().to_numpy().all(axis=0)]) - left_out - named
    first_reason = len(notes)
    if empty:
        notes.append(f"Left out {counted(len(empty), 'empty column')}: {listed(n for n in names if n in empty)}.")
    verdicts.note_suspicions((doubts[name] for name in names if name in doubts and name not in empty), named, notes)
    kept = [name for name in names if name not in empty and name not in left_out]
    for table, own in _by_table(tables, kept):
        _note_repeated_names(table, own, notes)
        _note_undetected(table, X[own], notes)
    X = X if kept == list(X.columns) else X[kept]
    verdicts.note_values(seen, X, y, notes)
    if not settings.normalise:
        numeric = set(X.columns[_is_numeric(X)])
        note_raw_counts(tables[0], [name for name in kept if name in numeric], notes)
    if all(name in covariates for name in kept):
        why = notes[first_reason:]
        raise InputError(
            f"No feature is left in {tables[0].source}. Name some with data.features=[...], or a file of them with "
            f"data.features_path=. {' '.join(why)}".strip()
        )
    return Features(X, [name for name in kept if name in covariates], named, sorted(empty))


def present(tables: Sequence[Table], columns: Sequence[str], may_lack: bool) -> dict[str, str]:
    """The tables' name for each of a model's `columns`. Even if they `may_lack` some, they must have one."""
    located = {column: locate(tables, column) for column in columns}
    uses = Counter(located.values())
    found = {column: name for column, name in located.items() if name and (uses[name] == 1 or name == column)}
    if len(found) < len(located) and not (may_lack and found):
        source = " and ".join(table.source for table in tables)
        raise AbsentColumns.of(source, columns, found, [name for table in tables for name in table.names])
    return found


def read_known(
    tables: Sequence[Table], found: dict[str, str], levels: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The `present` columns, under the model's names. Those in `levels` are categories, and the rest numbers."""
    wanted = {name: column for column, name in found.items()}
    blocks = []
    for table, own in _by_table(tables, list(wanted)):
        _note_repeated_names(table, own, notes)
        numeric = [name for name in own if wanted[name] not in levels]
        values, others = table.matrix(numeric)
        for name in others:
            values[:, numeric.index(name)] = table.measurements(name, notes)
        text = {name: table.labels(name) for name in own if wanted[name] in levels}
        categories = {name: pd.Categorical(column.where(column != "")) for name, column in text.items()}
        blocks.append(_frame(table, numeric, values, categories))
        _note_undetected(table, blocks[-1], notes)
    X = _side_by_side(blocks, tables).rename(columns=wanted)
    return X[list(found)]


def absent_entries(tables: Sequence[Table], settings: DataKeys) -> list[tuple[str, str]]:
    """The names and patterns that choose columns and find none, each after its key."""
    every = [name for table in tables for name in table.names]
    keys = "features", "covariates", "exclude", "categorical"
    entries = [(key, entry) for key in keys for entry in getattr(settings, key) or ()]
    return [(key, entry) for key, entry in entries if locate(tables, entry) is None and not matching(entry, every)]


def counts_named(tables: Sequence[Table], settings: DataKeys) -> list[str]:
    """The columns that data.normalise names; none if it is just true."""
    return [] if settings.normalise == ("True",) else list(_expand(tables, settings.normalise, "normalise"))


def locate(tables: Sequence[Table], name: str) -> str | None:
    if any(name in table.positions for table in tables):
        return name
    return next((found for table in tables if (found := table.lookup(name))), None)


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that fit a pattern with `*`, in any letter case."""
    pattern = pattern.casefold().replace("[", "[[]").replace("?", "[?]")  # both occur in gene names
    return [name for name in names if fnmatchcase(name.casefold(), pattern)]


def _by_table(tables: Sequence[Table], names: Sequence[str]) -> list[tuple[Table, list[str]]]:
    """Each name goes to the first table that has it."""
    groups = defaultdict(list)
    for name in names:
        groups[next(table for table in tables if name in table.positions)].append(name)
    return list(groups.items())


def _side_by_side(blocks: Sequence[pd.DataFrame], tables: Sequence[Table]) -> pd.DataFrame:
    if any(table.is_packed for table in tables):  # one column in float64 would double the whole matrix
        blocks = [_narrowed(block) for block in blocks]
    no_columns = pd.DataFrame(index=range(len(tables[0])))
    return blocks[0] if len(blocks) == 1 else pd.concat([no_columns, *blocks], axis=1)


def _narrowed(X: pd.DataFrame) -> pd.DataFrame:
    wide = X.columns[X.dtypes == np.float64]
    return X.astype(dict.fromkeys(wide, np.float32)) if len(wide) else X


def _expand(tables: Sequence[Table], entries: Sequence[str], key: str) -> dict[str, bool]:
    """The columns that names and `*` patterns stand for, each True if it was named in full."""
    every = [name for table in tables for name in table.names]
    found: dict[str, bool] = {}
    for entry in entries:
        if (name := locate(tables, entry)) is not None:
            found[name] = True
            continue
        matches = matching(entry, every)
        if not matches:
            sources = " or ".join(table.source for table in tables)
            hint = f" Several names go in brackets: 'data.{key}=[a,b]'." if "," in entry else ""
            raise InputError(
                f"There is no column {entry!r} (data.{key}) in {sources}. {suggestion(entry, every)}{hint}"
            )
        found |= {name: found.get(name, False) for name in matches}
    return found


def _typed(
    table: Table,
    names: list[str],
    categorical: Collection[str],
    named: set[str],
    unread: set[str],
    doubts: dict[str, Suspicion],
    notes: list[str],
) -> pd.DataFrame:
    """The columns as numbers or categories. Dates and free text go to `doubts`, and stay NaN.

    The `unread` columns are to be left out, and raise no error. Their plain numbers still show other columns' faults.
    """
    values, others = table.matrix(names)
    unsettled = {*others, *categorical, *table.declared} - unread
    categories = {}
    for j, name in enumerate(names):
        if name in unread:
            values[np.isinf(values[:, j]), j] = np.nan
        if name not in unsettled:
            continue
        text = table.labels(name)
        if name in table.declared:
            levels = table.declared[name]
            column = pd.Categorical(text.where(text.isin(levels.categories)), dtype=levels).remove_unused_categories()
            if not levels.ordered and name not in categorical and (bands := as_bands(text, notes)) is not None:
                column = bands
        elif name not in categorical and holds_dates(text):
            if name in named:
                raise InputError(f"Column {name!r} holds dates. Turn them into a number, such as an age or a year.")
            doubts[name] = Suspicion(name, DATE, Evidence("holds dates", sure=True))
            continue
        elif name not in categorical and (bands := as_bands(text, notes)) is not None:
            column = bands
        elif name not in categorical and holds_numbers(text.map(lambda cell: _with_point(table, cell))):
            values[:, j] = table.measurements(name, notes, _TYPO_CURE)
            continue
        else:
            column = as_categories(text, notes)
        values[:, j] = np.nan
        if name in named and len(column.categories) > MAX_LEVELS:
            raise InputError(
                f"Column {name!r} has {len(column.categories):,} categories, and the limit is {MAX_LEVELS}. "
                "If it is an identifier, leave it out; otherwise group its values."
            )
        if verdicts.too_varied(column):
            evidence = Evidence(f"has {len(column.categories):,} different texts", sure=True)
            doubts[name] = Suspicion(name, IDENTIFIER, evidence)
        if len(column.categories) and (name in named or not verdicts.too_varied(column)):
            categories[name] = column
    return _frame(table, names, values, categories)


def _echoes(
    table: Table, X: pd.DataFrame, y: pd.DataFrame, doubts: dict[str, Suspicion], settings: DataKeys
) -> list[Suspicion]:
    """The columns that only repeat an outcome or a date of the `table` that is surely no feature."""
    sure = [doubt for doubt in doubts.values() if doubt.evidence.sure and doubt.kind != IDENTIFIER]
    rows = np.arange(0, len(table), len(table) // _MOST_ECHOED + 1)
    flags = X[[name for name in table.outer_names if name in X]].iloc[rows]
    table = table.take(rows)
    y = y.iloc[rows]
    return [
        echo
        for doubt in sure
        if doubt.column in table.positions
        for echo in echoes(doubt, table.codes(doubt.column), days_since_start(table, doubt.column, settings), flags, y)
    ]


def _with_point(table: Table, cell: str) -> str:
    """A number whose decimal mark is in doubt is still a number, and must not become a category."""
    rewritten = table.decimals.rewrite(cell)
    return "0" if rewritten is None else rewritten


def _frame(table: Table, names: list[str], values: np.ndarray, categories: dict[str, pd.Categorical]) -> pd.DataFrame:
    if (infinite := values == np.inf).any():
        i, j = np.argwhere(infinite)[0]
        raise InputError(
            f"The value in column {names[j]!r}, {row_name(table.index, i)} is infinite. "
            "Replace it with a finite number above the column's other values. "
            f"data.where={{{names[j]}:'!={table.text(names[j]).iloc[i]}'}} leaves such rows out."
        )
    numbers = pd.DataFrame(values, columns=names, copy=False)
    if not categories:
        return numbers
    return pd.concat([numbers.drop(columns=list(categories), errors="ignore"), pd.DataFrame(categories)], axis=1)


def _is_numeric(X: pd.DataFrame) -> np.ndarray:
    return np.array([dtype.kind == "f" for dtype in X.dtypes], bool)


def _note_undetected(table: Table, X: pd.DataFrame, notes: list[str]) -> None:
    gappy = X.columns[X.isna().any() & _is_numeric(X)][:_WIDE]
    lost = {name: table.text(name)[X[name].isna().to_numpy()].unique() for name in gappy}
    if names := [name for name in gappy if not ND.isdisjoint(map(str.casefold, lost[name]))]:
        notes.append(
            f"{about_nd(names)} If it means not detected, set data.undetected=0, or among PCR cycles a number above "
            "the last. If it means not done, data.missing=ND says so."
        )


def _note_repeated_names(table: Table, names: list[str], notes: list[str]) -> None:
    counts = Counter(table.header)
    if repeated := [name for name in names if counts[name] > 1]:
        notes.append(
            f"Warning: {table.source} repeats {listed(repeated)} among its names. The first keeps the name, "
            "and the others end in .1, .2 and so on."
        )
