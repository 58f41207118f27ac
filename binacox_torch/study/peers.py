"""The methods that binacox is compared with. Each tunes itself for Harrell's C, on the training rows alone."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from .. import defaults
from ..choices import Screening
from ..core.kernels.pairs import concordance
from ..errors import InputError
from ..estimator.screen import screen
from .logrank import significant_cut_points

try:
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv
except ImportError:
    raise InputError('The peers come from scikit-survival. In the checkout, run: pip install ".[peers]"') from None

# From training rows, their outcome and new rows, to the new rows' risks under each setting: (settings, rows).
Candidates = Callable[[np.ndarray, pd.DataFrame, np.ndarray], np.ndarray]


def peer_risk(method: str, X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    """The risks of new rows, under the setting that three inner folds favour. Screening is redone in each."""
    candidates = PEERS[method]
    time = y["time"].to_numpy()
    event = y["event"].to_numpy()
    with warnings.catch_warnings(action="ignore"):
        scores = [
            [concordance(risk, time[test], event[test]) for risk in candidates(X[train], y.iloc[train], X[test])]
            for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, event)
        ]
        return candidates(X, y, new)[np.nanargmax(np.nanmean(scores, axis=0))]


def top_columns(X: np.ndarray, y: pd.DataFrame, method: Screening = "cindex") -> np.ndarray:
    """The paper gives its peers the 50 features with the best univariate C."""
    return screen(X, y, method)["feature"].str[1:].astype(int).to_numpy()[: defaults.N_SCREENED]


def _survival(y: pd.DataFrame) -> np.ndarray:
    return Surv.from_arrays(y["event"], y["time"])


def _elastic_net(X: np.ndarray, y: pd.DataFrame, new: np.ndarray, length: int, **options: Any) -> np.ndarray:
    """Risks along a path on standardised columns. Where the path ends early, its last model stands for the rest."""
    varies = X.std(0) > 0
    if not varies.any():
        return np.zeros((length, len(new)))
    X, new = ((rows[:, varies] - X.mean(0)[varies]) / X.std(0)[varies] for rows in (X, new))
    try:
        coefficients = CoxnetSurvivalAnalysis(n_alphas=length, tol=1e-6, **options).fit(X, _survival(y)).coef_
    except ArithmeticError:  # far outliers overflow the weak end of a path, so stop a fifth earlier
        if "alphas" in options:
            options["alphas"] = options["alphas"][:-2]
        else:
            options["alpha_min_ratio"] **= 0.8
        risks = _elastic_net(X, y, new, length * 4 // 5, **options)
        return risks[np.minimum(np.arange(length), len(risks) - 1)]
    return (new @ coefficients).T[np.minimum(np.arange(length), coefficients.shape[1] - 1)]


_ridge = partial(_elastic_net, length=11, l1_ratio=1e-6, alphas=np.geomspace(10, 1e-4, 11))


def _cox(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    return np.vstack([_ridge(X[:, top], y, new[:, top]) for top in (top_columns(X, y), top_columns(X, y, "cox"))])


def _coxnet(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    lowest = 0.1 if X.shape[1] > len(X) else 0.005
    return np.vstack([_elastic_net(X, y, new, 25, l1_ratio=l1, alpha_min_ratio=lowest) for l1 in (0.02, 0.2, 1.0)])


def _multiple_testing(X: np.ndarray, y: pd.DataFrame, new: np.ndarray, method: str) -> np.ndarray:
    top = top_columns(X, y)
    found = significant_cut_points(X[:, top], y, method)
    columns = top[[int(name[1:]) for name in found]]
    cuts = np.ravel(list(found.values()))
    return _ridge(1.0 * (X[:, columns] > cuts), y, 1.0 * (new[:, columns] > cuts))


def _boosted(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    top = top_columns(X, y)
    risks = []
    options: dict[str, Any] = {"learning_rate": 0.1, "subsample": 0.5, "min_samples_leaf": 10, "max_features": "sqrt"}
    for depth in (1, 3):
        model = GradientBoostingSurvivalAnalysis(n_estimators=300, max_depth=depth, random_state=0, **options)
        risks += list(model.fit(X[:, top], _survival(y)).staged_predict(new[:, top]))[24::25]
    return np.array(risks)


def _forest(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    top = top_columns(X, y)
    forests = (RandomSurvivalForest(200, min_samples_leaf=leaf, low_memory=True, random_state=0) for leaf in (5, 20))
    return np.array([forest.fit(X[:, top], _survival(y)).predict(new[:, top]) for forest in forests])


PEERS: dict[str, Candidates] = {
    "Cox": _cox,
    "Coxnet": _coxnet,
    "MT-B": partial(_multiple_testing, method="MT-B"),
    "MT-LS": partial(_multiple_testing, method="MT-LS"),
    "boosted Cox": _boosted,
    "survival forest": _forest,
}
