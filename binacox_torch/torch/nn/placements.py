"""The ready-made networks of ``binacox train``. Saved models and configs name these classes, so they stay here.

Each is built from the training rows' ``(n, p)`` raw ``features`` and ``(n, d)`` standardised ``inputs``, and maps a
batch of the two to ``(n,)`` log-risks. Each starts at 0, so that a warm start begins at the estimator. Where there are
``bags``, those are a third argument: unread when it is built, and a list of tensors when it is called.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ... import defaults
from ...errors import InputError
from ...moved import under_released_path
from .layer import BinacoxLayer
from .pooling import AttentionPooling


@under_released_path
class Beside(nn.Module):
    """Steps in the features, plus an MLP or your own ``encoder`` on the inputs."""

    def __init__(
        self,
        features: Tensor,
        inputs: Tensor,
        *,
        hidden: Sequence[int] = (32,),
        dropout: float = 0.0,
        n_cuts: int = defaults.N_CUTS,
        encoder: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.steps = BinacoxLayer.from_data(features, n_cuts)
        self.encoder = _silent(_mlp(inputs.shape[1], hidden, 1, dropout)) if encoder is None else encoder

    def forward(self, features: Tensor, inputs: Tensor) -> Tensor:
        return self.steps(features) + one_score_a_row(self.encoder(inputs), len(inputs), "encoder")


@under_released_path
class After(nn.Module):
    """An MLP makes markers of the inputs, and a layer cuts them. The features keep steps of their own."""

    def __init__(
        self,
        features: Tensor,
        inputs: Tensor,
        *,
        hidden: Sequence[int] = (32,),
        dropout: float = 0.0,
        n_cuts: int = defaults.N_CUTS,
        markers: int = 4,
        temperature: float = 0.3,
    ) -> None:
        super().__init__()
        self.steps = BinacoxLayer.from_data(features, n_cuts)
        self.encoder = _mlp(inputs.shape[1], hidden, markers, dropout)
        # Flat steps pass no gradient back, and the penalty keeps those of untrained markers flat. So it is lighter.
        light = torch.full((markers,), 0.1)
        self.head = BinacoxLayer.from_data(self.encoder(inputs), n_cuts, penalty_weights=light, temperature=temperature)

    def forward(self, features: Tensor, inputs: Tensor) -> Tensor:
        return self.steps(features) + self.head(self.encoder(inputs))


@under_released_path
class Before(nn.Module):
    """The layer embeds each feature in ``width`` step functions, which an MLP reads with the inputs."""

    def __init__(
        self,
        features: Tensor,
        inputs: Tensor,
        *,
        hidden: Sequence[int] = (32,),
        dropout: float = 0.0,
        n_cuts: int = defaults.N_CUTS,
        width: int = 4,
    ) -> None:
        super().__init__()
        self.embedding = BinacoxLayer.from_data(features, n_cuts, out_features=width, per_feature=True)
        self.head = _silent(_mlp(features.shape[1] * width + inputs.shape[1], hidden, 1, dropout))

    def forward(self, features: Tensor, inputs: Tensor) -> Tensor:
        return self.head(torch.cat([self.embedding(features).flatten(1), inputs], 1)).flatten()


@under_released_path
class Attention(nn.Module):
    """Steps in the features, plus attention pooling or your own ``encoder`` on the bags, plus an MLP on any inputs."""

    def __init__(
        self,
        features: Tensor,
        inputs: Tensor,
        bags: Sequence[Tensor],
        *,
        heads: int = 8,
        hidden: Sequence[int] = (32,),
        dropout: float = 0.0,
        n_cuts: int = defaults.N_CUTS,
        encoder: nn.Module | None = None,
    ) -> None:
        super().__init__()
        self.steps = BinacoxLayer.from_data(features, n_cuts)
        self.encoder = AttentionPooling.from_data(bags, heads) if encoder is None else encoder
        self.mlp = _silent(_mlp(inputs.shape[1], hidden, 1, dropout)) if inputs.shape[1] else None

    def forward(self, features: Tensor, inputs: Tensor, bags: list[Tensor]) -> Tensor:
        scores = self.steps(features) + one_score_a_row(self.encoder(bags), len(bags), "encoder")
        return scores if self.mlp is None else scores + self.mlp(inputs).flatten()


@under_released_path
class Adjusted(nn.Module):
    """What is trained: any such network, plus linear covariates, on top of a fixed score to start from."""

    def __init__(self, network: nn.Module, n_covariates: int) -> None:
        super().__init__()
        self.network = network
        self.slopes = nn.Parameter(torch.zeros(n_covariates)) if n_covariates else None

    def forward(
        self, features: Tensor, inputs: Tensor, covariates: Tensor, start: Tensor, *bags: list[Tensor]
    ) -> Tensor:
        scores = start + one_score_a_row(self.network(features, inputs, *bags), len(start), "network")
        return scores if self.slopes is None else scores + covariates @ self.slopes


def one_score_a_row(output: Tensor, n: int, source: str) -> Tensor:
    """A module's ``(n,)`` or ``(n, 1)`` output as ``(n,)``."""
    if output.shape not in ((n,), (n, 1)):
        raise InputError(f"The {source}'s output has shape {tuple(output.shape)}; it must give one score a row.")
    return output.flatten()


def _mlp(n_inputs: int, hidden: Sequence[int], n_outputs: int, dropout: float) -> nn.Sequential:
    layers: list[nn.Module] = []
    for width in [hidden] if isinstance(hidden, int) else hidden:
        layers += [nn.Linear(n_inputs, width), nn.SiLU(), nn.Dropout(dropout)]
        n_inputs = width
    return nn.Sequential(*layers, nn.Linear(n_inputs, n_outputs, bias=False))


def _silent(mlp: nn.Sequential) -> nn.Sequential:
    nn.init.zeros_(next(mlp[-1].parameters()))
    return mlp
