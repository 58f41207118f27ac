"""The paper's baselines: one cut-point a feature, where the log-rank test is strongest."""

from typing import Literal

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm
from torch import Tensor

from .. import defaults
from ..core.kernels.runtime import chunks
from ..core.problem import Problem
from ..errors import InputError
from ..estimator.cohort import BinnedCohort
from ..estimator.settings import Settings
from ..method.inference.logrank import logrank_z
from ..model.inputs import Table
from ..model.outcome import Survival

CORRECTIONS = {"MT-B": "p_bonferroni", "MT-LS": "p_lausen_schumacher"}
_TAIL = 0.1  # candidates lie between this quantile and its mirror


def logrank_cut_points(
    X: Table, y: Survival, *, candidates: Literal["grid", "all"] = "grid", n_cuts: int = defaults.N_CUTS
) -> pd.DataFrame:
    """Each feature's maximally selected log-rank test, between its 10th and 90th percentiles.

    The paper's baselines MT-B and MT-LS keep the rows with ``p_bonferroni`` or ``p_lausen_schumacher`` under 0.05. Both
    correct for the cuts tried on one feature, and neither for the number of features: ``screen(X, y, "cut")`` does.

    Args:
        X: ``(n, p)`` features, as for ``Binacox.fit``.
        y: their outcome, as for ``Binacox.fit``. Case weights are refused, and clusters are ignored.
        candidates: ``"grid"`` for the ``n_cuts`` quantile edges, or ``"all"`` for every observed value.
        n_cuts: the number of those edges.

    Returns:
        A row for each feature that has a candidate: ``feature``, ``cut_point``, ``z`` (over 0 if high values are
        risky), ``p_bonferroni`` and ``p_lausen_schumacher``.

    Examples:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=5)
        >>> mt_b = logrank_cut_points(X, y).query("p_bonferroni < 0.05")
    """
    if candidates not in ("grid", "all"):
        raise InputError(f"candidates is {candidates!r}; use 'grid' or 'all'.")
    data = BinnedCohort.prepare(X, y, Settings(n_cuts=n_cuts, ties="breslow", device="cpu"))
    if data.outcome.weights is not None:
        raise InputError("The log-rank baselines take no case weights. Drop the weight column from y.")
    values = data.rows.values.take()
    values = torch.where(values.isnan(), data.binning.medians, values).T.contiguous()
    ordered = values.sort(dim=1).values
    low, high = (ordered[:, [int(np.ceil(share * ordered.shape[1])) - 1]] for share in (_TAIL, 1 - _TAIL))
    cuts = data.binning.edges if candidates == "grid" else ordered
    distinct = torch.cat([torch.ones_like(low, dtype=torch.bool), cuts[:, 1:] != cuts[:, :-1]], 1)
    tried = distinct & (cuts >= low) & (cuts <= high) & (cuts < ordered[:, -1:])
    features = tried.nonzero()[:, 0]
    cuts = cuts[tried]
    tests = pd.DataFrame({"index": features, "cut_point": cuts, "z": _logrank(data.problem, values, features, cuts)})
    best = tests.loc[tests["z"].abs().groupby(tests["index"]).idxmax()]
    z = best["z"].abs().to_numpy()
    count = tried.sum(1).numpy()[best["index"]]
    b = np.maximum(z, 1.0)  # the approximation of Lausen and Schumacher holds in the tail
    tail = norm.pdf(b) * ((b - 1 / b) * 2 * np.log((1 - _TAIL) / _TAIL) + 4 / b)
    return pd.DataFrame(
        {
            "feature": [data.inputs.features[j] for j in best["index"]],
            "cut_point": best["cut_point"].to_numpy(),
            "z": best["z"].to_numpy(),
            "p_bonferroni": np.minimum(1, 2 * norm.sf(z) * count),
            "p_lausen_schumacher": np.where(z > 1, np.minimum(1, tail), 1.0),
        }
    )


def significant_cut_points(X: Table, y: Survival, method: str) -> dict[str, list[float]]:
    found = logrank_cut_points(X, y).query(f"{CORRECTIONS[method]} < 0.05")
    return {feature: [cut] for feature, cut in zip(found["feature"], found["cut_point"], strict=True)}


def _logrank(problem: Problem, values: Tensor, features: Tensor, cuts: Tensor) -> np.ndarray:
    parts = chunks(len(cuts), 256 * values.shape[1])  # pieces that fit the cache
    return np.concatenate([logrank_z(problem.sample, (values[features[k]] > cuts[k, None]).numpy().T) for k in parts])
