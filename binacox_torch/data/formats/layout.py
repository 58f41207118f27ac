"""Finding the table among a file's rows: under titles and comments, above footnotes and totals."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..cells import MISSING, NUMBER, UNSTATED
from ..names import fold, loosest, tidy
from ..wording import counted, listed
from .limits import check_size
from .packed import Packed
from .table import Table

Row = tuple[int, list[str]]
HEAD_ROWS = 100  # searched for the header; no title runs so long
_MOST_HEADERS = 4  # cBioPortal's, where the # is lost
_NUMERIC = re.compile(r"[<>≤≥]?=? ?[+\u2212-]?([.,]?[0-9].*|inf)", re.IGNORECASE)
_UNIT = re.compile(r"(10\W?\w+|1)/[^\W\d]+|[0-9] ?=.+|0/1")  # that starts like a number, as 10^9/L and 1=dead do
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|median|(\w+ )?lod|missing data freq\.|normalization):?", re.IGNORECASE
)


def as_table(
    rows: Iterable[Row],
    source: str,
    wanted: Sequence[str],
    separator: str | None,
    notes: list[str],
    *,
    packed: bool = False,
) -> Table:
    """The table in numbered `rows`, whose header may hold the `wanted` names. A sheet has no `separator`.

    If it is `packed`, only the header, the first column and the wanted ones keep their numbers as written.
    """
    unit = "line" if separator else "row"
    filled = (row for row in rows if any(cell.strip() for cell in row[1]))
    head = _head(filled)
    if not head:
        raise InputError(f"{source} is empty. Name a file with a header and one row a patient.")
    top = _find_header([row for _, row in head], wanted)
    if top:
        notes.append(f"The header of {source} is on {unit} {head[top][0]}; the text above it was skipped.")
    header = [tidy(cell) for cell in head[top][1]]
    check_size(source, side=len(header))
    if header[0].startswith("#") and fold(header[0].lstrip("# ")) in map(fold, wanted):
        header[0] = header[0].lstrip("# ")
    body = [row for _, row in head[top + 1 :]]
    # R's write.table gives its row names no header. With commas, an unquoted decimal comma would look the same.
    if separator not in (None, ",") and _has_row_names(header, body):
        header.insert(0, "")
        notes.append(f"The rows of {source} have one cell more than its header: the first was read as a row name.")
    named = _width(header)
    header = header[: max([named, *(min(_width(row), len(header)) for row in body)])]
    if separator is None:
        header += [""] * (max(map(_width, body), default=0) - len(header))

    lines: list[int] = []
    asides = []
    of_header = _split(["\0".join(header)])
    chunks = [Packed.of_text(of_header, np.ones(len(header), bool)) if packed else of_header]
    pending: list[str] = []
    names = {loosest(name) for name in wanted}
    is_kept = np.array([j == 0 or loosest(name) in names for j, name in enumerate(header)] if packed else [])

    def flush() -> None:
        check_size(source, cells=len(lines) * len(header), side=len(lines), packed=packed)
        cells = _split(pending)
        chunks.append(Packed.of_text(cells, np.tile(is_kept, len(pending))) if packed else cells)
        pending.clear()

    for line, row in chain(head[top + 1 :], filled):
        if _is_aside(row, len(header), separator):
            asides.append(f"{unit} {line}: {next(cell for cell in row if cell.strip())}")
            continue
        if len(row) != len(header):
            if _width(row) > len(header) or (separator and len(row) < named):
                raise InputError(
                    f"{unit.capitalize()} {line} of {source} has {counted(len(row), 'cell')}, and its header "
                    f"({unit} {head[top][0]}) has {len(header):,}. Give every row one cell a column, and quote "
                    "any cell that holds the separator. A short last line can mean that the file is cut off."
                )
            row = (row + [""] * len(header))[: len(header)]
        if len(header) == 1:  # an empty line is then a missing value
            gaps = range((lines[-1] if lines else head[top][0]) + 1, line)
            lines += gaps
            pending += [""] * len(gaps)
        lines.append(line)
        pending.append("\0".join(row))
        if len(pending) * len(header) > 100_000:
            flush()
    if not lines:
        raise InputError(f"{source} has a header ({listed(header)}) but no rows under it. Check the file.")
    if asides:
        notes.append(f"Skipped {counted(len(asides), unit)} of {source} with a remark and no data: {listed(asides)}.")
    if pending:
        flush()
    cells = Packed.joined(chunks) if packed else pa.concat_arrays(chunks)
    places = np.array([f"{unit} {line} of {source}" for line in lines], dtype=object)
    ordinals = np.arange(1, len(lines) + 1)
    table = Table(source, cells, header, 0, len(header) * ordinals, np.arange(len(header)), places, ordinals)
    return _without_totals(table, notes)


def without_further_headers(table: Table, notes: list[str]) -> Table:
    """Rows of other names, codes or units under the header have words wherever the rows below have numbers."""
    top = table.take(np.arange(min(len(table), 50)))
    columns = [top.text(name) for name in top.outer_names]
    kinds = np.array([[_kind(cell) for cell in column] for column in columns])
    count = 0
    while count < _MOST_HEADERS and len(top) - count > 5:
        below = kinds[:, count + 1 :]
        numeric = (below > 0).sum(axis=1) > (below < 0).sum(axis=1)
        if (kinds[numeric, count] > 0).any() or np.sum(kinds[numeric, count] < 0) < 2:
            break
        count += 1
    if not count:
        return table
    notes += [f"Skipped {at}, a further header: it has words in the columns of numbers." for at in table.places[:count]]
    return _named_apart(table, count, notes).take(np.arange(count, len(table)))


def _named_apart(table: Table, count: int, notes: list[str]) -> Table:
    """A header that repeats a name, as Olink's does the panel, gives way to one of the `count` rows under it."""

    def are_names(row: Sequence[str]) -> bool:
        return 2 * len(set(row[1:]) - {""}) > len(row[1:])

    if are_names(table.header):
        return table
    top = table.take(np.arange(count))
    rows = list(zip(*map(top.written, top.names), strict=True))
    k = next((k for k, row in enumerate(rows) if are_names(row)), None)
    if k is None:
        return table
    notes.append(f"The header repeats its names, so those of {table.places[k]} were used.")
    table = replace(table, header=[table.header[0], *rows[k][1:]], header_offset=int(table.rows[k]))
    # Each assay has its codes under its name. The plate and the quality flags have none.
    bare = [name for name, j in table.positions.items() if rows[k + 1 :] and not any(row[j] for row in rows[k + 1 :])]
    if bare:
        notes.append(f"With no code under their names, these are no features: {listed(bare)}.")
    return replace(table, annotations=frozenset(bare))


