"""Plots of a fitted `Binacox`. Each draws on ``ax``, or on a new figure, and returns the axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from sklearn.utils.validation import check_is_fitted

from ..analyses.evaluation.grouping import Grouping
from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.alignment import as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..model.findings import CONDITIONAL, CORRECTED, HELD_OUT
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome
from .axes import BLUE, GREY, ORANGE, axes, label_rows, legend_above, line_style, nothing, plain_log_ticks, plain_text
from .curves import draw_curves
from .tables import cut_labels, position_intervals, ratio_name, was_chosen
from .wording import strengths

MOST_ROWS = 30  # of a forest or stability plot


def plot_steps(model: Binacox, feature: str, X: Table, *, ax: Axes | None = None) -> Axes:
    """A feature's steps in both models and their smooth rival, over its distribution in ``(n, p)`` ``X``.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_steps(Binacox(n_resamples=0).fit(X, y), "x0", X)
    """
    _check_feature(model, feature)
    values = fit_of(model).inputs.encoding.column(as_fitted(fit_of(model), X), feature)
    ax = _axes(model, ax)
    values = values[~np.isnan(values)]
    cuts = model.cut_point_table_[model.cut_point_table_["feature"] == feature]
    distinct = np.unique(values)
    positions = cuts["cut_point"].to_numpy(float)
    few = len(distinct) <= 12 and (distinct == distinct.round()).all()
    low, high = (distinct[0] - 0.5, distinct[-1] + 0.5) if few else np.quantile(values, [0.01, 0.99])  # outliers
    low = positions.min(initial=low)
    high = positions.max(initial=high)
    margin = 0.04 * (high - low)  # or a group of the lowest value alone would have no width
    low -= margin * (low in positions)
    high += margin * (high in positions)

    def placed(cuts: np.ndarray) -> np.ndarray:
        return np.floor(cuts) + 0.5 if few else cuts  # whole numbers stand in the middle of their steps

    whole = (distinct == distinct.round()).all() and high - low < 80
    counts, borders = np.histogram(
        values, np.arange(np.ceil(low), high + 1) - 0.5 if whole else np.linspace(low, high, 41)
    )
    height = 0.25 * counts / max(counts.max(), 1)
    ax.stairs(height, borders, fill=True, color="#d9dde3", transform=ax.get_xaxis_transform(), label="rows")
    levels = np.r_[0, np.log(cuts["hazard_ratio"].to_numpy(float)).cumsum()]
    centre = levels[np.searchsorted(positions, values)].mean()
    levels -= centre
    lines = [(model.bin_edges_[feature], model.risk_weights_[feature], GREY, 1.4, "risk score")]
    if len(cuts):
        lines.append((positions, levels, BLUE, 2.4, "cut-points"))
    for edges, weights, colour, width, name in lines:
        x = np.r_[low, np.clip(placed(edges), low, high), high]
        ax.step(x, np.r_[weights, weights[-1]], where="post", color=colour, linewidth=width, label=name)
    drawn = np.r_[levels, lines[0][1], -0.05, 0.05]
    curves = fit_of(model).findings.curves
    if curves is not None and (curves["feature"] == feature).any():
        x, smooth = curves.loc[curves["feature"] == feature, ["value", "log_ratio"]].to_numpy(float).T
        ax.plot(x, smooth - centre, color=ORANGE, linestyle="--", linewidth=1.4, zorder=1.5, label="smooth curve")
        drawn = np.r_[drawn, smooth - centre]
    spans = [(first, last) for first, last in placed(position_intervals(cuts)) if last > first]
    for k, (first, last) in enumerate(spans):
        label = "position, 95%" if k == 0 else None
        ax.axvspan(first, last, color=BLUE, alpha=0.1, linewidth=0, label=label)
    bottom = drawn.min()
    top = drawn.max()
    ax.set(
        xlabel=plain_text(feature),
        ylabel=f"log {ratio_name(fit_of(model))}",
        ylim=(bottom - 0.45 * (top - bottom), top + 0.1 * (top - bottom)),
    )
    if high > low:
        ax.set_xlim(low, high)
    if few:
        ax.set_xticks(distinct, ["no", "yes"] if _is_level(model, feature) and len(distinct) == 2 else None)
    legend_above(ax, columns=3)
    return ax


def plot_survival(model: Binacox, feature: str, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """Unadjusted Kaplan-Meier curves of a feature's groups in ``(n, p)`` ``X``, with the numbers at risk.

    They have pointwise 95% bands and censoring marks. If ``y`` has a competing event, they are cumulative incidences.
    On the rows that chose the cut-points, the curves lie further apart than they would on new rows.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_survival(Binacox(n_resamples=0).fit(X, y), "x0", X, y)
    """
    _check_feature(model, feature)
    if feature not in model.cut_points_:
        raise InputError(f"{feature!r} has no cut-point, and so no groups. {suggestion(feature, model.cut_points_)}")
    fit = fit_of(model)
    return draw_curves(Grouping.by_feature(fit, feature, as_fitted(fit, X), check_outcome(X, y)), axes(ax))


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
    found = model.cut_point_table_
    whose = "" if held_out is None else "training rows, "
    series = [(found, CONDITIONAL, GREY, f"{whose}uncorrected", 1)]  # the last is the place within a cut-point's row
    series += [(found, CORRECTED, BLUE, f"{whose}corrected for the search", 0)] if was_chosen(found) else []
    series += [] if held_out is None else [(held_out, HELD_OUT, ORANGE, "held-out rows", 2)]
    middle = np.mean([entry[-1] for entry in series])
    for table, columns, colour, name, k in series:
        ratio, low, high = table.iloc[shown][columns].to_numpy(float).T
        place = np.arange(len(shown)) + 0.26 * (k - middle)
        ax.hlines(place, low, high, color=colour, linewidth=0.9 if colour == GREY else 1.7)
        ax.plot(ratio, place, "osD"[k], markersize=3 if colour == GREY else 4.5, color=colour, label=name)
    ax.axvline(1, color=GREY, linewidth=1)
    ax.set(xscale="log", xlabel=f"{ratio_name(fit_of(model))}, with 95% interval")
    plain_log_ticks(ax.xaxis)
    label_rows(ax, cut_labels(model.cut_point_table_.iloc[shown]))
    legend_above(ax, columns=2)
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
    label_rows(ax, cut_labels(found) + cut_labels(leads))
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
        [" " + plain_text(name, 24) for name in traces],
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


def _check_feature(model: Binacox, feature: str) -> None:
    check_is_fitted(model)
    if feature not in model.bin_edges_:
        raise InputError(f"{feature!r} is not a feature of the model. {suggestion(feature, model.bin_edges_)}")


def _is_level(model: Binacox, feature: str) -> bool:
    return feature not in fit_of(model).inputs.encoding.columns


def _strength_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="strength of the penalty, gamma")
    plain_log_ticks(ax.xaxis)
    ax.invert_xaxis()
