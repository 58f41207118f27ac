"""The proximal operator of the binarsity penalty."""

import math
from typing import Any

import torch
from torch import Tensor

from ...core.binning import PenaltyWeights, jump_weights, shares_of
from ...core.kernels.total_variation import fuse
from ...errors import InputError


def prox_binarsity(
    weight: Tensor, counts: Tensor, strength: float, *, penalty_weights: PenaltyWeights = None
) -> Tensor:
    """Fuse neighbouring bin weights: the proximal step that follows a gradient step, for an optimizer of your own.

    It is to the jumps between weights what soft-thresholding is to the lasso's coefficients. Each row becomes the exact
    minimum of ``|x - weight|**2 / 2 + strength * sum(penalty_weights * |diff(x)|)``, less its count-weighted mean.
    Fused weights are equal to the bit.

    Args:
        weight: ``(p, width)``, a row for each feature.
        counts: ``(p, width)`` training rows in each bin. Zeros at the end of a row are padding, and come back as 0.
        strength: the step size times ``gamma``.
        penalty_weights: None for 1 on every jump, ``(p,)``, ``(p, width - 1)``, or ``"paper"`` for the weight
            in the binacox paper's theory.

    Returns:
        The new ``(p, width)`` weights, which are not differentiable.

    Examples:
        >>> prox_binarsity(torch.tensor([[0.0, 0.1, 2.0, 2.1]]), torch.ones(1, 4), 0.5)
        tensor([[-0.7500, -0.7500,  0.7500,  0.7500]])
    """
    if weight.ndim != 2 or counts.shape != weight.shape:
        raise InputError(f"weight is {tuple(weight.shape)} and counts {tuple(counts.shape)}; both need (p, width).")
    check_strength("strength", strength)
    counts = counts.double()
    if not ((counts >= 0).all() & (counts.sum(1) > 0).all()):
        raise InputError("counts must be 0 or more, with at least one row in each feature.")
    n_bins = ((counts > 0) * torch.arange(1, counts.shape[1] + 1, device=counts.device)).amax(1)
    limits = strength * jump_weights(penalty_weights, counts, n_bins)
    return fuse(weight.detach().double(), torch.ones_like(counts), limits, shares_of(counts), n_bins).to(weight.dtype)


def check_strength(name: str, value: Any) -> None:
    if isinstance(value, bool | str) or value is None or not 0 <= value < math.inf:
        raise InputError(f"{name} is {value!r}; use a finite number, 0 or more.")
