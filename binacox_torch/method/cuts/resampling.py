"""The penalised fit and the search again, on subsamples."""

from typing import NamedTuple

import numpy as np

from ...core.jumps import Steps
from ...core.kernels.lanes import NARROW_LANES
from ...core.lock_step import Lane, LockStep
from ..subsamples import drawn
from .cut import Cut
from .finder import PaperFinder

_TOL = 0.05  # of gamma; from one subsample to the next, the gradient moves about ten times as far


class Resample(NamedTuple):
    held_out: np.ndarray  # (n,) bool
    penalised: Steps
    cuts: list[Cut]
    refined: Steps  # those cuts on the edges of the bins


def resample(finder: PaperFinder, gamma: float, start: Steps, count: int, seed: int) -> list[Resample]:
    """Screen, fit and search on each subsample. The bins, gamma and what is adjusted for come from all rows.

    ``start`` is the penalised fit of all rows, which shortens the way to each optimum and does not change it.
    """
    engine = finder.engine
    problem = engine.problem
    resamples: list[Resample] = []

    def search(lane: Lane) -> Resample:
        penalised = lane.solver.steps
        cuts = finder.search_subsample(lane)
        bar.update()
        return Resample(lane.problem.sample.weights == 0, penalised, cuts, finder.grid.on_bins(cuts, penalised.slopes))

    with engine.workers.bar("Resampling", count) as bar:
        for numbers in np.array_split(np.arange(count), -(-count // NARROW_LANES)) if count else []:
            samples = [problem.reweighted(drawn(problem.sample, np.random.default_rng([seed, k]))) for k in numbers]
            solver = LockStep(engine, samples, start)
            solver.solve(gamma, _TOL)
            resamples += engine.workers.run(search, solver.lanes)
    return resamples