def _kind(cell: str) -> int:
    """1 for what starts like a number, -1 for words, and 0 for a missing value."""
    if not cell or cell.casefold() in UNSTATED:
        return 0
    return 1 if _NUMERIC.fullmatch(cell) and not _UNIT.fullmatch(cell) else -1


def counter_of(wanted: Sequence[str]) -> Callable[[Sequence[str]], int]:
    """A function that counts the `wanted` names among a row's cells, in any spelling."""
    names = {loosest(name.lstrip("# ")) for name in wanted}
    # Respelling a wide row of numbers is slow, and it can only match names such as 7157, or R's X7157.
    skipped = () if any(re.match(r"x[0-9_]", name) for name in names) else tuple("-0123456789")
    return lambda row: len(
        names.intersection(loosest(cell.lstrip("# ")) for cell in row if not cell.startswith(skipped))
    )


def _split(rows: list[str]) -> pa.Array:
    """Arrow splits a joined row several times faster than it converts a list of cells."""
    return pc.split_pattern(pa.array(rows, pa.large_string()), "\0").flatten()


def _head(rows: Iterator[Row]) -> list[Row]:
    """The first rows, however many comments precede them, and fewer if they are wide."""
    head: list[Row] = []
    plain = cells = 0
    for row in islice(rows, 10_000):
        head.append(row)
        if not _is_comment(row[1]):
            plain += 1
            cells += len(row[1])
        if plain >= HEAD_ROWS or (plain >= 10 and cells > 50_000):
            break
    return head


def _find_header(rows: list[list[str]], wanted: Sequence[str]) -> int:
    """The row with the most wanted names or, without any, the first that is as wide as those below."""
    labelled = bool(rows[-1][0].strip())  # the header's corner, above row names, is often blank
    sizes = [sum(bool(cell.strip()) for cell in row[labelled:]) + labelled for row in rows]
    plain = [i for i, row in enumerate(rows) if not _is_comment(row)] or [0]
    usual = median(sizes[i] for i in plain[len(plain) // 2 :])
    wide = [i for i, size in enumerate(sizes) if size >= usual - 1 and 2 * size > usual]
    first = next((i for i in wide if i in plain), plain[0])
    numeric = [sum(bool(NUMBER.fullmatch(cell.strip())) for cell in rows[i]) for i in (first - 1, first)]
    if first - 1 in wide and numeric[1] and not numeric[0] and len(rows[first - 1]) == len(rows[first]):
        first -= 1  # a header that starts with "#"
    count_wanted = counter_of(wanted)
    # A wanted name at the start of a row of numbers is a transposed table, not a header.
    named = [i for i, row in enumerate(rows) if 2 * sizes[i] > usual and count_wanted(row[1:])]
    scores = {i: count_wanted(rows[i]) for i in [first, *named]}
    best = max(scores, key=lambda i: (scores[i], i in plain, i == first))
    return best if scores[best] else first


def _is_comment(row: list[str]) -> bool:
    return row[0].lstrip().startswith(("#", "!"))


def _width(row: list[str]) -> int:
    return next((j + 1 for j in reversed(range(len(row))) if row[j].strip()), 0)


def _has_row_names(header: list[str], body: list[list[str]]) -> bool:
    body = [row for row in body if not _is_comment(row)]
    longer = all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body)
    return longer and len({row[0] for row in body}) == len(body)


def _is_aside(row: list[str], width: int, separator: str | None) -> bool:
    """A comment, a rule or a footnote. An identifier with nothing beside it is still a row."""
    if width == 1:
        return False
    if _is_comment(row) and (_width(row) == 1 or (separator is not None and len(row) < width)):
        return True
    if all(re.fullmatch(r"\s*([-=_*]{4,})?\s*", cell) for cell in row):
        return True
    return _width(row) == 1 and len(row[0].split()) > 2


def _without_totals(table: Table, notes: list[str]) -> Table:
    first = table.written(table.names[0])
    if marked := [text for text in first if text.startswith("#") and text.casefold() not in MISSING]:
        notes.append(f"Warning: full rows of {table.source} that start with # were read as data: {listed(marked, 3)}.")
    end = len(first)
    while end > 1 and _SUMMARY.fullmatch(first[end - 1]) and first.count(first[end - 1]) == 1:
        end -= 1
        notes.append(f"Skipped {table.places[end]}, the summary row {first[end]!r}.")
    return table.take(np.arange(end))
