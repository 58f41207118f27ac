"""Which to read of the several values that a file gives for one sample and feature."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ..cells import MISSING, NUMBER
from ..formats.table import Table
from ..names import fold
from ..wording import argument, listed

_NORMALISED = re.compile(
    r"reads_per_million\w*|normalized_count|scaled_estimate|rpkm|fpkm|tpm|beta_value|npx|lfq_intensity"
)
_VALUE = re.compile(r"value(_?num)?|result|(raw_|read_)?counts?|signal|expression|intensity|abundance|concentration")


def is_value(name: str) -> bool:
    """Whether a name is for the values of any feature, and not for one feature."""
    return bool(_NORMALISED.fullmatch(fold(name)) or _VALUE.fullmatch(fold(name)))


def names_measures(samples: list[str], cells: list[str], table: Table) -> bool:
    """Whether the first row is Firehose's second header, which names the same measures for every sample."""
    if not cells or len(table) < 2 or any(NUMBER.fullmatch(cell) or cell.casefold() in MISSING for cell in cells):
        return False
    kinds = len(set(cells))
    if kinds == 1:
        return is_value(cells[0]) or bool(re.search("count|signal|expression|value", fold(cells[0])))
    return len(set(samples)) * kinds <= len(samples) and cells == cells[:kinds] * (len(cells) // kinds)


def choose_measure(cells: Sequence[str], source: str, wanted: str | None, notes: list[str]) -> str:
    measures = list(dict.fromkeys(cells))
    if wanted is not None:
        chosen = [measure for measure in measures if fold(measure) == fold(wanted)]
    else:
        chosen = [measure for measure in measures if len(measures) == 1 or _NORMALISED.fullmatch(fold(measure))]
    if len(chosen) != 1:
        raise InputError(
            f"{source} has the measures {listed(measures)} for each sample. Choose one, as in "
            f"{argument('measure', (chosen or measures)[:1])}."
        )
    notes.append(f"Read the measure {chosen[0]!r} of {source}, which has {listed(measures)} (data.measure).")
    return chosen[0]
