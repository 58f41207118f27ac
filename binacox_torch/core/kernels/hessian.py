"""The Hessian of the Cox loss in packed columns.

Each block of eight columns is multiplied by the Hessian in the scores, and then by all the columns.
"""

import numpy as np

from .lanes import LANES, add_row, clear, set_row
from .likelihood import CoxPoint, RiskArrays, add_up, spread_back
from .packed import PackedColumns
from .runtime import inner, kernel

_TILE = 4096  # rows whose lanes stay in the cache while each group of jumps passes over them
_BITS_OF_BYTES = (np.arange(256)[:, None] >> np.arange(LANES) & 1).astype(float)


def fill_hessian(
    columns: PackedColumns, rows: np.ndarray, sets: RiskArrays, point: CoxPoint, wanted: np.ndarray, hessian: np.ndarray
) -> None:
    """Fill the rows and columns of a Hessian that have the sorted numbers ``wanted``, from the ``rows`` that count."""
    terms, codes, bits = columns
    if len(rows) < len(sets.weight):
        codes = codes.take(rows, 1)
    room = min(len(rows), _TILE) + len(point.totals) + len(sets.carries) + (len(codes) << bits) + len(hessian) + LANES
    _fill(terms, codes, bits, rows, sets, point, wanted, np.empty((room + 1) * LANES), hessian)


@kernel
def _fill(
    terms: np.ndarray,
    codes: np.ndarray,
    bits: int,
    rows: np.ndarray,
    sets: RiskArrays,
    point: CoxPoint,
    wanted: np.ndarray,
    space: np.ndarray,
    hessian: np.ndarray,
) -> None:
    skip = LANES - np.int64(space.ctypes.data) // 8 % LANES  # so that each row of lanes is one cache line
    scratch = space[skip : skip + len(space) - LANES].reshape(-1, LANES)
    q = len(terms)
    size = len(hessian)
    lanes = scratch[: min(len(rows), _TILE)]
    by_event = scratch[len(lanes) :][: len(point.totals)]
    slots = scratch[len(lanes) + len(by_event) :][: len(sets.carries)]
    totals = scratch[len(lanes) + len(by_event) + len(slots) :]
    tables = totals[: len(codes) << bits]
    sums = totals[len(tables) :]
    own = np.empty(len(rows), np.uint8)
    for first in range(0, len(wanted), LANES):
        block = wanted[first : first + LANES]
        # Of a whole Hessian, each pair is taken once. A term costs eight times a jump, so its block takes their pairs.
        is_whole = len(wanted) == size
        n_terms = q if not is_whole else min(q, block[-1] + 1) if block[0] < q else 0
        stop = block[-1] + 1 if is_whole and block[0] >= q else size
        n_groups = -((q - stop) // bits)
        _gather_bits(codes, bits, block, q, own)

        clear(slots)
        for start in range(0, len(rows), _TILE):
            tile = rows[start : start + _TILE]
            _load(terms, block, own[start:], tile, lanes)
            for layer in range(len(sets.put)):
                for k, i in enumerate(tile):
                    add_row(slots, sets.put[layer, i], lanes, k, sets.put_scale[layer, i] * point.risk[i])
        add_up(sets, slots, by_event)
        for t, total in enumerate(point.totals):
            set_row(by_event, t, by_event, t, 1 / total)  # in two steps, since a total's square may overflow
            set_row(by_event, t, by_event, t, sets.term_weight[t] / total)
        spread_back(sets, by_event, slots)

        clear(tables[: n_groups << bits])
        clear(sums)
        for start in range(0, len(rows), _TILE):
            tile = rows[start : start + _TILE]
            if len(rows) > _TILE:
                _load(terms, block, own[start:], tile, lanes)
            for k, i in enumerate(tile):
                set_row(lanes, k, lanes, k, point.expected[i])
            for layer in range(len(sets.put)):
                for k, i in enumerate(tile):
                    add_row(lanes, k, slots, sets.put[layer, i], -sets.put_scale[layer, i] * point.risk[i])
            for k in range(len(tile) if n_terms else 0):
                for a in range(n_terms):
                    add_row(sums, a, lanes, k, terms[a, tile[k]])
            for group in range(n_groups):
                table = tables[group << bits :]
                for k, code in enumerate(codes[group, start : start + _TILE]):
                    add_row(table, code, lanes, k, 1.0)
        for group in range(n_groups):
            table = tables[group << bits :]
            for bit in range(bits - 1, -1, -1):  # the upper half has this bit set; fold it onto the lower for the next
                for code in range(1 << bit):
                    add_row(sums, q + group * bits + bit, table, code + (1 << bit), 1.0)
                    add_row(table, code, table, code + (1 << bit), 1.0)
        for row in range(stop):
            if not n_terms <= row < q:
                for lane, column in enumerate(block):
                    hessian[row, column] = hessian[column, row] = sums[row, lane]


@inner
def _gather_bits(codes: np.ndarray, bits: int, block: np.ndarray, q: int, own: np.ndarray) -> None:
    """``own`` becomes the code of the block's jumps, each in the bit of its lane."""
    for k in range(len(own)):
        own[k] = 0
    for lane, column in enumerate(block):
        if column >= q:
            source = codes[(column - q) // bits]
            theirs = np.uint8(1 << (column - q) % bits)
            ours = np.uint8(1 << lane)
            for k in range(len(own)):
                own[k] |= ours if source[k] & theirs else np.uint8(0)


@inner
def _load(terms: np.ndarray, block: np.ndarray, own: np.ndarray, tile: np.ndarray, lanes: np.ndarray) -> None:
    """``lanes`` becomes the block's columns, in the rows of a tile."""
    for k in range(len(tile)):
        set_row(lanes, k, _BITS_OF_BYTES, own[k], 1.0)
    for lane, column in enumerate(block):
        if column < len(terms):
            for k, i in enumerate(tile):
                lanes[k, lane] = terms[column, i]
