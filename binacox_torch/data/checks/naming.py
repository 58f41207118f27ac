"""What a column's name suggests. A whole name is evidence; a part of one is only a reason to look at the values."""

import re

import numpy as np
import pandas as pd

from ..cells import label
from ..names import fold, words
from .evidence import DATE, FEW_LEVELS, IDENTIFIER, ONE_IN_A_THOUSAND, OUTCOME, Evidence, Suspicion, overlap_surprise

_WHO = r"(patient|pat|pt|subject|subj|participant|person|case|sample|specimen|record|submitter)"
_PATIENT = re.compile(
    rf"_?((\w+_)?{_WHO}_?(id|identifier|barcode|uuid)|{_WHO}(_?(no|nr|num|number|name|code))?"
    r"|id|pid|eid|usubjid|identifier|barcode|mrn)_?"
)
_ANY = re.compile(r"(\w+_)(id|ids|identifier|barcode|uuid)(_\d+)?|uuid|name|index|row(_?names)?|unnamed:_\d+")
_MAY_IDENTIFY = re.compile(rf"id|barcode|mrn|name|index|row|{_WHO}", re.IGNORECASE)

_ENDPOINT = r"(os|dss|css|dfs|dfi|pfs|pfi|rfs|efs|dmfs|mfs|ttp)"
_PART = r"(time|status|event|ind|indicator|flag|days?|weeks?|months?|mos?|years?|yrs?|cr)"
_OUTCOME = re.compile(
    rf"(^|_)({_ENDPOINT}(_?{_PART})?|death|dead|died|deceased|alive|survival|surv|survtime|vital_status|follow_?up"
    r"|cens|cnsr|censor[a-z]*|recurrence|relapse|progression|last_(contact|known)|new_tumor_event"
    rf"|(cancer|tumor)_status|time_to_event|(time|fu)_{_PART}|event_{_PART})(?=_|$)"
    r"|^(time|event|status|outcome|futime|fustat|lenfol|fstat)$"
)
# Words that say which outcome it is, or how it is recorded.
_QUALIFIER = re.compile(
    rf"{_PART}|\d+[a-z]{{0,6}}|to|of|from|at|in|or|and|by|is|after|since|until|within|last|lost|first|any|all|date|age"
    r"|overall|free|specific|related|cause|source|type|site|code|local|locoregional|regional|distant|early|late"
    r"|disease|cancer|tumou?r|neoplasm|person|patient|initial|treatment|diagnosis|surgery|hospital|other|"
)
_TABLE_PREFIX = re.compile(r"^[a-z_]+\.(?=[a-z]+_)")  # as in GDC's demographic.year_of_death
_DATE = re.compile(r"(^|_)(date|datetime|dob)(_|$)")
_TIED = 3  # an odds ratio with the event that few baseline markers reach
_NAMED = Evidence("is named like one", sure=True)


def named_like_identifier(name: str) -> bool:
    if not _MAY_IDENTIFY.search(name):  # spares most of 20,000 genes the patterns below
        return False
    folded = fold(re.sub(r"(?<=[a-z])(?=I[Dd]$)", "_", name.lstrip("# ")))
    return bool(_PATIENT.fullmatch(folded) or _ANY.fullmatch(folded) or named_like_subject(name))


def named_like_subject(name: str) -> bool:
    """Whether a name is for patients or their samples, and not for some other thing with a number."""
    return bool(_PATIENT.fullmatch(fold(name.lstrip("# "))))


def named_like_patient(name: str) -> bool:
    """Whether a name is for patients rather than their samples."""
    return bool(re.match(r"_?(pat|subj|usubj|participant|person)", name, re.IGNORECASE)) and named_like_subject(name)


def by_name(name: str, wide: bool) -> Suspicion | None:
    """What a column's whole name says that it is. In a `wide` table, EFS is the gene."""
    if named_like_identifier(name):
        return Suspicion(name, IDENTIFIER, _NAMED, by_name=True)
    folded = words(_TABLE_PREFIX.sub("", name))
    rest, outcomes = _OUTCOME.subn("", folded)
    if outcomes and all(map(_QUALIFIER.fullmatch, rest.split("_"))) and not (wide and folded in ("efs", "ttp")):
        return Suspicion(name, OUTCOME, _NAMED, by_name=True)
    return Suspicion(name, DATE, _NAMED, by_name=True) if folded in ("start", "end", "stop") else None


def belies_name(doubt: Suspicion, column: pd.Series) -> bool:
    """Whether a column's numbers cannot be what its name says, as with the expression of the gene IDS."""
    if not doubt.by_name or column.dtype != float or not len(numbers := column.dropna()):
        return False
    if doubt.kind == IDENTIFIER:
        return bool((numbers % 1 != 0).mean() > 0.5)
    return bool((numbers < 0).mean() > 0.2 and numbers.nunique() > 10)


def by_part_of_name(X: pd.DataFrame, event: np.ndarray) -> list[Suspicion]:
    """The columns with a word for a date or an outcome in their names, and values that bear it out."""
    found = []
    for name in X.columns:
        folded = words(name)
        if _DATE.search(folded) and _may_be_dates(X[name]):
            found.append(Suspicion(name, DATE, Evidence("is named like one, and its numbers could be days", sure=True)))
        elif _OUTCOME.search(folded) and (evidence := _tied_to_event(X[name], event)):
            found.append(Suspicion(name, OUTCOME, evidence))
    return found


def _may_be_dates(column: pd.Series) -> bool:
    """Spreadsheets, SAS and Stata count days from 1900 or 1960. An age is smaller, and a count spreads more."""
    if column.dtype != float or not len(numbers := column.dropna().abs()):
        return False
    return bool(numbers.median() >= 1000 and numbers.quantile(0.9) < 3 * numbers.median())


def _tied_to_event(column: pd.Series, event: np.ndarray) -> Evidence | None:
    flags = {"filled": column.notna().to_numpy()}
    if column.nunique() <= FEW_LEVELS:
        flags |= {repr(label(level)): (column == level).to_numpy() for level in column.dropna().unique()}
    for level, flag in flags.items():
        own, others = (np.sum(rows & event) for rows in (flag, ~flag))
        odds = own * np.sum(~flag & ~event) / max(others * np.sum(flag & ~event), 1)
        if odds >= _TIED and overlap_surprise(flag, event) > ONE_IN_A_THOUSAND:
            return Evidence(
                f"has an outcome in its name, and an event in {own:,} of the {flag.sum():,} rows where it is {level}, "
                f"against {others:,} of the other {np.sum(~flag):,}",
                sure=False,
            )
    return None
