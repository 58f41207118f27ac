"""Columns that would make false findings as features: identifiers, dates and other outcomes."""

import re
import warnings

import numpy as np
import pandas as pd

from binacox_torch.data.encoding import MAX_LEVELS
from binacox_torch.io.identifiers import named_like_identifier
from binacox_torch.io.table import fold

IDENTIFIER = "an identifier or free text"
OUTCOME = "another outcome, or something learnt during follow-up"
DATE = "a date"

_ENDPOINT = r"(os|dss|css|dfs|dfi|pfs|pfi|rfs|efs|dmfs|mfs|ttp)"
_PART = r"(time|status|event|ind|indicator|flag|days?|weeks?|months?|mos?|years?|yrs?|cr)"
_OUTCOME = re.compile(
    rf"^_?({_ENDPOINT}_?{_PART}(_\w+)?|{_PART}_{_ENDPOINT}|time|event|status|outcome|futime|fustat|lenfol|fstat)$"
    r"|(^|_)(death|dead|died|deceased|alive|survival|surv|survtime|vital_status|follow_?up|cens|cnsr|censor[a-z]*"
    r"|recurrence|relapse|progression|last_(contact|known)|new_tumor_event|(cancer|tumor)_status"
    rf"|time_to_event|(time|fu)_{_PART}|event_{_PART})(_|$)"
)
_DATE = re.compile(r"^(start|end|stop)$|(^|_)(date|datetime|dob)(_|$)")  # a spreadsheet may hold them as numbers
_GENE_SET = re.compile(r"(hallmark|kegg|reactome|biocarta|go|gobp|wp)_")  # such as GOBP_CELL_DEATH
_FEWEST_ROWS = 20  # among fewer, a likeness may be chance


def by_name(name: str, wide: bool) -> str | None:
    """What a column's name suggests that it is. In a `wide` table, EFS is the gene."""
    if named_like_identifier(name):
        return IDENTIFIER
    folded = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[()\[\]]", "_", name)).strip("_")
    bare = re.fullmatch(_ENDPOINT, folded) and not (wide and folded in ("efs", "ttp"))
    if (bare or _OUTCOME.search(folded)) and not _GENE_SET.match(folded):
        return OUTCOME
    return DATE if _DATE.search(folded) else None


def too_varied(column: pd.Categorical) -> bool:
    levels, filled = len(column.categories), int(column.notna().sum())
    return levels > MAX_LEVELS or (levels > 20 and 2 * levels > filled) or levels == filled >= 10


def by_values(X: pd.DataFrame, y: pd.DataFrame) -> dict[str, str]:
    """The columns that copy the time or the event in any unit or coding, or that number the rows."""
    if len(X) < _FEWEST_ROWS:
        return {}
    found: dict[str, str] = {}
    for start in range(0, X.shape[1], 500):
        part = X.iloc[:, start : start + 500]
        text = [name for name, dtype in part.dtypes.items() if dtype == "category"]
        values = part.assign(**{name: part[name].cat.codes.where(part[name].notna()) for name in text}).to_numpy(float)
        found |= dict.fromkeys(part.columns[(np.diff(values, axis=0) == 1).all(axis=0)], IDENTIFIER)
        for key in ("time", "event"):
            found |= dict.fromkeys(part.columns[_copies(values, y[key].to_numpy(float))], OUTCOME)
    return found


def _copies(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    filled = ~np.isnan(values)
    counts = filled.sum(axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # constant columns
        a, b = (np.where(filled, side, 0) for side in (values, target[:, None]))
        a, b = ((side - side.sum(axis=0) / counts) * filled for side in (a, b))
        correlation = (a * b).sum(axis=0) / np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return (np.abs(correlation) > 0.999) & (counts >= _FEWEST_ROWS)
