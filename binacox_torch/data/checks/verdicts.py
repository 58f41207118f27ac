"""Which columns of a file to leave out, by their names and values, and how the command line says so."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ..encoding import MAX_LEVELS, Encoding
from ..outcome import Outcome
from ..wording import argument, listed
from .evidence import DATE, OUTCOME, PATIENTS, Suspicion
from .naming import belies_name, by_part_of_name
from .suspicions import about_codes, find_codes, find_suspicions
from .units import TwoUnits, two_units

MOST_LEFT_OUT = 30  # for the report, where only this note says which columns are gone; the terminal shortens it
_MOST_EVIDENCE = 6  # sentences, so that a note stays a paragraph


def weighed(doubts: Iterable[Suspicion], X: pd.DataFrame, wide: bool) -> dict[str, Suspicion]:
    """The strongest of the `doubts` about each column, or the last of equals. Values can overrule a name."""
    verdicts: dict[str, Suspicion] = {}
    for doubt in doubts:
        if doubt.by_name and belies_name(doubt, X[doubt.column]):
            if wide:
                continue
            doubt = replace(doubt, evidence=replace(doubt.evidence, sure=False))
        if doubt.column not in verdicts or doubt.evidence.sure >= verdicts[doubt.column].evidence.sure:
            verdicts[doubt.column] = doubt
    return verdicts


def too_varied(column: pd.Categorical) -> bool:
    levels = len(column.categories)
    filled = int(column.notna().sum())
    return levels > MAX_LEVELS or (levels > 20 and 2 * levels > filled) or levels == filled >= 10


class Seen(NamedTuple):
    suspicions: list[Suspicion]
    codes: dict[tuple[str, ...], list[str]]  # for a missing value, with the columns that hold them
    mixed: list[TwoUnits]


def by_values(X: pd.DataFrame, y: pd.DataFrame) -> Seen:
    """What the values of X's numbers and categories suggest."""
    encoding = Encoding.learn(X, [])
    values = encoding.apply(X, [])
    design = {key: y[key].to_numpy() for key in ("entry", "cluster", "competing") if key in y}
    outcome = Outcome(y["time"].to_numpy(), y["event"].to_numpy(), **design)
    found = [suspicion for suspicion in find_suspicions(values, encoding, outcome) if suspicion.kind != PATIENTS]
    hinted = by_part_of_name(X, outcome.event)
    # A name and the values that each raise a doubt leave none.
    twice = {hint.column for hint in hinted if hint.kind == OUTCOME}
    found = [
        replace(own, evidence=replace(own.evidence, sure=True)) if own.column in twice and own.kind == OUTCOME else own
        for own in found
    ]
    return Seen(hinted + found, find_codes(values, encoding.names), two_units(values, encoding.names))


def note_suspicions(found: Iterable[Suspicion], named: Collection[str], notes: list[str]) -> None:
    """What is sure was left out, unless the user `named` it. What is doubtful stayed."""
    found = list(found)
    for kind in dict.fromkeys(suspicion.kind for suspicion in found):
        own = [suspicion for suspicion in found if suspicion.kind == kind]
        if left := [suspicion for suspicion in own if suspicion.evidence.sure and suspicion.column not in named]:
            example = left[0].column if len(left) == 1 else "NAME"
            cure = "" if kind == DATE else f" To use one, name it: {argument('features', ['*', example])}."
            cure += "".join({f" {suspicion.evidence.cure}" for suspicion in left if suspicion.evidence.cure})
            start = "Warning: left" if kind == OUTCOME else "Left"  # most files have an identifier or a date
            notes.append(f"{start} out what looks like {kind}: {_with_evidence(left)}{cure}")
        if asked := [suspicion for suspicion in own if suspicion.column in named]:
            notes.append(f"Warning: used as asked, though it looks like {kind}: {_with_evidence(asked)}")
        for doubt in own:
            if not doubt.evidence.sure and doubt.column not in named:
                notes.append(
                    f"Warning: {doubt.column!r} was used, but looks like {kind}: it {doubt.evidence.text}. Unless it "
                    f"is a baseline measurement, leave it out: {argument('exclude', [doubt.column], as_list=True)}."
                )


def note_values(seen: Seen, X: pd.DataFrame, y: pd.DataFrame, notes: list[str]) -> None:
    """Codes for a missing value, and mixed units, in the columns that X has kept."""
    for codes, holders in seen.codes.items():
        if not (names := [name for name in holders if name in X]):
            continue
        shown = names[:_MOST_EVIDENCE]
        cure = argument("missing", [f"{name}:{code}" for name in shown for code in codes])
        cure += "" if shown == names else ", and likewise for the others"
        # A code for every column would also remove a true age of 91, or a death on day 99.
        others = (X.drop(columns=names), y[y.columns.intersection(["time", "entry", "weight"])].astype(float))
        if not any(frame.isin([*codes, *map(float, codes)]).any(axis=None) for frame in others):
            cure = f"{argument('missing', codes)}, or column by column, {cure}"
        notes.append(f"{about_codes(codes, names)} If that means missing, set {cure}.")
    notes += [
        f"{mixed.warning} Convert them to one, or leave it out: {argument('exclude', [mixed.column], as_list=True)}."
        for mixed in seen.mixed
        if mixed.column in X
    ]


def _with_evidence(found: list[Suspicion]) -> str:
    seen = [suspicion for suspicion in found if not suspicion.by_name]
    sentences = [f"{suspicion.column!r} {suspicion.evidence.text}." for suspicion in seen[:_MOST_EVIDENCE]]
    if len(seen) < len(found):
        sentences.append("For the others, the name suggests it." if seen else "The name suggests it.")
    return " ".join([f"{listed((suspicion.column for suspicion in found), MOST_LEFT_OUT)}.", *sentences])
