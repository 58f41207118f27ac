"""The columns that another cohort's files have too, so that a model fitted on them can be validated there."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..formats.files import read_table
from ..formats.settings import DataKeys
from ..names import NameIndex
from ..wording import listed


def shared_names(features: Sequence[str], covariates: Sequence[str], settings: DataKeys, notes: list[str]) -> list[str]:
    """Those of `features` that a file of data.shared_with has. Only names are looked at, and so no outcome."""
    wanted = [*features, *covariates]
    found: set[str] = set()
    for path in settings.shared_with:
        table = read_table(replace(settings, sheet=None, separator=None, missing=()), wanted, [], "shared_with", path)
        # The names are in the header or, if samples are columns, down one of the first columns.
        sides = [table.names, *(table.written(name) for name in table.names[:2])]
        known = max((_known(side, wanted, table.source) for side in sides), key=len)
        found |= known
    kept = [name for name in features if name in found]
    files = listed(Path(path).name for path in settings.shared_with)
    if not kept:
        raise InputError(
            f"{files} (data.shared_with) has none of the features, such as {listed(features, 3)}. Name that cohort's "
            "file of features, and spell them alike in both."
        )
    notes.append(f"Kept the columns that {files} has too: {len(kept):,} of {len(features):,}.")
    if absent := [name for name in covariates if name not in found]:
        notes.append(
            f"Warning: {files} lacks {listed(absent)}, but covariates stay in the model. If that cohort has its "
            "covariates in another file, list both."
        )
    return kept


def _known(names: Sequence[str], wanted: Sequence[str], source: str) -> set[str]:
    index = NameIndex(names, source)
    return set(index.match(name for name in wanted if len(index.near(name)) == 1))
