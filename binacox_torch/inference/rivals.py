"""The cuts that might have been chosen in place of each one that was."""

import numpy as np

from ..kernels.design import gradient_of
from ..kernels.hessian import fill_hessian
from ..selection.engine import Engine
from ..solvers.problem import Problem, Steps
from .correction import luck_of_the_winner
from .groups import Groups

_RIVAL_FEATURES = 250
_RIVAL_POSITIONS = 50


def luck_of_cuts(engine: Engine, groups: Groups, min_share: float) -> np.ndarray:
    """``(m,)``: how much of each cut's z it owes to having beaten other positions and other features."""
    features = groups.cuts.features
    sample = groups.problem.sample
    steps = groups.steps
    without = [Steps(steps.jumps, steps.sizes * (groups.feature != k), steps.slopes) for k in range(len(features))]
    gradients = [sample.point(groups.problem.scores(rest)).gradient for rest in without]
    best_z = engine.best_z(gradients)
    best_z[:, features] = 0

    def of_feature(k: int) -> list[float]:
        others = np.argsort(-best_z[k], kind="stable")[:_RIVAL_FEATURES]
        others = others[best_z[k, others] > 0]
        splits = engine.problem.bins[others] > engine.best_edges(gradients[k], others)[:, None]
        bins = engine.problem.bins[features[k]]
        edges = np.unique(np.linspace(0, engine.problem.n_bins[features[k]] - 2, _RIVAL_POSITIONS).astype(np.uint8))
        positions = bins > edges[:, None]
        scores, covariances, leans = _given_the_model(groups, np.vstack([splits, positions]))
        lucks = []
        for cut in np.flatnonzero(groups.feature == k):
            # A cut can slide between its neighbours, as far as the groups stay large enough.
            below, above = (groups.problem.bins[k] == groups.edge[cut] + side for side in (0, 1))
            moved = positions[:, below | above]
            fits = np.minimum(moved.sum(1), (~moved).sum(1)) >= min_share * len(bins)
            kept = np.r_[np.ones(len(splits), bool), fits]
            a = len(groups.problem.terms) + cut
            error = np.sqrt(groups.fit.covariance[a, a])
            lucks.append(
                _luck(groups.sizes[cut] / error, scores[kept], covariances[np.ix_(kept, kept)], leans[kept, a] / error)
            )
        return lucks

    return np.array([luck for own in engine.workers.run(of_feature, range(len(features))) for luck in own])


def _given_the_model(groups: Groups, splits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of ``(r, n)`` indicators: their scores, the covariance that the model leaves them, and their regression on it."""
    model = groups.problem
    m = len(groups.fit.x)
    bins = np.vstack([model.bins, splits.astype(np.uint8)])
    design = Problem.unpenalised(bins, np.zeros(0), model.n_cuts, model.terms, model.sample).design
    jumps = np.r_[groups.fit.jumps, np.arange(len(model.bins), len(bins)) * model.n_cuts]
    information = np.empty((m + len(splits),) * 2)
    fill_hessian(design, groups.fit.point, jumps, m, information)
    shared = model.sample.n_rows * information[m:, :m]
    leans = shared @ groups.fit.covariance
    scores = -model.sample.n_rows * gradient_of(design, jumps, groups.fit.point.gradient)[m:]
    return scores, model.sample.n_rows * information[m:, m:] - leans @ shared.T, leans


def _luck(z: float, scores: np.ndarray, covariances: np.ndarray, shared: np.ndarray) -> float:
    """With the winner taken out of the model, each rival's score gains its ``shared`` part of the winner's z."""
    shared = np.r_[1, shared]
    covariances = np.pad(covariances, (1, 0)) + np.outer(shared, shared)
    spreads = np.sqrt(covariances.diagonal().clip(1e-2))
    statistics = (np.r_[0, scores] + shared * z) / spreads
    return luck_of_the_winner(statistics.clip(-abs(z), abs(z)), covariances / np.outer(spreads, spreads))
