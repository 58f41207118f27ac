"""One score from a bag of patches.

A cohort has hundreds of outcomes, too few to teach attention from a random start where to look among thousands of
numbers. But it has millions of patches, and their clusters need no outcome. So each head starts on one cluster.
"""

import warnings
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from ...errors import InputError
from ...moved import under_released_path

# 8,192 patches in all: a kind that makes up 1% of them is seen 80 times, and clustering them takes about a second.
_SAMPLED_BAGS = 64
_SAMPLED_PATCHES = 128


@under_released_path
class AttentionPooling(nn.Module):
    """A log-risk for each bag of patches, by attention with several heads.

    A bag is one patient's set of vectors, such as the embeddings of a slide's patches in multiple-instance learning.

    Head ``k`` weights a bag's standardised patches ``x`` by ``softmax(x @ queries[k])``, and adds the weighted mean of
    ``x @ slopes[k]`` to the score, which starts at 0. Build it with ``from_data``, unless ``load_state_dict``
    follows.

    Args:
        in_features: ``d``, the numbers that describe a patch.
        heads: how many kinds of patch it can attend to.

    Shape:
        Input: a list of ``n`` tensors ``(patches, d)``, each of any length. Output ``(n,)``.

    Examples:
        >>> bags = [torch.randn(120, 16), torch.randn(45, 16)]
        >>> pooling = AttentionPooling.from_data(bags, heads=4)
        >>> pooling(bags).shape
        torch.Size([2])
        >>> pooling.attention(bags[0]).shape
        torch.Size([120, 4])
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, in_features: int, heads: int = 8) -> None:
        super().__init__()
        if not isinstance(heads, int) or heads < 1:
            raise InputError(f"heads is {heads!r}; use a whole number from 1.")
        self.in_features = in_features
        # A standardised patch has a length of about 1, so that one learning rate suits any d.
        self.register_buffer("mean", torch.zeros(in_features))
        self.register_buffer("spread", torch.full((in_features,), in_features**0.5))
        self.queries = nn.Parameter(torch.randn(heads, in_features))
        self.slopes = nn.Parameter(torch.zeros(heads, in_features))

    @classmethod
    @torch.no_grad()
    def from_data(cls, bags: Sequence[Tensor], heads: int = 8) -> Self:
        """A module that is standardised on a sample of the patches, with a head on each of their k-means clusters.

        Args:
            bags: the training bags, as a list or Dataset of ``(patches, d)`` tensors.
            heads: how many kinds of patch it can attend to.
        """
        rows = torch.randperm(len(bags), device="cpu")[:_SAMPLED_BAGS].tolist()
        patches = torch.cat([_some_patches(bags[row]) for row in rows])
        pooling = cls(patches.shape[1], heads).to(patches.device)
        variance = patches.var(0)
        # A number that hardly varies in the sample may yet be large in a rare patch, so the usual variance is a floor.
        pooling.spread *= variance.clamp(min=float(variance.median()) or float(variance.mean()) or 1.0).sqrt()
        pooling.mean += patches.mean(0)
        patches = (patches - pooling.mean) / pooling.spread
        centres = _centres(patches, heads)
        logit_spreads = (centres @ patches.T).std(1, keepdim=True)
        pooling.queries.copy_(torch.where(logit_spreads > 0, centres / logit_spreads, pooling.queries))
        return pooling

    def forward(self, bags: Sequence[Tensor]) -> Tensor:
        """``(n,)`` log-risks of a list of ``n`` bags, each ``(patches, d)``."""
        totals = [(logits.softmax(0) * values).sum() for logits, values in self._projected(bags)]
        return torch.stack(totals) / len(self.queries) ** 0.5

    def attention(self, bag: Tensor) -> Tensor:
        """The ``(patches, heads)`` weights of one bag's patches. Each head's sum to 1."""
        ((logits, _),) = self._projected([bag])
        return logits.softmax(0)

    def _projected(self, bags: Sequence[Tensor]) -> list[tuple[Tensor, ...]]:
        """Each bag's logits and values. The weights are standardised in the bags' place, so that no bag is copied."""
        for bag in bags:
            if bag.shape[-1] != self.in_features:
                raise InputError(f"A bag has shape {tuple(bag.shape)}; its last dimension must be {self.in_features}.")
        weight = torch.cat([self.queries, self.slopes]) / self.spread
        bias = -weight @ self.mean
        matrices = (bag.reshape(-1, self.in_features).to(weight) for bag in bags)
        return [nn.functional.linear(patches, weight, bias).chunk(2, 1) for patches in matrices]


def _some_patches(bag: Tensor) -> Tensor:
    patches = bag.reshape(-1, bag.shape[-1])
    return patches[torch.randint(len(patches), (_SAMPLED_PATCHES,), device=patches.device)].float()


def _centres(patches: Tensor, count: int) -> Tensor:
    from sklearn.cluster import KMeans  # slow to import, and a saved model does without it

    clusters = KMeans(count, n_init=1, random_state=int(torch.randint(2**31, (), device="cpu")))
    with warnings.catch_warnings(action="ignore"):  # fewer distinct patches than heads do no harm
        return torch.from_numpy(clusters.fit(patches.numpy(force=True)).cluster_centers_).to(patches)
