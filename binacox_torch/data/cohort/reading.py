"""A user's files as a cohort to fit, or as rows to predict."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..checks.numbering import runs_of_one_outcome
from ..counts import Normalisation
from ..encoding import Encoding
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..outcome import as_cohorts, as_strata
from ..wording import counted
from .cohort import Cohort, RowCount
from .collection import Lacking, each_file, stacked
from .counts import learn_normalisation, normalised
from .duplicates import keep_first, merge_rows, note_dropped_values
from .features import absent_entries, counts_named, locate, present, read_features, read_known
from .followup import outcome_columns, outcome_names, read_outcome, read_strata
from .identifiers import is_normal_tissue, one_sample_each, patient_of, wanted_tissue
from .outcomes import OutcomePatterns, first_of
from .patients import are_intervals, are_repeated, as_clusters, fill_from_other_rows, find_repeats, with_ids_filled_down
from .shared import shared_names
from .sources import Sources, identify, open_table
from .times import about_median, censored_at
from .where import matching_rows


def read_cohort(
    *,
    model: Encoding | None = None,
    may_lack: bool = False,
    many: bool = False,
    takes_treatment: bool = False,
    usual_cohort: str | None = None,
    **keys: Any,
) -> Cohort:
    """Read the features and outcome. The keywords are the fields of `DataKeys`, the keys of the `data` group.

    With a saved `model`'s encoding, the features are its columns, under its names and with its normalisation.
    If the files `may_lack` some, X lacks them too. Patterns are refused unless the caller takes `many` outcomes, and
    so is a treatment unless it `takes_treatment`. The column `usual_cohort` serves as data.cohort, if a file has it.
    """
    settings = DataKeys.from_keys(keys)
    if settings.treatment is not None and model is None and not takes_treatment:
        raise InputError(
            "data.treatment asks who benefits, which only binacox fit tests; with holdout= it tests the answer too. "
            f"To adjust for the treatment here, use data.covariates=[{settings.treatment}] instead."
        )
    if model is not None:
        # Whether counts are normalised is the model's choice, so raw ones get no warning.
        own = {"features": model.columns, "categorical": list(model.levels), "normalise": True}
        own |= {"treatment": None, "control": None}  # which is among the model's columns
        keys = keys | own | {"covariates": None, "exclude": None, "shared_with": None}
    files = each_file(keys)
    lacking = Lacking(len(files)) if len(files) > 1 and model is None else None
    parts = {name: _read_one(own, model, may_lack, many, usual_cohort, lacking) for name, own in files.items()}
    cohort = stacked(parts, chooses_columns=model is None and settings.features is None)
    return cohort.complete_cases() if settings.complete_cases else cohort


def _read_one(
    settings: DataKeys,
    model: Encoding | None,
    may_lack: bool,
    many: bool,
    usual_cohort: str | None,
    lacking: Lacking | None,
) -> Cohort:
    notes: list[str] = []
    if settings.path is None and settings.event == "event":
        settings = replace(settings, event="cens")
    table = open_table(settings, [name for names in outcome_names(settings).values() for name in names], notes)
    outcomes = OutcomePatterns(table, settings, notes)
    if outcomes.settings and not many:
        raise InputError("A * names many outcomes, which only binacox screen method=cut takes. Name one in full.")
    columns = outcomes.columns or outcome_columns(table, settings)
    taken = {name for names in [*columns.values(), outcomes.strays] for name in names}
    cohort = _cohort_column(table, settings, usual_cohort)
    taken |= {cohort} if cohort else set()
    treatment = None if settings.treatment is None else table.find(settings.treatment, "treatment")
    if treatment is not None:
        settings = replace(settings, covariates=(*settings.covariates, treatment))
    named = {locate([table], entry) or entry for entry in (*(settings.features or ()), *settings.covariates)}
    outcome = [name for key, names in columns.items() if key != "cluster" for name in names]
    table = with_ids_filled_down(table, outcome, settings, notes)
    files = identify(table, outcome, named | ({cohort} if cohort else set()), settings, notes).in_cohorts(cohort)
    flow = [RowCount("read", len(table))]

    files = _chosen_rows(files, outcome, settings, flow, notes)
    if settings.duplicates == "merge" and not settings.cluster:
        files = _filled(files, columns, notes)
    ys = outcomes.read(files.table, files.ids, notes) if outcomes.settings else {}
    y = first_of(ys) if ys else read_outcome(files.table, columns, files.ids, settings, notes)
    _count(flow, "no outcome", len(y))
    rows = _with_samples(files, y.index.to_numpy(), settings, flow, notes)
    rows, tables = files.joined(rows, settings, notes)
    _count(flow, "no features", len(rows))

    y = y.loc[rows]
    if not settings.cluster:
        files, y = _with_patients(files, y, taken, named, settings, notes)
        tables[-1] = files.table.take(rows)
    patients = [patient_of(text) for text in files.ids[rows]]
    if settings.cluster and settings.keeps_repeats and are_repeated(patients):
        notes.append(f"With data.cluster, the rows that repeat an identifier in {files.id_column!r} all stay.")
    dependent = y.assign(cluster=as_clusters(patients, tables[-1])) if are_repeated(patients) else y
    if model is not None:
        model = model.only(present(tables, model.columns, may_lack))
        settings = replace(settings, features=tuple(model.columns), categorical=tuple(model.levels))
    if lacking is not None:
        settings = lacking.without(absent_entries(tables, settings), settings)
    features = read_features(tables, taken | files.id_columns, dependent, settings, notes)
    X = features.X
    keep = np.ones(len(rows), dtype=bool)
    if settings.duplicates == "first":
        keep = keep_first(patients, notes)
        note_dropped_values(files.table, files.ids, rows[keep], [*X.columns, *features.empty], settings, notes)
    elif not settings.keeps_repeats and not are_intervals(patients, y):
        keep, varying = merge_rows(tables[-1], patients, features, y, settings, notes)
        X = X.drop(columns=varying) if varying else X
    _count(flow, "further rows of a patient", int(keep.sum()))

    # The horizon comes last, since the guards compare columns with the whole follow-up.
    if settings.horizon is not None and "entry" in y:
        is_late = keep & (y["entry"].to_numpy() >= float(settings.horizon))
        if is_late.any():
            notes.append(f"Left out {counted(is_late.sum(), 'row')} whose entry is not before data.horizon.")
        keep &= ~is_late
        _count(flow, "entered after the horizon", int(keep.sum()))
    X = X if keep.all() else X[keep]
    tables = [own.take(np.flatnonzero(keep)) for own in tables]
    if model is not None:
        X = model.select(normalised(X, tables[0], model.normalisation, notes) if model.normalisation else X)
    elif settings.normalise:
        unused = taken | files.id_columns
        if settings.shared_with:  # the other cohort must have the genes that tell a sample's depth, too
            unused |= set(tables[0].names).difference(shared_names(tables[0].names, [], settings, []))
        counts = learn_normalisation(tables[0], counts_named(tables, settings), unused, notes)
        X = normalised(X, tables[0], counts, notes)
    y = y[keep] if settings.horizon is None else censored_at(float(settings.horizon), y[keep], [] if ys else notes)
    if ys and settings.horizon is not None:
        notes.append(f"data.horizon censored each outcome at {float(settings.horizon):g}.")
    ys = {name: _beside(y, own, settings) for name, own in ys.items()}
    X.index = y.index = files.index(rows[keep])
    ys = {name: own.set_axis(X.index) for name, own in ys.items()}
    events = counted(len(ys), "outcome") if ys else f"{counted(y['event'].sum(), 'event')} ({about_median(y)})"
    width = counted(X.shape[1] - len(features.covariates), "feature" if model is None else "column")
    notes.append(f"Read {counted(len(X), 'row')} with {events} and {width} from {files.source}.")
    X = _with_cohorts(X, tables[-1], cohort, notes)
    return Cohort(X, y, features.covariates, notes, files.source, flow, ys, treatment, cohort)


def _cohort_column(table: Table, settings: DataKeys, usual: str | None) -> str | None:
    if settings.cohort is not None:
        return table.find(settings.cohort, "cohort")
    return usual and table.lookup(usual)


def _with_cohorts(X: pd.DataFrame, table: Table, column: str | None, notes: list[str]) -> pd.DataFrame:
    """`table` has the rows of X."""
    return X if column is None else X.assign(**{column: as_cohorts(read_strata(table, column, notes))})


def _beside(y: pd.DataFrame, own: pd.DataFrame, settings: DataKeys) -> pd.DataFrame:
    """One of many outcomes in the rows of `y`, with its clusters and the horizon."""
    if settings.horizon is not None:
        horizon = float(settings.horizon)
        own = own[own["entry"] < horizon] if "entry" in own else own
        own = censored_at(horizon, own, []) if (own["event"] & (own["time"] <= horizon)).any() else own[:0]
    return own.reindex(y.index).assign(**y[y.columns.intersection(["cluster"])])


def read_rows(
    *,
    columns: Sequence[str],
    levels: Collection[str],
    normalisation: Normalisation | None = None,
    may_lack: bool = False,
    usual_cohort: str | None = None,
    **keys: Any,
) -> Cohort:
    """Read a model's `columns`, of which those in `levels` are categories. No outcome is needed or read."""
    read = partial(_rows_of_one, columns, levels, normalisation, may_lack, usual_cohort)
    return stacked({name: read(settings) for name, settings in each_file(keys).items()})


