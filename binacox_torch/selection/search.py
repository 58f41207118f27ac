"""From the penalised fit's many small jumps to the few that stand up to a test: prune, relocate, complete."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..kernels.segmentation import best_cuts, position_gains, prune
from ..optim.problem import Problem, Steps
from ..optim.refit import Refit, refit
from .thresholds import Thresholds

# A standard normal prior on each jump while searching. It keeps a refit with many jumps and few events steady.
_RIDGE = 1.0
# Thresholds rise in stages. At full height at once, weak true cuts go before they have slid to where they are strong.
_STAGES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MOST_ROUNDS = 8
# As shares of alpha, the most lenient levels for a feature's first cut and for a further one.
_FIRST_LEVEL, _LATER_LEVEL = 0.2, 0.5
_POSITION_DROP = 7.35  # the 95% point of the likelihood ratio for a change-point (Siegmund 1988)


@dataclass(frozen=True)
class Rules:
    alpha: float
    n_features: int  # that could have had a cut, however they were narrowed down
    min_share: float  # of the rows, in each group
    most: int  # cut-points a feature
    strictness: float = 1.0  # a factor on every threshold


class Search:
    """A search among the jumps of one problem. New cuts are tried at every ``stride``-th edge, and slide to any."""

    def __init__(self, problem: Problem, rules: Rules, stride: int) -> None:
        self.problem, self.rules, self.stride = problem, rules, stride
        risk_map = problem.risk_sets._map
        self._observed = problem.by_bin(risk_map.event_weight) * problem.total_weight
        self._rows = problem.by_bin((risk_map.weight > 0).double())
        self._min_rows = max(1.0, rules.min_share * self._rows[0].sum() - 1e-9)
        self._threshold = cache(Thresholds(_under(self._rows), self._min_rows).at)

    def run(self, start: Steps) -> Steps:
        """The best set of cuts, by deviance plus thresholds, of those met from ``start`` and from the empty model."""
        fit = self._pruned(start, _STAGES[0])
        for stage in _STAGES:
            fit = self._improved(fit, stage)
        empty = refit(self.problem, Steps(start.jumps[:0], start.sizes[:0], start.slopes))
        met = {b"": empty}
        for current in (fit, empty):
            for _ in range(_MOST_ROUNDS):
                current = self._improved(current, 1.0)
                if current.steps.jumps.tobytes() in met:
                    break
                met[current.steps.jumps.tobytes()] = current
        return min(met.values(), key=lambda fit: fit.deviance + self._price(fit.steps)).steps

    def position_ranges(self, steps: Steps) -> np.ndarray:
        """``(m, 2)`` first and last edges that each cut could slide to without a significant loss of likelihood."""
        fit = refit(self.problem, steps, ridge=_RIDGE, tol=1e-3)
        totals, (features, edges) = self._totals(fit), np.divmod(steps.jumps, self.problem.n_cuts)
        # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
        drop = _POSITION_DROP / max(0.25, 1 - 2 * len(edges) / self._observed[0].sum())
        ranges = np.empty((len(edges), 2), int)
        for k, (feature, edge) in enumerate(zip(features, edges, strict=True)):
            bounds = np.r_[0, edges[features == feature] + 1, self.problem.n_cuts + 1]
            gains = position_gains(totals[feature], bounds[bounds <= edge][-1], bounds[bounds > edge + 1][0], 1.0)
            plausible = np.r_[np.flatnonzero(gains > gains.max() - drop) - 1, edge]
            ranges[k] = plausible.min(), plausible.max()
        return ranges

    def _totals(self, fit: Refit) -> np.ndarray:
        """``(p, 3, width + 1)`` observed events, expected events and rows under each boundary of each feature.

        Events are expected from all that the fit holds but the feature's own steps.
        """
        own = fit.steps.table(len(self._rows), self.problem.n_cuts)
        expected = self.problem.by_bin(fit.point.expected) * np.exp(-own)
        expected *= self._observed.sum(1, keepdims=True) / expected.sum(1, keepdims=True)
        return _under(np.stack([self._observed, expected, self._rows], 1))

    def _costs(self, features: int, later_cuts: int, stage: float) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's thresholds for a first cut and a further one, in a model that has so many of each.

        The first feature is tested at ``alpha / p``, so pure noise yields a cut with a chance of about ``alpha``. As in
        Benjamini and Hochberg's procedure, the level grows with the number of findings.
        """
        rules, features = self.rules, max(features, 1)
        first = max(1 / rules.n_features, min(features / rules.n_features, _FIRST_LEVEL))
        later = min(max(later_cuts, 1) / features, _LATER_LEVEL)
        factor = stage * rules.strictness
        return factor * self._threshold(rules.alpha * first), factor * self._threshold(rules.alpha * later)

    def _costs_for(self, steps: Steps, stage: float) -> tuple[np.ndarray, np.ndarray]:
        features = len(np.unique(steps.jumps // self.problem.n_cuts))
        return self._costs(features, len(steps.jumps) - features, stage)

    def _price(self, steps: Steps) -> float:
        """The sum of the thresholds that the cuts would have met, had they been found one by one."""
        features, counts = np.unique(steps.jumps // self.problem.n_cuts, return_counts=True)
        first = sum(self._costs(k + 1, 0, 1.0)[0][feature] for k, feature in enumerate(features))
        return float(first + (counts - 1) @ self._costs_for(steps, 1.0)[1][features])

    def _improved(self, fit: Refit, stage: float) -> Refit:
        """Cut every feature anew against the rest of the fit, then test the result as a whole."""
        n_cuts, jumps = self.problem.n_cuts, fit.steps.jumps
        tried = np.zeros((len(self._rows), n_cuts + 2), bool)
        tried[:, :: self.stride] = tried[:, -1] = True
        tried[self.problem.n_bins <= (n_cuts + 1) // self.stride] = True
        tried[jumps // n_cuts, jumps % n_cuts + 1] = True
        tried[:, 1:-1] &= self.problem.is_edge
        costs = self._costs_for(fit.steps, min(stage, 0.9))  # this gain ignores that other jumps would adapt
        proposal = best_cuts(self._totals(fit), tried, self._min_rows, self.rules.most, *costs)
        return self._pruned(Steps(*proposal, fit.steps.slopes), stage)

    def _pruned(self, steps: Steps, stage: float) -> Refit:
        q = len(steps.slopes)
        while True:
            fit = refit(self.problem, steps, ridge=_RIDGE, tol=0.05)
            covariance, features = np.array(fit.covariance[q:, q:], order="C"), steps.jumps // self.problem.n_cuts
            kept, sizes = prune(fit.steps.sizes, covariance, features, *self._costs_for(steps, stage))
            if kept.all():
                return fit
            steps = Steps(steps.jumps[kept], sizes[kept], fit.steps.slopes)


def _under(by_bin: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(by_bin[..., :1]), by_bin.cumsum(-1)], -1)
