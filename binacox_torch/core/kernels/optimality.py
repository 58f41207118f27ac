"""The test that every solver stops on.

At the optimum the gradient in a jump is within ``+-gamma * weight`` where the jump is 0, and is
``-gamma * weight * sign(jump)`` elsewhere. A violation is the excess, as a share of ``gamma * weight``.
"""

import numpy as np
import torch
from torch import Tensor

from .runtime import inner, kernel, split, use_numba


@inner
def violation(jump: float, gradient: float, weight: float, gamma: float) -> float:
    """One jump's violation; negative for a jump of 0 that has room to spare."""
    limit = gamma * weight
    excess = abs(gradient) - limit if jump == 0 else abs(gradient + (limit if jump > 0 else -limit))
    return excess / (limit if limit > 0 else gamma if gamma > 0 else 1.0)


def violations(weight: Tensor, gradient: Tensor, penalty_weights: Tensor, n_bins: Tensor, gamma: float) -> Tensor:
    """The ``(p,)`` worst violation in each row of ``(p, width)`` bin weights, given the gradient in those weights."""
    if not use_numba(weight):
        slope = gradient.flip(1).cumsum(1).flip(1)[:, 1:]
        jumps = weight.diff(dim=1)
        limit = gamma * penalty_weights
        excess = torch.where(jumps == 0, slope.abs() - limit, (slope + limit * jumps.sign()).abs())
        real = torch.arange(1, weight.shape[1], device=weight.device) < n_bins[:, None]
        return torch.where(real, excess / torch.where(limit > 0, limit, gamma or 1.0), -1.0).amax(1)
    worst = np.empty(len(weight))
    arrays = (tensor.contiguous().numpy() for tensor in (weight, gradient, penalty_weights, n_bins))
    split(fill_violations, len(worst), 4 * weight.shape[1], *arrays, float(gamma), worst)
    return torch.from_numpy(worst)


@kernel
def fill_violations(
    start: int,
    stop: int,
    weight: np.ndarray,
    gradient: np.ndarray,
    penalty_weights: np.ndarray,
    n_bins: np.ndarray,
    gamma: float,
    worst: np.ndarray,
) -> None:
    for j in range(start, stop):
        slope = 0.0
        largest = -1.0
        for edge in range(n_bins[j] - 2, -1, -1):
            slope += gradient[j, edge + 1]
            jump = weight[j, edge + 1] - weight[j, edge]
            if jump != 0 or abs(slope) > (1 + largest) * gamma * penalty_weights[j, edge]:  # spares most divisions
                largest = max(largest, violation(jump, slope, penalty_weights[j, edge], gamma))
        worst[j] = np.inf if np.isnan(slope) else largest