def _rows_of_one(
    columns: Sequence[str],
    levels: Collection[str],
    normalisation: Normalisation | None,
    may_lack: bool,
    usual_cohort: str | None,
    settings: DataKeys,
) -> Cohort:
    notes: list[str] = []
    table = open_table(settings, [*columns, *filter(None, [settings.strata])], notes)
    table = with_ids_filled_down(table, [], settings, notes)
    cohort = _cohort_column(table, settings, usual_cohort)
    files = identify(table, [], {*columns, *filter(None, [cohort])}, settings, notes).in_cohorts(cohort)
    flow = [RowCount("read", len(table))]
    files = _chosen_rows(files, [], settings, flow, notes)
    rows = np.arange(len(files.table))
    if files.matrix is not None or settings.sample_types:
        rows = _with_samples(files, rows, settings, flow, notes)
    elif normal := sum(map(is_normal_tissue, files.ids)):
        notes.append(
            f"Warning: {counted(normal, 'sample')} of normal or control tissue stayed among the rows. "
            "data.sample_types=1 keeps the primary tumours only."
        )
    rows, tables = files.joined(rows, settings, notes)
    _count(flow, "no features", len(rows))
    X = read_known(tables, present(tables, columns, may_lack), levels, notes)
    X = normalised(X, tables[0], normalisation, notes) if normalisation else X
    y = pd.DataFrame(index=X.index)
    if settings.strata is not None:
        y["strata"] = as_strata(read_strata(tables[-1], table.find(settings.strata, "strata"), notes))
    X.index = y.index = files.index(rows)
    notes.append(f"Read {counted(len(X), 'row')} from {files.source}.")
    X = _with_cohorts(X, tables[-1], cohort, notes)
    return Cohort(X, y, [], notes, files.source, flow, cohort_column=cohort, table=tables[-1])


