"""From a user's X and y to a binned problem on a device."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..analyses.benefit.plan import TrialPlan
from ..analyses.evaluation.metrics import harrell_c
from ..core.binning import Binning, EdgeRule, Edges, PenaltyWeights, check_n_cuts, refuse_infinite
from ..core.building import Built, build_design
from ..core.engine import Engine, Screen
from ..core.kernels.binning import Ordered
from ..core.matrix import HOST, Matrix, as_matrix
from ..core.problem import Problem
from ..core.workers import Workers
from ..data.encoding import Encoding
from ..data.on_disk import StrPath, encoded_on_disk
from ..data.outcome import Outcome
from ..data.wording import counted, listed, suggestion
from ..errors import InputError
from ..method.inference.regression import sample_of
from ..model.cohorts import split_off_cohorts
from ..model.distributions import STEPS, Distributions
from ..model.inputs import Inputs, Rows, Table
from ..model.outcome import Survival, check_outcome
from ..model.step_model import StepModel
from ..model.treatment import Treatment
from .memory import explaining_memory
from .rescaling import at_ranks
from .settings import Settings

_FEWEST_SHARED_CELLS = 100_000  # with fewer, tasks are so short that handing over the GIL costs what a core gains


@dataclass(frozen=True)
class BinnedCohort:
    inputs: Inputs
    outcome: Outcome
    matrix: Matrix  # all of X, encoded
    rows: Rows
    binning: Binning  # on the host
    problem: Problem
    distributions: Distributions  # of the matrix
    notes: list[str]
    has_given_edges: np.ndarray  # (p,)
    plan: TrialPlan | None  # of the search for who benefits, if there is a treatment
    as_read: Matrix  # ``matrix``, before any ranking within cohorts

    @classmethod
    @explaining_memory()
    def prepare(cls, X: Table | StrPath, y: Survival, settings: Settings) -> Self:
        notes: list[str] = []
        cohorts = None
        if settings.cohort is not None:
            X, cohorts = split_off_cohorts(X, settings.cohort)
        encoding, as_read, labelled = _encoded(X, settings, notes)
        outcome = check_outcome(labelled, y).in_cohorts(cohorts)
        matrix, ranked, reference = _on_one_scale(as_read, encoding, outcome, settings, notes)
        _refuse_outcome_in_features(matrix, encoding, outcome)
        plan = _plan(encoding, matrix, outcome, settings)
        inputs = Inputs.learn(encoding, matrix, settings.covariate_names)
        rows = inputs.split(matrix)
        _refuse_dependent_covariates(rows.covariates, inputs)
        sample = sample_of(outcome, settings.ties)
        if settings.adjustment == "spline" and inputs.covariates:
            inputs = inputs.with_splines(rows, sample.n_events)
            rows = inputs.split(matrix)
        rule = EdgeRule.of(rows.values.shape, settings.n_cuts, _edges(settings, inputs, rows.values))
        device = matrix.device if settings.device is None else torch.device(settings.device)
        workers = Workers.of(settings.n_jobs, progress=False)
        with workers.at_work():
            built = build_design(rows.values, rule, _penalty_weights(settings, inputs), STEPS + 1, device, workers)
        if not sample.n_events:
            raise InputError("No row has an event, so there is nothing to learn. Check how the event is coded.")
        if np.isnan(harrell_c(np.zeros(len(outcome.time)), outcome)):
            raise InputError(
                f"No two rows can be compared in {counted(len(outcome.time), 'sample')}: whenever one has an event, no "
                "other is at risk and outlives it. Check the times, and that any strata each hold several rows."
            )
        distributions = _distributions(built, matrix, inputs)
        if reference is not None:  # so that the same rows, ranked again, get the same values
            distributions.quantiles[ranked] = reference.quantiles
        return cls(
            inputs=inputs,
            outcome=outcome,
            matrix=matrix,
            rows=rows,
            binning=built.binning.to(HOST),
            problem=Problem(built.design, rows.terms, sample),
            distributions=distributions,
            notes=notes,
            has_given_edges=_has_given_edges(settings, inputs),
            plan=plan,
            as_read=as_read,
        )

    @property
    def is_fixed(self) -> np.ndarray:
        """``(p,)``: whether a feature's one cut was given in advance."""
        return self.has_given_edges & (self.problem.design.n_bins == 2)

    def with_outcome(self, outcome: Outcome) -> Self:
        """The same bins and terms, for another event of the same rows."""
        sample = sample_of(outcome, self.problem.sample.risk_sets.ties)
        return replace(self, outcome=outcome, problem=replace(self.problem, sample=sample))

    def column(self, name: str) -> np.ndarray:
        """``(n,)`` values of an encoded column."""
        return self.matrix[:, self.inputs.encoding.names.index(name)]

    def workers(self, n_jobs: int | None, progress: bool) -> Workers:
        return Workers.of(1 if n_jobs is None and self.rows.values.size < _FEWEST_SHARED_CELLS else n_jobs, progress)

    def engine(self, workers: Workers, screen: Screen | None = None) -> Engine:
        return Engine(self.problem, self.binning.penalty_weights.contiguous().numpy(), workers, screen)

    def log_risk(self, model: StepModel) -> np.ndarray:
        """``(n,)``, without binning the rows again."""
        return model.of_design(self.problem.design, self.rows)


