"""A list of mutations, such as a MAF file, as a table with a row for each sample and a 0/1 column for each gene."""

import re
from collections.abc import Collection, Sequence

import pandas as pd

from ..data.names import fold
from ..data.wording import counted, listed
from ..errors import InputError
from .frames import from_frame
from .identifiers import read_ids
from .table import Table

SAMPLE = "Tumor_Sample_Barcode"
_GENE = re.compile(r"hugo_symbol|gene(_?(symbol|name|id))?|symbol")
_EFFECT = re.compile(r"variant_class(ification)?|effect|consequence|mutation_type")
_VARIANT = re.compile(
    r"start_pos(ition)?|ref(erence)?(_allele)?|alt|hgvs\w*|(protein|amino_acid)_change|variant\w*|mutation"
)
# Variants that leave the protein as it is, in the words of MAF files and of the Sequence Ontology.
_SILENT = re.compile(
    r"silent|intron|igr|rna|lincrna|[35]'(utr|flank)|splice_region"
    r"|(synonymous|intron|intergenic|[35]_prime_utr|(up|down)stream_gene|non_coding_transcript(_exon)?)_variant"
)


def is_long(table: Table, column: str) -> bool:
    """Whether the table has a row for each gene of each sample, and not one for each sample."""
    repeats = len(set(table.written(column))) < 0.9 * len(table)
    return _named(table, _GENE) is not None and (repeats or fold(column) == fold(SAMPLE))


def mutations_cure(table: Table) -> str | None:
    """Advice for a list of mutations with the outcome joined to it, whose first rows would lose most variants."""
    if not (_named(table, _GENE) and (_named(table, _EFFECT) or _named(table, _VARIANT))):
        return None
    return (
        f"{table.source} looks like a list of mutations, as a MAF file is. Give that list as data.features_path=, "
        "and as data.path= a file with one row for each sequenced patient."
    )


def by_sample(table: Table, column: str, notes: list[str]) -> Table:
    """A gene is 1 in a sample that has a variant of it that changes the protein."""
    gene = _named(table, _GENE)
    effect = _named(table, _EFFECT)
    assert gene is not None
    if not (effect or _named(table, _VARIANT) or len(table.names) == 2):
        raise InputError(
            f"{table.source} has a row for each {gene!r} of each {column!r}, and is no list of mutations. Reshape it "
            "to a matrix of samples and genes, with pandas' pivot or R's pivot_wider."
        )
    samples = pd.Series(read_ids(table, column), name=column)
    genes = table.text(gene).to_numpy()
    counts = (genes != "") & (genes != "Unknown")
    if effect:
        counts &= ~table.text(effect).map(fold).str.fullmatch(_SILENT).to_numpy()
    flags = pd.crosstab(samples[counts], genes[counts]).clip(upper=1).reindex(samples.unique(), fill_value=0)
    notes.append(f"{table.source} lists mutations. A gene is 1 in a sample with a variant of it, and else 0.")
    if not counts.all():
        notes.append(f"Left out {counted(sum(~counts), 'variant')} with no effect on a protein.")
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


def _named(table: Table, pattern: re.Pattern[str]) -> str | None:
    return next((name for name in table.outer_names if pattern.fullmatch(fold(name))), None)
