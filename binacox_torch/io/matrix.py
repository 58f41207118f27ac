"""A second file of features: which way it lies, and which of its samples belongs to each patient."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..data.cells import MISSING, NUMBER
from ..data.names import fold
from ..data.wording import counted, listed
from ..errors import InputError
from .files import read_table
from .identifiers import id_candidates, one_sample_each, patient_of, read_ids
from .layout import without_further_headers
from .mutations import SAMPLE, by_sample, is_long, with_wild_types
from .samples import owners, patients_of
from .settings import Settings
from .table import Table

_ANNOTATION = re.compile(
    r"(hugo|entrez|ensembl|gene|probe|transcript)(_?(gene|id|symbol|name|type))*|symbol|name|description|cytoband"
    r"|locus_id|chr|chromosome|start|end|strand|length"
)
_NORMALISED = re.compile(r"reads_per_million\w*|normalized_count|scaled_estimate|rpkm|fpkm|tpm|beta_value")
_DATE_FROM_GENE = re.compile(r"\d{1,2}-(Mar|Sep|Dec)|20\d\d-(03|09|12)-\d\d( 00:00:00)?")


def samples_to_rows(table: Table, label_column: str, settings: Settings, notes: list[str]) -> Table:
    """Transpose a table with a row for each feature, named in `label_column`. Samples get the first column."""
    annotations = [name for name in table.names if name != label_column and _ANNOTATION.fullmatch(fold(name))]
    keep = [j for name, j in table.positions.items() if name != label_column and name not in annotations]
    if annotations:
        notes.append(f"In {table.source}, what describes the features is no sample: {listed(annotations)}.")
    measures = [cell.strip() for cell in table.cells.take(table.rows[0] + table.columns[keep]).to_pylist()]
    if _names_measures([table.header[j] for j in keep], measures, table):
        chosen = _choose_measure(measures, table.source, settings.measure, notes)
        keep = [j for j, measure in zip(keep, measures, strict=True) if measure == chosen]
        table = table.take(np.arange(1, len(table)))
    elif settings.measure is not None:
        raise InputError(f"{table.source} has no second header row of measures. Remove data.measure.")
    names = table.written(label_column)
    if annotations:  # cBioPortal leaves some symbols blank, and gives their Entrez number
        spare = table.written(annotations[0])
        names = [other if name in ("", "NA") else name for name, other in zip(names, spare, strict=True)]
    if mangled := [name for name in names if _DATE_FROM_GENE.fullmatch(name)]:
        notes.append(
            f"Warning: a spreadsheet may have turned gene names in {table.source} to dates: {listed(mangled)}."
        )
    notes.append(f"{table.source} has samples in columns, and {counted(len(names), 'row')} named by {label_column!r}.")
    return table.transposed(names, keep)


@dataclass(frozen=True, eq=False)
class Matrix:
    """The second file with samples in rows, its identifier `column`, and the name that each row is joined by."""

    table: Table
    column: str
    samples: list[str]


def open_matrix(
    candidates: dict[str, list[str]], source: str, genes: Collection[str], settings: Settings, notes: list[str]
) -> tuple[Matrix, str]:
    """The file of features, and the one of the `candidates` of identifiers that it matches best.

    A list of mutations gets a column for each of `genes`, even if it has none of theirs.
    """
    assert settings.features_path is not None
    wanted = list(filter(None, [settings.features_id]))
    table = read_table(settings, wanted, notes, "features_path", settings.features_path)
    side, name, by_start = _best_match(table, candidates, source, settings)
    ids = candidates[name]
    mutations = side is not None and is_long(table, side)
    if side is None:
        label = table.find(settings.features_id, "features_id") if settings.features_id else table.names[0]
        table = samples_to_rows(table, label, settings, notes)
    else:
        table = by_sample(table, side, notes) if mutations else without_further_headers(table, notes)
    column = side or table.names[0]
    samples = read_ids(table, column)
    listed_patients = {patient for patient, _ in owners(samples, ids).values()} if by_start else set()
    if by_start:
        samples = patients_of(samples, ids, table.source, settings, notes)
    if mutations:
        listed_patients |= set(map(patient_of, samples))
        unlisted = [text for text in dict.fromkeys(ids) if text and patient_of(text) not in listed_patients]
        table = with_wild_types(table, unlisted, genes, notes)
        samples += unlisted
    return Matrix(table, column, samples), name


def _best_match(
    matrix: Table, candidates: dict[str, list[str]], source: str, settings: Settings
) -> tuple[str | None, str, bool]:
    """The matrix's column of samples (None for its header), the candidate, and whether that only starts their names."""
    if settings.features_id is not None:
        own = [matrix.find(settings.features_id, "features_id")]
    else:
        own = [*filter(None, [matrix.lookup(SAMPLE)])] or id_candidates(matrix) or matrix.names[:1]
    sides: dict[str | None, list[str]] = {name: read_ids(matrix, name) for name in own}
    sides[None] = matrix.header[1:]
    patients = {side: {patient_of(text) for text in ids} - {""} for side, ids in sides.items()}
    pairs = [(side, name) for name in candidates for side in sides]
    shared = {(side, name): len(patients[side].intersection(map(patient_of, candidates[name]))) for side, name in pairs}
    by_start = False
    if 2 * max(shared.values()) < max(len(set(ids)) for ids in candidates.values()):
        started = {
            (side, name): len({own for own, _ in owners(sides[side], candidates[name]).values()})
            for side, name in pairs
        }
        if by_start := max(started.values()) > 2 * max(shared.values()):
            shared = started
    side, name = max(shared, key=lambda pair: shared[pair])
    if not shared[side, name]:
        raise InputError(
            f"No identifier of {source} is in {matrix.source}. Column {name!r} has {listed(candidates[name], 3)}; "
            f"the other file has {listed(sides[own[0]], 3)} in column {own[0]!r}, and {listed(sides[None], 3)} in its "
            "header. Name the columns to match with data.id= and data.features_id=."
        )
    if side is not None and shared[None, name] == shared[side, name]:
        raise InputError(
            f"The identifiers of {source} match both the header and column {side!r} of {matrix.source}, so the "
            "samples could be its rows or its columns. Give the features names that are not identifiers."
        )
    return side, name, by_start


