"""Features that would make false findings, judged by their values. Files and DataFrames share these checks."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ..cells import Numbers
from ..encoding import Encoding
from ..outcome import Outcome
from ..wording import listed
from .evidence import FEWEST_ROWS, IDENTIFIER, OUTCOME, PATIENTS, Evidence, Suspicion, is_whole, needed_surprise
from .missing_codes import HIGH, LOW, among, has_lone_minus_one, missing_codes
from .numbering import repeated_patients, row_numbers, twin_rows
from .other_events import (
    FollowUp,
    copy_of_event,
    filled_by_outcome,
    holds_every_event,
    implies_event,
    names_responses,
    needs_survival,
)
from .other_times import OtherTime, copy_of_time, other_time, status_strength
from .raw_counts import raw_counts
from .shortlist import NARROW, blocks_of, shortlist
from .units import two_units

_CURES = {
    IDENTIFIER: "Unless it is a measurement, drop it from X or make it the index.",
    OUTCOME: "Unless it was known when follow-up began, drop it from X.",
    PATIENTS: 'Keep one row a patient, or name each row\'s patient in y["cluster"]: the findings are overstated.',
}


def suspicions(values: Numbers, encoding: Encoding, outcome: Outcome) -> list[str]:
    """Warnings about columns that may be no baseline measurement, and about codes for a missing value.

    `values` is the encoded matrix, of shape (n, len(encoding.names)), with NaN where missing.
    """
    notes = [
        f"Warning: {found.column!r} looks like {found.kind}: it {found.evidence.text}. {_CURES[found.kind]}"
        for found in find_suspicions(values, encoding, outcome)
    ]
    for codes, names in find_codes(values, encoding.names).items():
        notes.append(f"{about_codes(codes, names)} If that means missing, replace it with NaN.")
    notes += [f"{mixed.warning} Convert them to one." for mixed in two_units(values, encoding.names)]
    if encoding.normalisation is None and (warning := raw_counts(values, "Fit on normalise_counts(X).")):
        notes.append(warning)
    return notes


def about_codes(codes: tuple[str, ...], names: list[str]) -> str:
    if len(codes) == 1:
        return f"Warning: {codes[0]} stands apart from the other values of {listed(names)}, and was read as a number."
    shown = f"{', '.join(codes[:-1])} and {codes[-1]}"
    return f"Warning: {shown} stand apart from the other values of {listed(names)}, and were read as numbers."


def _extremes(block: np.ndarray) -> np.ndarray:
    """``(2, c)`` lowest and highest values. The reductions that skip NaN are several times slower."""
    extremes = np.array([block.min(0), block.max(0)])
    gappy = np.isnan(extremes[0])
    extremes[:, gappy] = np.fmin.reduce(block[:, gappy]), np.fmax.reduce(block[:, gappy])
    return extremes


@np.errstate(invalid="ignore")  # R's NA is a signalling NaN
def find_codes(values: Numbers, names: list[str]) -> dict[tuple[str, ...], list[str]]:
    """Each set of likely codes for a missing value, and the columns that hold it."""
    found = defaultdict(list)
    if min(values.shape):
        wide = len(names) > NARROW
        lowest, highest = np.hstack([_extremes(own) for own in blocks_of(values)])
        ends = among(highest, HIGH) | among(lowest, LOW)
        is_signed = wide or np.isin(lowest, [-1, -2]).sum() > max(len(names) / 2, 3)  # as copy numbers are
        for j in np.flatnonzero(ends | (not wide)):
            codes = missing_codes(values[:, j], 3 if wide else 1)  # among many counts, some outlier is 99
            if lowest[j] == -1 and not is_signed and -1 not in codes and has_lone_minus_one(values[:, j]):
                codes.insert(0, -1)
            if codes:
                found[tuple(f"{code:.7g}" if code % 1 else f"{code:.0f}" for code in codes)].append(names[j])
    return dict(found)


@np.errstate(invalid="ignore")
def find_suspicions(values: Numbers, encoding: Encoding, outcome: Outcome) -> list[Suspicion]:
    """At most one suspicion for each input column, in their order."""
    if len(values) < FEWEST_ROWS or not values.shape[1]:
        return []
    needs = needed_surprise(values.shape[1])
    rows = _last_rows(outcome)
    time, event = (side[rows] for side in (outcome.time, outcome.event))
    columns = {int(j): values[:, j].astype(float) for j in shortlist(values, outcome.time, outcome.event)}
    if outcome.entry is not None:  # on the scale of age, the age at entry is a baseline measurement
        columns = {j: x for j, x in columns.items() if not np.array_equal(x, outcome.entry)}

    follow_up = FollowUp(time, event)
    found = _leaks({j: x[rows] for j, x in columns.items()}, follow_up, encoding, needs)
    if outcome.entry is None:  # with late entry, a group may not have been watched early on
        found = {j: sign for j, x in columns.items() if (sign := needs_survival(x[rows], follow_up, needs))} | found
    for name, levels in encoding.levels.items():
        if sign := names_responses(levels):
            found.setdefault(encoding.sources.index(name), sign)
    if outcome.competing is not None:
        for j, x in columns.items():
            for ends in (outcome.competing, outcome.competing | outcome.event):
                if copy_of_event(x, ends, values.shape[1]):
                    found[j] = Evidence("copies the competing event, alone or with the event", sure=True)
    judged = {j: (OUTCOME, evidence) for j, evidence in found.items()}
    numbered = {j: evidence for j, x in columns.items() if (evidence := row_numbers(x, needs))}
    if len(numbered) > 3:  # many are features turned to ranks
        numbered = {j: evidence for j, evidence in numbered.items() if (np.diff(columns[j]) == 1).all()}
    judged |= {j: (IDENTIFIER, evidence) for j, evidence in numbered.items()}
    if outcome.cluster is None:
        others = sorted(columns.keys() - judged.keys(), key=lambda j: (not is_whole(columns[j]), j))
        for check, j in product((repeated_patients, twin_rows), others):
            if evidence := check(columns[j], time, event, needs):
                judged[j] = (PATIENTS, evidence)
                break

    by_source: dict[str, Suspicion] = {}
    for j, (kind, evidence) in sorted(judged.items()):
        source = encoding.sources[j]
        if source not in by_source or evidence.sure > by_source[source].evidence.sure:
            by_source[source] = Suspicion(source, kind, _in_levels(evidence, encoding.names[j].removeprefix(source)))
    return list(by_source.values())


def _leaks(
    columns: dict[int, np.ndarray], follow_up: FollowUp, encoding: Encoding, needs: float
) -> dict[int, Evidence]:
    """The strongest evidence that each column is part of an outcome."""
    time, event = follow_up.time, follow_up.event
    found: dict[int, Evidence] = {}
    times: dict[int, OtherTime] = {}
    for j, x in columns.items():
        copy = copy_of_event(x, event, len(encoding.names)) or copy_of_time(x, time, event, needs)
        signs = [filled_by_outcome(x, event, needs), implies_event(x, follow_up, needs)]
        signs.append(holds_every_event(x, follow_up, needs))
        signs.insert(0 if copy and copy.sure else 2, copy)
        if not copy and (other := other_time(_without_codes(x), time, needs)):
            times[j] = other
            signs.insert(0, other.evidence)
        if present := [sign for sign in signs if sign]:
            found[j] = max(present, key=lambda sign: sign.sure)

    flags = {j: x for j, x in columns.items() if len(np.unique(x[~np.isnan(x)])) == 2} if times else {}
    for k, other in times.items():
        strengths = {j: status_strength(x, other, event, needs) for j, x in flags.items()}
        for j, strength in strengths.items():
            # An honest marker may foretell the other event well, but not better than its own status does.
            best = strength == max(strengths.values())
            if (strength >= 0.8 or (best and strength >= 0.6)) and not (j in found and found[j].sure):
                text = f"marks the rows where {encoding.sources[k]!r} ends before the follow-up, as its status would"
                found[j] = Evidence(text, sure=other.evidence.sure and strength >= (0.85 if best else 0.99))
        if other.evidence.sure and max(strengths.values(), default=0) < 0.6:
            for j in {k - 1, k + 1} & flags.keys() - found.keys():
                if status_strength(flags[j], replace(other, before=event), event, needs):
                    text = f"goes with the event and stands beside {encoding.sources[k]!r}, as its status would"
                    found[j] = Evidence(text, sure=False)
    return found


def _without_codes(x: np.ndarray) -> np.ndarray:
    """A time to an event that never came is often written 9999."""
    return np.where(np.isin(x, missing_codes(x)), np.nan, x)


def _last_rows(outcome: Outcome) -> np.ndarray:
    """A mask without the rows that repeat another of their cluster, or that a later (start, stop] row continues."""
    if outcome.cluster is None:
        return np.ones(len(outcome.time), dtype=bool)
    repeated = pd.MultiIndex.from_arrays([outcome.cluster, outcome.time, outcome.event]).duplicated()
    return ~repeated & ~outcome.continued


def _in_levels(evidence: Evidence, suffix: str) -> Evidence:
    """Evidence about an indicator, whose name ends in a `suffix` such as "=dead", in the words of its column."""
    if not suffix:
        return evidence
    level = f"{suffix[2:]!r} or above" if suffix.startswith(">") else repr(suffix[1:])
    text = evidence.text.replace("where it is 1", f"where it is {level}")
    return replace(evidence, text=text.replace("where it is 0", f"where it is not {level}"))
