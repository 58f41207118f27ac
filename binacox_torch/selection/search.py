"""From the penalised fit's many small jumps to the few that stand up to a test: prune, relocate, complete."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.segmentation import best_cuts, position_gains, prune
from ..solvers.problem import Steps
from ..solvers.refit import Refit, refit
from .tallies import Tallies, under
from .thresholds import Thresholds

# A standard normal prior on each jump while searching. It keeps a refit with many jumps and few events steady.
_RIDGE = 1.0
# Thresholds rise in stages. At full height at once, weak true cuts go before they have slid to where they are strong.
_STAGES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MOST_RELAXED = 14.0  # the part of a threshold that rises; the rest pays for thousands of features, at every stage
_MOST_ROUNDS = 8
# As shares of alpha, the most lenient levels for a feature's first cut and for a further one.
_FIRST_LEVEL = 0.2
_LATER_LEVEL = 0.5
_POSITION_DROP = 7.35  # the 95% point of the likelihood ratio for a change-point


@dataclass(frozen=True)
class Rules:
    alpha: float
    n_features: int  # that could have had a cut, however they were narrowed down
    min_share: float  # of the rows, in each group
    most: int  # cut-points a feature
    strictness: float = 1.0  # a factor on every threshold


class Search:
    """A search among the jumps of one problem."""

    def __init__(self, tallies: Tallies, rules: Rules) -> None:
        self.tallies = tallies
        self.problem = tallies.problem
        self.rules = rules
        self._thresholds = Thresholds(under(tallies.rows), tallies.min_rows)
        boundaries = np.arange(self.problem.n_cuts + 2)
        self._tried = (boundaries % tallies.strides[:, None] == 0) & (boundaries < self.problem.n_bins[:, None])
        self._tried[:, -1] = True

    def run(self, start: Steps) -> Steps:
        """The best set of cuts, by deviance plus thresholds, of those met from ``start`` and from the empty model."""
        fit = self._pruned(start, _STAGES[0])
        for stage in _STAGES:
            fit = self._improved(fit, stage)
        empty = refit(self.problem, Steps(start.jumps[:0], start.sizes[:0], start.slopes))
        met = [empty, *self._walk(fit), *self._walk(empty), *self._walk(empty, singly=True)]
        return min(met, key=lambda fit: fit.deviance + self._price(fit.steps)).steps

    def position_ranges(self, steps: Steps) -> np.ndarray:
        """``(m, 2)`` first and last edges that each cut could slide to without a significant loss of likelihood."""
        fit = refit(self.problem, steps, ridge=_RIDGE, tol=1e-3)
        totals = self._totals(fit)
        features, edges = np.divmod(steps.jumps, self.problem.n_cuts)
        # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
        drop = _POSITION_DROP / max(0.25, 1 - 2 * len(edges) / self.tallies.events)
        ranges = np.empty((len(edges), 2), int)
        for k, (feature, edge) in enumerate(zip(features, edges, strict=True)):
            bounds = np.r_[0, edges[features == feature] + 1, self.problem.n_cuts + 1]
            gains = position_gains(totals[feature], bounds[bounds <= edge][-1], bounds[bounds > edge + 1][0], 1.0)
            plausible = np.r_[np.flatnonzero(gains > gains.max() - drop) - 1, edge]
            ranges[k] = plausible.min(), plausible.max()
        return ranges

    def _totals(self, fit: Refit) -> np.ndarray:
        p = len(self._tried)
        return self.tallies.totals(fit.point, fit.steps.table(p, self.problem.n_cuts), np.arange(p))

    def _first_level(self, features: Any) -> Any:
        """The level at which a feature is tested, in a model with so many.

        The first is tested at ``alpha / p``, so pure noise yields a cut with a chance of about ``alpha``. As in
        Benjamini and Hochberg's procedure, the level grows with the number of findings.
        """
        p = self.rules.n_features
        return self.rules.alpha * np.maximum(1 / p, np.minimum(features / p, _FIRST_LEVEL))

    def _costs(self, steps: Steps, stage: float) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's thresholds for a first cut, and for a further one."""
        features = max(1, len(np.unique(steps.jumps // self.problem.n_cuts)))
        later_level = self.rules.alpha * min(max(len(steps.jumps) - features, 1) / features, _LATER_LEVEL)
        full = self._thresholds.at(self._first_level(features)), self._thresholds.at(later_level)
        first, later = (self.rules.strictness * (cost - (1 - stage) * np.minimum(cost, _MOST_RELAXED)) for cost in full)
        return first, later

    def _price(self, steps: Steps) -> float:
        """The sum of the thresholds that the cuts would have met, had their features been found one by one."""
        features, counts = np.unique(steps.jumps // self.problem.n_cuts, return_counts=True)
        first = self._thresholds.at(self._first_level(np.arange(1, len(features) + 1)), features)
        return float(self.rules.strictness * first.sum() + (counts - 1) @ self._costs(steps, 1.0)[1][features])

    def _walk(self, fit: Refit, singly: bool = False) -> list[Refit]:
        """The fits that follow this one at full thresholds, until one repeats or is empty."""
        met: dict[bytes, Refit] = {}
        for _ in range(_MOST_ROUNDS):
            fit = self._improved(fit, 1.0, singly)
            key = fit.steps.jumps.tobytes()
            if key in met or not key:
                break
            met[key] = fit
        return list(met.values())

    def _improved(self, fit: Refit, stage: float, singly: bool = False) -> Refit:
        """Cut every feature anew against the rest of the fit, then test the result as a whole.

        ``singly`` admits only the best newcomer. Correlated features that enter together share the credit, and the
        strongest of them may be the first to be pruned.
        """
        n_cuts = self.problem.n_cuts
        jumps = fit.steps.jumps
        tried = self._tried.copy()
        tried[jumps // n_cuts, jumps % n_cuts + 1] = True
        costs = self._costs(fit.steps, min(stage, 0.9))  # this gain ignores that other jumps would adapt
        jumps, sizes, gains = best_cuts(self._totals(fit), tried, self.tallies.min_rows, self.rules.most, *costs)
        if singly:
            present = fit.steps.jumps // n_cuts
            gains[present] = -np.inf
            admitted = np.isin(jumps // n_cuts, np.r_[present, gains.argmax()])
            jumps = jumps[admitted]
            sizes = sizes[admitted]
        return self._pruned(Steps(jumps, sizes, fit.steps.slopes), stage)

    def _pruned(self, steps: Steps, stage: float) -> Refit:
        q = len(steps.slopes)
        while True:
            fit = refit(self.problem, steps, ridge=_RIDGE, tol=0.05)
            covariance = np.array(fit.covariance[q:, q:], order="C")
            features = steps.jumps // self.problem.n_cuts
            kept, sizes = prune(fit.steps.sizes, covariance, features, *self._costs(steps, stage))
            if kept.all():
                return fit
            steps = Steps(steps.jumps[kept], sizes[kept], fit.steps.slopes)
