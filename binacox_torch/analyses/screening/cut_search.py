"""The likelihood ratio of every cut of a block of features, against a null model whose log-risks stay as they are.

A cut enters the partial likelihood only through the share of each event's risk set that lies above it. Events that are
close in time, in one stratum, have nearly the same share. So the search pools them into periods, and all that it needs
are sums over bins.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.design import Design
from .null_model import NullModel

_PERIODS = 13  # which fill a cache line, with the three counts
_MOST_STRATA = 100  # more are pooled, since each costs as much as a covariate's term
_LARGEST_SIZE = 8.0  # of a log ratio; a group with no event would take it to infinity
_LEAST_OWN = 0.01  # a cut with less of its information apart from the covariates is one of them
_STEPS = 2  # of Newton's method, from the ratio of observed to expected odds


class Searched(NamedTuple):
    """``(k, n_cuts)`` tables. ``z`` and ``inflation`` hold 0 for a cut that is not allowed or has no information."""

    z: Tensor  # the signed root of the likelihood ratio
    size: Tensor  # the log hazard ratio
    inflation: Tensor  # how many times less information the cut has than it would without covariates and strata
    counts: Tensor  # (k, n_cuts, 4) rows below and above, and then events
    leanings: Tensor  # (k, n_cuts, q) the information that it shares with each of the null model's terms


class CutSearch:
    """``strata`` are ``(n,)`` labels."""

    def __init__(self, design: Design, null: NullModel, strata: np.ndarray | None, min_rows: float) -> None:
        sample = null.problem.sample
        self._n_rows = sample.n_rows
        self._total = float(sample.observed.sum())
        self._min_rows = min_rows
        periods = _periods(null, strata)
        in_period = null.tensor(periods[:, None] == np.arange(periods.max() + 1))
        point = null.point
        terms = null.terms.T.contiguous()
        columns = [
            null.tensor(np.column_stack([sample.weights > 0, sample.is_event, sample.observed])).float(),
            sample.n_rows * point.risk * null.sums.to_rows(point.hazard * in_period),
            point.hessian_times(terms, point.means(terms)) if terms.numel() else terms,
        ]
        self._widths = [part.shape[1] for part in columns]
        self._lanes = design.lanes(torch.cat(columns, 1))

    def run(self, block: Design, slopes: Tensor | None) -> Searched:
        """``(q, k)`` ``slopes`` take the null model to its best fit of the rows that have each feature."""
        sums = torch.cat([block.without_gaps(block.lane_sums(lanes), lanes) for lanes in self._lanes], 2)
        sums = sums[..., : sum(self._widths)].flip(1).cumsum(1).flip(1)
        counts, by_period, leanings = sums[:, 1:].split(self._widths, 2)
        all_counts, of_period, all_leanings = sums[:, :1].split(self._widths, 2)
        above = counts[..., 0]
        below = all_counts[..., 0] - above
        is_new = sums[:, :-1, 0] > above
        is_allowed = (torch.minimum(below, above) >= self._min_rows) & is_new

        total = all_counts[..., 2]
        shares = by_period / of_period.clamp(min=1e-30)
        events = of_period * (total[..., None] / of_period.sum(2, keepdim=True))  # (k, 1, periods)
        expected, variance = _moments(shares, events)
        leanings = leanings - (expected / total)[..., None] * all_leanings
        observed = counts[..., 2]
        if slopes is not None:
            observed = observed - self._n_rows * (leanings * slopes.T[:, None]).sum(2)
        share_known = total / self._total
        own = variance - self._n_rows * leanings.square().sum(2) / share_known
        is_tried = is_allowed & (own > _LEAST_OWN * variance) & (variance > 1e-4)

        size, deviance = _maximised(shares, events, observed.clamp(min=0).minimum(total), expected)
        zero = torch.zeros_like(size)
        return Searched(
            torch.where(is_tried, size.sign() * (deviance * variance / own).sqrt(), zero),
            torch.where(is_tried, size * variance / own, zero),
            torch.where(is_tried, expected * (total - expected) / total / own, zero),
            torch.stack([below, above, all_counts[..., 1] - counts[..., 1], counts[..., 1]], 2),
            leanings / share_known[..., None],
        )


def _periods(null: NullModel, strata: np.ndarray | None) -> np.ndarray:
    """``(m,)`` numbers from 0, which rise with the stratum and then go by time."""
    rows = null.sets.term_row
    slots = null.problem.sample.risk_sets.layout.slot.numpy()[rows]
    periods = np.sort(slots).searchsorted(slots) * _PERIODS // len(rows)
    if strata is not None:
        labels, stratum = np.unique(strata[rows], return_inverse=True)
        periods += stratum * min(len(labels), _MOST_STRATA) // len(labels)
    return np.unique(periods, return_inverse=True)[1]


def _moments(shares: Tensor, events: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the events above each edge."""
    return (shares @ events.mT)[..., 0], (shares.addcmul(shares, shares, value=-1) @ events.mT)[..., 0]


def _maximised(shares: Tensor, events: Tensor, observed: Tensor, expected: Tensor) -> tuple[Tensor, Tensor]:
    """The log ratios and the likelihood ratios."""
    total = events.sum(2)
    size = ((observed / total).clamp(0, 1).logit() - (expected / total).logit()).clamp(-_LARGEST_SIZE, _LARGEST_SIZE)
    below = 1 - shares
    for _ in range(_STEPS):
        above = shares * size.exp()[..., None]
        mean, variance = _moments(above / (below + above), events)
        size = (size + ((observed - mean) / variance.clamp(min=1e-9)).clamp(-1.5, 1.5)).clamp(
            -_LARGEST_SIZE, _LARGEST_SIZE
        )
    normalisers = below.addcmul(shares, size.exp()[..., None]).log_() @ events.mT
    return size, 2 * (size * observed - normalisers[..., 0]).clamp(min=0)
