"""A second file of features: which way it lies, and which of its samples belongs to each patient."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...errors import InputError
from ..formats.files import read_table
from ..formats.layout import without_further_headers
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..names import fold
from ..wording import counted, listed
from .identifiers import id_candidates, one_sample_each, patient_of, read_ids
from .long_tables import as_wide, long_cure
from .measures import choose_measure, names_measures
from .mutations import SAMPLE, by_sample, lists_mutations, with_wild_types
from .samples import owners, patients_of, prefixes, with_patients_zeros

_ANNOTATION = re.compile(
    r"(hugo|entrez|ensembl|gene|probe|transcript)(_?(gene|id|symbol|name|type))*|protein(_ids?)?|symbol|name"
    r"|description|cytoband|locus_id|chr|chromosome|start|end|strand|length"
)
_GENE = re.compile(r"genes?(_(names?|symbol))?")
_DATE_FROM_GENE = re.compile(r"\d{1,2}-(Mar|Sep|Dec)|20\d\d-(03|09|12)-\d\d( 00:00:00)?")

Part = Literal["whole", "start", "end"]  # of a sample's name, that is its patient's


def samples_to_rows(table: Table, label_column: str, settings: DataKeys, notes: list[str]) -> Table:
    """Transpose a table with a row for each feature, named in `label_column`. Samples get the first column."""
    annotations = [name for name in table.names if name != label_column and _ANNOTATION.fullmatch(fold(name))]
    keep = [j for name, j in table.positions.items() if name != label_column and name not in annotations]
    if annotations:
        notes.append(f"In {table.source}, what describes the features is no sample: {listed(annotations)}.")
    measures = [cell.strip() for cell in table.cells.take(table.rows[0] + table.columns[keep]).to_pylist()]
    if names_measures([table.header[j] for j in keep], measures, table):
        chosen = choose_measure(measures, table.source, settings.measure, notes)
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
class FeaturesFile:
    """The second file with samples in rows, its identifier `column`, and the name that each row is joined by."""

    table: Table
    column: str
    samples: list[str]


def open_matrix(
    candidates: dict[str, list[str]], source: str, genes: Collection[str], settings: DataKeys, notes: list[str]
) -> tuple[FeaturesFile, str]:
    """The file of features, and the one of the `candidates` of identifiers that it matches best.

    A list of mutations gets a column for each of `genes`, even if it has none of theirs.
    """
    assert settings.features_path is not None
    wanted = list(filter(None, [settings.features_id]))
    table = read_table(settings, wanted, notes, "features_path", settings.features_path)
    side, name, part = _best_match(table, candidates, source, settings)
    ids = candidates[name]
    mutations = side is not None and lists_mutations(table, side)
    if side is None:
        table = _transposed(table, part, settings, notes)
    elif mutations:
        table = by_sample(table, side, notes)
    else:
        table = as_wide(table, side, settings, notes) or without_further_headers(table, notes)
    column = side or table.names[0]
    samples = read_ids(table, column)
    listed_patients = {patient for patient, _ in owners(samples, ids).values()} if part == "start" else set()
    if part == "start":
        samples = patients_of(samples, ids, table.source, settings, notes)
    elif part == "end":
        table, samples = _without_prefix(table, samples, ids, settings, notes)
    elif (respelt := with_patients_zeros(samples, ids)) != samples:
        notes.append(f"The identifiers of {source} and {table.source} were matched without their leading zeros.")
        samples = respelt
    if mutations:
        listed_patients |= set(map(patient_of, samples))
        unlisted = [text for text in dict.fromkeys(ids) if text and patient_of(text) not in listed_patients]
        table = with_wild_types(table, unlisted, genes, notes)
        samples += unlisted
    return FeaturesFile(table, column, samples), name


def _transposed(table: Table, part: Part, settings: DataKeys, notes: list[str]) -> Table:
    label = table.names[0]
    if part == "end":  # as in a search engine's table of proteins, whose first column is a list of accessions
        label = next((name for name in table.names if _GENE.fullmatch(fold(name))), label)
        settings = replace(settings, measure=None)  # which chooses among the prefixes
    if settings.features_id:
        label = table.find(settings.features_id, "features_id")
    return samples_to_rows(table, label, settings, notes)


def _without_prefix(
    table: Table, samples: list[str], patients: list[str], settings: DataKeys, notes: list[str]
) -> tuple[Table, list[str]]:
    """The rows whose names have one prefix, and those names without it. Several prefixes are several measures."""
    found = {prefix.rstrip(" _.:-"): prefix for prefix in prefixes(samples, patients)}
    prefix = found[choose_measure(list(found), table.source, settings.measure, notes)]
    rows = [i for i, sample in enumerate(samples) if sample.startswith(prefix)]
    notes.append(f"The samples of {table.source} were matched without the {prefix!r} that starts their names.")
    if all(text.isdecimal() for text in filter(None, patients)):
        notes.append(f"Warning: check that {samples[rows[0]]!r} is numbered after its patient, and not by its place.")
    return table.take(np.array(rows)), [samples[i].removeprefix(prefix) for i in rows]


def _best_match(
    matrix: Table, candidates: dict[str, list[str]], source: str, settings: DataKeys
) -> tuple[str | None, str, Part]:
    """The matrix's column of samples (None for its header), the candidate, and which part of their names that is."""
    if settings.features_id is not None:
        own = [matrix.find(settings.features_id, "features_id")]
    else:
        own = [*filter(None, [matrix.lookup(SAMPLE)])] or id_candidates(matrix) or matrix.names[:1]
    sides: dict[str | None, list[str]] = {name: read_ids(matrix, name) for name in own}
    sides[None] = matrix.header[1:]

    def matches(part: Part) -> dict[tuple[str | None, str], int]:
        return {(side, name): _count(sides[side], ids, part) for name, ids in candidates.items() for side in sides}

    part: Part = "whole"
    shared = matches(part)
    if 2 * max(shared.values()) < max(len(set(ids)) for ids in candidates.values()):
        started = matches("start")
        if max(started.values()) > 2 * max(shared.values()):
            part, shared = "start", started
    if not max(shared.values()):
        part, shared = "end", matches("end")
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
    return side, name, part


def _count(samples: list[str], patients: list[str], part: Part) -> int:
    """How many patients have a sample."""
    if part == "start":
        return len({patient for patient, _ in owners(samples, patients).values()})
    if part == "end":
        return max(prefixes(samples, patients).values(), default=0)
    own = set(map(patient_of, with_patients_zeros(samples, patients))) - {""}
    return len(own.intersection(map(patient_of, patients)))


def join(ids: Sequence[str], source: str, second: FeaturesFile, settings: DataKeys, notes: list[str]) -> np.ndarray:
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
                f"{matrix.source} has {listed(repeated)} more than once. {long_cure(matrix, second.column)}"
                "If those rows repeat a measurement, keep one, or set data.duplicates=first."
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
