"""The whole selection again on subsamples: how often each cut-point returns, and which others come close."""

from typing import NamedTuple

import numpy as np

from ..kernels.lanes import NARROW_LANES
from ..solvers.problem import Sample, Steps
from .cross_validation import kinds_of_units
from .cut_points import CutFinder, Cuts
from .engine import Engine
from .lock_step import Lane, LockStep

# As many distinct rows as a bootstrap sample has. Its repeated rows would inflate every test.
SHARE = 0.632
_NEAR = 0.1  # two cuts count as the same with less than this share of the rows between them
_MOST_LEADS = 20


class Resample(NamedTuple):
    held_out: np.ndarray  # (n,) bool
    penalised: Steps
    refined: Steps  # on the layer's edges
    cuts: np.ndarray  # (m, 4): feature, share of rows under the cut, its value, and its log hazard ratio


def resample(engine: Engine, gamma: float, start: Steps, finder: CutFinder, count: int, seed: int) -> list[Resample]:
    """Screen, fit and search on each subsample. Only the bins and gamma come from all rows.

    ``start`` is the penalised fit of all rows, which shortens the way to each optimum and does not change it.
    """
    problem = engine.problem
    resamples: list[Resample] = []

    def search(lane: Lane) -> Resample:
        penalised = lane.solver.steps
        cuts = finder.find(lane, penalised, SHARE)  # a real effect's statistic shrinks with the rows; so do thresholds
        found = np.column_stack([cuts.features, cuts.shares, cuts.values, cuts.steps.sizes])
        bar.update()
        return Resample(lane.problem.sample.weights == 0, penalised, finder.on_bins(cuts, penalised.slopes), found)

    with engine.workers.bar("Resampling", count) as bar:
        for numbers in np.array_split(np.arange(count), -(-count // NARROW_LANES)) if count else []:
            samples = [problem.reweighted(_drawn(problem.sample, np.random.default_rng([seed, k]))) for k in numbers]
            solver = LockStep(engine, samples, start)
            solver.solve(gamma, 1e-2)
            resamples += engine.workers.run(search, solver.lanes)
    return resamples


def _drawn(sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """``(n,)``: a share of the rows or clusters with an event, and of the others."""
    has_event, counted = kinds_of_units(sample)
    kept = np.zeros(len(counted), bool)
    for group in (has_event, ~has_event & counted):
        units = rng.permutation(np.flatnonzero(group))
        kept[units[: int(np.ceil(SHARE * len(units)))]] = True
    return kept[sample.units]


def frequencies(cuts: Cuts, sizes: np.ndarray, resamples: list[Resample]) -> np.ndarray:
    """``(m,)`` shares of the subsamples that have a cut nearby, in the same direction."""
    wanted = np.column_stack([cuts.features, cuts.shares, cuts.values, sizes])
    if not resamples:
        return np.full(len(wanted), np.nan)
    return np.mean([_matches(wanted, sample.cuts).any(1) for sample in resamples], axis=0)


def group_frequencies(
    cuts: Cuts, sizes: np.ndarray, stand_ins: list[dict[int, float]], resamples: list[Resample]
) -> np.ndarray:
    """As :func:`frequencies`, but any cut of a stand-in counts too, in the direction that its correlation implies."""
    if not resamples:
        return np.full(len(sizes), np.nan)
    wanted = np.column_stack([cuts.features, cuts.shares, cuts.values, sizes])
    returns = np.array([_matches(wanted, sample.cuts).any(1) for sample in resamples])
    for k, others in enumerate(stand_ins):
        for number, sample in enumerate(resamples if others else []):
            signs = [others.get(int(feature), 0) * size * sizes[k] for feature, size in sample.cuts[:, [0, 3]]]
            returns[number, k] |= max(signs, default=0) > 0
    return returns.mean(0)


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
