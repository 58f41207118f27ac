"""What a column's cells mean: missing, numbers or categories. Files and DataFrames share these rules."""

import re
import unicodedata
from collections import Counter
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..errors import InputError
from .wording import argument, cell_name, counted, listed

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "\\n", "<na>", "#n/a", "#na", "#null!", ".", "?", "--", "'--"}
    | {"---", "[not available]", "[not applicable]", "[not evaluated]", "[not reported]", "[unknown]"}
    | {"[discrepancy]", "[pending]", "[completed]"}
)
ND = frozenset({"nd", "n.d."})  # "not done" in one laboratory, and "not detected" in another
# Missing among numbers or events, but real categories elsewhere: a receptor is "+" or "-".
UNSTATED = frozenset(
    {"-", "\u2013", "\u2014", "unknown", "missing", "not reported", "not available", "not applicable", "blank(s)"} | ND
)
NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
AS_MISSING = "<data.missing>"  # in a cure, stands for the setting that makes the faulty cell missing
TRUTH = {"true": 1.0, "false": 0.0}
_GENOTYPE = re.compile(r"(([a-z])[/|]?\2)+")


class Numbers(Protocol):
    """An ``(n, p)`` array, or a matrix that may not be in memory: read it as ``[rows, columns]``, a part at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> np.ndarray: ...


def label(value: object) -> str:
    """One spelling for a value, so that 2, 2.0 and " 2 " name the same category."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return " ".join(str(value).split())


def labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's position in the column's distinct labels (-1 where it is missing), and those labels."""
    try:
        codes, values = pd.factorize(column)
    except TypeError as error:
        raise InputError(f"Column {column.name!r} must hold one number or word a cell: {error}.") from None
    distinct: dict[str, int] = {}
    recode = [
        -1 if text.casefold() in MISSING else distinct.setdefault(text, len(distinct)) for text in map(label, values)
    ]
    return np.array([*recode, -1])[codes], list(distinct)


def case_key(text: str) -> str:
    """What spellings of one category share. Letter case is noise, except in genotypes such as AA, Aa and aa."""
    folded = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
    return text if _GENOTYPE.fullmatch(folded) else folded


def is_numeric(dtype: object) -> bool:
    return getattr(dtype, "kind", "O") in "biuf"


def as_numbers(column: pd.Series, cure: str = "") -> np.ndarray:
    """The column in float64, NaN where missing. Any other text is an error that names its cell."""
    if is_numeric(column.dtype):
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, texts = labels(column)
    numbers = [as_number(text) for text in texts]
    wrong = np.flatnonzero(np.array([number is None for number in numbers] + [False])[codes])
    if wrong.size:
        others = f" ({counted(wrong.size, 'such cell')})" if wrong.size > 1 else ""
        text = texts[codes[wrong[0]]]
        raise InputError(
            f"{listed([text])} in {cell_name(column, wrong[0])} is not a number{others}. Correct the cell, or empty "
            f"it if the value is missing.{cure.replace(AS_MISSING, argument('missing', [text]))}"
        )
    return np.array([*numbers, np.nan], dtype=np.float64)[codes]


def as_categories(column: pd.Series, notes: list[str]) -> pd.Categorical:
    """The column's labels as sorted categories, with spellings such as "Male" and "male." merged."""
    codes, texts = labels(column)
    usual: dict[str, str] = {}
    for code, _ in Counter(codes[codes >= 0].tolist()).most_common():
        usual.setdefault(case_key(texts[code]), texts[code])
    if len(usual) < len(texts):
        merged = [text for text in texts if usual[case_key(text)] != text]
        notes.append(f"In column {column.name!r}, merged {listed(merged)} with a more common spelling.")
    levels = {level: i for i, level in enumerate(sorted(usual.values(), key=lambda text: (text.casefold(), text)))}
    recode = np.array([levels[usual[case_key(text)]] for text in texts] + [-1])
    return pd.Categorical.from_codes(recode[codes], list(levels))


def as_number(text: str) -> float | None:
    """NaN for a word that means missing, and None for other text."""
    text = text.casefold()
    if text in UNSTATED:
        return np.nan
    text = text.replace("\u2212", "-")
    return float(text) if NUMBER.fullmatch(text) else TRUTH.get(text)
