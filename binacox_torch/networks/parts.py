"""What a network knows beyond the cut features' own effects. Only that may adjust their tests.

A network that sees a feature learns its step too, and adjusting for the whole score would hide that step. So two parts
are taken from the score, by swapping inputs between rows. A sum of functions of single cut features cancels from both
exactly, however sharp they are and however many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..model.network import scores_of

OTHER = -1  # the block of the inputs that are not cut
_REFERENCES = 16
_DRAWS = 64  # the draws' noise then has about a tenth of an interaction's variance


class Parts(NamedTuple):
    """Each is ``(n,)``, and centred."""

    other_inputs: np.ndarray  # the effect of the inputs that are not cut
    interactions: np.ndarray  # among the cut features, and of them with the other inputs


def parts_of(module: nn.Module, inputs: Sequence[Tensor], blocks: Sequence[np.ndarray], seed: int) -> Parts:
    """``blocks`` has, for each ``(n, ...)`` input, the number of the cut feature behind each column, or ``[OTHER]``."""
    n = len(inputs[0])
    random = np.random.default_rng(seed)
    numbers = np.unique(np.concatenate(blocks))
    positions = [np.searchsorted(numbers, own) for own in blocks]

    def mixed(is_kept: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """Scores of rows that keep some of their blocks, by an ``(n or 1, blocks)`` mask, and borrow the rest."""
        tensors = []
        for tensor, columns in zip(inputs, positions, strict=True):
            mask = torch.from_numpy(is_kept[:, columns]).to(tensor.device)
            mask = mask[:, 0] if tensor.ndim == 1 else mask.reshape(*mask.shape, *[1] * (tensor.ndim - 2))
            tensors.append(torch.where(mask, tensor, tensor[torch.from_numpy(donors).to(tensor.device)]))
        return scores_of(module, tensors)

    other_inputs = np.zeros(n)
    if OTHER in numbers:  # every row borrows the same cut features, whose effect is then a constant
        for donor in random.integers(n, size=_REFERENCES):
            other_inputs += mixed(numbers[None] == OTHER, np.array([donor])) / _REFERENCES

    # Two rows trade a random half of their blocks. That changes the sum of their scores only by the interactions that
    # it splits, which are half of them. Each row draws its own partners, lest their values leave a slope behind.
    scores = scores_of(module, inputs)
    interactions = np.zeros(n)
    for _ in range(_DRAWS):
        donors = random.integers(n, size=n)
        is_kept = random.integers(2, size=(n, len(numbers)), dtype=bool)
        interactions += 2 * (scores + scores[donors] - mixed(is_kept, donors) - mixed(~is_kept, donors)) / _DRAWS
    return Parts(other_inputs - other_inputs.mean(), interactions - interactions.mean())
