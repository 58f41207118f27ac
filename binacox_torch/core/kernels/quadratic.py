"""The small, dense parts of a proximal Newton step."""

import numpy as np

from .dense import add_to, ascending
from .optimality import violation
from .runtime import inner, kernel


@kernel
def survey(
    sums: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray,
    n_bins: np.ndarray,
    jumps: np.ndarray,
    sizes: np.ndarray,
    gamma: float,
    tol: float,
) -> tuple[float, np.ndarray]:
    """The worst violation among sorted ``features``, and the jumps that should join ``jumps``, worst first.

    ``sums`` is the gradient in all their jumps. Neighbouring violators mostly describe the same step, so only local
    maxima join.
    """
    n_cuts = weights.shape[1]
    worst = 0.0
    order = ascending(jumps * 1.0)
    cursor = 0
    joining = np.empty(sums.size, np.int64)
    excesses = np.empty(sums.size)
    count = 0
    excess = np.zeros(n_cuts + 2)
    for k, feature in enumerate(features):
        excess[n_bins[feature]] = 0.0
        for edge in range(n_bins[feature] - 1):
            excess[edge + 1] = violation(0.0, sums[k, edge], weights[feature, edge], gamma)
        while cursor < len(order) and jumps[order[cursor]] // n_cuts == feature:
            edge = jumps[order[cursor]] % n_cuts
            worst = max(worst, violation(sizes[order[cursor]], sums[k, edge], weights[feature, edge], gamma))
            excess[edge + 1] = 0.0
            cursor += 1
        for edge in range(n_bins[feature] - 1):
            here = excess[edge + 1]
            if here > tol / 2 and here > excess[edge] and here >= excess[edge + 2]:
                worst = max(worst, here)
                joining[count] = feature * n_cuts + edge
                excesses[count] = -here
                count += 1
    ranked = ascending(excesses[:count])
    for k in range(count):
        ranked[k] = joining[ranked[k]]
    return worst, ranked


@inner
def solve_lasso(
    hessian: np.ndarray,
    gradient: np.ndarray,
    start: np.ndarray,
    weights: np.ndarray,
    jumps: np.ndarray,
    n_cuts: int,
    gamma: float,
    tol: float,
) -> np.ndarray:
    """Minimise the quadratic model around ``start`` plus ``gamma * sum(weights * |x|)``, by coordinate descent.

    The last coordinates are ``jumps``, and any before them are linear terms. ``hessian`` may have spare room.
    """
    m = len(start)
    x = start.copy()
    slope = gradient.copy()
    first = m - len(jumps)
    order = ascending(jumps * 1.0) + first
    for _ in range(1000):
        worst = 0.0
        for a in range(m):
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
        for b in order:
            if x[b] == 0:
                continue
            if a >= 0 and jumps[a - first] // n_cuts == jumps[b - first] // n_cuts:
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
    return x
