"""Which columns ``rescale`` ranks, in a fit of several cohorts and in new rows alike."""

from collections.abc import Collection, Sequence

import numpy as np

from ..data.cohort.features import matching
from ..data.encoding import Encoding
from ..data.names import NameIndex
from ..data.outcome import rows_by_label
from ..data.wording import listed, suggestion
from ..errors import InputError
from ..model.distributions import FEWEST_RANKED, Distributions

Rescale = str | Sequence[str] | None


def as_entries(rescale: Rescale) -> list[str]:
    if not (rescale is None or np.iterable(rescale)):
        raise InputError(f"rescale is 'ranks', 'features' or a list of columns, not {rescale!r}.")
    return [rescale] if isinstance(rescale, str) else [] if rescale is None else list(map(str, rescale))


def ranked_columns(
    entries: Sequence[str], encoding: Encoding, covariates: Collection[str], treatment: str | None
) -> set[str]:
    """Never a trial's arms, which ranks could swap."""
    numeric = [name for name in encoding.columns if name not in encoding.levels and name != treatment]
    if list(entries) == ["ranks"]:
        return set(numeric)
    if list(entries) == ["features"]:
        return set(numeric) - set(covariates)
    index = NameIndex(numeric, "the model")
    chosen = set()
    for entry in entries:
        names = [name] if (name := index.lookup(entry)) else matching(entry, numeric)
        if not names:
            raise InputError(
                f"rescale is ranks, features or a list of the model's numeric columns, and {entry!r} is none of "
                f"these. {suggestion(entry, numeric)}"
            )
        chosen.update(names)
    return chosen


def at_ranks(
    reference: Distributions, values: np.ndarray, names: np.ndarray, cohorts: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """``(n, c)`` values, each replaced by the reference's value at its rank within its cohort."""
    groups = {"": np.arange(len(values))} if cohorts is None else rows_by_label(cohorts)
    mapped = reference.at_ranks_within(values, groups.values())
    is_lost = np.isnan(mapped) & ~np.isnan(values)
    if is_lost.any():
        where = "" if cohorts is None else f" within {listed(dict.fromkeys(cohorts[is_lost.any(1)].tolist()))}"
        notes.append(
            f"Warning: too few values to rank in {listed(names[is_lost.any(0)])}{where}, so they count as missing. "
            f"Ranks need {FEWEST_RANKED}."
        )
    return mapped
