"""The methods that binacox is compared with. Each tunes itself for Harrell's C, on the training rows alone."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from .. import defaults
from ..errors import InputError
from ..estimator.screen import screen
from ..kernels.concordance import concordance
from .logrank import logrank_cut_points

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
    candidates, time, event = PEERS[method], y["time"].to_numpy(), y["event"].to_numpy()
    with warnings.catch_warnings(action="ignore"):
        scores = [
            [concordance(risk, time[test], event[test]) for risk in candidates(X[train], y.iloc[train], X[test])]
            for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, event)
        ]
        return candidates(X, y, new)[np.nanargmax(np.nanmean(scores, axis=0))]


def top_columns(X: np.ndarray, y: pd.DataFrame, method: str = "cindex") -> np.ndarray:
    """The paper gives its peers the 50 features with the best univariate C."""
    return screen(X, y, method)["feature"].str[1:].astype(int).to_numpy()[: defaults.N_SCREENED]


def _survival(y: pd.DataFrame) -> np.ndarray:
    return Surv.from_arrays(y["event"], y["time"])


def _elastic_net(X: np.ndarray, y: pd.DataFrame, new: np.ndarray, l1_ratio: float, alphas: np.ndarray) -> np.ndarray:
    """Risks along a path on standardised columns. Where the path ends early, its last model stands for the rest."""
    varies = X.std(0) > 0
    X, new = ((rows[:, varies] - X.mean(0)[varies]) / X.std(0)[varies] for rows in (X, new))
    for length in range(len(alphas) if varies.any() else 0, 0, -2):
        try:
            model = CoxnetSurvivalAnalysis(l1_ratio=l1_ratio, alphas=alphas[:length], tol=1e-6).fit(X, _survival(y))
        except ArithmeticError:
            continue
        return (new @ model.coef_).T[np.minimum(np.arange(len(alphas)), model.coef_.shape[1] - 1)]
    return np.zeros((len(alphas), len(new)))


_ridge = partial(_elastic_net, l1_ratio=1e-6, alphas=np.geomspace(10, 1e-4, 11))


def _cox(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    return np.vstack([_ridge(X[:, top], y, new[:, top]) for top in (top_columns(X, y), top_columns(X, y, "cox"))])


def _coxnet(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    strengths = np.geomspace(0.3, 0.01 if X.shape[1] > len(X) else 0.001, 16)
    return np.vstack([_elastic_net(X, y, new, l1_ratio, strengths / l1_ratio) for l1_ratio in (0.1, 1.0)])


def _multiple_testing(X: np.ndarray, y: pd.DataFrame, new: np.ndarray, p_value: str) -> np.ndarray:
    top = top_columns(X, y)
    found = logrank_cut_points(X[:, top], y).query(f"{p_value} < 0.05")
    columns, cuts = top[[int(name[1:]) for name in found["feature"]]], found["cut_point"].to_numpy()
    return _ridge(1.0 * (X[:, columns] > cuts), y, 1.0 * (new[:, columns] > cuts))


def _boosted(X: np.ndarray, y: pd.DataFrame, new: np.ndarray) -> np.ndarray:
    top, risks = top_columns(X, y), []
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
    "MT-B": partial(_multiple_testing, p_value="p_bonferroni"),
    "MT-LS": partial(_multiple_testing, p_value="p_lausen_schumacher"),
    "boosted Cox": _boosted,
    "survival forest": _forest,
}
