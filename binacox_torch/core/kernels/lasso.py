"""The small, dense parts of a proximal Newton step. Jumps are given by their sorted keys."""

import numpy as np

from .arithmetic import add_to
from .optimality import violation
from .runtime import kernel


@kernel
def survey(
    sums: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray,
    n_bins: np.ndarray,
    keys: np.ndarray,
    sizes: np.ndarray,
    gamma: float,
    least: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The worst violation among sorted ``features``; and the other jumps that violate by ``least``, and by how much.

    ``sums`` is the gradient in their bins' weights. ``keys`` and ``sizes`` are those of the jumps in use. Neighbouring
    violators mostly describe the same step, so only local maxima are listed.
    """
    violators = np.empty(sums.size, np.int64)
    excesses = np.empty(sums.size)
    excess = np.zeros(sums.shape[1] + 1)
    worst = 0.0
    count = 0
    cursor = len(keys) - 1
    for k in range(len(features) - 1, -1, -1):
        feature = features[k]
        n_edges = n_bins[feature] - 1
        excess[n_edges + 1] = slope = 0.0
        for edge in range(n_edges - 1, -1, -1):
            slope += sums[k, edge + 1]
            excess[edge + 1] = 0.0
            if cursor >= 0 and keys[cursor] == 256 * feature + edge:
                worst = max(worst, violation(sizes[cursor], slope, weights[feature, edge], gamma))
                cursor -= 1
            elif abs(slope) > gamma * weights[feature, edge]:  # spares most divisions
                excess[edge + 1] = violation(0.0, slope, weights[feature, edge], gamma)
        for edge in range(n_edges):
            here = excess[edge + 1]
            if here > least and here > excess[edge] and here >= excess[edge + 2]:
                worst = max(worst, here)
                violators[count] = 256 * feature + edge
                excesses[count] = here
                count += 1
    return worst, violators[:count], excesses[:count]


@kernel
def fill_slopes(sums: np.ndarray, features: np.ndarray, keys: np.ndarray, slopes: np.ndarray) -> None:
    """The gradient in some jumps, from that in the bins' weights of the sorted ``features``."""
    k = 0
    for a, key in enumerate(keys):
        while features[k] < key >> 8:
            k += 1
        slopes[a] = 0.0
        for index in range((key & 255) + 1, sums.shape[1]):
            slopes[a] += sums[k, index]


@kernel
def solve_lasso(
    hessian: np.ndarray,
    slope: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    keys: np.ndarray,
    gamma: float,
    tol: float,
) -> None:
    """Move ``x`` to the minimum of the quadratic model there plus ``gamma * sum(weights * |x|)``, one at a time.

    ``slope`` is the model's gradient, and follows. The last coordinates are the jumps with these ``keys``.
    """
    first = len(x) - len(keys)
    for _ in range(1000):
        worst = 0.0
        for a in range(len(x)):
            excess = violation(x[a], slope[a], weights[a], gamma)
            if excess > tol / 4:
                worst = max(worst, excess)
                bend = hessian[a, a] + 1e-12
                free = x[a] - slope[a] / bend
                new = np.sign(free) * max(abs(free) - gamma * weights[a] / bend, 0.0)
                add_to(slope, hessian[a], new - x[a])
                x[a] = new
        if worst <= tol:
            break
        # Nearby jumps of a feature are almost collinear, which stalls single moves. Raising one and lowering the next
        # moves only the level between them.
        a = -1
        for b in range(first, len(x)):
            if x[b] == 0:
                continue
            if a >= 0 and keys[a - first] >> 8 == keys[b - first] >> 8:
                pull = slope[a] - slope[b] + gamma * (weights[a] * np.sign(x[a]) - weights[b] * np.sign(x[b]))
                move = -pull / (abs(hessian[a, a] + hessian[b, b] - 2 * hessian[a, b]) + 1e-12)
                if (x[a] + move) * x[a] < 0:
                    move = -x[a]
                if (x[b] - move) * x[b] < 0:
                    move = x[b]
                add_to(slope, hessian[a], move)
                add_to(slope, hessian[b], -move)
                x[a] += move
                x[b] -= move
            a = b if x[b] != 0 else -1
