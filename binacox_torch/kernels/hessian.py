"""The Hessian of the Cox loss in a set of jumps."""

import numpy as np
import torch
from torch import Tensor

from .lanes import LANES, add_row, clear, zero_rows
from .lookup import indicators
from .risk import CoxPoint, RiskMap, curvature, sweep
from .runtime import chunks, kernel, split, use_numba


def jump_hessian(
    bins: Tensor, n_cuts: int, risk_map: RiskMap, point: CoxPoint, rows: np.ndarray, columns: np.ndarray | None = None
) -> np.ndarray:
    """The exact second derivatives between two lists of jumps, on the host. By default ``columns`` is ``rows``."""
    symmetric = columns is None
    columns = rows if columns is None else columns
    if len(rows) == 0 or len(columns) == 0:
        return np.zeros((len(rows), len(columns)))
    if not use_numba(bins):
        left = indicators(bins, rows, n_cuts)
        parts = [columns[chunk] for chunk in chunks(len(columns), risk_map.get.numel())]
        blocks = [left @ curvature(risk_map, point, indicators(bins, part, n_cuts).T) for part in parts]
        return torch.cat(blocks, 1).cpu().numpy()
    n = bins.shape[1]
    hessian = np.empty((len(rows), len(columns)))
    bits = 6 if n < 1500 else 8  # a table of 2**bits sums should stay small beside the rows
    codes = _pack(bins.numpy(), rows, n_cuts, bits), _pack(bins.numpy(), columns, n_cuts, LANES)
    vectors = point.risk.numpy(), point.risk_set_total.numpy(), point.expected.numpy(), risk_map.weights[2]
    split(_hessian, len(codes[1]), n * (12 + len(codes[0])), *codes, bits, risk_map.arrays, vectors, symmetric, hessian)
    return hessian


@kernel
def _pack(bins: np.ndarray, jumps: np.ndarray, n_cuts: int, bits: int) -> np.ndarray:
    """The jumps' indicators, several to a byte. One histogram over a byte then serves all of its jumps."""
    codes = np.zeros((-(-len(jumps) // bits), bins.shape[1]), np.uint8)
    for k in range(len(jumps)):
        indexes = bins[jumps[k] // n_cuts]
        edge = np.uint8(jumps[k] % n_cuts)
        code = codes[k // bits]
        bit = np.uint8(1 << k % bits)
        for i in range(len(code)):
            code[i] |= bit if indexes[i] > edge else np.uint8(0)
    return codes


@kernel
def _hessian(
    start: int,
    stop: int,
    row_codes: np.ndarray,
    column_codes: np.ndarray,
    bits: int,
    arrays: tuple,
    vectors: tuple,
    symmetric: bool,
    hessian: np.ndarray,
) -> None:
    """Each block of eight columns is multiplied by the Hessian in the scores, then summed over the rows' codes."""
    risk, totals, expected, term_weight = vectors
    n = len(risk)
    n_blocks = len(column_codes)
    spread = term_weight / totals / totals
    scaled = zero_rows(n)
    sums = zero_rows(n)
    slots = zero_rows(len(arrays[4]))
    unpacked = zero_rows(256)
    table = zero_rows(2**bits)
    total = zero_rows(1)
    for code in range(256):
        for lane in range(LANES):
            unpacked[code, lane] = code >> lane & 1
    for turn in range(start, stop):
        block = turn // 2 if turn % 2 else n_blocks - 1 - turn // 2  # long and short blocks in turn, to share evenly
        codes = column_codes[block]
        first = block * LANES
        clear(scaled)
        for i in range(n):
            add_row(scaled, i, unpacked, codes[i], risk[i])
        sweep(arrays, False, scaled, slots, sums)
        clear(scaled)
        for i in range(n):
            add_row(scaled, i, sums, i, spread[i])
        sweep(arrays, True, scaled, slots, sums)
        clear(scaled)
        for i in range(n):
            add_row(scaled, i, unpacked, codes[i], expected[i])
            add_row(scaled, i, sums, i, -risk[i])
        for group in range(first // bits if symmetric else 0, len(row_codes)):
            clear(table)
            for i in range(n):
                add_row(table, row_codes[group, i], scaled, i, 1.0)
            for bit in range(bits - 1, -1, -1):  # the upper half has this bit set; fold it onto the lower for the next
                clear(total)
                for code in range(1 << bit):
                    add_row(total, 0, table, code + (1 << bit), 1.0)
                    add_row(table, code, table, code + (1 << bit), 1.0)
                row = group * bits + bit
                if row < len(hessian) and not (symmetric and row < first):
                    for lane in range(min(LANES, hessian.shape[1] - first)):
                        hessian[row, first + lane] = total[0, lane]
                        if symmetric:
                            hessian[first + lane, row] = total[0, lane]
