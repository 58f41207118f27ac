"""One score from a bag of patches."""

import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from ..errors import InputError

_SAMPLED_BAGS = 32  # give the patches' mean and spread closely enough, and are quickly read


class AttentionPooling(nn.Module):
    """A log-risk for each bag of patches: a linear score of their embeddings' mean under learnt attention.

    This is the gated attention of Ilse, Tomczak and Welling (2018). It starts at a score of 0. Build it with
    :meth:`from_data`, unless the patches are standardised already or ``load_state_dict`` follows.

    Args:
        in_features: ``d``, the numbers that describe a patch.
        width: of a patch's embedding.
        dropout: of that embedding.

    Shape:
        Input: a list of ``n`` tensors ``(patches, d)``, each of any length. Output ``(n,)``.

    Example:
        >>> bags = [torch.randn(120, 16), torch.randn(45, 16)]
        >>> AttentionPooling.from_data(bags)(bags).shape
        torch.Size([2])
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, in_features: int, width: int = 64, dropout: float = 0.0) -> None:
        super().__init__()
        self.in_features = in_features
        self.register_buffer("mean", torch.zeros(in_features))
        self.register_buffer("spread", torch.ones(in_features))
        self.embedding = nn.Linear(in_features, width)
        self.dropout = nn.Dropout(dropout)
        self.gates = nn.Linear(width, 2 * width)
        self.logit = nn.Linear(width, 1, bias=False)
        self.score = nn.Linear(width, 1, bias=False)
        nn.init.normal_(self.embedding.weight)
        nn.init.zeros_(self.score.weight)

    @classmethod
    def from_data(cls, bags: Sequence[Tensor], width: int = 64, dropout: float = 0.0) -> Self:
        """One that standardises each of a patch's numbers as in a sample of these training bags."""
        rows = range(0, len(bags), math.ceil(len(bags) / _SAMPLED_BAGS))
        sample = (torch.atleast_2d(bags[row]).flatten(0, -2).double() for row in rows)
        mean, square = torch.stack([torch.stack([bag.mean(0), bag.square().mean(0)]) for bag in sample]).mean(0)
        variance = (square - mean.square()).clamp(min=0)
        pooling = cls(len(mean), width, dropout).to(mean.device)
        pooling.mean.copy_(mean)
        # A number that hardly varies in the sample may yet be large in a rare patch, so the usual variance is a floor.
        pooling.spread.copy_(variance.clamp(min=float(variance.median()) or float(variance.mean()) or 1.0).sqrt())
        return pooling

    def forward(self, bags: Sequence[Tensor]) -> Tensor:
        scores = []
        for bag in bags:
            embedded, attention = self._attend(bag)
            scores.append(self.score(attention @ embedded))
        return torch.cat(scores)

    def attention(self, bag: Tensor) -> Tensor:
        """The ``(patches,)`` weights of one bag's patches, which sum to 1."""
        return self._attend(bag)[1]

    def _attend(self, bag: Tensor) -> tuple[Tensor, Tensor]:
        if bag.shape[-1] != self.in_features:
            raise InputError(f"A bag has shape {tuple(bag.shape)}; its last dimension must be {self.in_features}.")
        # Weights of unit size on inputs of unit length, so that one learning rate suits any number of them
        patches = (bag.reshape(-1, self.in_features).to(self.mean) - self.mean) / (self.spread * self.in_features**0.5)
        embedded = self.dropout(nn.functional.silu(self.embedding(patches)))
        signal, gate = self.gates(embedded).chunk(2, 1)
        return embedded, self.logit(signal.tanh() * gate.sigmoid())[:, 0].softmax(0)
