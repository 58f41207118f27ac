"""From a user's X and y to a binned problem on a device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor

from ..data.encoding import Encoding
from ..data.outcome import Outcome, as_outcome
from ..data.wording import listed, suggestion
from ..errors import InputError
from ..nn.bins import as_matrix, check_n_cuts, learn_edges
from ..nn.layer import BinacoxLayer
from ..nn.risk_sets import RiskSets
from ..optim.problem import Problem

_SPELLINGS = {
    **dict.fromkeys(["weight", "weights", "sample_weight"], "weight"),
    **dict.fromkeys(["strata", "stratum"], "strata"),
    **dict.fromkeys(["entry", "entry_time", "start"], "entry"),
}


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

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"encoding": self.encoding.state()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**{**state, "encoding": Encoding.from_state(state["encoding"])})

    def split(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        """``(n, p)`` raw features and ``(n, q)`` standardised covariates; a missing covariate is its median."""
        medians, scales = (torch.tensor(x, dtype=torch.float64).to(matrix.device) for x in (self.medians, self.scales))
        covariates = (_take(matrix, self.covariate_columns).double() - medians) / scales
        features = matrix if len(self.feature_columns) == matrix.shape[1] else _take(matrix, self.feature_columns)
        return features, torch.where(covariates.isnan(), 0.0, covariates)

    def read(self, X: Any, unseen: Literal["error", "missing"] = "error") -> tuple[Tensor, Tensor]:
        """:meth:`split` for new rows, on the CPU."""
        table = X.detach().cpu().numpy() if isinstance(X, Tensor) else X
        return self.split(as_matrix(self.encoding.apply(table, [], unseen=unseen)))


@dataclass(frozen=True)
class Dataset:
    inputs: Inputs
    outcome: Outcome
    values: Tensor  # (n, p) raw features
    layer: BinacoxLayer  # holds the bins; its weights stay 0
    problem: Problem
    notes: list[str]
    spacing: str | None  # "quantile" or "uniform"; None for given edges

    @classmethod
    def prepare(
        cls,
        X: Any,
        y: Any,
        *,
        n_cuts: int,
        edges: Any,
        penalty_weights: Any,
        covariates: Sequence[str] | None,
        ties: str,
        device: torch.device | str | None,
    ) -> Self:
        notes: list[str] = []
        outcome = check_outcome(X, y)
        if isinstance(X, Tensor):
            matrix = as_matrix(X)
            encoding = Encoding([f"x{j}" for j in range(matrix.shape[1])], {})
        else:
            encoding = Encoding.learn(X, notes)
            matrix = as_matrix(encoding.apply(X, notes))
        matrix = matrix if device is None else _moved(matrix, device)
        _refuse_outcome_in_features(matrix, encoding, outcome)
        inputs = Inputs.learn(
            encoding,
            matrix,
            [covariates] if isinstance(covariates, str) else [] if covariates is None else list(covariates),
        )
        values, linear = inputs.split(matrix)
        if linear.shape[1] > 1 and np.linalg.matrix_rank(np.corrcoef(linear.T.cpu().numpy()), 1e-8) < linear.shape[1]:
            raise InputError(
                f"Of the covariates {listed(inputs.covariates)}, one follows from the others; leave it out."
            )
        if isinstance(edges, Mapping):
            check_n_cuts(n_cuts)
            quantiles = [row[row < np.inf] for row in learn_edges(values, n_cuts, "quantile")[0].cpu().numpy()]
            edges = [np.atleast_1d(own) for own in _by_name("edges", edges, inputs, quantiles)]
        if isinstance(penalty_weights, Mapping):
            penalty_weights = _by_name("penalty_weights", penalty_weights, inputs, [1.0] * values.shape[1])
        layer, bins = BinacoxLayer._with_bins(values, n_cuts, edges, penalty_weights, dtype=torch.float64)
        risk_sets = risk_sets_of(outcome, ties, values.device)
        problem = Problem.of_layer(layer, bins, risk_sets, linear)
        if not problem.is_event.any():
            raise InputError("No row has an event, so there is nothing to learn. Check how the event is coded.")
        return cls(inputs, outcome, values, layer, problem, notes, edges if isinstance(edges, str) else None)


def check_outcome(X: Any, y: Any) -> Outcome:
    outcome = as_outcome(y)
    for column in getattr(y, "columns", ()):
        meant = _SPELLINGS.get(str(column).lower(), column)
        if meant not in y.columns:
            raise InputError(f"y has a column {column!r}, which would be ignored. Rename it {meant!r}, or drop it.")
    if len(X) != len(outcome.time):
        raise InputError(f"X has {len(X)} rows and y has {len(outcome.time)}. Pass the same subjects in both.")
    if hasattr(X, "iloc") and hasattr(y, "iloc") and not X.index.equals(y.index) and set(X.index) == set(y.index):
        raise InputError("X and y hold the same row labels in different orders. Align them: y = y.loc[X.index].")
    return outcome


def risk_sets_of(outcome: Outcome, ties: str, device: torch.device | str = "cpu") -> RiskSets:
    design: dict[str, Any] = {"weights": outcome.weights, "strata": outcome.strata, "entry": outcome.entry}
    return RiskSets(torch.tensor(outcome.time).to(device), outcome.event, ties=ties, **design)


def _refuse_outcome_in_features(matrix: Tensor, encoding: Encoding, outcome: Outcome) -> None:
    head = matrix[:30].cpu().numpy()
    for name, column in (("time", outcome.time), ("event", outcome.event)):
        if len(column) >= 30 and np.ptp(1.0 * column) > 0:  # in fewer rows, a feature can match the events by chance
            for j in np.flatnonzero((head == column[:30, None]).all(0)):
                if np.array_equal(matrix[:, j].cpu().numpy(), column):
                    raise InputError(f"The feature {encoding.names[j]!r} is the {name} itself. Drop it from X.")


def _take(matrix: Tensor, columns: list[int]) -> Tensor:
    return matrix.index_select(1, torch.tensor(columns, dtype=torch.long).to(matrix.device))


def _moved(matrix: Tensor, device: torch.device | str) -> Tensor:
    try:
        torch.zeros(1, dtype=torch.float64).to(device)
    except (RuntimeError, AssertionError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The device {device!r} cannot hold float64 tensors here ({reason}). Use 'cpu'.") from None
    return matrix.to(device)


def _by_name(option: str, given: Mapping[Any, Any], inputs: Inputs, others: list[Any]) -> list[Any]:
    """A value for each feature. The name of a categorical column stands for all its levels."""
    given = {str(name): value for name, value in given.items()}
    known = {*inputs.features, *inputs.sources}
    for name in given:
        if name not in known:
            raise InputError(f"{option} names {name!r}, which is not a feature. {suggestion(name, inputs.features)}")
    rows = zip(inputs.features, inputs.sources, others, strict=True)
    return [given.get(name, given.get(source, other)) for name, source, other in rows]
