"""The cut screen of many outcomes on one matrix."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from hashlib import blake2b
from pathlib import Path

import numpy as np
import pandas as pd

from ..analyses.screening.cut_screen import q_values
from ..core.workers import Workers, torch_threads
from ..data.atomic import replacing
from ..data.cells import as_numbers
from ..data.outcome import Outcome, as_outcome
from ..data.wording import counted, listed
from ..errors import InputError
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome, subset
from .cut_screen import CutScreen
from .settings import Settings
from .tasks import run_tasks


def many_tables(
    X: Table, ys: Mapping[str, Survival], settings: Settings, resume: Path | None, dask: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """All outcomes' tables in one, and warnings. ``resume`` is a folder that keeps each table once it is made."""
    concerned: dict[str, list[str]] = defaultdict(list)  # the outcomes of each warning
    outcomes = _with_events(X, ys, concerned)
    workers = Workers.of(settings.n_jobs, settings.progress)
    with torch_threads(workers.count):
        screen = CutScreen(X, next(iter(outcomes.values())), settings)
    outcomes = _adjustable(screen, outcomes, concerned)

    files = {} if resume is None else _files(resume, screen, outcomes)
    tables = {name: pd.read_parquet(file) for name, file in files.items() if file.exists()}
    waiting = {name: outcome for name, outcome in outcomes.items() if name not in tables}
    with workers.bar("Screening", len(outcomes)) as bar:
        bar.update(len(tables))
        for name, table in run_tasks(partial(_table, settings.n_jobs), screen, waiting, dask):
            tables[name] = table
            if files:
                with replacing(files[name]) as temporary:
                    table.to_parquet(temporary)
            bar.update()

    table = pd.concat([tables[name] for name in outcomes], ignore_index=True)
    table.insert(0, "outcome", np.repeat(list(outcomes), len(screen.features)).astype(object))
    p = table["p"].dropna()
    table["overall_q"] = pd.Series(q_values(p.to_numpy(), len(outcomes) * settings.searched(1)), p.index)
    return table, [f"Warning: for {listed(names)}, {note}" for note, names in concerned.items()]


def _table(n_jobs: int | None, screen: CutScreen, outcome: Outcome) -> pd.DataFrame:
    workers = Workers.of(n_jobs, progress=False)
    with workers.at_work():
        return screen.table(outcome, workers)


def _adjustable(screen: CutScreen, outcomes: dict[str, Outcome], concerned: dict[str, list[str]]) -> dict[str, Outcome]:
    """Those that can be screened. A rare one that cannot must not stop the others."""
    kept = {}
    refusals = []
    for name, outcome in outcomes.items():
        try:
            kept[name], notes = screen.adjustable(outcome, is_one_of_many=True)
        except InputError as error:
            refusals.append(f"Outcome {name!r}: {error}")
            notes = [f"the table has no line. {error}"]
        for note in notes:
            concerned[note.removeprefix("Warning: ")].append(name)
    if not kept:
        raise InputError(refusals[0])
    return kept


def _with_events(X: Table, ys: Mapping[str, Survival], concerned: dict[str, list[str]]) -> dict[str, Outcome]:
    if {"time", "event"} <= set(ys):
        raise InputError("y is a dict of columns. Pass pd.DataFrame(y), or a dict with such a table for each outcome.")
    outcomes = {}
    for name, y in ys.items():
        with _naming(name):
            outcome, n_ill = _on_all_rows(X, y)
        if n_ill:
            concerned["rows with a time of 0 or less were left out, as ill at the start."].append(str(name))
        if outcome is not None and (outcome.event & (outcome.case_weights > 0)).any():
            outcomes[str(name)] = outcome
        else:
            concerned["no row has an event, so the table has no line."].append(str(name))
    if not outcomes:
        raise InputError(f"y has {counted(len(ys), 'outcome')}, and none has an event. Check how the events are coded.")
    return outcomes


def _on_all_rows(X: Table, y: Survival) -> tuple[Outcome | None, int]:
    """The outcome, with a weight of 0 in the rows of X that are not its own; and how many were ill at the start."""
    if not isinstance(y, pd.DataFrame):
        whole = check_outcome(X, y)
        y = pd.DataFrame(
            {name.replace("weights", "weight"): own for name, own in vars(whole).items() if own is not None}
        )
        y.index = X.index if isinstance(X, pd.DataFrame) else y.index
    if not {"time", "event"} <= set(y.columns):
        as_outcome(y)  # which says what it lacks
    places = _places(X, y)
    time = y["time"].dt.total_seconds() if y["time"].dtype.kind == "m" else as_numbers(y["time"])
    is_known = ~np.isnan(time) & y["event"].notna()
    own = np.asarray(is_known & (time > 0))
    n_ill = int(is_known.sum() - own.sum())
    if not own.any():
        return None, n_ill
    outcome = check_outcome(places[own], y[own])
    source = np.full(len(X), -1)
    source[places[own]] = np.arange(own.sum())
    padded = subset(outcome, source)
    return replace(padded, weights=padded.case_weights * (source >= 0)), n_ill


def _places(X: Table, y: pd.DataFrame) -> np.ndarray:
    """The row of X for each row of y: by label, or by position if y has all rows and other labels."""
    labels = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(X))
    if labels.is_unique and y.index.is_unique and (isinstance(X, pd.DataFrame) or len(y) != len(X)):
        places = labels.get_indexer(y.index)
        if (places >= 0).all():
            return places
    if len(y) != len(X):
        raise InputError(
            f"It has {counted(len(y), 'row')} and X has {len(X):,}, and its row labels do not each name one row of X. "
            "Give both the patients' identifiers as their index, or keep all rows and leave the time empty in some."
        )
    return np.arange(len(X))


def _files(folder: Path, screen: CutScreen, outcomes: dict[str, Outcome]) -> dict[str, Path]:
    """A file's name holds a digest of its data and settings, so a table of other ones is never taken up."""
    of_matrix = screen.digest()
    files = {}
    for name, outcome in outcomes.items():
        digest = blake2b(of_matrix, digest_size=8)
        for field, column in vars(outcome).items():
            if column is not None:
                digest.update(field.encode() + pd.util.hash_array(column).tobytes())
        label = "".join(letter if letter.isalnum() else "_" for letter in name[:40])
        files[name] = folder / f"{label}-{digest.hexdigest()}.parquet"
    return files


@contextmanager
def _naming(outcome: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Outcome {outcome!r}: {error}") from None
