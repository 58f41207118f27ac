"""Univariate screening of a user's table."""

import pandas as pd
import torch

from .. import defaults
from ..choices import Screening, Ties
from ..model.inputs import Table
from ..model.outcome import Survival
from ..selection.screening import rank_features
from .cohort import BinnedCohort
from .settings import Settings


def screen(
    X: Table,
    y: Survival,
    method: Screening = defaults.SCREENING,
    *,
    n_cuts: int = defaults.N_CUTS,
    ties: Ties = defaults.TIES,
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
    data = BinnedCohort.prepare(X, y, Settings(screening=method, n_cuts=n_cuts, ties=ties, device=device))
    order, statistic = rank_features(data.problem, data.rows.values, method)
    names = [data.inputs.features[j] for j in order]
    return pd.DataFrame({"rank": range(1, len(order) + 1), "feature": names, "statistic": statistic[order]})
