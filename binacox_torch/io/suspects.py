"""Columns that would make false findings as features: identifiers, dates and other outcomes."""

import re
from collections.abc import Collection, Iterable

import pandas as pd

from ..checks.evidence import Evidence
from ..checks.suspicions import (
    IDENTIFIER,
    OUTCOME,
    PATIENTS,
    Suspicion,
    about_code,
    find_codes,
    find_suspicions,
)
from ..data.encoding import MAX_LEVELS, Encoding
from ..data.outcome import Outcome
from ..data.wording import listed
from .identifiers import named_like_identifier
from .table import words

DATE = "a date"

_ENDPOINT = r"(os|dss|css|dfs|dfi|pfs|pfi|rfs|efs|dmfs|mfs|ttp)"
_PART = r"(time|status|event|ind|indicator|flag|days?|weeks?|months?|mos?|years?|yrs?|cr)"
_BARE_ENDPOINT = re.compile(_ENDPOINT)
_OUTCOME = re.compile(
    rf"^_?({_ENDPOINT}_?{_PART}(_\w+)?|{_PART}_{_ENDPOINT}|time|event|status|outcome|futime|fustat|lenfol|fstat)$"
    r"|(^|_)(death|dead|died|deceased|alive|survival|surv|survtime|vital_status|follow_?up|cens|cnsr|censor[a-z]*"
    r"|recurrence|relapse|progression|last_(contact|known)|new_tumor_event|(cancer|tumor)_status"
    rf"|time_to_event|(time|fu)_{_PART}|event_{_PART})(_|$)"
)
_AT_BASELINE = re.compile(r"(^|_)(prior|previous|history|family|baseline|score|risk|predicted|signature)(_|$)")
_DATE = re.compile(
    r"^(start|end|stop)$|(^|_)(date|datetime|(?<!hla_)dob)(_|$)"
)  # a spreadsheet may hold them as numbers
_GENE_SET = re.compile(r"(hallmark|kegg|reactome|biocarta|go|gobp|wp)_")  # such as GOBP_CELL_DEATH
_BY_NAME = "is named like one"
_MOST_EVIDENCE = 8


def by_name(name: str, wide: bool) -> Suspicion | None:
    """What a column's name suggests that it is. In a `wide` table, EFS is the gene."""
    if named_like_identifier(name):
        return Suspicion(name, IDENTIFIER, Evidence(_BY_NAME, sure=True))
    folded = words(name)
    bare = _BARE_ENDPOINT.fullmatch(folded) and not (wide and folded in ("efs", "ttp"))
    if (bare or _OUTCOME.search(folded)) and not _GENE_SET.match(folded):
        return Suspicion(name, OUTCOME, Evidence(_BY_NAME, sure=not _AT_BASELINE.search(folded)))
    return Suspicion(name, DATE, Evidence(_BY_NAME, sure=True)) if _DATE.search(folded) else None


def belies_name(doubt: Suspicion, column: pd.Series, wide: bool) -> bool:
    """Whether a column's numbers cannot be what its name suggests, as with the expression of the gene IDS."""
    if doubt.evidence.text != _BY_NAME or column.dtype != float or not len(numbers := column.dropna()):
        return False
    if doubt.kind == IDENTIFIER:
        return bool((numbers % 1 != 0).mean() > 0.5)
    if doubt.kind == DATE:
        return bool(wide and numbers.median() < 1000)
    return bool((numbers < 0).mean() > 0.2 and numbers.nunique() > 10)


def too_varied(column: pd.Categorical) -> bool:
    levels = len(column.categories)
    filled = int(column.notna().sum())
    return levels > MAX_LEVELS or (levels > 20 and 2 * levels > filled) or levels == filled >= 10


def by_values(X: pd.DataFrame, y: pd.DataFrame) -> tuple[list[Suspicion], dict[float, list[str]]]:
    """What the values of X's numbers and categories suggest, and the columns that hold each code for missing."""
    text = X.columns[[isinstance(dtype, pd.CategoricalDtype) for dtype in X.dtypes.to_numpy()]]
    encoding = Encoding(X.columns, {name: list(X[name].cat.categories) for name in text})
    values = encoding.apply(X, []) if len(text) else X.to_numpy()
    design = {key: y[key].to_numpy() for key in ("entry", "cluster", "competing") if key in y}
    outcome = Outcome(y["time"].to_numpy(), y["event"].to_numpy(), **design)
    found = [suspicion for suspicion in find_suspicions(values, encoding, outcome) if suspicion.kind != PATIENTS]
    return found, find_codes(values, encoding.names)


def note_suspicions(found: Iterable[Suspicion], named: Collection[str], notes: list[str]) -> None:
    """What is sure was left out, unless the user `named` it. What is doubtful stayed."""
    found = list(found)
    for kind in dict.fromkeys(suspicion.kind for suspicion in found):
        own = [suspicion for suspicion in found if suspicion.kind == kind]
        if left := [suspicion for suspicion in own if suspicion.evidence.sure and suspicion.column not in named]:
            example = left[0].column if len(left) == 1 else "NAME"
            cure = "" if kind == DATE else f" To use one, name it: data.features=[*,{example}]."
            if any("weights" in suspicion.evidence.text for suspicion in left):
                cure += " To weight the rows by it, set data.weights=."
            notes.append(f"Warning: left out what looks like {kind}: {_with_evidence(left)}{cure}")
        if asked := [suspicion for suspicion in own if suspicion.column in named]:
            notes.append(f"Warning: used as asked, though it looks like {kind}: {_with_evidence(asked)}")
        for doubt in own:
            if not doubt.evidence.sure and doubt.column not in named:
                notes.append(
                    f"Warning: {doubt.column!r} was used, but looks like {kind}: it {doubt.evidence.text}. Unless it "
                    f"is a baseline measurement, leave it out: data.exclude=[{doubt.column}]."
                )


def note_codes(codes: dict[float, list[str]], kept: Collection[str], notes: list[str]) -> None:
    for code, holders in codes.items():
        if names := [name for name in holders if name in kept]:
            notes.append(
                f"{about_code(code, names)} If it means missing, set data.missing={code:.9g}, or "
                f"data.missing={names[0]}:{code:.9g} for that column alone."
            )


def _with_evidence(found: list[Suspicion]) -> str:
    seen = [suspicion for suspicion in found if suspicion.evidence.text != _BY_NAME]
    sentences = [f"{suspicion.column!r} {suspicion.evidence.text}." for suspicion in seen[:_MOST_EVIDENCE]]
    if len(seen) < len(found):
        sentences.append("For the others, the name suggests it." if seen else "The name suggests it.")
    return " ".join([f"{listed((suspicion.column for suspicion in found), 30)}.", *sentences])
