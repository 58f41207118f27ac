"""The exact proximal operator of a weighted total variation, for all blocks at once."""

import numpy as np
import torch
from torch import Tensor

from .runtime import inner, kernel, settle, split, use_numba

_BOLD_ROUNDS = 30  # corrections of all wrong signs at once can cycle; after these, one sign a block, which cannot


def fuse(
    target: Tensor, metric: Tensor, limits: Tensor, shares: Tensor, n_bins: Tensor, guess: Tensor | None = None
) -> Tensor:
    """Minimise ``sum(metric * (x - target)**2) / 2 + sum(limits * |diff(x)|)`` in each row, then centre it.

    ``target``, ``metric`` and ``shares`` are ``(p, width)`` and ``limits`` is ``(p, width - 1)``, all float64. Entries
    past a row's ``n_bins`` come back as 0. Fused entries are equal to the bit, and a row with no jump is exactly 0.
    ``guess`` is a nearby solution, which saves the tensor backend most of its rounds.
    """
    if not use_numba(target):
        return _fuse_by_tensors(target, metric, limits, shares, n_bins, guess)
    fused = np.zeros(target.shape)
    arrays = (tensor.contiguous().numpy() for tensor in (target, metric, limits, shares, n_bins))
    split(_fuse, len(fused), 8 * fused.shape[1], *arrays, fused)
    return torch.from_numpy(fused)


@kernel
def _fuse(
    start: int,
    stop: int,
    target: np.ndarray,
    metric: np.ndarray,
    limits: np.ndarray,
    shares: np.ndarray,
    n_bins: np.ndarray,
    fused: np.ndarray,
) -> None:
    scratch = np.empty((5, 2 * target.shape[1] + 2))
    for j in range(start, stop):
        n = n_bins[j]
        if _is_flat(target[j, :n], metric[j], limits[j]):
            continue
        fuse_block(target[j, :n], metric[j], limits[j], fused[j], scratch)
        mean = 0.0  # measured from the first weight, so that a flat block becomes exactly 0
        first = fused[j, 0]
        for index in range(n):
            mean += (fused[j, index] - first) * shares[j, index]
        for index in range(n):
            fused[j, index] = fused[j, index] - first - mean


@inner
def _is_flat(target: np.ndarray, metric: np.ndarray, limits: np.ndarray) -> bool:
    total = mass = dual = 0.0
    for index in range(len(target)):
        total += metric[index] * target[index]
        mass += metric[index]
    mean = total / mass
    for index in range(len(target) - 1):
        dual += metric[index] * (mean - target[index])
        if not abs(dual) <= limits[index]:
            return False
    return True


@kernel
def fuse_block(
    target: np.ndarray, metric: np.ndarray, limits: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    """One block by dynamic programming in linear time, as Johnson does. ``scratch`` is ``(5, 2 * width + 2)``.

    The derivative of the best cost so far, as a function of the current weight, is increasing and piecewise linear.
    Its knots are kept in a double-ended queue; each jump clips it to ``+-limit`` at two points, ``low`` and ``high``.
    """
    n = len(target)
    knot = scratch[0]
    slope_change = scratch[1]
    offset_change = scratch[2]
    low = scratch[3]
    high = scratch[4]
    left = n + 1
    right = n
    previous = 0.0
    for k in range(n):
        limit = limits[k] if k < n - 1 else 0.0
        slope = metric[k]
        offset = -metric[k] * target[k] - previous
        while left <= right and slope * knot[left] + offset < -limit:
            slope += slope_change[left]
            offset += offset_change[left]
            left += 1
        low[k] = (-limit - offset) / slope
        far_slope = metric[k]
        far_offset = -metric[k] * target[k] + previous
        while left <= right and far_slope * knot[right] + far_offset > limit:
            far_slope -= slope_change[right]
            far_offset -= offset_change[right]
            right -= 1
        high[k] = (limit - far_offset) / far_slope
        left -= 1
        right += 1
        knot[left] = low[k]
        slope_change[left] = slope
        offset_change[left] = offset + limit
        knot[right] = high[k]
        slope_change[right] = -far_slope
        offset_change[right] = limit - far_offset
        previous = limit
    out[n - 1] = low[n - 1]
    for k in range(n - 2, -1, -1):
        fused = min(max(out[k + 1], low[k]), high[k])
        out[k] = out[k + 1] if abs(fused - out[k + 1]) <= 1e-14 * abs(fused) else fused  # rounding is no jump


def _fuse_by_tensors(
    target: Tensor, metric: Tensor, limits: Tensor, shares: Tensor, n_bins: Tensor, guess: Tensor | None
) -> Tensor:
    """Guess the jumps' signs, solve for the segments' levels, and correct the signs until the duals agree."""
    real = torch.arange(target.shape[1], device=target.device) < n_bins[:, None]
    target = torch.where(real, target, 0.0)
    limits = torch.where(real[:, 1:], limits, 0.0)
    free = limits == 0
    signs = torch.zeros_like(limits) if guess is None else guess.diff(dim=1).sign()
    slack = 1e-13 * (metric * target).abs().sum(1, keepdim=True)
    border = torch.zeros_like(slack)
    for round_number in range(_BOLD_ROUNDS + 100 * target.shape[1]):
        breaks = free | (signs != 0)
        segment = torch.cat([border.long(), breaks.cumsum(1)], 1)
        pull = torch.cat([border, limits * signs, border], 1).diff(dim=1)
        total = torch.zeros_like(target).scatter_add(1, segment, metric * target + pull)
        mass = torch.zeros_like(target).scatter_add(1, segment, metric)
        fused = total.gather(1, segment) / mass.gather(1, segment)
        dual = (metric * (fused - target)).cumsum(1)[:, :-1]
        wrong = ~free & torch.where(breaks, signs * fused.diff(dim=1) <= 0, dual.abs() > limits + slack)
        settle(target)
        if not wrong.any():
            fused = fused - fused[:, :1]
            return torch.where(real, fused - (fused * shares).sum(1, keepdim=True), 0.0)
        if round_number >= _BOLD_ROUNDS:
            wrong = wrong & (wrong.cumsum(1) == 1)
        signs = torch.where(wrong, torch.where(breaks, 0.0, dual.sign()), signs)
    raise RuntimeError("The total-variation prox did not settle on a set of jumps.")
