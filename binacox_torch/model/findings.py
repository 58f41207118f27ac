"""What a fit found, as tables."""

from dataclasses import dataclass, field

import pandas as pd

from .effect_curve import EffectCurve

# The columns of a hazard ratio with its 95% limits
CONDITIONAL = ["hazard_ratio", "conditional_low", "conditional_high"]
CORRECTED = ["corrected_hazard_ratio", "corrected_low", "corrected_high"]
HELD_OUT = ["hazard_ratio", "low", "high"]
SUBDISTRIBUTION = ["subdistribution_ratio", "subdistribution_low", "subdistribution_high"]


@dataclass(frozen=True, eq=False)
class Findings:
    """The tables that docs/results.md describes."""

    cut_points: pd.DataFrame
    candidates: pd.DataFrame
    covariates: pd.DataFrame
    curves: pd.DataFrame | None = None  # before version 0.4, a curve for each finding: feature, value and log_ratio
    fixed: pd.DataFrame | None = None  # the plain test of each cut that was fixed in advance
    effect_curves: dict[str, EffectCurve] = field(default_factory=dict)  # by numeric finding
    descriptions: pd.DataFrame | None = None
    periods: pd.DataFrame | None = None
    imputed: pd.DataFrame | None = None
    terms: pd.DataFrame | None = None  # of the reported model


@dataclass(frozen=True, eq=False)
class Tuning:
    """How gamma was chosen."""

    curve: pd.DataFrame  # the held-out loss at each strength
    traces: pd.DataFrame  # the total variation of the strongest features, down to the chosen strength
