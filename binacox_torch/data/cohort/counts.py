"""A file's raw sequencing counts: the rows that are no genes, and data.normalise."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ..checks.raw_counts import LOOKED_AT, raw_counts
from ..counts import Normalisation, unlike_counts
from ..formats.table import Table
from ..wording import counted, listed

# HTSeq's, also as R renames them and as its first versions wrote them, and STAR's.
_SUMMARY = re.compile(
    r"(X?__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)


def summary_rows(names: Sequence[str]) -> list[str]:
    found = [name for name in names if _SUMMARY.fullmatch(name)]
    return [*found, "ambiguous"] if found and "ambiguous" in names else found


def note_raw_counts(table: Table, features: Sequence[str], notes: list[str]) -> None:
    """The table's other genes show the depth too, so a few chosen `features` get the warning as well."""
    own = [name for name in features if name in table.positions]
    others = [name for name in table.names if name not in table.annotations]
    own, others = (names[:: len(names) // LOOKED_AT + 1] for names in (own, others))
    cure = "data.normalise=true divides each sample by its depth."
    values = table.matrix(own)[0]
    warning = raw_counts(values, cure)
    if not warning and len(others) > 2 * len(own):
        genes = table.matrix(others)[0]
        if (warning := raw_counts(genes, cure)) and unlike_counts(np.hstack([values, genes]))[: len(own)].all():
            return
    if warning:
        notes.append(warning)


def learn_normalisation(table: Table, named: Sequence[str], taken: Collection[str], notes: list[str]) -> Normalisation:
    """From the `named` columns, or else from all the table's counts, whichever of them are features."""
    others = {*taken, *table.annotations, *summary_rows(table.names)}
    names = [name for name in named or table.names if name in table.positions and name not in others]
    values, texts = table.matrix(names)
    counts = pd.DataFrame(values, columns=names).drop(columns=texts)
    if not named:
        unlike = counts.columns[unlike_counts(counts.to_numpy())].intersection(table.outer_names)
        counts = counts.drop(columns=unlike)
        if len(unlike):
            notes.append(f"Did not normalise {listed(unlike)}, whose values do not rise with a sample's depth.")
    return Normalisation.learn(counts)


def normalised(X: pd.DataFrame, table: Table, normalisation: Normalisation, notes: list[str]) -> pd.DataFrame:
    """X with its counts divided by the depths in `table`, which has the same rows."""
    names = list(table.name_index.match(normalisation.reference).values())
    depths = normalisation.depths(pd.DataFrame(table.matrix(names)[0], table.index, names))
    notes.append(
        f"Divided each sample's counts by its depth, from {depths.min():.2g} to {depths.max():.2g}: the median ratio "
        f"of {counted(len(names), 'gene')} to their means in the training cohort. Cut-points are in these units."
    )
    return normalisation.apply(X, depths)