def _encoded(X: Table | StrPath, settings: Settings, notes: list[str]) -> tuple[Encoding, Matrix, Table]:
    """The last is a table with the rows of ``X``, and their labels if they have any."""
    if isinstance(X, str | os.PathLike):
        return encoded_on_disk(X, settings.covariate_names, notes)
    if isinstance(X, Tensor):
        values = as_matrix(X)
        refuse_infinite(values)
        return Encoding([f"x{j}" for j in range(values.shape[1])], {}), Matrix.of(values), X
    encoding = Encoding.learn(X, notes)
    return encoding, Matrix.of(encoding.apply(X, notes)), X


def _on_one_scale(
    matrix: Matrix, encoding: Encoding, outcome: Outcome, settings: Settings, notes: list[str]
) -> tuple[Matrix, np.ndarray, Distributions | None]:
    """Under ``rescale``, each cohort in the units of the largest. With the columns' numbers, and those units."""
    chosen = settings.ranked_columns(encoding)
    ranked = np.flatnonzero([source in chosen for source in encoding.sources] if chosen else [])
    if not len(ranked):
        return matrix, ranked, None
    cohorts = outcome.rows_by_cohort()
    values = matrix[:, :].astype(float)
    reference = Distributions.of_largest(values[:, ranked], cohorts.values())
    names = np.array(encoding.names, object)[ranked]
    values[:, ranked] = at_ranks(reference, values[:, ranked], names, outcome.cohort, notes)
    largest = max(cohorts, key=lambda name: len(cohorts[name]))
    notes.append(
        f"In {counted(len(ranked), 'column')}, each value was ranked within its cohort. Cut-points are in the units of "
        f"{largest!r}, or else of the largest cohort that measured the column. This assumes a like case mix."
    )
    return Matrix.of(values), ranked, reference


def _distributions(built: Built, matrix: Matrix, inputs: Inputs) -> Distributions:
    """The features were sorted for their bins, so only the covariates are left."""
    rest = np.delete(np.arange(matrix.shape[1]), inputs.feature_columns)
    others = Distributions.of(matrix.only(rest))
    order = np.argsort(np.append(inputs.feature_columns, rest), kind="stable")
    quantiles = np.vstack([built.quantiles.cpu().numpy(), others.quantiles])
    counts = np.append(built.known.cpu().numpy(), others.counts)
    whole = Distributions(quantiles, counts, np.zeros(len(counts), bool))
    return whole.only(order) if len(rest) else whole


def _plan(encoding: Encoding, matrix: Matrix, outcome: Outcome, settings: Settings) -> TrialPlan | None:
    if settings.treatment is None:
        return None
    treatment = Treatment.learn(encoding, matrix, str(settings.treatment), settings.control)
    return TrialPlan.of(treatment, encoding, matrix, outcome, settings.markers)


def _edges(settings: Settings, inputs: Inputs, values: Matrix) -> Edges:
    if not isinstance(settings.edges, Mapping):
        return settings.edges
    check_n_cuts(settings.n_cuts)
    blocks = (Ordered(values.take(part)).edges(settings.n_cuts).numpy() for part in values.blocks())
    quantiles = [row[row < np.inf] for block in blocks for row in block]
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


def _refuse_outcome_in_features(matrix: Matrix, encoding: Encoding, outcome: Outcome) -> None:
    head = matrix[:30, :]
    for name, column in (("time", outcome.time), ("event", outcome.event)):
        if len(column) >= 30 and np.ptp(1.0 * column) > 0:  # in fewer rows, a feature can match the events by chance
            for j in np.flatnonzero((head == column[:30, None]).all(0)):
                if np.array_equal(matrix[:, j], column):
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
