"""From a user's X and y to a binned problem on a device."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..analyses.benefit.plan import Plan
from ..analyses.evaluation.metrics import harrell_c
from ..core.binning import Binning, Edges, PenaltyWeights, as_matrix, check_n_cuts, learn_edges
from ..core.problem import Problem
from ..data.encoding import Encoding
from ..data.outcome import Outcome
from ..data.wording import counted, listed, suggestion
from ..errors import InputError
from ..method.inference.regression import sample_of
from ..model.inputs import Inputs, Rows, Table
from ..model.outcome import Survival, check_outcome
from ..model.step_model import StepModel
from ..model.treatment import Treatment
from .memory import explaining_memory
from .settings import Settings


@dataclass(frozen=True)
class BinnedCohort:
    inputs: Inputs
    outcome: Outcome
    rows: Rows
    binning: Binning
    problem: Problem
    notes: list[str]
    has_given_edges: np.ndarray  # (p,)
    device: torch.device  # for the large operations; all else here is on the host
    plan: Plan | None = None  # of the search for who benefits, if there is a treatment

    @classmethod
    @explaining_memory()
    def prepare(cls, X: Table, y: Survival, settings: Settings) -> Self:
        notes: list[str] = []
        encoding, matrix = _encoded(X, notes)
        outcome = check_outcome(X, y)
        device = matrix.device if settings.device is None else torch.device(settings.device)
        matrix = matrix.cpu()
        _refuse_outcome_in_features(matrix, encoding, outcome)
        plan = _plan(encoding, matrix.numpy(), outcome, settings)
        inputs = Inputs.learn(encoding, matrix, settings.covariate_names)
        rows = inputs.split(matrix)
        _refuse_dependent_covariates(rows.covariates, inputs)
        sample = sample_of(outcome, settings.ties)
        if settings.adjustment == "spline" and inputs.covariates:
            inputs = inputs.with_splines(rows, sample.n_events)
            rows = inputs.split(matrix)
        edges = _edges(settings, inputs, rows.values)
        binning, bins = Binning.learn(rows.values, settings.n_cuts, edges, _penalty_weights(settings, inputs), device)
        if not sample.n_events:
            raise InputError("No row has an event, so there is nothing to learn. Check how the event is coded.")
        if np.isnan(harrell_c(np.zeros(len(outcome.time)), outcome)):
            raise InputError(
                f"No two rows can be compared in {counted(len(outcome.time), 'sample')}: whenever one has an event, no "
                "other is at risk and outlives it. Check the times, and that any strata each hold several rows."
            )
        weights = np.ascontiguousarray(binning.penalty_weights.numpy())
        problem = Problem(bins.numpy(), binning.n_bins.numpy(), weights, rows.terms, sample)
        return cls(inputs, outcome, rows, binning, problem, notes, _has_given_edges(settings, inputs), device, plan)

    @property
    def is_fixed(self) -> np.ndarray:
        """``(p,)``: whether a feature's one cut was given in advance."""
        return self.has_given_edges & (self.problem.n_bins == 2)

    def with_outcome(self, outcome: Outcome) -> Self:
        """The same bins and terms, for another event of the same rows."""
        sample = sample_of(outcome, self.problem.sample.risk_sets.ties)
        return replace(self, outcome=outcome, problem=replace(self.problem, sample=sample))

    def log_risk(self, model: StepModel) -> np.ndarray:
        """``(n,)``, without binning the rows again."""
        return model.of_bins(torch.from_numpy(self.problem.bins), self.rows, self.binning)


def _encoded(X: Table, notes: list[str]) -> tuple[Encoding, Tensor]:
    if isinstance(X, Tensor):
        matrix = as_matrix(X)
        return Encoding([f"x{j}" for j in range(matrix.shape[1])], {}), matrix
    encoding = Encoding.learn(X, notes)
    return encoding, as_matrix(encoding.apply(X, notes))


def _plan(encoding: Encoding, matrix: np.ndarray, outcome: Outcome, settings: Settings) -> Plan | None:
    if settings.treatment is None:
        return None
    treatment = Treatment.learn(encoding, matrix, str(settings.treatment), settings.control)
    return Plan.of(treatment, encoding, matrix, outcome, settings.markers)


def _edges(settings: Settings, inputs: Inputs, values: Tensor) -> Edges:
    if not isinstance(settings.edges, Mapping):
        return settings.edges
    check_n_cuts(settings.n_cuts)
    quantiles = [row[row < np.inf] for row in learn_edges(values, settings.n_cuts, "quantile")[0].cpu().numpy()]
    return [np.atleast_1d(own) for own in _by_name("edges", settings.edges, inputs, quantiles)]


def _has_given_edges(settings: Settings, inputs: Inputs) -> np.ndarray:
    p = len(inputs.features)
    if not isinstance(settings.edges, Mapping):
        return np.full(p, not isinstance(settings.edges, str))
    return np.array(_by_name("edges", dict.fromkeys(settings.edges, True), inputs, [False] * p))


def _penalty_weights(settings: Settings, inputs: Inputs) -> PenaltyWeights:
    if not isinstance(settings.penalty_weights, Mapping):
        return settings.penalty_weights
    return _by_name("penalty_weights", settings.penalty_weights, inputs, [1.0] * len(inputs.features))


def _refuse_dependent_covariates(covariates: Tensor, inputs: Inputs) -> None:
    q = covariates.shape[1]
    if q > 1 and np.linalg.matrix_rank(np.corrcoef(covariates.T.cpu().numpy()), 1e-8) < q:
        raise InputError(f"Of the covariates {listed(inputs.covariates)}, one follows from the others; leave it out.")


def _refuse_outcome_in_features(matrix: Tensor, encoding: Encoding, outcome: Outcome) -> None:
    head = matrix[:30].cpu().numpy()
    for name, column in (("time", outcome.time), ("event", outcome.event)):
        if len(column) >= 30 and np.ptp(1.0 * column) > 0:  # in fewer rows, a feature can match the events by chance
            for j in np.flatnonzero((head == column[:30, None]).all(0)):
                if np.array_equal(matrix[:, j].cpu().numpy(), column):
                    raise InputError(f"The feature {encoding.names[j]!r} is the {name} itself. Drop it from X.")


def _by_name(option: str, given: Mapping[Any, Any], inputs: Inputs, others: list[Any]) -> list[Any]:
    """A value for each feature. The name of a categorical column stands for all its levels."""
    given = {str(name): value for name, value in given.items()}
    known = {*inputs.features, *inputs.sources}
    for name in given:
        if name not in known:
            raise InputError(f"{option} names {name!r}, which is not a feature. {suggestion(name, inputs.features)}")
    rows = zip(inputs.features, inputs.sources, others, strict=True)
    return [given.get(name, given.get(source, other)) for name, source, other in rows]
