"""A Cox regression on some linear terms and a list of jumps. Vectors list the terms first."""

from typing import NamedTuple

import numpy as np

from .dense import add_to, dot
from .likelihood import RiskArrays
from .runtime import inner, kernel, summing_kernel


class Design(NamedTuple):
    bins: np.ndarray  # (p, n)
    n_cuts: int
    terms: np.ndarray  # (q, n)
    sets: RiskArrays


@kernel
def scores_of(design: Design, jumps: np.ndarray, x: np.ndarray) -> np.ndarray:
    """``(n,)`` log-risks, up to a constant."""
    q = len(design.terms)
    scores = np.zeros(design.bins.shape[1])
    for a in range(q):
        add_to(scores, design.terms[a], x[a])
    codes = np.empty(len(scores), np.uint8)
    table = np.zeros(256)  # the sum of the jumps that each code has
    for first in range(0, len(jumps), 8):
        own = jumps[first : first + 8]
        pack(design, own, codes)
        for bit in range(len(own)):
            for code in range(1 << bit):
                table[code + (1 << bit)] = table[code] + x[q + first + bit]
        for i in range(len(scores)):
            scores[i] += table[codes[i]]
    return scores


@inner
def pack(design: Design, jumps: np.ndarray, codes: np.ndarray) -> None:
    """The indicators of up to eight jumps as the bits of a byte. One lookup or histogram then serves them all."""
    for i in range(len(codes)):
        codes[i] = 0
    for k, jump in enumerate(jumps):
        indexes = design.bins[jump // design.n_cuts]
        edge = np.uint8(jump % design.n_cuts)
        bit = np.uint8(1 << k)
        for i in range(len(codes)):
            codes[i] |= bit if indexes[i] > edge else np.uint8(0)


@summing_kernel
def gradient_of(design: Design, jumps: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The transpose of :func:`scores_of`."""
    q = len(design.terms)
    gradient = np.empty(q + len(jumps))
    for a in range(q):
        gradient[a] = dot(design.terms[a], residuals)
    for k, jump in enumerate(jumps):
        indexes = design.bins[jump // design.n_cuts]
        edge = np.uint8(jump % design.n_cuts)
        total = 0.0
        for i in range(len(residuals)):
            total += residuals[i] * (indexes[i] > edge)
        gradient[q + k] = total
    return gradient
