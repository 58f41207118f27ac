"""The cells of a large matrix, with its numbers as float32 and only the rest as text."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_TEXT = np.uint32(0x7FC07E57)  # a NaN that no arithmetic gives, which marks a cell as text
_BLANKS = pa.array(["", "NA", "NaN", "nan", "null"], pa.large_string())
_PLAIN = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
LARGEST = 2**24  # from here on, float32 would merge whole numbers such as identifiers


@dataclass(frozen=True, eq=False)
class Packed:
    """It stands in for an Arrow array of text."""

    numbers: np.ndarray
    places: np.ndarray  # of the texts, in order
    texts: pa.Array
    type = pa.large_string()

    @classmethod
    def of_text(cls, cells: pa.Array, is_kept: np.ndarray) -> "Packed":
        """The cells in a mask stay as they were written."""
        open_cells = pc.if_else(pc.or_(pa.array(is_kept), pc.is_in(cells, _BLANKS)), None, cells)
        try:
            numbers = open_cells.cast(pa.float32())
        except pa.ArrowInvalid:
            is_plain = pc.match_substring_regex(open_cells, _PLAIN)
            is_kept = is_kept | ~is_plain.fill_null(True).to_numpy(zero_copy_only=False)
            numbers = pc.if_else(is_plain, open_cells, None).cast(pa.float32())
        values = numbers.to_numpy(zero_copy_only=False).copy()
        places = np.flatnonzero(is_kept | (abs(values) >= LARGEST))
        values.view(np.uint32)[places] = _TEXT
        return cls(values, places, cells.take(places))

    @classmethod
    def of_column(cls, name: str, values: np.ndarray) -> "Packed":
        """A header, and the numbers under it."""
        numbers = np.concatenate([[_TEXT.view(np.float32)], values], dtype=np.float32)
        return cls(numbers, np.zeros(1, int), pa.array([name], cls.type))

    @classmethod
    def joined(cls, parts: list["Packed"]) -> "Packed":
        starts = np.cumsum([0, *map(len, parts)])
        places = np.concatenate([part.places + start for part, start in zip(parts, starts, strict=False)])
        texts = pa.concat_arrays([part.texts for part in parts])
        return cls(np.concatenate([part.numbers for part in parts]), places, texts)

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, offsets: np.ndarray) -> pa.Array:
        numbers = self.numbers[offsets]
        is_text = numbers.view(np.uint32) == _TEXT
        cells = pa.array(numbers, from_pandas=True).cast(self.type).fill_null("")
        return pc.replace_with_mask(cells, is_text, self.texts.take(self.places.searchsorted(offsets[is_text])))

    def numbers_at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at ``(k, n)`` offsets, and which of the ``k`` have any text."""
        numbers = self.numbers[offsets]
        return numbers, (numbers.view(np.uint32) == _TEXT).any(1)
