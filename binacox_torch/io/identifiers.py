"""Which column identifies the rows, and which patient each TCGA barcode belongs to."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from binacox_torch.data.cells import MISSING, NUMBER
from binacox_torch.data.wording import counted, listed
from binacox_torch.errors import InputError
from binacox_torch.io.dates import holds_dates
from binacox_torch.io.settings import Settings
from binacox_torch.io.table import Table, fold

_WHO = r"(patient|pat|pt|subject|subj|participant|person|case|sample|specimen|record|submitter)"
_PATIENT = re.compile(
    rf"_?((\w+_)?{_WHO}_?(id|identifier|barcode|uuid)|{_WHO}(_?(no|nr|num|number|name|code))?"
    r"|id|pid|eid|usubjid|identifier|barcode|mrn)_?"
)
_ANY = re.compile(r"(\w+_)(id|ids|identifier|barcode|uuid)(_\d+)?|uuid|name|index|row(_?names)?|unnamed:_\d+")
# R turns the dashes into dots.
_BARCODE = re.compile(r"TCGA[-._](\w\w)[-._]([0-9A-Z]{4})(?:[-._](\d\d)[A-Z]?(?:[-._].*)?)?", re.IGNORECASE)


def named_like_identifier(name: str) -> bool:
    folded = fold(re.sub(r"(?<=[a-z])(?=I[Dd]$)", "_", name.lstrip("# ")))
    return bool(_PATIENT.fullmatch(folded) or _ANY.fullmatch(folded))


def id_candidates(table: Table, taken: Collection[str] = ()) -> list[str]:
    """The columns that may identify rows, the likeliest first."""
    names = [name for name in table.names if name not in taken]
    # "case" may be a case-control flag, and "site_id" a hospital.
    sure = [name for name in names if _PATIENT.fullmatch(fold(name.lstrip("# "))) and _distinct(table, name) > 0.1]
    other = [name for name in names if named_like_identifier(name) and _distinct(table, name) == 1]
    first = table.names[0]
    if first in names and _distinct(table, first) == 1:
        column = table.text(first)
        measured = any(NUMBER.fullmatch(text.replace(",", ".")) for text in column) or holds_dates(column)
        if not table.header[0] or (len(table) >= 10 and not measured):
            other.append(first)
    return list(dict.fromkeys(sure + other))


def read_ids(table: Table, name: str) -> list[str]:
    """The identifiers. The user's codes for missing values are about measurements, and do not apply."""
    return ["" if text.casefold() in MISSING else re.sub(r"^(\d+)\.0$", r"\1", text) for text in table.written(name)]


def note_repeated_patients(table: Table, notes: list[str]) -> None:
    """Samples with identifiers of their own may still share a patient."""
    for name in table.names:
        if re.match(r"_?(pat|subj|usubj|participant|person)", name, re.IGNORECASE) and _PATIENT.fullmatch(fold(name)):
            ids = [text for text in read_ids(table, name) if text]
            if 2 < len(set(ids)) < len(ids):
                notes.append(
                    f"Warning: {len(ids):,} rows count as independent, but {name!r} has only {len(set(ids)):,} "
                    "values. Keep one row a patient, or the findings will be overstated."
                )


def patient_of(identifier: str) -> str:
    barcode = _BARCODE.fullmatch(identifier)
    return f"TCGA-{barcode[1]}-{barcode[2]}".upper() if barcode else identifier


def sample_type(identifier: str) -> int | None:
    barcode = _BARCODE.fullmatch(identifier)
    return int(barcode[3]) if barcode and barcode[3] else None


def one_sample_each(ids: Sequence[str], source: str, settings: Settings, notes: list[str]) -> np.ndarray:
    """A mask that keeps, of each TCGA patient's samples, the tumour with the lowest type code and barcode."""
    types = [sample_type(identifier) for identifier in ids]
    wanted = [int(code) for code in settings.sample_types] or list(range(1, 10))
    keep = np.array([code is None or code in wanted for code in types], dtype=bool)
    if not keep.all():
        kinds = Counter(_kind(code) for code in types if code is not None and code not in wanted)
        told = ", ".join(counted(n, f"{kind} sample") for kind, n in sorted(kinds.items()))
        if not keep.any():
            raise InputError(f"{source} holds only {told}. Choose their type with data.sample_types=.")
        notes.append(f"Left out of {source}: {told}. data.sample_types= chooses others.")
    samples = sorted((wanted.index(code), ids[i], i) for i, code in enumerate(types) if code in wanted and code)
    if not settings.keeps_repeats:
        chosen: dict[str, str] = {}
        further = [i for _, barcode, i in samples if chosen.setdefault(patient_of(barcode), barcode) != barcode]
        if further:
            keep[further] = False
            notes.append(
                f"Left out {counted(len(further), 'further sample')} in {source} of patients who have several, "
                f"keeping the first by sample type and barcode: {listed((ids[i] for i in further), 3)}."
            )
    if len(kept := Counter(code for code, kept in zip(types, keep, strict=True) if kept and code)) > 1:
        told = ", ".join(f"{n:,} of type {code:02}" for code, n in sorted(kept.items()))
        notes.append(f"The samples kept from {source} mix tissue types: {told}.")
    return keep


def _kind(code: int) -> str:
    return f"{'tumour' if code < 10 else 'normal-tissue' if code < 20 else 'control'} (type {code:02})"


def _distinct(table: Table, name: str) -> float:
    """The share of rows with an identifier of their own, or 0 for a flag."""
    n = len(set(table.written(name)) - {""})
    return n / len(table) if n > 2 or n == len(table) else 0