def _count(flow: list[RowCount], step: str, left: int) -> None:
    """Record a step after which `left` rows remain, if it removed any."""
    if removed := flow[0].rows - sum(count.rows for count in flow[1:]) - left:
        flow.append(RowCount(step, removed))


def _chosen_rows(
    files: Sources, outcome: Sequence[str], settings: DataKeys, flow: list[RowCount], notes: list[str]
) -> Sources:
    if not settings.where:
        return files
    rows = matching_rows(files.table, settings, notes)
    _count(flow, "not chosen by data.where", len(rows))
    # REDCap's baseline rows have the measurements, and a later event has the outcome.
    if outcome and are_repeated(files.ids) and all((files.table.take(rows).text(name) == "").all() for name in outcome):
        filled, _ = fill_from_other_rows(files.table, files.ids, outcome, only=outcome)
        files = replace(files, table=filled)
        notes.append("The chosen rows have no outcome, so each takes that of its patient's other rows.")
    return files.take(rows)


def _filled(files: Sources, columns: dict[str, list[str]], notes: list[str]) -> Sources:
    """A patient's rows with one another's values, unless they are (start, stop] rows, each with values of its own."""
    if "entry" in columns:
        starts = pd.DataFrame({"id": files.ids, "entry": files.table.labels(columns["entry"][0]).to_numpy()})
        if starts[(starts != "").all(axis=1)].drop_duplicates()["id"].duplicated().any():
            return files
    table, count = fill_from_other_rows(files.table, files.ids, [name for names in columns.values() for name in names])
    if count:
        notes.append(f"Filled {counted(count, 'empty cell')} from other rows of the same patient.")
    return replace(files, table=table)


