"""Univariate screening of a user's table."""

from typing import Any

import pandas as pd
import torch

from .. import defaults
from ..selection.screening import rank_features
from .checks import check_settings
from .dataset import Dataset


def screen(
    X: Any,
    y: Any,
    method: str = defaults.SCREENING,
    *,
    n_cuts: int = defaults.N_CUTS,
    ties: str = defaults.TIES,
    device: torch.device | str | None = None,
) -> pd.DataFrame:
    """Rank the features of ``(n, p)`` ``X`` one at a time. ``X`` and ``y`` are as for :class:`Binacox`.

    To fit on the best features, use ``Binacox(screening=...)``, which screens again inside each fold.

    Args:
        method: ``"binacox"``, the total variation of a fit on the feature alone; ``"cox"``, the z of the Cox score
            test of its raw values; or ``"cindex"``, Harrell's C of its bins. A z over 0 or a C over 0.5 means that
            high values are risky.

    Returns:
        ``p`` rows, strongest first, with ``rank``, ``feature`` and ``statistic``.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=20)
        >>> best = screen(X, y, "cox").head(5)["feature"]
    """
    check_settings(screening=method)
    options: dict[str, Any] = {"edges": "quantile", "penalty_weights": None, "covariates": None}
    data = Dataset.prepare(X, y, n_cuts=n_cuts, ties=ties, device=device, **options)
    order, statistic = rank_features(data.problem, data.values, method)
    names = [data.inputs.features[j] for j in order]
    return pd.DataFrame({"rank": range(1, len(order) + 1), "feature": names, "statistic": statistic[order]})
