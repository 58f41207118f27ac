"""What a network knows beyond the cut features' own effects. Only that may adjust their tests.

A network that sees a feature learns its step too, and adjusting for the whole score would hide that step. So two parts
are taken from the score, by swapping cut features between rows. A sum of functions of single cut features cancels from
both exactly, however sharp they are and however many. The other inputs never leave their row, so whatever reads only
those, as a slide's encoder does, needs to run once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...model.batching import batch_scores, batches
from ...torch.training.bags import Input, take
from .memory import Memory

OTHER = -1  # the block of the inputs that are not cut
_REFERENCES = 16
_DRAWS = 64  # the draws' noise then has about a tenth of an interaction's variance
_PROBES = 8  # passes over two rows that find the encoders; in so many, some donor differs even in a binary feature


class Parts(NamedTuple):
    """Each is ``(n,)``, and centred."""

    other_inputs: np.ndarray  # the effect of the inputs that are not cut
    interactions: np.ndarray  # among the cut features, and of them with the other inputs


class _Swap(NamedTuple):
    """Each row borrows some cut features from another."""

    donors: np.ndarray  # (n,)
    patterns: np.ndarray  # (n,) which of the masks says what it borrows


class _Swapper:
    def __init__(self, module: nn.Module, inputs: Sequence[Input], blocks: Sequence[np.ndarray], random: Any) -> None:
        self.module = module
        self.inputs = inputs
        numbers = np.unique(np.concatenate(blocks))
        self.positions = [np.searchsorted(numbers, own) for own in blocks]
        self.is_cut = numbers != OTHER
        halves = random.integers(2, size=(len(inputs[0]), len(numbers)), dtype=bool)
        self.masks = np.vstack([halves, self.is_cut]) & self.is_cut  # the last borrows every cut feature

    def scores(self, swaps: Sequence[_Swap], batch_size: int | None) -> np.ndarray:
        """``(1 + len(swaps), n)``: of the rows as they are, and after each swap."""
        encoders = self._encoders(swaps[:_PROBES])
        every = batches(self.module, self.inputs, batch_size)
        return np.hstack([self._of_batch(rows, own, swaps, Memory(encoders, own)) for rows, own in every])

    def _encoders(self, swaps: Sequence[_Swap]) -> set[nn.Module]:
        """The outermost submodules that a swap leaves alone. Remembering all would hold every activation."""
        rows, arguments = next(batches(self.module, [take(argument, np.arange(2)) for argument in self.inputs]))
        memory = Memory(self.module.modules(), arguments)
        self._of_batch(rows, arguments, swaps, memory)
        return memory.spared

    def _of_batch(self, rows: slice, arguments: list[Any], swaps: Sequence[_Swap], memory: Memory) -> np.ndarray:
        scores = []
        for swap in [None, *swaps]:
            with memory.one_pass():
                own = arguments if swap is None else self._swapped(rows, arguments, swap)
                scores.append(batch_scores(self.module, own))
        return np.stack(scores)

    def _swapped(self, rows: slice, arguments: list[Any], swap: _Swap) -> list[Any]:
        swapped = []
        for own, whole, columns in zip(arguments, self.inputs, self.positions, strict=True):
            if isinstance(whole, Tensor) and self.is_cut[columns].any():
                mask = torch.from_numpy(self.masks[swap.patterns[rows]][:, columns]).to(own.device)
                own = torch.where(mask.reshape(own.shape), take(whole, swap.donors[rows]).to(own.device), own)
            swapped.append(own)
        return swapped


def parts_of(
    module: nn.Module, inputs: Sequence[Input], blocks: Sequence[np.ndarray], seed: int, batch_size: int | None = None
) -> Parts:
    """``blocks`` has, for each input, the number of the cut feature behind each column, or else ``[OTHER]``."""
    n = len(inputs[0])
    random = np.random.default_rng(seed)
    swapper = _Swapper(module, inputs, blocks, random)

    # Every row borrows the same cut features, whose effect is then a constant.
    donors = random.integers(n, size=0 if swapper.is_cut.all() else _REFERENCES)
    references = [_Swap(np.full(n, donor), np.full(n, -1)) for donor in donors]

    # Two rows trade a random half of their cut features. That changes the sum of their scores only by the interactions
    # that it splits, which are half of them. Each row has its own partners, lest their values leave a slope behind.
    trades = []
    for draw in range(_DRAWS):
        order = random.permutation(n)
        partners = order[::-1][order.argsort()]
        trades.append(_Swap(partners, (np.arange(n) + partners + draw) % n))

    (plain,), borrowed, traded = np.split(swapper.scores([*references, *trades], batch_size), [1, 1 + len(references)])
    other_inputs = borrowed.sum(0) / _REFERENCES
    losses = plain - traded
    interactions = 2 * np.mean([own + own[trade.donors] for own, trade in zip(losses, trades, strict=True)], axis=0)
    return Parts(other_inputs - other_inputs.mean(), interactions - interactions.mean())
