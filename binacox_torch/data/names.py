"""When two spellings name one column. Files, DataFrames and saved models share this rule."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property

from ..errors import InputError
from .cells import label
from .wording import listed

_SPACING = re.compile(r"[\s_.-]+")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|[()\[\]]")
_ENSEMBL_VERSION = re.compile(r"^(ens[a-z]*\d{11})_\d+")


def tidy(name: str) -> str:
    if name.isascii():
        return " ".join(name.split())
    return label(unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\ufeff", ""))


def fold(name: str) -> str:
    """What spellings of one column name share: `OS.time`, `os_time` and ` OS Time`."""
    return _SPACING.sub("_", tidy(name).casefold())


def words(name: str) -> str:
    """A name's words in lower case, joined by `_`, whether spaces, brackets or capitals parted them."""
    return fold(_WORD_BREAK.sub("_", name)).strip("_")


def as_in_r(name: str) -> str:
    """The name after R's `read.csv`: `SOD3|6649` is `SOD3.6649`, and `53-0.0` is `X53.0.0`."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")


def loosest(name: str) -> str:
    """What all the spellings that `NameIndex` may match have in common."""
    return _unversioned(as_in_r(tidy(name)))


class NameIndex:
    """The names of a table's columns. `source` is what messages call the table.

    A name matches itself; or else in any letter case and spacing; or else without Ensembl's version; or else as R
    would rewrite it.
    """

    def __init__(self, names: Iterable[str], source: str) -> None:
        self.names = dict.fromkeys(names)
        self.source = source

    def lookup(self, name: str) -> str | None:
        """The column that a name stands for, if any. It is an error if there are several."""
        return self._only(name, self.near(name))

    def match(self, wanted: Iterable[str]) -> dict[str, str]:
        """The column for each wanted name that has one. No column serves two names."""
        names = dict.fromkeys(wanted)
        found = {}
        for name in names:
            free = [other for other in self.near(name) if other == name or other not in names]
            if (column := self._only(name, free)) is not None:
                found[name] = column
        uses = Counter(found.values())
        return {name: column for name, column in found.items() if uses[column] == 1}

    def near(self, name: str) -> list[str]:
        """The columns that match a name most closely."""
        if name in self.names:
            return [name]
        kin = self._by_loosest.get(loosest(name), [])
        for key in (fold, _unversioned):
            if same := [other for other in kin if key(other) == key(name)]:
                return same
        # R rewrites "CD4+" and "CD4/" alike, so one of the two must be R's own spelling.
        return [other for other in kin if as_in_r(other) == other or as_in_r(name) == name]

    @cached_property
    def _by_loosest(self) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for name in self.names:
            groups[loosest(name)].append(name)
        return dict(groups)

    def _only(self, name: str, near: list[str]) -> str | None:
        if len(near) > 1:
            raise InputError(f"{name!r} could be any of the columns {listed(near)} of {self.source}. Spell it exactly.")
        return near[0] if near else None


def _unversioned(name: str) -> str:
    return _ENSEMBL_VERSION.sub(r"\1", fold(name))
