"""The best cut of each feature alone, and what can be claimed of it. docs/screening.md gives the method."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from ...constants import LOOSE_ERROR
from ...core.design import Design
from ...core.jumps import Jumps
from ...core.matrix import HOST
from ...core.problem import Problem
from ...core.refit import bartlett_factor
from ...core.workers import Workers
from .cut_search import CutSearch
from .null_model import NullModel
from .refits import refit_block, refit_one, start_of

_CELLS_IN_CACHE = 2**19  # of a block on the CPU, whose few float32 tables then stay in the cache
_CELLS_ON_DEVICE = 2**25  # a dozen such tables take 1.6 GB
_FEWEST = 32  # features in a block; with fewer, a matrix product waits for memory


class Blocks:
    """A design's features in groups that are searched together, for any number of outcomes. All have gaps, or none."""

    def __init__(self, design: Design) -> None:
        self.design = design
        cells = _CELLS_IN_CACHE if design.device == HOST else _CELLS_ON_DEVICE
        size = max(_FEWEST, cells // max(design.n_rows, 16 * design.n_cuts))  # the search has 16 numbers a cut
        kinds = np.flatnonzero(~design.has_gaps), np.flatnonzero(design.has_gaps)
        self.features = [own[first : first + size] for own in kinds for first in range(0, len(own), size)]
        self._kept = [] if design.device == HOST else list(map(design.only, self.features))  # each sorts its rows once

    def __getitem__(self, k: int) -> Design:
        return self._kept[k] if self._kept else self.design.only(self.features[k])


class BestCuts(NamedTuple):
    """A value for each feature that has a cut to test."""

    feature: np.ndarray
    edge: np.ndarray
    z: np.ndarray  # the signed root of the likelihood ratio
    size: np.ndarray  # the log hazard ratio
    error: np.ndarray
    excess: np.ndarray  # the mean of z squared at a fixed cut with no effect: Bartlett's factor
    length: np.ndarray  # of the search, as in ``tails.py``
    gap: np.ndarray
    counts: np.ndarray  # (k, 4) rows below and above, and then events

    @property
    def height(self) -> np.ndarray:
        """The size of z, on the scale of a standard normal."""
        return np.maximum(abs(self.z) / np.sqrt(self.excess), 1e-6)


def best_cuts(
    blocks: Blocks, problem: Problem, strata: np.ndarray | None, min_rows: float, workers: Workers
) -> BestCuts:
    """Search each marker, given the terms and the rows of a problem. Rows of weight 0 are in neither group."""
    null = NullModel(problem, blocks.design.device)
    search = partial(_of_block, blocks, null, CutSearch(blocks.design, null, strata, min_rows))
    return BestCuts._make(map(np.concatenate, zip(*workers.run(search, range(len(blocks.features))), strict=True)))


def _of_block(blocks: Blocks, null: NullModel, search: CutSearch, number: int) -> BestCuts:
    sample = null.problem.sample
    features = blocks.features[number]
    block = blocks[number]
    known = None
    if block.has_gaps.any():
        known = block.tensor(~block.gaps(np.arange(len(features)))).T.contiguous().float()
    start = start_of(null, known, len(features))
    searched = search.run(block, start.slopes)
    edges = (searched.z.abs() + (searched.inflation > 0)).argmax(1)
    best = torch.arange(len(edges), device=edges.device), edges
    above = block.above_each(edges)
    refitted = refit_block(null, start, above, searched.size[best], searched.leanings[best].nan_to_num().T)

    sizes, inflation, counts = (table.cpu().double().numpy() for table in searched[1:4])
    fits = torch.stack(list(refitted), 1).cpu().numpy()
    tried = inflation > 0
    kept = np.flatnonzero(tried.any(1))
    edge = edges.cpu().numpy()
    for k in kept[~(np.isfinite(fits).all(1) & (fits[:, 2] <= LOOSE_ERROR**2))[kept]]:
        fits[k] = refit_one(null, block.above(Jumps.of([k], [edge[k]]))[0], ~block.gaps([k])[0], sizes[k, edge[k]])
    size, deviance, variance, robust = fits[kept].T

    gaps = _gaps(counts[..., 0], counts[..., 1], tried) * inflation
    length = gaps.sum(1)
    typical_gap = ((gaps * np.sqrt(gaps)).sum(1) / np.maximum(length, 1e-12)) ** 2
    counts = counts[kept, edge[kept]]
    n_rows = sample.n_rows * counts[:, :2].sum(1) / np.count_nonzero(sample.weights)
    return BestCuts(
        feature=features[kept],
        edge=edge[kept],
        z=np.sign(size) * np.sqrt(deviance.clip(0) / np.maximum(robust / variance, 1)),
        size=size,
        error=np.sqrt(robust),
        excess=bartlett_factor(n_rows, len(null.problem.terms) + 1),
        length=length[kept],
        gap=typical_gap[kept],
        counts=counts,
    )


def _gaps(below: np.ndarray, above: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """``(p, n_cuts)`` distances of each cut from the one tried before it, on the clock of ``tails.py``."""
    clock = np.log(np.maximum(below, 1) / np.maximum(above, 1)) / 2
    latest = np.fmax.accumulate(np.where(tried, clock, np.nan), axis=1)
    return np.nan_to_num(np.diff(latest, prepend=np.nan))
