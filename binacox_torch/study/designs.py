"""Small cohorts with a known truth, each made to tempt the fit into one kind of error.

Features are independent and normal unless a design says otherwise. Only ``x0`` can have an effect, and about 40% of
the rows are censored.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

STEP = 0.3  # where every step lies
STEP_SIZES = {"step": 1.0, "weak step": np.log(1.6), "doubling step": np.log(2)}
_CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda z: 0 * z,
    "line": lambda z: 0.5 * z,
    "U": lambda z: 0.4 * (z**2 - 1),
    "hinge": lambda z: np.maximum(z, 0) - 0.4,
}


class Marked(NamedTuple):
    """``x0`` has a strong smooth effect. ``x1`` correlates 0.8 with it, and has none."""

    is_covariate: bool = False
    is_skewed: bool = False
    is_u_shaped: bool = False
    missing: float = 0.0


MARKED = {
    "marker of a feature": Marked(),
    "marker of a skewed covariate": Marked(is_covariate=True, is_skewed=True),
    "marker of a U-shaped covariate": Marked(is_covariate=True, is_u_shaped=True),
    "marker of a feature with gaps": Marked(missing=0.25),
    "marker of a covariate with gaps": Marked(is_covariate=True, missing=0.25),
    "marker of a skewed U with gaps": Marked(is_skewed=True, is_u_shaped=True, missing=0.25),
}


class Scenario(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame
    covariates: list[str]
    has_effect: bool


def design(effect: str, n: int, p: int, seed: int) -> Scenario:
    rng = np.random.default_rng([seed, n, p])
    X = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    z = X["x0"].to_numpy(copy=True)
    if effect in STEP_SIZES:
        return Scenario(X, _outcome(STEP_SIZES[effect] * ((z > STEP) - 0.4), rng), [], True)
    if effect in _CURVES:
        return Scenario(X, _outcome(_CURVES[effect](z), rng), [], effect != "none")
    if effect in MARKED:
        marked = MARKED[effect]
        X["x1"] = 0.8 * z + 0.6 * X["x1"]
        X["x0"] = np.where(rng.random(n) < marked.missing, np.nan, np.exp(z) if marked.is_skewed else z)
        y = _outcome(0.6 * (z**2 - 1) if marked.is_u_shaped else 0.8 * z, rng)
        return Scenario(X, y, ["x0"] if marked.is_covariate else [], True)
    y = _outcome(np.zeros(n), rng)
    if effect == "none, case-cohort":  # every event, and a fifth of the others at five times the weight
        y["event"] &= rng.random(n) < 0.15
        kept = y["event"] | (rng.random(n) < 0.2)
        return Scenario(X[kept], y.assign(weight=np.where(y["event"], 1, 5))[kept], [], False)
    assert effect == "none, in clusters"  # four rows of a patient share their features and a frailty
    patient = np.arange(n) // 4
    y = _outcome(rng.standard_normal(n)[patient], rng).assign(cluster=patient)
    return Scenario(X.iloc[patient].reset_index(drop=True), y, [], False)


def _outcome(log_risk: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    death = rng.exponential(size=len(log_risk)) / np.exp(log_risk)
    censoring = rng.exponential(1.5, len(log_risk))
    return pd.DataFrame({"time": np.minimum(death, censoring), "event": death <= censoring})
