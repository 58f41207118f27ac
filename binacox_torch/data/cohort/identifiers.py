"""Which column identifies the rows, and which patient each TCGA barcode belongs to."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from ...errors import InputError
from ..cells import MISSING, NUMBER
from ..checks.evidence import needed_surprise
from ..checks.naming import named_like_identifier, named_like_patient, named_like_subject
from ..checks.numbering import row_numbers
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..names import fold
from ..wording import counted, listed
from .dates import holds_dates

_INDEX = re.compile(r"unnamed:_0|_1|row_?names?|_*index(_level_0_)?")
# R turns the dashes into dots.
_BARCODE = re.compile(r"TCGA[-._](\w\w)[-._]([0-9A-Z]{4})(?:[-._](\d\d)[A-Z]?(?:[-._].*)?)?", re.IGNORECASE)
_FIRST_NORMAL = 10  # TCGA's sample types from here on are normal tissue or controls


def id_candidates(table: Table, outcome: Collection[str] = (), named: Collection[str] = ()) -> list[str]:
    """The columns that may identify rows, the likeliest first. The `outcome` and `named` features do not."""
    taken = {*outcome, *named}
    names = [name for name in table.names if name not in taken and named_like_identifier(name)]
    # "case" may be a case-control flag, and "site_id" a hospital.
    sure = [name for name in names if named_like_subject(name) and _has_many_values(table, name)]
    other = [name for name in names if _distinct(table, name) == 1]
    first = table.names[0]
    if first not in taken and _distinct(table, first) == 1:
        column = table.text(first)
        measured = any(NUMBER.fullmatch(text.replace(",", ".")) for text in column) or holds_dates(column)
        if not table.header[0] or (len(table) >= 10 and not measured) or is_row_index(table):
            other.append(first)
    if outcome and not sure:
        sure = [
            name for name in dict.fromkeys([first, *names]) if name not in taken and _spans_rows(table, name, outcome)
        ]
    return list(dict.fromkeys(sure + other))


def is_row_index(table: Table) -> bool:
    """Whether the first column numbers the rows, in any order and with gaps: R's row names, or pandas' index."""
    cells = read_ids(table, table.names[0])
    if not all(re.fullmatch(r"[0-9]{1,15}(\.[0-9]{1,2})?", text) for text in cells):  # R repeats row 7 as 7.1
        return False
    numbers = np.array(cells, dtype=float)
    if not table.header[0] or _INDEX.fullmatch(fold(table.header[0])):
        return 2 * np.sum(numbers % 1 == 0) > len(cells) and 5 * len(set(cells)) > len(cells)
    evidence = row_numbers(numbers, needed_surprise(1))
    return evidence is not None and (evidence.sure or not (np.diff(numbers) > 0).all())


def read_ids(table: Table, name: str) -> list[str]:
    """The identifiers. The user's codes for missing values are about measurements, and do not apply."""
    return ["" if text.casefold() in MISSING else re.sub(r"^(\d+)\.0$", r"\1", text) for text in table.written(name)]


def patient_of(identifier: str) -> str:
    barcode = _BARCODE.fullmatch(identifier)
    return f"TCGA-{barcode[1]}-{barcode[2]}".upper() if barcode else identifier


def is_normal_tissue(identifier: str) -> bool:
    return (_sample_type(identifier) or 0) >= _FIRST_NORMAL


def wanted_tissue(ids: Sequence[str], settings: DataKeys) -> np.ndarray:
    """A mask without the TCGA samples of other types, such as normal tissue."""
    wanted = [None, *_wanted_types(settings)]
    return np.array([_sample_type(identifier) in wanted for identifier in ids], dtype=bool)


def one_sample_each(ids: Sequence[str], source: str, settings: DataKeys, notes: list[str]) -> np.ndarray:
    """A mask that keeps, of each TCGA patient's samples, the tumour with the lowest type code and barcode."""
    types = [_sample_type(identifier) for identifier in ids]
    wanted = _wanted_types(settings)
    if any(types) and not all(code.isdecimal() for code in settings.sample_types):
        raise InputError(f"data.sample_types takes TCGA codes such as [1,6], not {listed(settings.sample_types)}.")
    keep = wanted_tissue(ids, settings)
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


def _sample_type(identifier: str) -> int | None:
    barcode = _BARCODE.fullmatch(identifier)
    return int(barcode[3]) if barcode and barcode[3] else None


def _wanted_types(settings: DataKeys) -> list[int]:
    return [int(code) for code in settings.sample_types if code.isdecimal()] or list(range(1, _FIRST_NORMAL))


def _has_many_values(table: Table, name: str) -> bool:
    share = _distinct(table, name)
    return share > 0.1 or share * len(table) >= (10 if named_like_patient(name) else 50)


def _spans_rows(table: Table, name: str, outcome: Collection[str]) -> bool:
    """Whether a column ties each row with an outcome to other rows without one, as REDCap's first column does."""
    ids = np.array(read_ids(table, name), dtype=object)
    if len(set(ids)) == len(ids):
        return False
    if name == table.names[0] and any(other.startswith("redcap_") for other in table.names):
        return True
    ended = np.any([table.text(column) != "" for column in outcome], axis=0)
    own = set(ids[ended])
    others = ids[~ended]
    tied = sum(text in own for text in others)
    return len(own) == int(ended.sum()) >= 10 and tied >= max(10, 0.8 * len(others))


def _kind(code: int) -> str:
    return f"{'tumour' if code < _FIRST_NORMAL else 'normal-tissue' if code < 20 else 'control'} (type {code:02})"


def _distinct(table: Table, name: str) -> float:
    """The share of rows with an identifier of their own, or 0 for a flag."""
    n = len(set(table.written(name)) - {""})
    return n / len(table) if n > 2 or n == len(table) else 0


def within(cohort: str, identifier: object) -> str:
    """An identifier that another cohort may use too, made unique."""
    return f"{cohort}/{identifier}"
