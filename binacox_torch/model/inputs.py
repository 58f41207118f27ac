"""How a user's table becomes the rows that a model reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..data.encoding import Encoding
from ..data.wording import suggestion
from ..errors import InputError
from ..nn.bins import as_matrix

Table: TypeAlias = pd.DataFrame | np.ndarray | Tensor | Sequence[Sequence[float]]


class Rows(NamedTuple):
    values: Tensor  # (n, p) raw features
    covariates: Tensor  # (n, q) standardised


@dataclass(frozen=True)
class Inputs:
    """How a table becomes features to bin, and standardised covariates to keep linear."""

    encoding: Encoding
    feature_columns: list[int]  # of the encoded matrix
    covariate_columns: list[int]
    medians: list[float]  # of the covariates, which are centred on them
    scales: list[float]

    @cached_property
    def features(self) -> list[str]:
        return [self.encoding.names[column] for column in self.feature_columns]

    @property
    def covariates(self) -> list[str]:
        return [self.encoding.names[column] for column in self.covariate_columns]

    @cached_property
    def sources(self) -> list[str]:
        """The input column behind each feature."""
        return [self.encoding.sources[column] for column in self.feature_columns]

    @classmethod
    def learn(cls, encoding: Encoding, matrix: Tensor, covariates: Sequence[str]) -> Self:
        linear = []
        for name in dict.fromkeys(map(str, covariates)):
            columns = [k for k, source in enumerate(encoding.sources) if source == name]
            if not columns:
                raise InputError(f"The covariate {name!r} is not a column of X. {suggestion(name, encoding.columns)}")
            linear += columns[1:] if len(columns) == len(encoding.levels.get(name, ())) > 1 else columns  # a reference
        named = set(map(str, covariates))
        features = [k for k, source in enumerate(encoding.sources) if source not in named]
        if not features:
            raise InputError("There is no feature to cut. Pass at least one column that is not a covariate.")
        known = [column[~np.isnan(column)] for column in _take(matrix, linear).T.double().cpu().numpy()]
        for column, values in zip(linear, known, strict=True):
            if len(values) == 0 or np.ptp(values) == 0:
                raise InputError(f"The covariate {encoding.names[column]!r} is constant in these rows; leave it out.")
        medians = [float(np.quantile(values, 0.5, method="lower")) for values in known]
        return cls(encoding, features, linear, medians, [float(values.std()) for values in known])

    def is_category(self, feature: int) -> bool:
        return self.sources[feature] in self.encoding.levels

    def split(self, matrix: Tensor) -> Rows:
        """An encoded matrix as features and covariates; a missing covariate is its median."""
        medians, scales = (torch.tensor(x, dtype=torch.float64).to(matrix.device) for x in (self.medians, self.scales))
        covariates = (_take(matrix, self.covariate_columns).double() - medians) / scales
        features = matrix if len(self.feature_columns) == matrix.shape[1] else _take(matrix, self.feature_columns)
        return Rows(features, torch.where(covariates.isnan(), 0.0, covariates))

    def read(self, X: Table, unseen: Literal["error", "missing"] = "error") -> Rows:
        """:meth:`split` for new rows, on the CPU."""
        table = X.detach().cpu().numpy() if isinstance(X, Tensor) else X
        return self.split(as_matrix(self.encoding.apply(table, [], unseen=unseen)))


def _take(matrix: Tensor, columns: list[int]) -> Tensor:
    return matrix.index_select(1, torch.tensor(columns, dtype=torch.long).to(matrix.device))
