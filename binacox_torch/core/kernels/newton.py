"""Proximal Newton steps on a working set of jumps."""

from typing import NamedTuple

import numpy as np

from .dense import add_to, dot, joined, masked
from .design import Design, scores_of
from .hessian import fill_hessian
from .histogram import jump_sums
from .likelihood import CoxPoint, cox_point
from .quadratic import solve_lasso, survey
from .runtime import inner, kernel

_STALE_DRIFT = 0.25  # the Hessian is rebuilt when the scores have moved by this standard deviation
_CHEAP = 150  # coefficients. A larger Hessian costs more than a few further steps, and is kept for longer
_LEAST_USED = 0.85  # of the working set


class Penalty(NamedTuple):
    weights: np.ndarray  # (p, n_cuts)
    n_bins: np.ndarray  # (p,)


class Working(NamedTuple):
    """Where a solver stands, and a Hessian from some earlier point."""

    jumps: np.ndarray
    x: np.ndarray  # the slopes of the terms, then the sizes of the jumps
    scores: np.ndarray
    point: CoxPoint
    hessian: np.ndarray  # with spare room, or empty
    hessian_scores: np.ndarray
    hessian_point: CoxPoint


@kernel
def descend(
    design: Design, penalty: Penalty, features: np.ndarray, start: Working, gamma: float, tol: float, most_steps: int
) -> tuple[Working, bool]:
    """Step until no jump of the sorted ``features`` violates the optimality test by ``tol``, and say if that came."""
    jumps, x, scores, point, hessian, hessian_scores, hessian_point = start
    q = len(design.terms)
    known = min(len(x), len(hessian))
    previous = worst = np.inf
    places = np.empty(len(design.bins), np.int64)  # of each feature in ``sums``
    for k, feature in enumerate(features):
        places[feature] = k
    slopes = np.empty(q)
    for _ in range(most_steps):
        sums = jump_sums(design.bins, point.gradient, design.n_cuts, features)
        worst, joining = survey(sums, features, penalty.weights, penalty.n_bins, jumps, x[q:], gamma, tol)
        for a in range(q):
            slopes[a] = dot(design.terms[a], point.gradient)
            worst = max(worst, abs(slopes[a]) / gamma)
        if worst <= tol:
            break
        joining = joining[: 20 + len(jumps) // 2]
        stalled = worst > 0.5 * previous and len(joining) == 0
        is_stale = stalled or _spread(scores, hessian_scores) > _STALE_DRIFT * max(1.0, len(x) / _CHEAP)
        kept = (x != 0) | (_weights(penalty, jumps, q) == 0)
        if is_stale or kept.sum() < _LEAST_USED * len(x):  # forget the jumps that are 0
            known = 0 if is_stale else _compress(hessian, kept[:known])
            jumps = masked(jumps, kept[q:])
            x = masked(x, kept)
        if is_stale:
            hessian_scores = scores
            hessian_point = point
        jumps = joined(jumps, joining)
        x = joined(x, np.zeros(len(joining)))
        if known < len(x):
            hessian = _with_room(hessian, known, len(x))
            fill_hessian(design, hessian_point, jumps, known, hessian)
            known = len(x)
        gradient = joined(slopes, np.empty(len(jumps)))
        for k, jump in enumerate(jumps):
            gradient[q + k] = sums[places[jump // design.n_cuts], jump % design.n_cuts]
        weights = _weights(penalty, jumps, q)
        accuracy = max(tol / 3, min(worst, 1.0) / 30)
        goal = solve_lasso(hessian, gradient, x, weights, jumps, design.n_cuts, gamma, accuracy)

        # Halve the step until the objective falls by a share of what the model promised.
        objective = point.loss + _penalty(x, weights, gamma)
        promise = point.loss + dot(gradient, goal) - dot(gradient, x) + _penalty(goal, weights, gamma) - objective
        for _ in range(40):
            trial_scores = scores_of(design, jumps, goal)
            trial = cox_point(design.sets, trial_scores)
            reached = trial.loss + _penalty(goal, weights, gamma)
            if -np.inf < reached <= objective + 0.1 * promise + 1e-13 * abs(objective):
                x = goal
                scores = trial_scores
                point = trial
                break
            add_to(goal, goal, -0.5)
            add_to(goal, x, 0.5)
            promise /= 2
        previous = worst
    return Working(jumps, x, scores, point, hessian, hessian_scores, hessian_point), worst <= tol


@inner
def _weights(penalty: Penalty, jumps: np.ndarray, q: int) -> np.ndarray:
    weights = np.zeros(q + len(jumps))
    n_cuts = penalty.weights.shape[1]
    for k, jump in enumerate(jumps):
        weights[q + k] = penalty.weights[jump // n_cuts, jump % n_cuts]
    return weights


@inner
def _penalty(x: np.ndarray, weights: np.ndarray, gamma: float) -> float:
    total = 0.0
    for a in range(len(x)):
        total += weights[a] * abs(x[a])
    return gamma * total


@inner
def _spread(left: np.ndarray, right: np.ndarray) -> float:
    """The standard deviation of their difference."""
    total = squares = 0.0
    for i in range(len(left)):
        total += left[i] - right[i]
        squares += (left[i] - right[i]) ** 2
    return np.sqrt(max(squares / len(left) - (total / len(left)) ** 2, 0.0))


@inner
def _compress(hessian: np.ndarray, kept: np.ndarray) -> int:
    """Move the kept rows and columns to the front, and count them."""
    places = masked(np.arange(len(kept)), kept)
    for a, row in enumerate(places):
        for b, column in enumerate(places):
            hessian[a, b] = hessian[row, column]
    return len(places)


@inner
def _with_room(hessian: np.ndarray, known: int, size: int) -> np.ndarray:
    if size <= len(hessian):
        return hessian
    room = size + size // 4 + 32
    roomy = np.empty((room, room))
    for a in range(known):
        for b in range(known):
            roomy[a, b] = hessian[a, b]
    return roomy
