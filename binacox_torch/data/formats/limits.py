"""How large a file may be. Each check runs before the memory is taken."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ...errors import InputError

MAX_WORKBOOK_BYTES = 500_000_000  # its XML is parsed cell by cell in Python, which then takes minutes
MAX_SIDE = 2_000_000  # each row and column has a name in Python; the largest methylation arrays have half as many
# A larger table is read in chunks, and its numbers are kept as float32. As text, it would take over 3 GB.
LARGE_BYTES = 500_000_000
LARGE_CELLS = 100_000_000
_TEXT_BYTES = 24  # for a cell
_PACKED_BYTES = 16  # four copies in float32, between the file and the fit
_COPIES = 3  # of a file's bytes, while they are joined and decoded


def check_size(
    name: str, *, size: int = 0, cells: int = 0, side: int = 0, workbook: bool = False, packed: bool = False
) -> None:
    """Refuse a table of `size` bytes uncompressed, with `cells` cells and `side` rows or columns."""
    if workbook and size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} is too large: it has more than the limit of {MAX_WORKBOOK_BYTES:,} bytes uncompressed. "
            "Save it as CSV or Parquet."
        )
    if side > MAX_SIDE:
        raise InputError(
            f"{name} is too large: it has more than the limit of {MAX_SIDE:,} rows or columns. Keep fewer in the "
            "file, or load it yourself and use the Python estimator."
        )
    needed = _COPIES * size + (_PACKED_BYTES if packed else _TEXT_BYTES) * cells
    if needed > memory():
        raise InputError(
            f"{name} is too large for this computer: reading it takes {needed / 1e9:.1f} GB of memory or more, "
            f"and there are {memory() / 1e9:.1f} GB. Keep fewer features or rows in the file, or use a computer with "
            "more memory."
        )


def check_cells(name: str, rows: int, columns: int) -> None:
    """`check_size` for a file of typed columns."""
    cells = rows * columns
    packed = cells > LARGE_CELLS
    held = (8 if packed else 16) * cells  # by the file's reader: one or two copies in float64
    check_size(name, size=held // _COPIES, cells=cells, side=max(rows, columns), packed=packed)


@cache
def memory() -> float:
    """The least of what the computer has, and what a container or a SLURM job allows."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ValueError, KeyError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return min(limit for limit in limits if limit > 0)
