"""The Hessian of the Cox loss in a set of jumps."""

import numpy as np
import torch
from torch import Tensor

from .histogram import jump_sums_in_lanes
from .lanes import LANES, add_row, zero_rows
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
    hessian = np.empty((len(rows), len(columns)))
    order = np.argsort(rows)  # so that the jumps of a feature share one histogram
    vectors = point.risk.numpy(), point.risk_set_total.numpy(), point.expected.numpy(), risk_map.weights[2]
    lists = rows, order, columns, order if symmetric else np.arange(len(columns))
    blocks_of_lanes, cells = -(-len(columns) // LANES), bins.shape[1] * (16 + min(len(rows), len(bins)))
    split(_hessian, blocks_of_lanes, cells, bins.numpy(), n_cuts, risk_map.arrays, vectors, lists, symmetric, hessian)
    return hessian


@kernel
def _hessian(
    start: int,
    stop: int,
    bins: np.ndarray,
    n_cuts: int,
    arrays: tuple,
    vectors: tuple,
    lists: tuple,
    symmetric: bool,
    hessian: np.ndarray,
) -> None:
    """Each block of eight columns is multiplied by the Hessian in the scores, then summed over the rows' bins."""
    risk, totals, expected, term_weight = vectors
    rows, row_order, columns, column_order = lists
    n, n_blocks = len(risk), -(-len(columns) // LANES)
    column, scaled, sums = zero_rows(n), zero_rows(n), zero_rows(n)
    slots, table = zero_rows(len(arrays[4])), zero_rows(256)
    for turn in range(start, stop):
        block = turn // 2 if turn % 2 else n_blocks - 1 - turn // 2  # long and short blocks in turn, to share evenly
        chosen = column_order[block * LANES : (block + 1) * LANES]
        for lane in range(len(chosen)):
            indexes, edge = bins[columns[chosen[lane]] // n_cuts], columns[chosen[lane]] % n_cuts
            for i in range(n):
                column[i, lane] = indexes[i] > edge
        scaled[:] = 0.0
        for i in range(n):
            add_row(scaled, i, column, i, risk[i])
        sweep(arrays, False, scaled, slots, sums)
        scaled[:] = 0.0
        for i in range(n):
            add_row(scaled, i, sums, i, term_weight[i] / totals[i] / totals[i])
        sweep(arrays, True, scaled, slots, sums)
        scaled[:] = 0.0
        for i in range(n):
            add_row(scaled, i, column, i, expected[i])
            add_row(scaled, i, sums, i, -risk[i])
        summed = -1
        for row in row_order[block * LANES if symmetric else 0 :]:
            feature, edge = divmod(rows[row], n_cuts)
            if feature != summed:
                jump_sums_in_lanes(table, n_cuts, bins[feature], scaled)
                summed = feature
            for lane in range(len(chosen)):
                hessian[row, chosen[lane]] = table[edge + 1, lane]
                if symmetric:
                    hessian[chosen[lane], row] = table[edge + 1, lane]