def _with_samples(
    files: Sources, rows: np.ndarray, settings: DataKeys, flow: list[RowCount], notes: list[str]
) -> np.ndarray:
    """Those of `rows` that are a patient's chosen sample."""
    ids = files.ids[rows].tolist()
    keep = one_sample_each(ids, files.table.source, settings, notes)
    _count(flow, "normal or other tissue", int(wanted_tissue(ids, settings).sum()))
    _count(flow, "further samples of a patient", int(keep.sum()))
    return rows[keep]


def _with_patients(
    files: Sources, y: pd.DataFrame, taken: set[str], named: set[str], settings: DataKeys, notes: list[str]
) -> tuple[Sources, pd.DataFrame]:
    """Find a patient's rows. Their column becomes the identifier if they are to merge, and the cluster if they stay."""
    rows = y.index.to_numpy()
    table = files.table.take(rows)
    patients = [patient_of(text) for text in files.ids[rows]]
    time, event = (y[name].to_numpy() for name in ("time", "event"))
    if not are_repeated(patients) and (repeats := find_repeats(table, y, taken | files.id_columns)):
        is_label = not repeats.measured and repeats.column not in named
        seen = f"Warning: {repeats.column!r} {repeats.evidence}, so it marks repeated patients."
        if is_label and files.lacks_identifier and files.matrix is None:
            notes.append(f"{seen} It was used as data.id; if it is a measurement, name it in data.features.")
            files = files.identified_by(repeats.column)
            if settings.duplicates == "merge" and "entry" not in y:
                files = _filled(files, {}, notes)
            patients = list(files.ids[rows])
        else:
            cure = f"data.id={repeats.column} merges them" if is_label else "Better, keep one row a patient"
            notes.append(f"{seen} Their rows count as one cluster, not as independent. {cure}.")
            files = replace(files, spare_ids=(*files.spare_ids, repeats.column)) if is_label else files
            return files, y.assign(cluster=as_clusters(repeats.labels, table))
    elif (files.lacks_identifier or "" in patients) and (runs := runs_of_one_outcome(time, event)) is not None:
        notes.append(
            f"Warning: the {len(y):,} rows come in {runs[-1]:,} runs that each share one outcome, as a patient's "
            "visits do. Each run counts as one cluster. Better, name the column of patients with data.id=."
        )
        return files, y.assign(cluster=runs)
    intervals = settings.duplicates != "first" and are_intervals(patients, y)
    if intervals or (settings.duplicates == "keep" and are_repeated(patients)):
        clusters = as_clusters(patients, table)
        what = "(start, stop] rows" if intervals else "rows"
        notes.append(
            f"The {len(y):,} {what} belong to {len(set(clusters)):,} patients, so {files.id_column!r} was used as "
            "data.cluster: a patient's rows do not count as independent."
        )
        y = y.assign(cluster=clusters)
    return files, y
