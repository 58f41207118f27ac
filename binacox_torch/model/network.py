"""The trained networks of a fit, and the columns that they read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from ..data.encoding import Encoding
from ..data.wording import listed
from ..errors import InputError
from ..nn.placements import one_score_a_row
from ..training.recipes import pack, unpack
from .inputs import Table

_FARTHEST = 5.0  # standard deviations; an outlier beyond would steer a network
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Wiring:
    """How a table becomes a network's raw ``features`` and standardised ``inputs``."""

    encoding: Encoding
    feature_columns: list[int]  # of the encoded matrix
    input_columns: list[int]
    medians: np.ndarray  # of the inputs, which stand for a missing value
    scales: np.ndarray

    @classmethod
    def learn(cls, X: Table, features: Sequence[str], inputs: Sequence[str]) -> Self:
        encoding = Encoding.learn(X, [])
        feature_columns, input_columns = (
            np.flatnonzero(np.isin(encoding.sources, names)).tolist() for names in (features, inputs)
        )
        known = np.ma.masked_invalid(encoding.apply(X, [])[:, input_columns].astype(float))
        scales = known.std(0).filled(0)
        medians = np.ma.median(known, axis=0).filled(0)
        return cls(encoding, feature_columns, input_columns, medians, np.where(scales > 0, scales, 1.0))

    def read(self, X: Table) -> tuple[Tensor, Tensor]:
        matrix = self.encoding.apply(X.detach().cpu().numpy() if isinstance(X, Tensor) else X, [])
        inputs = np.nan_to_num((matrix[:, self.input_columns] - self.medians) / self.scales)
        return _single(matrix[:, self.feature_columns]), _single(inputs.clip(-_FARTHEST, _FARTHEST))

    def about_rows(self, X: Table) -> list[str]:
        """Warnings about new rows' inputs. Those that are features too get the features' own."""
        values = self.encoding.apply(X, [])[:, self.input_columns]
        is_far = abs(values - self.medians) > _FARTHEST * self.scales
        doubtful = (np.isnan(values).mean(0) > 0.75) | ((is_far.mean(0) > 0.4) & (len(values) >= 10))
        columns = np.setdiff1d(np.array(self.input_columns)[doubtful], self.feature_columns)
        names = listed([self.encoding.names[column] for column in columns])
        doubt = f"Warning: the network's inputs {names} are mostly missing, or far from their training range."
        return [doubt] if len(columns) else []


@dataclass(frozen=True, eq=False)
class Training:
    """How the networks were trained, and how they did, as metrics.json gives it."""

    gamma: float
    folds: int
    warm_start: bool  # whether they add to the estimator's risk score, or take its place
    share: float  # the factor on their mean in the risk score
    val_loss: float  # the mean over the networks, each at its best epoch
    val_c_index: float
    cross_fitted_c_index: float  # on the rows that each network neither trained nor stopped on
    start_c_index: float | None  # the same, of the estimators that they started from
    adjusted_for: list[str] = field(default_factory=list)  # the parts of their score in the cut-points' tests


@dataclass(eq=False)
class Network:
    """The mean of the folds' networks. They are stored as bytes, which run no code until :meth:`open` trusts them."""

    wiring: Wiring
    training: Training
    packed: Tensor

    @classmethod
    def of(cls, wiring: Wiring, training: Training, members: Sequence[nn.Module]) -> Self:
        network = cls(wiring, training, packed_members(members))
        network.open(trusted=True)
        return network

    def open(self, *, trusted: bool) -> None:
        try:
            self._members: nn.Module = unpack("network", self.packed, trusted=trusted).eval()
        except InputError:
            raise InputError(
                "The model's network names code from outside torch and binacox_torch, which opening it would run. If "
                "you trust the file, add model.trust=true, or trust=True in Python."
            ) from None
        except (ImportError, AttributeError) as error:
            raise InputError(f"The model's network needs its code ({error}). Put its folder on PYTHONPATH.") from None

    def log_risk(self, X: Table, covariates: Tensor, of_estimator: np.ndarray) -> np.ndarray:
        """The ``(n,)`` risk score, given the estimator's."""
        start = torch.zeros(len(covariates))
        inputs = (*self.wiring.read(X), covariates.float(), start)
        total = sum((scores_of(member, inputs) for member in self._members.children()), np.zeros(len(start)))
        added = self.training.share * total / self.training.folds
        return of_estimator + added if self.training.warm_start else added


def packed_members(members: Sequence[nn.Module]) -> Tensor:
    packed = pack(nn.ModuleList(members))
    if packed is None:
        raise InputError("The network cannot be pickled, so it could not be saved. Keep lambdas out of its attributes.")
    return packed


@torch.no_grad()
def scores_of(module: nn.Module, inputs: Sequence[Tensor]) -> np.ndarray:
    """``(n,)`` float64 log-risks, computed in batches where the module is. The caller puts it in ``eval()`` mode."""
    device = next(module.parameters(), inputs[0]).device
    batches = zip(*(tensor.split(_BATCH) for tensor in inputs), strict=True)
    output = torch.cat([module(*(tensor.to(device) for tensor in batch)).cpu() for batch in batches])
    scores = one_score_a_row(output, len(inputs[0]), "network")
    if not scores.isfinite().all():
        raise InputError("The network gives scores that are not finite. Lower its learning rate, or fill its inputs.")
    return scores.double().numpy()


def _single(matrix: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(matrix, np.float32))
