"""A list of mutations, such as a MAF file, as a table with a row for each sample and a 0/1 column for each gene."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ..formats.frames import from_frame
from ..formats.table import Table
from ..names import fold
from ..wording import counted, listed
from .identifiers import read_ids

SAMPLE = "Tumor_Sample_Barcode"
_GENE = re.compile(r"hugo_symbol|gene(_?(symbol|name|id))?|symbol")
_EFFECT = re.compile(r"variant_class(ification)?|effect|(\w+_)?consequence|mutation_type|(exonic)?func_\w*gene")
_VARIANT = re.compile(
    r"start_pos(ition)?|ref(erence)?(_allele)?|alt|hgvs\w*|(protein|amino_acid)_change|variant\w*|mutation"
)
# In the words of MAF files, the Sequence Ontology and ANNOVAR. A cell may join several terms, and the worst counts.
_ALTERING = re.compile(
    r"missense|nonsense(?!_mediated)|non_?synonymous|frame|(stop|start)_?(gain|los[st])|nonstop|start_site"
    r"|protein_altering|splice_site|splice_(acceptor|donor)(?!_region|_5th)|(?<!rna_)splicing|transcript_ablation"
)
_SILENT = re.compile(
    r"silent|synonymous|retained|intron|inte?r[ag]*genic|igr|rna|utr|flank|(up|down)stream|non_?coding|nmd_|mediated"
    r"|splice_(donor_)?(region|5th|polypyrimidine)|regulatory|tf_binding|tfbs"
)
_MOST_KINDS = 20  # all of a MAF file's


def lists_mutations(table: Table, column: str) -> bool:
    """Whether the table has a row for each variant of each sample in `column`."""
    repeats = len(set(table.written(column))) < 0.9 * len(table) or fold(column) == fold(SAMPLE)
    return repeats and (_has_variants(table) or (len(table.names) == 2 and bool(_named(table, _GENE))))


def mutations_cure(table: Table) -> str | None:
    """Advice for a list of mutations with the outcome joined to it, whose first rows would lose most variants."""
    if not _has_variants(table):
        return None
    return (
        f"{table.source} looks like a list of mutations, as a MAF file is. Give that list as data.features_path=, "
        "and as data.path= a file with one row for each sequenced patient."
    )


def by_sample(table: Table, column: str, notes: list[str]) -> Table:
    """A gene is 1 in a sample that has a variant of it that changes the protein."""
    samples = pd.Series(read_ids(table, column), name=column)
    genes = table.text(_named(table, _GENE)[0]).to_numpy()
    kinds, is_silent = _effects(table)
    has_gene = (genes != "") & (genes != "Unknown")
    kinds[~has_gene] = "no gene"
    counts = has_gene & ~is_silent
    flags = pd.crosstab(samples[counts], genes[counts]).clip(upper=1).reindex(samples.unique(), fill_value=0)
    notes.append(f"{table.source} lists mutations. A gene is 1 in a sample with a variant of it, and else 0.")
    notes.append(f"Counted {counted(counts.sum(), 'variant')}: {_tally(kinds[counts])}.")
    if not counts.all():
        silent = kinds[~counts]
        notes.append(f"Left out {counted(len(silent), 'variant')} with no effect on a protein: {_tally(silent)}.")
    return from_frame(flags.rename_axis(column).reset_index(), table.source)


def with_wild_types(matrix: Table, patients: Sequence[str], genes: Collection[str], notes: list[str]) -> Table:
    """What a list of mutations leaves unsaid: rows of 0 for the `patients`, and columns of 0 for absent `genes`."""
    column, *own = matrix.names
    absent = [gene for gene in genes if not matrix.name_index.near(gene)]
    flags = pd.DataFrame(matrix.matrix(own)[0], matrix.written(column), own)
    flags = flags.reindex([*flags.index, *patients], columns=[*own, *absent], fill_value=0).astype(int)
    if patients:
        notes.append(
            f"Warning: {matrix.source} has no mutation for {counted(len(patients), 'patient')}, counted as wild "
            f"type: {listed(patients, 3)}. If some were not sequenced, leave them out with data.where=."
        )
    if absent:
        notes.append(f"Warning: {matrix.source} has no mutation of {listed(absent)}, so all count as wild type there.")
    return from_frame(flags.rename_axis(column).reset_index(), matrix.source)


def _effects(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each variant's kind and whether that is silent, from the first column that tells. MAF's own column leads."""
    kinds = np.full(len(table), "", dtype=object)
    is_silent = np.zeros(len(table), dtype=bool)
    is_told = np.zeros(len(table), dtype=bool)
    for name in sorted(_named(table, _EFFECT), key=lambda name: fold(name) != "variant_classification"):
        cells = table.text(name)
        terms = cells.unique()
        alters, spares = (
            cells.isin([text for text in terms if pattern.search(fold(text))]).to_numpy()
            for pattern in (_ALTERING, _SILENT)
        )
        kinds = np.where(~is_told & (alters | spares | (kinds == "")), cells, kinds)
        is_silent |= ~is_told & spares & ~alters
        is_told |= alters | spares
    return kinds, is_silent


def _tally(kinds: np.ndarray) -> str:
    tally = Counter(kinds).most_common()
    shown = ", ".join(f"{count:,} {kind or 'of no stated kind'}" for kind, count in tally[:_MOST_KINDS])
    return f"{shown} and rarer kinds" if len(tally) > _MOST_KINDS else shown or "none"


def _has_variants(table: Table) -> bool:
    return bool(_named(table, _GENE) and (_named(table, _EFFECT) or _named(table, _VARIANT)))


def _named(table: Table, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in table.outer_names if pattern.fullmatch(fold(name))]
