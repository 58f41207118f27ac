"""Plots of how well a fitted `Binacox` predicts. Each draws on ``ax``, or on a new figure, and returns it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import calibration
from ..choices import ModelName
from ..estimator.alignment import as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..estimator.cautions import about_testing, warn
from ..model.inputs import Table
from ..model.outcome import Survival, check_times
from .axes import BLUE, GREY, ORANGE, axes, legend_above, nothing
from .curves import draw_curves
from .tables import MODEL_NAMES, number

_STYLES: dict[ModelName, tuple[str, str]] = {"risk": (BLUE, "o"), "card": (ORANGE, "s")}


def plot_risk_groups(model: Binacox, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """The observed curves of the score card's risk groups in ``(n, p)`` ``X``, drawn as by `plot_survival`.

    The training rows are grouped by their out-of-sample scores.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=400, p=2)
        >>> ax = plot_risk_groups(Binacox(n_resamples=0).fit(X[:200], y[:200]), X[200:], y[200:])
    """
    fit = fit_of(model)
    return draw_curves(Grouping.by_card(fit, as_fitted(fit, X), fit.check_outcome(X, y)), axes(ax))


def plot_calibration(
    model: Binacox, X: Table, y: Survival, time: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """The observed against the predicted chance of the event by ``time``, for the risk score and the card.

    Use ``(n, p)`` rows that the model has not seen. ``time`` is by default the upper quartile of the training events.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=400, p=2)
        >>> ax = plot_calibration(Binacox(n_resamples=0).fit(X[:200], y[:200]), X[200:], y[200:])
    """
    fit = fit_of(model)
    times = check_times(None if time is None else [time], fit.baselines["risk"].quartiles[-1:])
    outcome = fit.check_outcome(X, y)
    X = as_fitted(fit, X)
    warn(about_testing(fit, X, outcome))
    return draw_calibration(calibration(fit.all_scores(X), outcome, times), axes(ax))


def draw_calibration(table: pd.DataFrame, ax: Axes) -> Axes:
    """At the table's latest time at which most groups are still followed."""
    followed = table["observed"].notna().groupby(table["time"]).mean()
    if not followed.any():
        return nothing(ax, "No chance can be compared at these times")
    time = followed.index[followed >= min(0.75, followed.max())].max()
    table = table[(table["time"] == time) & table["model"].isin(list(_STYLES))]
    top = min(1.0, 1.1 * np.nanmax(table[["predicted", "observed", "high"]].to_numpy(float)) + 0.01)
    ax.plot([0, top], [0, top], color=GREY, linewidth=1, linestyle="--")
    for name, (colour, marker) in _STYLES.items():
        own = table[table["model"] == name]
        if len(own):
            ax.vlines(own["predicted"], own["low"], own["high"], color=colour, linewidth=1, alpha=0.6)
            style = {"color": colour, "markersize": 4, "label": MODEL_NAMES[name], "clip_on": False}
            ax.plot(own["predicted"], own["observed"], marker, **style)  # type: ignore[arg-type]
    ax.set(xlim=(0, top), xlabel=f"predicted chance of the event by time {number(time)}")
    ax.set(ylim=(0, top), ylabel="observed, with 95% interval")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    legend_above(ax)
    return ax