def join(ids: Sequence[str], source: str, second: Matrix, settings: Settings, notes: list[str]) -> np.ndarray:
    """The row of the matrix for each of `ids`, or -1."""
    matrix, samples = second.table, second.samples
    kept = np.flatnonzero(one_sample_each(samples, matrix.source, settings, notes)).tolist()
    rows: dict[str, int] = {}
    for i in kept:
        rows.setdefault(patient_of(samples[i]), i)
    rows.pop("", None)
    exact = {samples[i]: i for i in reversed(kept) if samples[i]}
    found = np.array([exact.get(text, rows.get(patient_of(text), -1)) for text in ids], dtype=int)
    used = {samples[i] for i in found[found >= 0]}
    if not used:
        raise InputError(f"No usable row of {source} has a sample in {matrix.source}. Check data.id and the files.")
    if repeated := [text for text, n in Counter(samples[i] for i in kept).items() if n > 1 and text in used]:
        if settings.duplicates != "first":
            raise InputError(
                f"{matrix.source} has {listed(repeated)} more than once. Keep one, or set data.duplicates=first."
            )
        notes.append(f"Kept the first of each repeated sample in {matrix.source}: {listed(repeated)}.")
    by_barcode = any(text != samples[i] for text, i in zip(ids, found, strict=True) if i >= 0)
    how = ", by the patient part of TCGA barcodes" if by_barcode else ""
    notes.append(
        f"Joined {np.sum(found >= 0):,} of {counted(len(ids), 'row')} of {source} to {len(used):,} of "
        f"{counted(len(samples), 'sample')} in {matrix.source}{how}."
    )
    if alone := [text for text, i in zip(ids, found, strict=True) if i < 0]:
        notes.append(f"Left out {counted(len(alone), 'row')} of {source} with no sample: {listed(alone, 3)}.")
    if alone := [samples[i] for i in kept if samples[i] and samples[i] not in used]:
        notes.append(f"Left out {counted(len(alone), 'sample')} with no usable row in {source}: {listed(alone, 3)}.")
    return found


def _names_measures(samples: list[str], cells: list[str], table: Table) -> bool:
    """Whether the first row is Firehose's second header, which names the same measures for every sample."""
    if not cells or len(table) < 2 or any(NUMBER.fullmatch(cell) or cell.casefold() in MISSING for cell in cells):
        return False
    kinds = len(set(cells))
    if kinds == 1:
        return bool(_NORMALISED.fullmatch(fold(cells[0])) or re.search("count|signal|expression|value", fold(cells[0])))
    return len(set(samples)) * kinds <= len(samples) and cells == cells[:kinds] * (len(cells) // kinds)


def _choose_measure(cells: list[str], source: str, wanted: str | None, notes: list[str]) -> str:
    measures = list(dict.fromkeys(cells))
    if wanted is not None:
        chosen = [measure for measure in measures if fold(measure) == fold(wanted)]
    else:
        chosen = [measure for measure in measures if len(measures) == 1 or _NORMALISED.fullmatch(fold(measure))]
    if len(chosen) != 1:
        raise InputError(f"{source} has the measures {listed(measures)} for each sample. Choose one: data.measure=.")
    notes.append(f"Read the measure {chosen[0]!r} of {source}, which has {listed(measures)} (data.measure).")
    return chosen[0]
