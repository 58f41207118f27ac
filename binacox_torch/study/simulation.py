"""Cohorts with known cut-points, and how well a method recovers them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter

from .. import defaults
from ..errors import InputError
from ..estimator.rules import check_settings


class Simulation(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame
    truth: pd.DataFrame


def simulate(
    n: int = defaults.SIMULATED_N,
    p: int = defaults.SIMULATED_P,
    *,
    n_cut_points: int = defaults.SIMULATED_CUT_POINTS,
    sparsity: float = defaults.SPARSITY,
    correlation: float = defaults.CORRELATION,
    shape: float = defaults.SHAPE,
    scale: float = defaults.SCALE,
    censoring: float = defaults.CENSORING,
    random_state: int = defaults.SEED,
) -> Simulation:
    """A cohort with known cut-points, as in the paper: normal features, steps at their deciles, and Weibull times.

    Args:
        n: the number of rows.
        p: the number of features.
        n_cut_points: on each feature that has an effect, up to 9. Levels alternate in sign, with size ``|N(1, 0.5)|``.
        sparsity: the share of features with no effect.
        correlation: between neighbouring features; for two that are ``k`` apart, it is raised to the power ``k``.
        shape: of the Weibull distribution.
        scale: its rate, so that a time is ``(exponential / exp(log_risk)) ** (1 / shape) / scale``.
        censoring: the expected share of censored rows, to which the exponential censoring times are tuned.
        random_state: the seed.

    Returns:
        ``X`` of shape ``(n, p)``; ``y`` with ``time`` and ``event``; and ``truth``, with a row for each cut-point:
        ``feature``, ``cut_point`` and ``log_hazard_ratio``.

    Examples:
        >>> X, y, truth = simulate(n=200, p=10, n_cut_points=1)
        >>> len(truth)
        8
    """
    check_settings(n=n, p=p, n_cut_points=n_cut_points, sparsity=sparsity, correlation=correlation)
    check_settings(shape=shape, scale=scale, censoring=censoring, random_state=random_state)
    if n * p > 10**9:
        raise InputError(f"{n} rows of {p} features would take over 8 GB. Keep n * p under 10^9.")
    rng = np.random.default_rng(random_state)
    noise = rng.standard_normal((n, p))
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    X = lfilter([1], [1, -correlation], noise, axis=1)  # an autoregression has Toeplitz covariance
    log_risk = np.zeros(n)
    truth = []
    for j in np.sort(rng.choice(p, p - round(p * sparsity), replace=False)):
        deciles = np.sort(rng.choice(np.arange(1, 10), n_cut_points, replace=False)) / 10
        cuts = np.quantile(X[:, j], deciles, method="inverted_cdf")
        levels = abs(rng.normal(1, 0.5, n_cut_points + 1)) * (-1) ** np.arange(1, n_cut_points + 2)
        log_risk += (levels - levels.mean())[np.searchsorted(cuts, X[:, j])]
        truth += [(f"x{j}", cut, jump) for cut, jump in zip(cuts, np.diff(levels), strict=True)]
    death = np.exp((np.log(rng.exponential(size=n)) - log_risk) / shape) / scale
    censored_at = np.full(n, np.inf)
    if censoring > 0:
        span = np.log(death.min()) - 40, np.log(death.max()) + 40
        log_mean = brentq(lambda guess: -np.expm1(-death / np.exp(guess)).mean() - censoring, *span)
        censored_at = rng.exponential(np.exp(log_mean), n)
    return Simulation(
        pd.DataFrame(X, columns=[f"x{j}" for j in range(p)], copy=False),
        pd.DataFrame({"time": np.minimum(death, censored_at), "event": death <= censored_at}),
        pd.DataFrame(truth, columns=["feature", "cut_point", "log_hazard_ratio"]),
    )


def recovery(truth: pd.DataFrame, found: Mapping[str, Sequence[float] | np.ndarray], p: int) -> dict[str, float]:
    """How well some cut-points match the true ones of a simulation.

    Args:
        truth: a row for each true cut-point, with ``feature`` and ``cut_point``, as from ``simulate``.
        found: each feature's cut-points by its name, as in ``Binacox.cut_points_``.
        p: the number of features, with an effect or not.

    Returns:
        ``m1``, the mean Hausdorff distance over the true features that were found; ``m2``, the mean number of
        cut-points on features with no effect; ``features_found``; and ``right_count``, the share of all true features
        with the right number of cut-points. A mean over nothing is NaN.

    Examples:
        >>> recovery(pd.DataFrame({"feature": ["a"], "cut_point": [1.0]}), {"a": [1.25], "b": [0.0]}, p=3)
        {'m1': 0.25, 'm2': 0.5, 'features_found': 1.0, 'right_count': 1.0}
    """
    true = {name: cuts.to_numpy() for name, cuts in truth.groupby("feature")["cut_point"]}
    gaps = [abs(np.subtract.outer(cuts, found[name])) for name, cuts in true.items() if len(found.get(name, ()))]

    def share(count: float, total: int) -> float:
        return float(count / total) if total else np.nan

    return {
        "m1": share(sum(max(gap.min(0).max(), gap.min(1).max()) for gap in gaps), len(gaps)),
        "m2": share(sum(len(cuts) for name, cuts in found.items() if name not in true), p - len(true)),
        "features_found": share(len(gaps), len(true)),
        "right_count": share(sum(gap.shape[0] == gap.shape[1] for gap in gaps), len(true)),
    }
