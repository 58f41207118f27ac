"""How a user's table becomes the rows that a model reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..core.matrix import Matrix
from ..data.encoding import Encoding
from ..data.wording import suggestion
from ..errors import InputError
from .splines import Spline, knots_for

Table: TypeAlias = pd.DataFrame | np.ndarray | Tensor | Sequence[Sequence[float]]


class Rows(NamedTuple):
    values: Matrix  # (n, p) raw features
    covariates: Tensor  # (n, q) standardised, and 0 where missing
    absent: np.ndarray  # (q, n) where a covariate is missing
    terms: np.ndarray  # (r, n): the covariates, and then the terms of their splines

    def column(self, k: int) -> np.ndarray:
        """``(n,)`` values of a feature or, counting on from the last, of a covariate. NaN is missing."""
        p = self.values.shape[1]
        if k < p:
            return self.values[:, k].astype(float)
        return np.where(self.absent[k - p], np.nan, self.terms[k - p])


@dataclass(frozen=True)
class Inputs:
    """How a table becomes features to bin, and terms to adjust for."""

    encoding: Encoding
    feature_columns: list[int]  # of the encoded matrix
    covariate_columns: list[int]
    medians: list[float]  # of the covariates, which are centred on them; for a category, its commonest level
    scales: list[float]
    splines: dict[int, Spline] = field(default_factory=dict)  # by covariate
    categories: list[str] = field(default_factory=list)  # features' columns whose levels are all adjusted for
    gaps: list[int] = field(default_factory=list)  # features whose being missing is adjusted for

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

    @cached_property
    def source_numbers(self) -> np.ndarray:
        """``(p,)``, equal for the features of one input column."""
        return pd.factorize(np.array(self.sources, object))[0]

    @classmethod
    def learn(cls, encoding: Encoding, matrix: Matrix, covariates: Sequence[str]) -> Self:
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
        known = [column[~np.isnan(column)] for column in matrix[:, linear].T.astype(float)]
        for column, values in zip(linear, known, strict=True):
            if len(values) == 0 or values.min() == values.max():
                raise InputError(f"The covariate {encoding.names[column]!r} is constant in these rows; leave it out.")
        medians = [float(np.quantile(values, 0.5, method="lower")) for values in known]
        # Most indicators have a median of 0, which together mean the reference level, however rare that is.
        for name in set(map(str, covariates)).intersection(encoding.levels).difference(encoding.ordered):
            own = [k for k, column in enumerate(linear) if encoding.sources[column] == name]
            shares = [known[k].mean() for k in own]
            if max(shares) > 1 - sum(shares):
                medians[own[np.argmax(shares)]] = 1.0
        return cls(encoding, features, linear, medians, [spread_of(values) for values in known])

    def with_splines(self, rows: Rows, events: int) -> Self:
        """A spline for each covariate with over two values, as flexible as its share of the events allows."""
        n_knots = self.n_knots(rows, events)
        splines = {k: Spline.learn(column, n_knots) for k, column in self._continuous(rows).items() if n_knots}
        return replace(self, splines={k: spline for k, spline in splines.items() if len(spline)})

    def n_knots(self, rows: Rows, events: int) -> int:
        return knots_for(events / max(len(self._continuous(rows)), 1))

    def _continuous(self, rows: Rows) -> dict[int, np.ndarray]:
        columns = {k: rows.column(len(self.feature_columns) + k) for k in range(len(self.scales))}
        return {k: own for k, own in columns.items() if ((own > np.nanmin(own)) & (own < np.nanmax(own))).any()}

    @property
    def term_owners(self) -> np.ndarray:
        """``(r,)``: the covariate behind each of ``Rows.terms``."""
        return np.array(
            [*range(len(self.scales)), *(k for k, spline in self.splines.items() for _ in spline.mixing)], int
        )

    def is_category(self, feature: int) -> bool:
        return self.sources[feature] in self.encoding.levels

    def split(self, matrix: Matrix) -> Rows:
        """An encoded matrix as features and covariates; a missing covariate is its median."""
        raw = matrix[:, self.covariate_columns].T.astype(float)
        covariates = (raw - np.c_[self.medians]) / np.c_[self.scales]
        absent = np.isnan(covariates)
        covariates[absent] = 0
        terms = np.vstack([covariates, *(spline.terms(covariates[k]) for k, spline in self.splines.items())])
        features = matrix if len(self.feature_columns) == matrix.shape[1] else matrix.only(self.feature_columns)
        return Rows(features, torch.from_numpy(covariates.T), absent, terms)

    def read(self, X: Table) -> Rows:
        """``split`` for new rows. A tensor that the encoding would leave as it is stays on its device."""
        encoding = self.encoding
        is_plain = isinstance(X, Tensor) and X.is_floating_point() and not (encoding.levels or encoding.normalisation)
        if isinstance(X, Tensor) and is_plain and X.shape[1:] == (len(encoding.names),) and not X.isinf().any():
            return self.split(Matrix.of(X.to(torch.promote_types(X.dtype, torch.float32))))
        return self.split(Matrix.of(encoding.apply(X, [])))


def spread_of(values: np.ndarray) -> float:
    """The standard deviation. The squares of values near 1e300 or 1e-300 are out of range, so they are scaled first."""
    power = np.frexp(np.abs(values).max())[1]  # of two, which rounds nothing
    return float(np.ldexp(np.ldexp(values, -power).std(), power))
