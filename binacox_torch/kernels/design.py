"""A Cox regression on some linear terms and a list of jumps. Vectors list the terms first."""

from typing import NamedTuple

import numpy as np

from .dense import add_to, dot
from .likelihood import RiskArrays
from .runtime import kernel, summing_kernel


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
    for k, jump in enumerate(jumps):
        indexes = design.bins[jump // design.n_cuts]
        edge = np.uint8(jump % design.n_cuts)
        size = x[q + k]
        if size != 0:
            for i in range(len(scores)):
                scores[i] += size if indexes[i] > edge else 0.0
    return scores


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
