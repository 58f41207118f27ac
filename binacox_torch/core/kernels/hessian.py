"""The Hessian of the Cox loss in a design's terms and some jumps."""

import numpy as np

from .design import Design, pack
from .lanes import LANES, add_row, clear, set_row, zero_rows
from .likelihood import CoxPoint, RiskArrays, read_forwards, spread_backwards
from .runtime import inner, kernel

_BITS_OF_BYTES = (np.arange(256)[:, None] >> np.arange(LANES) & 1).astype(float)


@kernel
def fill_hessian(design: Design, point: CoxPoint, jumps: np.ndarray, known: int, hessian: np.ndarray) -> None:
    """Complete a Hessian whose first ``known`` rows and columns are there. It may have spare room.

    Each block of eight columns is multiplied by the Hessian in the scores, and then by the columns up to its own.
    A product with a term costs eight times one with a jump, so blocks of terms take on all their products with jumps.
    """
    terms = design.terms
    sets = design.sets
    q = len(terms)
    size = q + len(jumps)
    rows = np.empty(len(sets.weight), np.uint32)  # those that count: a subsample leaves out over a third
    n = 0
    for row, weight in enumerate(sets.weight):
        rows[n] = row
        n += weight > 0
    rows = rows[:n]
    bits = 6 if n < 1500 else 8  # a table of 2**bits sums should stay small beside the rows
    all_codes = np.empty(len(sets.weight), np.uint8)
    row_codes = np.empty((-(-len(jumps) // bits), n), np.uint8)
    for group in range(len(row_codes)):
        pack(design, jumps[group * bits : (group + 1) * bits], all_codes)
        for k, i in enumerate(rows):
            row_codes[group, k] = all_codes[i]
    own = np.empty(n, np.uint32)  # each row's place in ``columns``
    mixed = zero_rows(n if known < q else 0)
    bent = zero_rows(n)
    by_event = zero_rows(len(point.totals))
    slots = zero_rows(len(sets.carries))
    table = zero_rows(1 << bits)
    sums = zero_rows(size + LANES)
    of_bytes = zero_rows(256)
    for code in range(256):
        set_row(of_bytes, code, _BITS_OF_BYTES, code, 1.0)
    for first in range(known, size, LANES):
        stop = min(first + LANES, size)
        n_terms = min(max(q - first, 0), LANES)
        pack(design, jumps[max(first - q, 0) : max(stop - q, 0)], all_codes)
        columns = mixed if n_terms else of_bytes
        for k, i in enumerate(rows):
            own[k] = k if n_terms else all_codes[i]
        for k in range(n if n_terms else 0):
            set_row(mixed, k, of_bytes, all_codes[rows[k]] << n_terms, 1.0)
        for lane in range(n_terms):
            for k, i in enumerate(rows):
                mixed[k, lane] = terms[first + lane, i]
        _bend(sets, point, rows, columns, own, slots, by_event, bent)
        clear(sums)
        low = 0 if known or n_terms else q
        high = size if n_terms else stop
        for k in range(n if low < q else 0):
            for a in range(min(q, stop)):
                add_row(sums, a, bent, k, terms[a, rows[k]])
        for group in range(-(-(high - q) // bits)):
            _sum_by_bit(row_codes[group], bent, table, sums[q + group * bits : q + (group + 1) * bits])
        for row in range(low, high):
            if not stop <= row < q:  # later blocks have the later terms
                for column in range(first, stop):
                    hessian[row, column] = hessian[column, row] = sums[row, column - first]


@inner
def _bend(
    sets: RiskArrays,
    point: CoxPoint,
    rows: np.ndarray,
    columns: np.ndarray,
    own: np.ndarray,
    slots: np.ndarray,
    by_event: np.ndarray,
    bent: np.ndarray,
) -> None:
    """``bent`` becomes the Hessian in the scores of some rows, times ``columns[own]``."""
    risk = point.risk
    clear(slots)
    for layer in range(len(sets.put)):
        for k, i in enumerate(rows):
            add_row(slots, sets.put[layer, i], columns, own[k], sets.put_scale[layer, i] * risk[i])
    read_forwards(sets, slots, by_event)
    for t, total in enumerate(point.totals):
        set_row(by_event, t, by_event, t, 1 / total)  # in two steps, since a total's square may overflow
        set_row(by_event, t, by_event, t, sets.term_weight[t] / total)
    spread_backwards(sets, by_event, slots)
    for k, i in enumerate(rows):
        set_row(bent, k, columns, own[k], point.expected[i])
        add_row(bent, k, slots, sets.put[0, i], -sets.put_scale[0, i] * risk[i])
    for layer in range(1, len(sets.put)):
        for k, i in enumerate(rows):
            add_row(bent, k, slots, sets.put[layer, i], -sets.put_scale[layer, i] * risk[i])


@inner
def _sum_by_bit(codes: np.ndarray, values: np.ndarray, table: np.ndarray, sums: np.ndarray) -> None:
    clear(table)
    for i in range(len(codes)):
        add_row(table, codes[i], values, i, 1.0)
    for bit in range(len(sums) - 1, -1, -1):  # the upper half has this bit set; fold it onto the lower for the next
        for code in range(1 << bit):
            add_row(sums, bit, table, code + (1 << bit), 1.0)
            add_row(table, code, table, code + (1 << bit), 1.0)
