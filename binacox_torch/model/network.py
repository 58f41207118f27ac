"""The trained networks of a fit, and the columns that they read."""

from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ..core.matrix import HOST
from ..data.encoding import Encoding
from ..errors import InputError
from ..torch.training.recipes import pack, unpack
from .bags import BagColumn, PatientBags
from .batching import Scoring, scores_of
from .inputs import Table, spread_of

_FARTHEST = 5.0  # standard deviations; an outlier beyond would steer a network


@dataclass(frozen=True, eq=False)
class Wiring:
    """How a table becomes a network's raw ``features``, its ``inputs`` and any bags."""

    encoding: Encoding
    feature_columns: list[int]  # of the encoded matrix, in the order in which the network gets them
    input_columns: list[int]
    medians: np.ndarray  # of the inputs, which stand for a missing value
    scales: np.ndarray
    is_scaled: bool = True  # or else the inputs are only filled
    bags: BagColumn | None = None

    @classmethod
    def learn(
        cls, X: Table, features: Sequence[str], inputs: Sequence[str], is_scaled: bool, bags: BagColumn | None
    ) -> Self:
        encoding = Encoding.learn(X, [])
        encoded = defaultdict(list)
        for column, source in enumerate(encoding.sources):
            encoded[source].append(column)
        feature_columns, input_columns = ([k for name in names for k in encoded[name]] for names in (features, inputs))
        known = np.ma.masked_invalid(encoding.apply(X, [])[:, input_columns].astype(float))
        scales = np.array([spread_of(column.compressed()) if column.count() else 0 for column in known.T])
        medians = np.ma.median(known, axis=0).filled(0)
        return cls(
            encoding, feature_columns, input_columns, medians, np.where(scales > 0, scales, 1.0), is_scaled, bags
        )

    def in_table_order(self) -> Self:
        order = np.argsort(self.input_columns)
        return replace(
            self,
            feature_columns=sorted(self.feature_columns),
            input_columns=sorted(self.input_columns),
            medians=self.medians[order],
            scales=self.scales[order],
        )

    def read(self, X: Table) -> tuple[Tensor, Tensor]:
        matrix = self.encoding.apply(X, [])
        inputs = matrix[:, self.input_columns]
        inputs = np.where(np.isnan(inputs), self.medians, inputs)
        if self.is_scaled:
            inputs = ((inputs - self.medians) / self.scales).clip(-_FARTHEST, _FARTHEST)
        return _single(matrix[:, self.feature_columns]), _single(inputs)

    def read_bags(self, X: Table) -> tuple[PatientBags, ...]:
        """The network's further arguments: one, or none."""
        return () if self.bags is None else (self.bags.read(X),)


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
    has_bags: bool = False


@dataclass(eq=False)
class Network:
    """The mean of the folds' networks. They are stored as bytes, which run no code until ``open`` trusts them."""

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
            if self.wiring.bags is not None:
                self.wiring.bags.open(trusted=trusted)
        except InputError:
            raise InputError(
                "The model's network names code from outside torch and binacox_torch, which opening it would run. If "
                "you trust the file, add model.trust=true, or trust=True in Python."
            ) from None
        except (ImportError, AttributeError) as error:
            raise InputError(f"The model's network needs its code ({error}). Put its folder on PYTHONPATH.") from None

    def log_risk(self, X: Table, covariates: Tensor, of_estimator: np.ndarray, scoring: Scoring) -> np.ndarray:
        """The ``(n,)`` risk score, given the estimator's."""
        if not self.training.share:
            return of_estimator
        tensors = *self.wiring.read(X), covariates.float(), torch.zeros(len(covariates))
        members = self._members if scoring.device in (None, HOST) else deepcopy(self._members).to(scoring.device)
        total = scores_of(_Sum(members), [*tensors, *self.wiring.read_bags(X)], scoring.batch_size)
        added = self.training.share * total / self.training.folds
        return of_estimator + added if self.training.warm_start else added


class _Sum(nn.Module):
    """Of several networks, which then share one reading of each bag."""

    def __init__(self, members: nn.Module) -> None:
        super().__init__()
        self.members = members

    def forward(self, *arguments: Any) -> Tensor:
        return torch.stack([member(*arguments).double() for member in self.members.children()]).sum(0)


def packed_members(members: Sequence[nn.Module]) -> Tensor:
    packed = pack(nn.ModuleList(members))
    if packed is None:
        raise InputError("The network cannot be pickled, so it could not be saved. Keep lambdas out of its attributes.")
    return packed


def _single(matrix: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(matrix, np.float32))
