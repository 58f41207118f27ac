"""The numbers by which a proximal gradient step is judged."""

import numpy as np

from .optimality import fill_violations
from .runtime import kernel


@kernel
def measure_step(
    found: np.ndarray,
    step: np.ndarray,
    move: np.ndarray,
    gradient: np.ndarray,
    slope: np.ndarray,
    metric: np.ndarray,
    penalty_weights: np.ndarray,
    n_bins: np.ndarray,
    gamma: float,
    rate: float,
) -> np.ndarray:
    """``Block.measure`` in one call. On a small layer, starting its tensor operations costs more than the prox."""
    penalty = bend = length = turn = 0.0
    for j in range(len(found)):
        for index in range(found.shape[1]):
            bend += (gradient[j, index] - slope[j, index]) * step[j, index]
            length += metric[j, index] * step[j, index] ** 2
            turn += metric[j, index] * step[j, index] * move[j, index]
            if index > 0:
                penalty += abs(found[j, index] - found[j, index - 1]) * penalty_weights[j, index - 1]
    worst = np.empty(len(found))
    fill_violations(0, len(found), found, gradient, penalty_weights, n_bins, gamma, worst)
    return np.array([gamma * penalty, bend, length / rate, turn / rate, worst.max()])
