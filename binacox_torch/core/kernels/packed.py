"""Some linear terms and some jumps as the columns of a regression. Vectors and matrices list the terms first.

The indicators of several jumps are the bits of one byte, their *code*. One lookup or histogram then serves them all.
"""

from typing import NamedTuple

import numpy as np

from .arithmetic import add_to
from .runtime import kernel, summing_kernel


class PackedColumns(NamedTuple):
    terms: np.ndarray  # (q, n)
    codes: np.ndarray  # (groups, n)
    bits: int  # jumps in a group


@kernel
def pack(bins: np.ndarray, keys: np.ndarray, bits: int, codes: np.ndarray) -> None:
    """``codes`` starts as zeros."""
    for k, key in enumerate(keys):
        indexes = bins[key >> 8]
        own = codes[k // bits]
        edge = np.uint8(key & 255)
        bit = np.uint8(1 << k % bits)
        for i in range(len(own)):
            own[i] |= bit if indexes[i] > edge else np.uint8(0)


@kernel
def scores_of(columns: PackedColumns, x: np.ndarray) -> np.ndarray:
    """``(n,)`` sums of the columns times their coefficients."""
    terms, codes, bits = columns
    q = len(terms)
    scores = np.zeros(codes.shape[1])
    for a in range(q):
        add_to(scores, terms[a], x[a])
    table = np.zeros(256)  # the sum of the jumps that each code has
    for group in range(len(codes)):
        for bit, size in enumerate(x[q + group * bits : q + (group + 1) * bits]):
            for code in range(1 << bit):
                table[code + (1 << bit)] = table[code] + size
        own = codes[group]
        for i in range(len(scores)):
            scores[i] += table[own[i]]
    return scores


@summing_kernel
def fill_products(columns: PackedColumns, values: np.ndarray, products: np.ndarray) -> None:
    """The transpose of :func:`scores_of`."""
    terms, codes, bits = columns
    q = len(terms)
    for a in range(len(products)):
        total = 0.0
        if a < q:
            for i in range(len(values)):
                total += terms[a, i] * values[i]
        else:
            own = codes[(a - q) // bits]
            bit = np.uint8(1 << (a - q) % bits)
            for i in range(len(values)):
                total += values[i] * (own[i] & bit != 0)
        products[a] = total
