"""A file's cells as text, with the means to find columns and read them as numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..cells import AS_MISSING, MISSING, ND, NUMBER, UNSTATED, as_numbers
from ..checks.shortlist import NARROW
from ..measurements import as_measurements, may_mean_undetected
from ..names import NameIndex, tidy
from ..wording import PLACE, cell_name, suggestion
from .decimals import Decimals
from .packed import Packed

STRAY_CURE = f" {AS_MISSING} reads it as missing, and data.where={{NAME:'!=VALUE'}} leaves such rows out."
_CELLS_AT_ONCE = 250_000  # a few megabytes of text, so that its copies cost little
_OUTER_COLUMNS = 15  # at each end: room for the clinical columns that are joined to a matrix
_WHOLE = re.compile(r"([+-]?[0-9]+)\.0+")


@dataclass(frozen=True, eq=False)
class Table:
    """Cell (i, j) is `cells[rows[i] + columns[j]]`, so choosing rows or transposing copies nothing."""

    source: str
    cells: pa.Array | Packed
    header: list[str]
    header_offset: int
    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray  # each row as a message names it
    ordinals: np.ndarray  # each row's number in the whole table, from 1
    decimals: Decimals = field(default_factory=Decimals)
    missing: tuple[str, ...] = ()  # the user's own codes for a missing value: "999", or "crp:999" for one column
    undetected: tuple[str, ...] = ()  # the number for "not detected": "41", or "mir21:41" for one column
    declared: dict[str, pd.CategoricalDtype] = field(default_factory=dict)  # the categories of a typed file
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # what the codes in a column stand for
    annotations: frozenset[str] = frozenset()  # columns beside an expression matrix, which are features only if named

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_packed(self) -> bool:
        return isinstance(self.cells, Packed)

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each column's position under a name of its own: repeats get `.1`, `.2`, as in pandas."""
        given = set(self.header)
        repeats = Counter[str]()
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
    def outer_names(self) -> list[str]:
        """The columns that may describe patients: in a table of many genes, those at either end."""
        if len(self.names) <= NARROW:
            return self.names
        return [*self.names[: _OUTER_COLUMNS + len(self.annotations)], *self.names[-_OUTER_COLUMNS:]]

    @cached_property
    def name_index(self) -> NameIndex:
        return NameIndex(self.names, self.source)

    def lookup(self, name: str) -> str | None:
        return self.name_index.lookup(name)

    def find(self, name: str, key: str) -> str:
        if (found := self.lookup(name)) is None:
            raise no_column(name, key, [self])
        return found

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, rows=self.rows[rows], places=self.places[rows], ordinals=self.ordinals[rows])

    def with_cells_of(self, rows: np.ndarray) -> "Table":
        """The table whose cell (i, j) is this one's cell (rows[i, j], j)."""
        offsets = np.vstack([self.header_offset + self.columns, self.rows[rows] + self.columns])
        width = len(self.columns)
        starts = width * np.arange(1, len(self) + 1)
        cells = self.cells.take(offsets.ravel())
        return replace(self, cells=cells, header_offset=0, rows=starts, columns=np.arange(width))

    def transposed(self, header: list[str], keep: Sequence[int]) -> "Table":
        """The columns `keep` as rows. The old header becomes the first column, and `header` names the rest."""
        places = np.array([f"column {j + 1} of {self.source}" for j in keep], dtype=object)
        columns = np.concatenate([[self.header_offset], self.rows])
        ordinals = np.arange(1, len(keep) + 1)
        table = replace(self, header=["sample", *header], rows=self.columns[keep], columns=columns)
        return replace(table, places=places, ordinals=ordinals, declared={}, value_labels={}, annotations=frozenset())

    def written(self, name: str) -> list[str]:
        """A column's cells as they were written, less stray spaces."""
        return [tidy(cell) for cell in self._block([name]).to_pylist()]

    def text(self, name: str) -> pd.Series:
        """A column's labels, empty where missing."""
        cells = pc.dictionary_encode(self._block([name]))
        texts = [tidy(cell) for cell in cells.dictionary.to_pylist()]
        texts = ["" if self._is_missing(text, name) else text for text in texts]
        values = np.array(texts, dtype=object)[cells.indices.to_numpy()]
        return pd.Series(values, index=self.index, name=name, dtype=object)

    def codes(self, name: str) -> pd.Series:
        """Like `text`, but 2.0 is the code 2."""
        text = self.text(name)
        return text.map({cell: _as_code(cell) for cell in text.unique()})

    def labels(self, name: str) -> pd.Series:
        """Like `codes`, but with the file's value labels in their place."""
        codes = self.codes(name)
        if name not in self.value_labels:
            return codes
        given = {code: "" if self._is_missing(text, name) else text for code, text in self.value_labels[name].items()}
        return codes.map(lambda code: given.get(code, code))

    def groups(self, name: str) -> np.ndarray:
        """A number that the rows with one text share, or NaN where missing. Numbers keep their order."""
        cells = self._block([name])
        cells = pc.if_else(self._are_blank(cells), None, cells)
        numbers = _floats(cells)
        if numbers is None or np.abs(np.nan_to_num(numbers)).max() > 2**53:
            return pc.dictionary_encode(cells).indices.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(np.isnan(numbers), np.nan, np.unique(numbers, return_inverse=True)[1])

    def empty_cells(self) -> np.ndarray:
        """A mask of shape (rows, columns)."""
        empty = self._are_blank(self._block(self.names)).to_numpy(zero_copy_only=False).reshape(-1, len(self)).T
        for name in self._own_codes:
            empty[:, self.positions[name]] = self.text(name) == ""
        return empty

    def holding(self, texts: Sequence[str]) -> list[str]:
        """Those of `outer_names` that have one of these lower-case `texts` in their first rows."""
        cells = pc.ascii_lower(self._block(self.outer_names, slice(50)))
        found = pc.is_in(cells, pa.array(texts, cells.type)).to_numpy(zero_copy_only=False)
        hits = found.reshape(len(self.outer_names), -1).any(axis=1)
        return [name for name, hit in zip(self.outer_names, hits, strict=True) if hit]

    def numbers(self, name: str, cure: str = "") -> pd.Series:
        """A column in float64. Any text in it is an error that names the cell."""
        numbers = as_numbers(self._with_points(name, cure), cure)
        return pd.Series(self._without_codes(numbers, name), index=self.index, name=name)

    def measurements(self, name: str, notes: list[str], cure: str = "") -> np.ndarray:
        """Like `numbers`, for a feature: it may also have limits such as `<0.01`, and a unit."""
        text = self._with_points(name, cure)
        everywhere = [entry for entry in self.undetected if ":" not in entry]
        if numbers := self._by_column(self.undetected).get(name, everywhere):
            text = text.mask(text.map(may_mean_undetected), numbers[0])
        return self._without_codes(as_measurements(text, notes, cure), name)

    def _with_points(self, name: str, cure: str) -> pd.Series:
        text = self.text(name)
        rewritten = text.map({cell: self.decimals.rewrite(cell) for cell in text.unique()})
        if (doubts := np.flatnonzero(rewritten.isna())).size:
            raise InputError(
                f"The decimal mark of {text.iloc[doubts[0]]!r} in {cell_name(text, doubts[0])} is in doubt. Write "
                "all numbers one way or, if they have thousands separators, set data.decimal=point or "
                f"data.decimal=comma.{cure.replace(AS_MISSING, 'data.missing=')}"
            )
        return rewritten

    def matrix(self, names: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        """The columns that plainly hold numbers, converted in bulk, and the names of the others, left as NaN."""
        values = np.full((len(names), len(self)), np.nan, np.float32 if self.is_packed else float)
        unstated = UNSTATED - ND if self.undetected else UNSTATED
        blanks = pa.array(sorted(MISSING | unstated | {code.lower() for code in self.missing}), self.cells.type)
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
            stop = min(start + step, len(names))
            if isinstance(self.cells, Packed) and self.decimals.mark == ".":
                numbers, has_text = self.cells.numbers_at(self._offsets(names[start:stop]))
                values[start:stop] = self._without_codes(numbers)
                for j in (start + np.flatnonzero(has_text)).tolist():
                    values[j] = np.nan
                    convert(j, j + 1)
            else:
                convert(start, stop)
        for name in self._own_codes.keys() & set(names):
            values[names.index(name)] = self._without_codes(values[names.index(name)], name)
        return values.T, others

    @cached_property
    def index(self) -> pd.Index:
        return pd.Index(self.places, name=PLACE, dtype=object)

    def _block(self, names: Sequence[str], rows: slice = slice(None)) -> pa.Array:
        return pc.ascii_trim_whitespace(self.cells.take(self._offsets(names, rows).ravel()))

    def _offsets(self, names: Sequence[str], rows: slice = slice(None)) -> np.ndarray:
        return self.columns[[self.positions[name] for name in names]][:, None] + self.rows[rows]

    @cached_property
    def _own_codes(self) -> dict[str, list[str]]:
        """The codes for a missing value that hold in one column only."""
        return self._by_column(self.missing)

    def _by_column(self, entries: Sequence[str]) -> dict[str, list[str]]:
        codes = defaultdict(list)
        for entry in entries:
            column, _, code = entry.rpartition(":")
            if column and (name := self.lookup(column)):
                codes[name].append(code)
        return dict(codes)

    def _codes_in(self, name: str) -> list[str]:
        return [*self.missing, *self._own_codes.get(name, [])]

    def _are_blank(self, cells: pa.Array) -> pa.Array:
        blanks = pa.array(sorted(MISSING | {code.lower() for code in self.missing}), cells.type)
        are_blank = pc.is_in(pc.ascii_lower(cells), blanks)
        if not self.missing:
            return are_blank
        codes = pc.replace_substring_regex(cells, f"^{_WHOLE.pattern}$", r"\1")
        return pc.or_(are_blank, pc.is_in(codes, blanks))

    def _is_missing(self, text: str, name: str) -> bool:
        return text.casefold() in MISSING or any(
            text.casefold() == code.casefold() or _as_code(text) == code for code in self._codes_in(name)
        )

    def _without_codes(self, numbers: np.ndarray, name: str = "") -> np.ndarray:
        codes = [float(code) for code in self._codes_in(name) if NUMBER.fullmatch(code)]
        return np.where(np.isin(numbers, np.array(codes, numbers.dtype)), np.nan, numbers) if codes else numbers


def no_column(name: str, key: str, tables: Sequence[Table]) -> InputError:
    sources = " with ".join(table.source for table in tables)
    every = [own for table in tables for own in table.names]
    return InputError(f"{sources} has no column {name!r} (data.{key}). {suggestion(name, every)}")


def _as_code(text: str) -> str:
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _floats(cells: pa.Array | None) -> np.ndarray | None:
    """Arrow's parser rounds correctly, which pandas' default one does not."""
    if cells is None:
        return None
    try:
        cells[:8].cast(pa.float64())  # a failed cast is slow, so fail on a few cells where possible
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
