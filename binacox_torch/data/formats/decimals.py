"""Decimal commas and thousands separators: 1,234 and 1.234 are never guessed."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

_OTHER = {".": ",", ",": "."}
_SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '\u2019][0-9]{3})+([.,][0-9]+)?")
_AFFIXED = re.compile(r"([<>≤≥]=? ?)?([+-]?[0-9.,]*[0-9])( ?%| [^\W\d].*|\+)?")  # "<0,5" or "1,5 mm"


def _fraction(mark: str) -> str:
    return f"[+\u2212-]?[0-9]*[{mark}][0-9]+([eE][+-]?[0-9]+)?"


def _groups(mark: str, times: str = "+") -> str:
    return rf"[+-]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}}){times}"


@dataclass(frozen=True)
class Decimals:
    """A file's decimal mark (None if it could be either), and whether the other mark groups its thousands."""

    mark: str | None = "."
    grouped: bool = False

    @classmethod
    def detect(cls, cells: pa.Array, separator: str, stated: str | None) -> "Decimals":
        """Follow the cells that can be read one way only. `stated` settles what they leave open."""

        def matching(pattern: str) -> int:
            return pc.sum(pc.match_substring_regex(cells, f"^{pattern}$")).as_py() or 0

        both = {mark: matching(rf"{_groups(_OTHER[mark])}[{mark}][0-9]+") for mark in ".,"}
        sure = {mark: matching(_fraction(mark)) - matching(_groups(mark, "")) + both[mark] for mark in ".,"}
        if stated and (sure[stated] or not sure[_OTHER[stated]]):
            return cls(stated, grouped=True)
        if not any(sure.values()):
            return cls(None if separator == ";" else ".")
        mark = max(sure, key=lambda mark: sure[mark])
        return cls(mark, grouped=both[mark] > 0)

    def plain(self, cells: pa.Array) -> pa.Array | None:
        """The cells with decimal points, for a bulk conversion, or None if they need `rewrite` one by one."""
        if self.mark == ".":
            return cells
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        return pc.replace_substring(cells, ",", ".") if self.mark else cells

    def rewrite(self, text: str) -> str | None:
        """A number in Python's spelling, None for a number in doubt, and other text as it is."""
        if (parts := _AFFIXED.fullmatch(text)) and (parts[1] or parts[3]):
            number = self.rewrite(parts[2])
            return None if number is None else f"{parts[1] or ''}{number}{parts[3] or ''}"
        if _SPACED.fullmatch(text):
            text = re.sub(r"[ '\u2019]", "", text)
        for mark in ".,":
            if re.fullmatch(rf"{_groups(_OTHER[mark])}([{mark}][0-9]+)?", text) and mark == self.mark:
                return text.replace(_OTHER[mark], "").replace(",", ".") if self.grouped else None
        for mark in ".,":
            if re.fullmatch(_fraction(mark), text):
                return text.replace(",", ".") if mark == self.mark else None
        return text
