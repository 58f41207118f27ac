"""Plots of a whole fit. Each draws on ``ax``, or on a new figure, and returns the axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from sklearn.utils.validation import check_is_fitted

from ..estimator.binacox import Binacox, fit_of
from ..model.cohorts import POOLED
from ..model.findings import HELD_OUT
from .axes import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    label_rows,
    legend_above,
    line_style,
    nothing,
    plain_log_ticks,
    plain_text,
    ratio_axis,
    write_column,
)
from .names import Names
from .tables import interval_text, reported, was_chosen
from .wording import strengths

MOST_ROWS = 30  # of a forest or stability plot


def plot_forest(model: Binacox, *, held_out: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
    """Hazard ratios of the 30 clearest cut-points; ``held_out`` adds those of ``model.validate(X, y).cut_points``.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_forest(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    shown = np.sort(np.argsort(-strengths(model), kind="stable")[:MOST_ROWS])
    if len(shown) == 0:
        return nothing(ax, "No cut-point")
    names = Names.of(model)
    found = model.cut_point_table_.iloc[shown]
    places = np.arange(len(shown))
    series = [(found[reported(found)], BLUE, "corrected for\nthe search" if was_chosen(found) else "uncorrected")]
    if held_out is not None:
        series = [(series[0][0], BLUE, "training rows" + ",\ncorrected" * was_chosen(found))]
        series.append((held_out.iloc[shown][HELD_OUT], ORANGE, "held-out rows"))
    elif POOLED[0] in found:
        series = [(series[0][0], BLUE, "common,\ncorrected"), (found[POOLED], ORANGE, "pooled,\ncorrected")]
    pairs = names.compared(model.cut_point_table_)
    column = write_column(ax, 0.12, "compares", places, [f"{pairs[k].above} with {pairs[k].below}" for k in shown])
    for k, (table, colour, heading) in enumerate(series):
        ratio, low, high = table.to_numpy(float).T
        place = places + 0.3 * (k - (len(series) - 1) / 2)
        ax.hlines(place, low, high, color=colour, linewidth=1.6)
        ax.plot(ratio, place, "oD"[k], markersize=4.5, color=colour, label=heading.replace("\n", " "))
        texts = [interval_text(row, ".2f") for row in table.to_numpy(float)]
        column = write_column(ax, column, heading, places, texts, colour)
    counted = found if held_out is None else held_out.iloc[shown]
    for verdict, heading in ("verdict", "verdict"), ("across_cohorts", "across\ncohorts"):
        if verdict in counted:
            column = write_column(ax, column, heading, places, counted[verdict].tolist())
    if len(series) == 1:
        counts = found[["events_above", "n_above", "events_below", "n_below"]].to_numpy()
        write_column(ax, column, "events/n", places, ["{}/{} with {}/{}".format(*row) for row in counts])
    ratio_axis(ax, ax.xaxis, np.concatenate([table.to_numpy(float) for table, _, _ in series]))
    ax.set_xlabel(f"{names.ratio} (95%)")
    label_rows(ax, names.cuts(found))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax


def plot_stability(model: Binacox, *, ax: Axes | None = None) -> Axes:
    """How often cut-points and weaker candidates recur in subsamples. Of many cut-points, it shows the shakiest.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_stability(Binacox(n_resamples=5).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    found = model.cut_point_table_.dropna(subset="frequency")
    leads = model.candidates_.head(10)
    found = found.sort_values("frequency", ascending=False, kind="stable").tail(MOST_ROWS - len(leads))
    if len(found) + len(leads) == 0:
        return nothing(ax, "Nothing recurs in subsamples" if model.n_resamples else "No subsamples were drawn")
    for table, first, colour, name in ((found, 0, BLUE, "cut-point"), (leads, len(found), GREY, "weaker candidate")):
        if len(table):
            ax.barh(first + np.arange(len(table)), table["frequency"], color=colour, height=0.7, label=name)
    ax.set(xlim=(0, 1), xlabel="frequency in subsamples")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    label_rows(ax, Names.of(model).cuts(pd.concat([own for own in (found, leads) if len(own)])))
    legend_above(ax)
    return ax


def plot_cv(model: Binacox, *, ax: Axes | None = None) -> Axes:
    """The held-out loss against the strength, with the standard error of its excess over the best.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_cv(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    curve = model.cv_results_
    if curve is None:
        return nothing(ax, "gamma was given, not cross-validated")
    gamma, loss, error = curve[["gamma", "loss", "excess_error"]].to_numpy().T
    ax.fill_between(
        gamma,
        loss - error,
        loss + error,
        color=BLUE,
        alpha=0.15,
        linewidth=0,
        label="error of the excess over the best",
    )
    ax.plot(gamma, loss, color=BLUE, marker="o", markersize=2.5)
    ax.axvline(model.gamma_, color=ORANGE, linestyle="--", linewidth=1.2, label="chosen")
    ax.set_ylabel("held-out loss")
    ax.ticklabel_format(axis="y", useOffset=False)
    _strength_axis(ax)
    legend_above(ax)
    return ax


def plot_path(model: Binacox, *, ax: Axes | None = None) -> Axes:
    """How the ten strongest features' steps grow as the penalty falls to the chosen strength.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_path(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    tuning = fit_of(model).tuning
    if tuning is None or tuning.traces.empty:
        return nothing(ax, "gamma was given, so there is no path" if tuning is None else "The best model has no jump")
    traces = tuning.traces
    gammas = tuning.curve["gamma"][: len(traces)]
    lines = [ax.plot(gammas, traces[name], **line_style(k))[0] for k, name in enumerate(traces)]
    ax.set_ylabel("total size of the steps")
    _strength_axis(ax)
    ax.legend(
        lines,
        [" " + plain_text(Names.of(model).feature(name), 24) for name in traces],
        frameon=False,
        fontsize=8,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    return ax


def _axes(model: Binacox, ax: Axes | None) -> Axes:
    check_is_fitted(model)
    ax = axes(ax)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return ax


def _strength_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="strength of the penalty, gamma")
    plain_log_ticks(ax.xaxis)
    ax.invert_xaxis()
