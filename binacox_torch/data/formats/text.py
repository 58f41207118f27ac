"""From the bytes of a text file to rows of cells: the encoding, the separator and the quotes."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ...errors import InputError
from .limits import check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED_SEPARATOR = re.compile(rb'"?sep=(.)"?\s*?[\r\n]')
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def as_utf8(data: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8. `encoding` is for files that are not Unicode, so that a join can mix the two."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None) or _bare_utf16(data)
    if marked or not data.isascii():
        try:
            data = data.decode(marked or "utf-8").lstrip("\ufeff").encode()
        except UnicodeDecodeError as error:
            if marked:
                raise InputError(
                    f"{name} starts as {marked} but is damaged at byte {error.start:,}. Save or copy it again."
                ) from None
            data = _from_code_page(data, error.start, name, encoding, notes)
    if (position := data.find(b"\0")) >= 0:
        raise InputError(
            f"{name} is not plain text: line {_line(data, position)} has a NUL byte. "
            "Save it as CSV, TSV, Excel or Parquet."
        )
    return data


def find_separator(data: bytes) -> str:
    """The separator that gives the most of the first lines one width."""
    if declared := _DECLARED_SEPARATOR.match(data):
        return declared[1].decode()
    lines = list(islice((line for line in _lines(data) if line.strip() and line[0] not in "#!"), 40))

    def agreeing(separator: str) -> int:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        return max((n for width, n in widths.items() if width > 1), default=0)

    scores = {separator: agreeing(separator) for separator in "\t;,|"}
    best = max(scores, key=lambda separator: scores[separator])
    return " " if 2 * scores[best] < len(lines) and agreeing(" ") >= max(len(lines) - 1, 2) else best


def split_rows(data: bytes, separator: str, name: str, rest: Iterable[bytes] = ()) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line. The `rest` of a large file comes in chunks of whole lines."""
    rows = max(data.count(b"\n"), data.count(b"\r"))
    check_size(name, size=len(data), cells=data.count(separator.encode()) + rows, side=rows)
    lines = chain.from_iterable(map(_lines, chain([data], rest)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    unclosed = '{} has a quote (") on line {} that is not closed, and swallows the lines below. Close or remove it.'
    try:
        for row in reader:
            if reader.line_num > line and any(_holds_a_row(cell, separator, len(row)) for cell in row):
                raise InputError(unclosed.format(name, line))
            if line > 1 or not _DECLARED_SEPARATOR.match(data):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(unclosed.format(name, line) + " A cell holds 131,072 characters at most.") from None


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    return any(part.count(separator) >= width - 1 for part in cell.split("\n")[1:])


def _bare_utf16(data: bytes) -> str | None:
    """Without a byte-order mark, UTF-16 shows by a NUL in every other byte."""
    start = data[:1000]
    for codec, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high.count(0) > len(high) and 4 * start.count(0) < 3 * len(start):
            return codec
    return None


def _from_code_page(data: bytes, position: int, name: str, encoding: str | None, notes: list[str]) -> bytes:
    line = _line(data, position)
    if encoding is not None:
        try:
            return data.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{name} is not in data.encoding={encoding}: {error}. Name its code page.") from None
    if _NOT_WESTERN.search(data):
        raise InputError(
            f"{name} is not UTF-8 (line {line}), and does not say which encoding it has. Save it as UTF-8, or name its "
            "code page: data.encoding=cp1252 (Western), cp1250, cp1251 (Cyrillic), gbk, cp932 (Japanese) or cp949."
        )
    sample = " ".join(data[max(position - 10, 0) : position + 10].decode("cp1252").split())
    notes.append(
        f"Warning: {name} is not UTF-8, and was read in the Western encoding cp1252: line {line} has {sample!r}. "
        "If those letters are wrong, set data.encoding=."
    )
    return data.decode("cp1252").encode()


def _line(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
