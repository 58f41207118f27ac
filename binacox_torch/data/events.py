"""The ways people write whether the event happened."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import NUMBER, UNSTATED, label, labels
from .wording import listed, row_name

_MEANING = dict.fromkeys(["1", "true", "t", "yes", "y", "dead", "deceased", "died", "death", "event"], 1.0)
_MEANING |= dict.fromkeys(["0", "false", "f", "no", "n", "alive", "living", "censored", "no event"], 0.0)
_CODE_AND_WORD = re.compile(r"(-?[0-9]+) ?: ?(.+)")


def as_events(column: pd.Series, cure: str, event_values: Sequence[object] = ()) -> np.ndarray:
    """1 for an event, 0 for a censored row and NaN where missing.

    With `event_values`, those are the events and every other value is censored. Without, a code whose meaning is
    not certain is refused with `cure`.
    """
    codes, texts = labels(column)
    spellings = [_spellings(text) for text in texts]
    wanted = [_spellings(label(value))[0] for value in event_values]
    for value, spelling in zip(event_values, wanted, strict=True):
        if not any(spelling in known for known in spellings):
            raise InputError(
                f"No row of column {column.name!r} has the event value {label(value)!r}. "
                f"It holds {listed(sorted(texts))}: choose among those."
            )
    meanings = [_meaning(known, wanted) for known in spellings]
    if None in meanings:
        odd = meanings.index(None)
        raise InputError(
            f"Column {column.name!r} holds {listed(sorted(texts))}, and it is not certain whether "
            f"{listed([texts[odd]])} ({row_name(column.index, int(np.argmax(codes == odd)))}) is an event. Events "
            f"are read from 0/1, true/false, yes/no, dead/alive or codes like 1:DECEASED. {cure}"
        )
    return np.array([*meanings, np.nan], dtype=np.float64)[codes]


def has_value(column: pd.Series, value: object) -> bool:
    """Whether some cell is `value`, as `as_events` would match it."""
    wanted = _spellings(label(value))[0]
    return any(wanted in _spellings(text) for text in labels(column)[1])


def meaning_of_words(column: pd.Series) -> np.ndarray:
    """1 where a cell says dead or the like, 0 where it says alive, and NaN for anything else."""
    codes, texts = labels(column)
    said = [_spellings(text)[-1] for text in texts]
    meanings = [np.nan if NUMBER.fullmatch(text) else _MEANING.get(text, np.nan) for text in said]
    return np.array([*meanings, np.nan])[codes]


def _by_first_word(text: str) -> float | None:
    """Only to doubt a code: 1 is no sure event in "1:Alive with disease"."""
    first = text.split()[0]
    return _MEANING.get(first) if len(first) > 1 else None


def _spellings(text: str) -> list[str]:
    """The text in a standard form, then its parts if it is like "1:DECEASED"."""
    if NUMBER.fullmatch(text):
        return [label(float(text))]
    text = text.casefold()
    parts = _CODE_AND_WORD.fullmatch(text)
    return [text, *parts.groups()] if parts else [text]


def _meaning(spellings: list[str], wanted: list[str]) -> float | None:
    if any(spelling in wanted for spelling in spellings):
        return 1.0
    if spellings[-1] in UNSTATED:
        return np.nan
    if wanted:
        return 0.0
    if len(spellings) == 1:
        return _MEANING.get(spellings[0])
    code = _MEANING.get(spellings[1])
    word = _MEANING.get(spellings[2], _by_first_word(spellings[2]))
    return code if word in (None, code) else None
