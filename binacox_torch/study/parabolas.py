"""The floor to beat in choosing columns: one Cox model with a parabola in each, which gives no cut-points."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from ..data.outcome import as_outcome
from ..defaults import ALPHA, TIES
from ..method.inference.regression import cox_regression
from ..model.splines import Ranks


def significant_parabolas(X: pd.DataFrame, y: pd.DataFrame) -> set[str]:
    """The columns whose Wald tests pass at a false discovery rate of ``ALPHA``, beside each pattern of gaps."""
    terms = [_terms(X[name]) for name in X]
    gaps = np.unique(X.isna().to_numpy(float), axis=1)
    fit = cox_regression(np.hstack([*terms, gaps[:, gaps.any(0)]]), as_outcome(y), TIES)
    owners = np.repeat(np.arange(len(terms)), [own.shape[1] for own in terms])
    p_values = []
    for k in range(len(terms)):
        own = np.flatnonzero(owners == k)
        wald = fit.slopes[own] @ np.linalg.solve(fit.covariance[np.ix_(own, own)], fit.slopes[own])
        p_values.append(chdtrc(max(len(own), 1), wald))
    return set(X.columns[false_discovery_control(p_values) <= ALPHA])


def _terms(column: pd.Series) -> np.ndarray:
    """``(n, k)``: normal scores and their square, or an indicator of each level but the first."""
    if column.dtype.kind not in "iuf" or column.nunique() <= 2:
        return pd.get_dummies(column, drop_first=True).to_numpy(float)
    scores = Ranks.learn(column.to_numpy(float))(column.to_numpy(float))
    return np.c_[scores, scores**2]
