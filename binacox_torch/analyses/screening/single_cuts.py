"""The best cut of each feature alone, and what can be claimed of it. docs/screening.md gives the method."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from ...constants import LOOSE_ERROR
from ...core.problem import Problem
from ...core.refit import bartlett_factor
from ...core.workers import Workers
from .cut_search import CutSearch
from .markers import Block, Markers
from .null_model import NullModel
from .refits import refit_block, refit_one, start_of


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
    markers: Markers, problem: Problem, strata: np.ndarray | None, min_rows: float, workers: Workers
) -> BestCuts:
    """Search each marker, given the terms and the rows of a problem. Rows of weight 0 are in neither group."""
    null = NullModel(problem, markers.device)
    search = partial(_of_block, markers, null, CutSearch(null, strata, min_rows))
    return BestCuts._make(map(np.concatenate, zip(*workers.run(search, markers.blocks), strict=True)))


def _of_block(markers: Markers, null: NullModel, search: CutSearch, block: Block) -> BestCuts:
    sample = null.problem.sample
    bins = block.by_row.float()
    start = start_of(null, (markers.n_cuts + 1 - bins).clamp_(max=1) if block.has_gaps else None, len(block.features))
    searched = search.run(block, start.slopes)
    edges = (searched.z.abs() + (searched.inflation > 0)).argmax(1)
    best = torch.arange(len(edges), device=edges.device), edges
    above = bins.sub_(edges.float()).clamp_(0, 1)
    refitted = refit_block(null, start, above, searched.size[best], searched.leanings[best].nan_to_num().T)

    sizes, inflation, counts = (table.cpu().double().numpy() for table in searched[1:4])
    fits = torch.stack(list(refitted), 1).cpu().numpy()
    tried = inflation > 0
    kept = np.flatnonzero(tried.any(1))
    edge = edges.cpu().numpy()
    for k in kept[~(np.isfinite(fits).all(1) & (fits[:, 2] <= LOOSE_ERROR**2))[kept]]:
        own = markers.bins[block.features[k]]
        fits[k] = refit_one(null, own > edge[k], own <= markers.n_cuts, sizes[k, edge[k]])
    size, deviance, variance, robust = fits[kept].T

    gaps = _gaps(counts[..., 0], counts[..., 1], tried) * inflation
    length = gaps.sum(1)
    typical_gap = ((gaps * np.sqrt(gaps)).sum(1) / np.maximum(length, 1e-12)) ** 2
    counts = counts[kept, edge[kept]]
    n_rows = sample.n_rows * counts[:, :2].sum(1) / np.count_nonzero(sample.weights)
    return BestCuts(
        feature=block.features[kept],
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
