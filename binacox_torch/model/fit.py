"""The fitted whole. It is saved field by field, but for the rows, so a loaded model cannot differ from a fresh one."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

import numpy as np

from ..choices import ModelName
from ..core.binning import Binning
from ..data.encoding import Encoding
from ..data.outcome import Outcome
from ..errors import InputError
from .baseline import Baseline
from .batching import Scoring
from .built_ins import NOT_SAVED
from .card import Card
from .cohorts import Cohorts, cohorts_in
from .competing import CompetingCause
from .distributions import Distributions
from .findings import Findings, Tuning
from .inputs import Inputs, Rows, Table
from .labels import Labels
from .network import Network
from .outcome import Survival, check_outcome
from .points import PointsModel
from .scores import Period, Scores
from .step_model import StepModel
from .training_rows import TrainingRows
from .treatment import Benefit, Treatment

_AS_GIVEN = Scoring()
COVARIATES = "covariates"  # the key of their own model among the baselines


class NoCard(InputError, AttributeError):
    """Also an AttributeError, so that code which goes through an estimator's attributes passes over the card."""


@dataclass(frozen=True)
class Summary:
    """The fit in numbers, as metrics.json gives it."""

    n: int
    events: int
    weighted: bool
    delayed_entry: bool
    n_features: int
    gamma: float
    gamma_max: float
    objective: float
    residual: float  # of the optimality test
    jumps: int
    cut_points: int
    averaged: bool  # whether a sampler chose the cut-points, as before version 0.4 it could
    cv_c_index: float | None  # of the out-of-sample scores
    beats_chance: bool | None = None  # by those scores


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the method makes of a cohort: its cut-points, and the two models that read ``inputs``."""

    inputs: Inputs
    penalised: StepModel
    risk: StepModel
    points: PointsModel
    baselines: dict[str, Baseline]  # by model
    findings: Findings
    tuning: Tuning | None
    summary: Summary
    notes: list[str]
    versions: dict[str, str]

    @property
    def binning(self) -> Binning:
        return self.risk.binning

    def log_risk(self, rows: Rows, model: ModelName, scoring: Scoring = _AS_GIVEN) -> np.ndarray:
        """A network and the card read their own columns: see ``Fit.scores``."""
        if model == "risk":
            return self.risk.log_risk(rows, scoring)
        if model == "points":
            return self.points.log_risk(rows, self.inputs)
        raise InputError(f"model is {model!r}; use {' or '.join(map(repr, get_args(ModelName)))}.")


class FittedRows(NamedTuple):
    """What a fit was made from, for the questions that are asked of it later."""

    rows: Rows
    outcome: Outcome
    out_of_sample: np.ndarray | None  # (n,) risk scores


@dataclass(frozen=True, eq=False)
class Fit(Estimates):
    """With all that follows from the risk score."""

    card: Card | None = None  # the first release made none
    competing: CompetingCause | None = None
    network: Network | None = None  # of ``binacox train``
    training_rows: TrainingRows | None = None  # the first two releases kept none
    distributions: Distributions | None = None  # of the columns of ``encoding``
    covariates_alone: np.ndarray | None = None  # the slopes of ``Rows.terms`` in a Cox model with no feature
    treatment: Treatment | None = None
    benefit: Benefit | None = None
    data_keys: dict[str, list[str]] = field(default_factory=dict)  # those that made the outcome, if it came from a file
    cohorts: Cohorts | None = None
    periods: list[Period] = field(default_factory=list)  # of the risk score's chances, under ``time_varying``
    labels: Labels = field(default_factory=Labels)
    fitted_rows: FittedRows | None = field(default=None, metadata=NOT_SAVED)

    @property
    def encoding(self) -> Encoding:
        """Of all the columns that the models read. A network may read more than ``inputs``."""
        return self.inputs.encoding if self.network is None else self.network.wiring.encoding

    @property
    def models(self) -> list[ModelName]:
        return [model for model in get_args(ModelName) if model in self.baselines]

    @property
    def the_card(self) -> Card:
        if self.card is None:
            raise NoCard("This model was saved by a release that made no score card. Fit it again to get one.")
        return self.card

    def trained_distributions(self, names: Iterable[str]) -> Distributions:
        """Of some encoded columns."""
        assert self.distributions is not None
        places = {name: k for k, name in enumerate(self.encoding.names)}
        return self.distributions.only(np.array([places[name] for name in names], int))

    def scores(self, X: Table, model: ModelName, scoring: Scoring = _AS_GIVEN) -> Scores:
        if model == "card":
            groups = self.the_card.read(X, self.inputs.encoding)
            log_risk = self.the_card.unit * self.the_card.totals(groups)
        else:
            rows = self.inputs.read(X)
            log_risk = self.log_risk(rows, model, scoring)
            if model == "risk" and self.network is not None:
                log_risk = self.network.log_risk(X, rows.covariates, log_risk, scoring)
        if model == "risk":
            return self.risk_scores(rows, log_risk, self.cohorts_of(X), scoring)
        terms = self.the_card.terms(groups) if model == "card" else self.points.terms(rows)
        return self.of_small_model(model, log_risk, terms, self.cohorts_of(X))

    def risk_scores(
        self, rows: Rows, log_risk: np.ndarray, cohort: np.ndarray | None, scoring: Scoring = _AS_GIVEN
    ) -> Scores:
        """From the rows' ``(n,)`` risk scores."""
        competing = None
        if (cause := self.competing) is not None:
            other = 0 * log_risk if cause.risk is None else cause.risk.log_risk(rows, scoring)
            competing = Scores("risk", other, cause.baselines["risk"])
        terms = np.c_[log_risk, self.points.terms(rows)] if self.periods else None
        periods = tuple(Scores("risk", terms @ own.slopes, own.baseline, None, cohort) for own in self.periods)
        return Scores("risk", log_risk, self.baselines["risk"], competing, cohort, periods)

    def covariate_scores(self, rows: Rows, cohort: np.ndarray | None) -> Scores | None:
        """Of the covariates' own Cox model, if the fit has one."""
        if self.covariates_alone is None or COVARIATES not in self.baselines:
            return None
        return self.of_small_model(COVARIATES, self.covariates_alone @ rows.terms, rows.terms.T, cohort)

    def of_small_model(self, model: str, log_risk: np.ndarray, terms: np.ndarray, cohort: np.ndarray | None) -> Scores:
        """From ``(n,)`` log-risks, and the ``(n, m)`` terms that also give those of a competing event."""
        cause = self.competing
        competing = None if cause is None else Scores(model, terms @ cause.sizes[model], cause.baselines[model])
        return Scores(model, log_risk, self.baselines[model], competing, cohort)

    def cohorts_of(self, X: Table) -> np.ndarray | None:
        """``(n,)`` names, if the model was fitted on several cohorts and ``X`` has their column."""
        return None if self.cohorts is None else cohorts_in(X, self.cohorts.column)

    def all_scores(self, X: Table) -> list[Scores]:
        return [self.scores(X, model) for model in self.models]

    def card_totals(self, X: Table) -> np.ndarray:
        return self.the_card.totals(self.the_card.read(X, self.inputs.encoding))

    def was_trained_on(self, X: Table, outcome: Outcome) -> bool:
        return self.training_rows is not None and self.training_rows.are(self.card_totals(X), outcome)

    def fair_totals(self, X: Table, outcome: Outcome) -> np.ndarray | None:
        """``(n,)`` totals on the card that owe nothing to the rows' own outcomes; None if there are no such."""
        totals = self.card_totals(X)
        if self.training_rows is not None and self.training_rows.are(totals, outcome):
            return self.training_rows.dealt_anew(totals, outcome)
        return totals

    def check_outcome(self, X: Table, y: Survival) -> Outcome:
        """Chances that allow for a competing event cannot be judged on rows that do not, nor the reverse."""
        outcome = check_outcome(X, y).in_cohorts(self.cohorts_of(X))
        if self.competing is not None and outcome.competing is None:
            raise InputError(
                "The model allows for a competing event, so these rows must name it too: a column 'competing' in y, "
                "or data.competing=. If they have none, make it a column of zeros."
            )
        if self.competing is None and outcome.competing is not None and outcome.competing.any():
            raise InputError(
                "These rows have competing events, but the model was fitted without any, so it predicts no cumulative "
                "incidence. Fit it with them too, or leave out data.competing (the column 'competing' of y)."
            )
        return outcome
