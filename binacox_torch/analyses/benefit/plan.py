"""What a user asks of a trial, checked before the fit begins."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...data.cells import Numbers
from ...data.cohort.features import matching
from ...data.encoding import Encoding
from ...data.outcome import Outcome
from ...data.wording import counted, suggestion
from ...errors import InputError
from ...model.treatment import Treatment

_FEWEST_EVENTS = 20  # five for each arm on each side of a cut, the usual rule for a chi-square test
_FEWEST_CLUSTERS = 10  # their signs can be flipped in 512 ways; far fewer cannot reach a p of 0.05


@dataclass(frozen=True)
class TrialPlan:
    treatment: Treatment
    markers: list[int]  # columns of the encoded matrix

    @classmethod
    def of(
        cls,
        treatment: Treatment,
        encoding: Encoding,
        matrix: Numbers,
        outcome: Outcome,
        markers: Sequence[str] | None,
    ) -> Self:
        """``markers`` are names or ``*`` patterns; None is every column but the treatment."""
        treatment.check_arms(matrix[:, encoding.names.index(treatment.encoded)] == treatment.values[1], outcome)
        _refuse_small(outcome)
        others = [name for name in encoding.columns if name != treatment.column]
        named = set(others if markers is None else _named(markers, others))
        return cls(treatment, [k for k, source in enumerate(encoding.sources) if source in named])


def _named(markers: Sequence[str], columns: list[str]) -> list[str]:
    entries = list(map(str, markers)) if np.iterable(markers) and not isinstance(markers, str) else [str(markers)]
    if not entries:
        raise InputError("markers is empty. Name the columns that may change the benefit, or leave it out for all.")
    found = []
    for entry in entries:
        matches = [entry] if entry in columns else matching(entry, columns)
        if not matches:
            raise InputError(f"markers names {entry!r}, which is no feature or covariate. {suggestion(entry, columns)}")
        found += matches
    return found


def _refuse_small(outcome: Outcome) -> None:
    counted_rows = outcome.case_weights > 0
    if (events := int((outcome.event & counted_rows).sum())) < _FEWEST_EVENTS:
        raise InputError(
            f"With {counted(events, 'event')}, no test of who benefits is valid: it needs {_FEWEST_EVENTS}. To adjust "
            "for the treatment, make it a covariate instead."
        )
    if outcome.cluster is not None and (count := len(np.unique(outcome.cluster[counted_rows]))) < _FEWEST_CLUSTERS:
        raise InputError(
            f"With {counted(count, 'cluster')}, no test of who benefits is valid: it needs {_FEWEST_CLUSTERS}. If they "
            "are centres, make them strata instead."
        )
