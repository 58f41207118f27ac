"""The settings of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import torch
from sklearn.base import BaseEstimator

from .. import defaults
from ..analyses.effects.periods import Periods
from ..choices import Adjustment, Screening, Selection, Solver, Spacing, Ties
from ..core.binning import Edges, GivenEdges, PenaltyWeights
from ..data.encoding import Encoding
from ..data.wording import counted
from ..errors import InputError
from ..model.outcome import Times, check_times
from ..torch.training.devices import resolve_device
from .rescaling import Rescale, as_entries, ranked_columns
from .rules import check_settings

NamedEdges = Edges | Mapping[str, GivenEdges]
NamedPenaltyWeights = PenaltyWeights | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of ``Binacox``, which describes them, checked."""

    gamma: float | Literal["cv"] = "cv"
    selection: Selection = defaults.SELECTION
    alpha: float = defaults.ALPHA
    min_group: float = defaults.MIN_GROUP
    max_cut_points: int | None = None
    subdivisions: int = defaults.SUBDIVISIONS
    n_cuts: int = defaults.N_CUTS
    edges: NamedEdges = "quantile"
    penalty_weights: NamedPenaltyWeights = None
    covariates: Sequence[str] | None = None
    adjustment: Adjustment = defaults.ADJUSTMENT
    ties: Ties = defaults.TIES
    screening: Screening | None = None
    n_screened: int = defaults.N_SCREENED
    n_folds: int = defaults.N_FOLDS
    n_resamples: int = defaults.N_RESAMPLES
    card_size: int = defaults.CARD_SIZE
    solver: Solver = "newton"
    tol: float = defaults.TOL
    lr: float | None = None
    trainer: Mapping[str, Any] | None = None
    device: torch.device | str | None = None  # once checked, a torch.device or None
    n_jobs: int | None = None
    random_state: int = defaults.SEED
    progress: bool = False
    n_searched: int | None = None
    treatment: str | None = None
    control: str | float | None = None
    markers: Sequence[str] | None = None
    times: Times = None
    cohort: str | None = None
    rescale: Rescale = None
    periods: Periods = defaults.PERIODS
    time_varying: bool = False
    imputations: int = 0
    labels: Mapping[str, str] | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        check_settings(**vars(self))
        check_times(self.times, np.zeros(0))
        for name in ("control", "markers"):
            if self.treatment is None and getattr(self, name) is not None:
                raise InputError(
                    f"{name} needs a treatment: treatment= in Python, or data.treatment=. Name its column."
                )
        if as_entries(self.rescale) and self.cohort is None:
            raise InputError(
                "In a fit, rescale puts several cohorts on one scale, so it needs them: cohort= in Python, or "
                "data.cohort= or several files in data.path."
            )
        if self.cohort is not None and self.cohort in self.covariate_names:
            raise InputError(
                f"{self.cohort!r} is the cohort, which is adjusted for already. It cannot be a covariate too."
            )
        object.__setattr__(self, "device", resolve_device(self.device, self.trainer))

    @property
    def is_tuned(self) -> bool:
        return self.gamma == "cv"

    @property
    def is_refined(self) -> bool:
        return self.selection == "refined"

    @property
    def level(self) -> float:
        """Of the search. With that for a change over follow-up there are two, which share ``alpha``."""
        return float(self.alpha) / (2 if self.time_varying else 1)

    @property
    def spacing(self) -> Spacing:
        """Of the edges that are not given."""
        return cast(Spacing, self.edges) if isinstance(self.edges, str) else "quantile"

    def searched(self, features: int) -> int:
        """How many features the tests allow for, when so many are at hand."""
        return int(max(features, self.n_searched or 1))

    def least_rows(self, rows: int) -> float:
        """``min_group`` as a count, among so many rows."""
        least = self.min_group * rows if self.min_group < 1 else self.min_group
        if least > rows / 2:
            raise InputError(
                f"min_group is {self.min_group}, so {counted(rows, 'row')} cannot make two groups. Lower it."
            )
        return least * (1 - 1e-12)  # 0.07 * 100 is just over 7

    def ranked_columns(self, encoding: Encoding) -> set[str]:
        entries = as_entries(self.rescale)
        return ranked_columns(entries, encoding, self.covariate_names, self.treatment) if entries else set()

    @property
    def covariate_names(self) -> list[str]:
        """With any treatment last, unless it is among them."""
        given = self.covariates
        names = [] if given is None else [given] if isinstance(given, str) else list(given)
        return names if self.treatment is None or self.treatment in names else [*names, self.treatment]


def settings_of(estimator: BaseEstimator) -> Settings:
    """A subclass may have further arguments, or fewer."""
    return Settings(**{name: getattr(estimator, name, default) for name, default in vars(Settings()).items()})
