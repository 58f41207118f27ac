"""How messages name rows, columns and counts."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

# An index of this name already holds phrases, such as "line 7 of cohort.csv".
PLACE = "place in the file"
_MOST_NAMES = 6  # that can be taken in at a glance
_PLAIN = re.compile(r"[\w.:+-]+|\*", re.ASCII)
_NAME = r"""(?:'[^']*'|"[^"]*")"""
_LONG_LIST = re.compile(rf"((?:{_NAME}, ){{{_MOST_NAMES - 1}}}{_NAME})((?:, {_NAME})+)(?: and ([\d,]+) more)?")


def row_name(index: pd.Index, position: int) -> str:
    label = index[position]
    if index.name == PLACE:
        return str(label)
    return f"row {label.item() if isinstance(label, np.generic) else label!r}"


def cell_name(column: pd.Series, position: int) -> str:
    return f"column {column.name!r}, {row_name(column.index, position)}"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def listed(items: Iterable[object], most: int = _MOST_NAMES) -> str:
    names = [str(item) for item in items]
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def argument(key: str, values: Sequence[str], *, as_list: bool = False) -> str:
    """The setting data.`key`, quoted so that it passes a shell and Hydra as it stands."""
    items = [text if _PLAIN.fullmatch(text) else "'" + text.replace("'", "\\'") + "'" for text in values]
    written = f"[{','.join(items)}]" if as_list or len(items) > 1 else items[0]
    if _PLAIN.fullmatch(written):
        return f"data.{key}={written}"
    return '"' + re.sub(r'(["$`])', r"\\\1", f"data.{key}={written}") + '"'


def shortened(text: str) -> str:
    """With any longer list of names cut to the usual length."""

    def cut(found: re.Match[str]) -> str:
        count = len(re.findall(_NAME, found[2])) + int((found[3] or "0").replace(",", ""))
        return f"{found[1]} and {count:,} more"

    return _LONG_LIST.sub(cut, text)


def suggestion(name: str, names: Iterable[str], otherwise: str = "The choices are") -> str:
    """A sentence that offers the names nearest to a wrong one, or else the first few."""
    by_fold = {other.casefold(): other for other in names}
    wanted = name.casefold()
    near = get_close_matches(wanted, by_fold, n=4)
    near += [other for other in by_fold if wanted in other and other not in near][:4]
    if near:
        return f"Did you mean {listed(by_fold[other] for other in near)}?"
    return f"{otherwise} {listed(by_fold.values())}." if by_fold else ""
