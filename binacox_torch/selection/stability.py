"""The whole selection again on subsamples: how often each cut-point returns, and which others come close."""

from typing import NamedTuple

import numpy as np

from ..solvers.problem import Problem, Steps
from .cross_validation import Screen, ScreenedSolver
from .cut_points import CutFinder, Cuts
from .workers import Workers

# As many distinct rows as a bootstrap sample has. Its repeated rows would inflate every test.
SHARE = 0.632
_NEAR = 0.1  # two cuts count as the same with less than this share of the rows between them
_MOST_LEADS = 20


class Resample(NamedTuple):
    held_out: np.ndarray  # (n,) bool
    penalised: Steps
    refined: Steps  # on the layer's edges
    cuts: np.ndarray  # (m, 4): feature, share of rows under the cut, its value, and its log hazard ratio


def resample(
    problem: Problem, gamma: float, finder: CutFinder, screen: Screen | None, count: int, seed: int, workers: Workers
) -> list[Resample]:
    """Screen, fit and search on each subsample from scratch. Only the bins and gamma come from all rows."""

    def one(number: int) -> Resample:
        rng = np.random.default_rng([seed, number])
        kept = np.zeros(len(problem.is_event))
        for group in (problem.is_event, ~problem.is_event & (problem.case_weights > 0)):
            rows = rng.permutation(np.flatnonzero(group))
            kept[rows[: int(np.ceil(SHARE * len(rows)))]] = 1
        sample = problem.reweighted(kept)
        solver = ScreenedSolver(sample, screen)
        penalised = solver.solve(gamma, 1e-2)
        # A real effect's statistic shrinks with the rows, so the thresholds do too.
        cuts = finder.find(sample, penalised, solver.features, SHARE)
        found = np.column_stack([cuts.features, cuts.shares, cuts.values, cuts.steps.sizes])
        return Resample(kept == 0, penalised, finder.on_bins(cuts, penalised.slopes), found)

    return workers.run(one, range(count), "Resampling")


def frequencies(cuts: Cuts, sizes: np.ndarray, resamples: list[Resample]) -> np.ndarray:
    """``(m,)`` shares of the subsamples that have a cut nearby, in the same direction."""
    wanted = np.column_stack([cuts.features, cuts.shares, cuts.values, sizes])
    if not resamples:
        return np.full(len(wanted), np.nan)
    return np.mean([_matches(wanted, sample.cuts).any(1) for sample in resamples], axis=0)


def leads(cuts: Cuts, resamples: list[Resample]) -> list[tuple[int, float, float, float]]:
    """The unconfirmed cuts that return most, one a feature: feature, value, log hazard ratio and frequency."""
    pooled = np.vstack([np.zeros((0, 4)), *(sample.cuts for sample in resamples)])
    origin = np.repeat(np.arange(len(resamples)), [len(sample.cuts) for sample in resamples])
    confirmed = (pooled[:, [0]] == cuts.features) & (abs(pooled[:, [1]] - cuts.shares) < _NEAR)
    pooled = pooled[~confirmed.any(1)]
    origin = origin[~confirmed.any(1)]
    found = []
    for feature in np.unique(pooled[:, 0]):
        own = pooled[pooled[:, 0] == feature]
        sources = origin[pooled[:, 0] == feature]
        near = _matches(own, own)
        counts = [len(np.unique(sources[row])) for row in near]
        if max(counts) > 1:
            cluster = own[near[np.argmax(counts)]]
            value = np.quantile(cluster[:, 2], 0.5, method="lower")
            found.append((int(feature), float(value), float(cluster[:, 3].mean()), max(counts) / len(resamples)))
    return sorted(found, key=lambda lead: -lead[3])[:_MOST_LEADS]


def _matches(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    same = (some[:, [0]] == others[:, 0]) & (some[:, [3]] * others[:, 3] > 0)
    return same & (abs(some[:, [1]] - others[:, 1]) < _NEAR)
