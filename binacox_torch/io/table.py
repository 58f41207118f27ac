"""A file's cells as text, with the means to find columns and read them as numbers."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from binacox_torch.data.cells import MISSING, NUMBER, UNSTATED, as_numbers, label
from binacox_torch.data.wording import PLACE, cell_name, listed, suggestion
from binacox_torch.errors import InputError
from binacox_torch.io.decimals import Decimals

_CELLS_AT_ONCE = 250_000
_SPACING = re.compile(r"[\s_.-]+")
_WHOLE = re.compile(r"([+-]?[0-9]+)\.0+")


def tidy(name: str) -> str:
    if name.isascii():
        return " ".join(name.split())
    return label(unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\ufeff", ""))


def fold(name: str) -> str:
    """What spellings of one column name share: `OS.time`, `os_time` and ` OS Time`."""
    return _SPACING.sub("_", tidy(name).casefold())


@dataclass(frozen=True, eq=False)
class Table:
    """Cell (i, j) is `cells[rows[i] + columns[j]]`, so choosing rows or transposing copies nothing."""

    source: str
    cells: pa.Array
    header: list[str]
    header_offset: int
    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray  # each row as a message names it
    decimals: Decimals = field(default_factory=Decimals)
    missing: tuple[str, ...] = ()  # the user's own codes for a missing value
    declared: dict[str, pd.CategoricalDtype] = field(default_factory=dict)  # Parquet's categories

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each column's position under a name of its own: repeats get `.1`, `.2`, as in pandas."""
        given, repeats = set(self.header), Counter[str]()
        positions: dict[str, int] = {}
        for j, written in enumerate(self.header):
            name = base = written or f"column_{j + 1}"
            while name in positions or (name != written and name in given):
                repeats[base] += 1
                name = f"{base}.{repeats[base]}"
            positions[name] = j
        return positions

    @cached_property
    def names(self) -> list[str]:
        return list(self.positions)

    @cached_property
    def _by_fold(self) -> dict[str, list[str]]:
        groups = defaultdict(list)
        for name in self.names:
            groups[fold(name)].append(name)
        return dict(groups)

    def lookup(self, name: str) -> str | None:
        """The column of that name, or else the only one that differs in letter case or spacing."""
        if name in self.positions:
            return name
        near = self._by_fold.get(fold(name), [])
        if len(near) > 1:
            raise InputError(f"{name!r} could be any of the columns {listed(near)} of {self.source}. Spell it exactly.")
        return near[0] if near else None

    def find(self, name: str, key: str) -> str:
        if (found := self.lookup(name)) is None:
            raise InputError(f"{self.source} has no column {name!r} (data.{key}). {suggestion(name, self.names)}")
        return found

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, rows=self.rows[rows], places=self.places[rows])

    def transposed(self, header: list[str], keep: Sequence[int]) -> "Table":
        """The columns `keep` as rows. The old header becomes the first column, and `header` names the rest."""
        places = np.array([f"column {j + 1} of {self.source}" for j in keep], dtype=object)
        columns = np.concatenate([[self.header_offset], self.rows])
        return replace(
            self, header=["sample", *header], rows=self.columns[keep], columns=columns, places=places, declared={}
        )

    def written(self, name: str) -> list[str]:
        """A column's cells as they were written, less stray spaces."""
        return [tidy(cell) for cell in self._block([name]).to_pylist()]

    def text(self, name: str) -> pd.Series:
        """A column's labels, empty where missing."""
        cells = pc.dictionary_encode(self._block([name]))
        texts = [tidy(cell) for cell in cells.dictionary.to_pylist()]
        texts = ["" if self._is_missing(text) else text for text in texts]
        values = np.array(texts, dtype=object)[cells.indices.to_numpy()]
        return pd.Series(values, index=self.index, name=name, dtype=object)

    def labels(self, name: str) -> pd.Series:
        """Like `text`, but 2.0 is the label 2."""
        return self.text(name).map(lambda text: whole[1] if (whole := _WHOLE.fullmatch(text)) else text)

    def numbers(self, name: str, cure: str = "") -> pd.Series:
        """A column in float64. Any text in it is an error that names the cell."""
        text = self.text(name)
        rewritten = text.map({cell: self.decimals.rewrite(cell) for cell in text.unique()})
        if (doubts := np.flatnonzero(rewritten.isna())).size:
            raise InputError(
                f"The decimal mark of {text.iloc[doubts[0]]!r} in {cell_name(text, doubts[0])} is in doubt. Write "
                "all numbers one way or, if they have thousands separators, set data.decimal=point or "
                f"data.decimal=comma.{cure}"
            )
        return pd.Series(self._without_codes(as_numbers(rewritten, cure)), index=self.index, name=name)

    def matrix(self, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        """The columns that plainly hold numbers, converted in bulk, and the names of the others, left as NaN."""
        values = np.full((len(names), len(self)), np.nan)
        blanks = pa.array(sorted(MISSING | UNSTATED | {code.lower() for code in self.missing}), self.cells.type)
        others = []

        def convert(start: int, stop: int) -> None:
            cells = self._block(names[start:stop])
            cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), blanks), None, cells)
            if (numbers := _floats(self.decimals.plain(cells))) is not None:
                values[start:stop] = self._without_codes(numbers).reshape(stop - start, len(self))
            elif stop - start == 1:
                others.append(names[start])
            else:
                for j in range(start, stop):
                    convert(j, j + 1)

        step = max(_CELLS_AT_ONCE // max(len(self), 1), 1)
        for start in range(0, len(names), step):
            convert(start, min(start + step, len(names)))
        return values.T, others

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.places, name=PLACE, dtype=object)

    def _block(self, names: Sequence[str]) -> pa.Array:
        columns = self.columns[[self.positions[name] for name in names]]
        return pc.ascii_trim_whitespace(self.cells.take((columns[:, None] + self.rows).ravel()))

    def _is_missing(self, text: str) -> bool:
        return text.casefold() in MISSING or any(
            text.casefold() == code.casefold() or text.removesuffix(".0") == code for code in self.missing
        )

    def _without_codes(self, numbers: np.ndarray) -> np.ndarray:
        codes = [float(code) for code in self.missing if NUMBER.fullmatch(code)]
        return np.where(np.isin(numbers, codes), np.nan, numbers) if codes else numbers


def _floats(cells: pa.Array | None) -> np.ndarray | None:
    """Arrow's parser rounds correctly, which pandas' default one does not."""
    if cells is None:
        return None
    try:
        cells[:8].cast(pa.float64())  # a failed cast is slow, so fail on a few cells where possible
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
