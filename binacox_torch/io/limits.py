"""How large a file may be. Each check runs before the memory is taken."""

import os

from ..errors import InputError

MAX_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000
MAX_CELLS = 250_000_000
MAX_SIDE = 2_000_000
_CURE = "Keep fewer features or rows in the file, or load it yourself and use the Python estimator."


def check_size(name: str, *, size: int = 0, cells: int = 0, side: int = 0, workbook: bool = False) -> None:
    """Refuse a table of `size` bytes uncompressed, with `cells` cells and `side` rows or columns."""
    for amount, limit, unit in (
        (size, MAX_WORKBOOK_BYTES if workbook else MAX_BYTES, "bytes uncompressed"),
        (cells, MAX_CELLS, "cells"),
        (side, MAX_SIDE, "rows or columns"),
    ):
        if amount > limit:
            raise InputError(f"{name} is too large: it has more than the limit of {limit:,} {unit}. {_CURE}")
    needed = 3 * size + 24 * cells
    if needed > _memory():
        raise InputError(
            f"{name} is too large for this computer: reading it takes {needed / 1e9:.1f} GB of memory or more, "
            f"and there are {_memory() / 1e9:.1f} GB. {_CURE}"
        )


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows
        return float("inf")
