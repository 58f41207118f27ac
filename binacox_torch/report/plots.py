"""Plots of a fitted :class:`Binacox`. Each draws on ``ax``, or on a new figure, and returns the axes."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from lifelines.exceptions import StatError
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, PercentFormatter
from sklearn.utils.validation import check_is_fitted

from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..model.cut_points import group_labels
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome
from .tables import cut_labels
from .wording import strengths

BLUE = "#0b6aa2"
ORANGE = "#d55e00"
GREY = "#8a8f98"
COLOURS = (BLUE, ORANGE, "#009e73", "#9a4fa8", "#c99700", "#56b4e9", "#333333", "#cc79a7", GREY, "#7a4b21")
MOST_ROWS = 30  # of a forest or stability plot


def plot_steps(model: Binacox, feature: str, X: Table, *, ax: Axes | None = None) -> Axes:
    """A feature's steps in both models, over its distribution in ``(n, p)`` ``X``, with its cut-points' intervals.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_steps(Binacox(n_resamples=0).fit(X, y), "x0", X)
    """
    values = _column(model, feature, X)
    ax = _axes(model, ax)
    values = values[~np.isnan(values)]
    cuts = model.cut_point_table_[model.cut_point_table_["feature"] == feature]
    distinct = np.unique(values)
    positions = cuts["cut_point"].to_numpy(float)
    few = len(distinct) <= 12 and (distinct == distinct.round()).all()
    low, high = (distinct[0] - 0.5, distinct[-1] + 0.5) if few else np.quantile(values, [0.01, 0.99])  # outliers
    low = positions.min(initial=low)
    high = positions.max(initial=high)
    shift = 0.5 * few  # whole numbers stand in the middle of their steps
    whole = (distinct == distinct.round()).all() and high - low < 80
    counts, borders = np.histogram(
        values, np.arange(np.ceil(low), high + 1) - 0.5 if whole else np.linspace(low, high, 41)
    )
    height = 0.25 * counts / max(counts.max(), 1)
    ax.stairs(height, borders, fill=True, color="#d9dde3", transform=ax.get_xaxis_transform(), label="rows")
    levels = np.r_[0, np.log(cuts["hazard_ratio"].to_numpy(float)).cumsum()]
    levels -= levels[np.searchsorted(positions, values)].mean()
    lines = [(model.bin_edges_[feature], model.risk_weights_[feature], GREY, 1.4, "risk score")]
    if len(cuts):
        lines.append((positions, levels, BLUE, 2.4, "cut-points"))
    for edges, weights, colour, width, name in lines:
        x = np.r_[low, np.clip(edges + shift, low, high), high]
        ax.step(x, np.r_[weights, weights[-1]], where="post", color=colour, linewidth=width, label=name)
    spans = [(first, last) for first, last in cuts[["position_low", "position_high"]].to_numpy(float) if last > first]
    for k, (first, last) in enumerate(spans):
        label = "position, 95%" if k == 0 else None
        ax.axvspan(first + shift, last + shift, color=BLUE, alpha=0.1, linewidth=0, label=label)
    bottom = min(levels.min(), lines[0][1].min(), -0.05)
    top = max(levels.max(), lines[0][1].max(), 0.05)
    ax.set(
        xlabel=_text(feature),
        ylabel="log hazard ratio",
        ylim=(bottom - 0.45 * (top - bottom), top + 0.1 * (top - bottom)),
    )
    if high > low:
        ax.set_xlim(low, high)
    if few:
        ax.set_xticks(distinct, ["no", "yes"] if _is_level(model, feature) and len(distinct) == 2 else None)
    _legend_above(ax)
    return ax


def plot_survival(model: Binacox, feature: str, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """Unadjusted Kaplan-Meier curves of a feature's groups in ``(n, p)`` ``X``, with the numbers at risk.

    On the rows that chose the cut-points, the curves lie further apart than they would on new rows.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_survival(Binacox(n_resamples=0).fit(X, y), "x0", X, y)
    """
    values = _column(model, feature, X)
    outcome = check_outcome(X, y)
    ax = _axes(model, ax)
    if feature not in model.cut_points_:
        raise InputError(f"{feature!r} has no cut-point, and so no groups. {suggestion(feature, model.cut_points_)}")
    cuts = model.cut_points_[feature]
    groups = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))  # rows with no value are left out
    labels = group_labels(cuts, _is_level(model, feature), 4)
    end = np.quantile(outcome.time, 0.98) or 1.0
    ticks = [tick for tick in MaxNLocator(5).tick_values(0, end) if 0 <= tick <= end]
    entry = np.zeros(len(groups)) if outcome.entry is None else outcome.entry
    weights = np.ones(len(groups)) if outcome.weights is None else outcome.weights

    def under(x: float, line: int, text: str, **style: Any) -> None:
        place: dict[str, Any] = {
            "xytext": (0, -34 - 11 * line),
            "textcoords": "offset points",
            "xycoords": "axes fraction",
        }
        ax.annotate(text, (x, 0), va="top", fontsize=8, annotation_clip=False, **place, **style)

    under(-0.06, 0, "at risk", ha="right", weight="bold")
    for k, label in enumerate(labels):
        rows = (groups == k) & (weights > 0)
        colour = COLOURS[k % len(COLOURS)]
        if rows.any():
            curve = _kaplan_meier(outcome.time[rows], outcome.event[rows], entry[rows], weights[rows])
            ax.step(curve.index, curve, where="post", color=colour, linewidth=1.8, label=label)
        under(-0.06, k + 1, label, ha="right", color=colour)
        for tick in ticks:
            under(
                tick / end,
                k + 1,
                str((rows & (entry <= tick) & (outcome.time >= tick)).sum()),
                ha="center",
                color=colour,
            )
    ax.set(xlabel="time", ylabel="survival", xlim=(0, end), ylim=(0, 1.02), xticks=ticks)
    ax.legend(title=_text(feature), frameon=False, fontsize=8, title_fontsize=8)
    return ax


def plot_forest(model: Binacox, *, held_out: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
    """Hazard ratios of the 30 clearest cut-points; ``held_out`` adds those of ``model.validate(X, y).cut_points``.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_forest(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    shown = np.sort(np.argsort(-strengths(model), kind="stable")[:MOST_ROWS])
    if len(shown) == 0:
        return _nothing(ax, "No cut-point")
    series = [(model.cut_point_table_, ["conditional_low", "conditional_high"], BLUE, "conditional on the selection")]
    series += [] if held_out is None else [(held_out, ["low", "high"], ORANGE, "held-out rows")]
    for k, (table, limits, colour, name) in enumerate(series):
        ratio, low, high = table.iloc[shown][["hazard_ratio", *limits]].to_numpy(float).T
        place = np.arange(len(shown)) + 0.3 * (k - (len(series) - 1) / 2)
        ax.errorbar(ratio, place, xerr=[ratio - low, high - ratio], fmt="o", markersize=4, color=colour, label=name)
    ax.axvline(1, color=GREY, linewidth=1)
    ax.set(xscale="log", xlabel="hazard ratio, with 95% interval")
    _plain_log_ticks(ax)
    _label_rows(ax, cut_labels(model.cut_point_table_.iloc[shown]))
    _legend_above(ax)
    return ax


def plot_stability(model: Binacox, *, ax: Axes | None = None) -> Axes:
    """How often cut-points and weaker candidates return in subsamples. Of many cut-points, it shows the shakiest.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_stability(Binacox(n_resamples=5).fit(*simulate(n=300, p=2)[:2]))
    """
    ax = _axes(model, ax)
    found = model.cut_point_table_.dropna(subset="frequency")
    leads = model.candidates_.head(10)
    found = found.sort_values("frequency", ascending=False, kind="stable").tail(MOST_ROWS - len(leads))
    if len(found) + len(leads) == 0:
        return _nothing(ax, "Nothing recurs in subsamples" if model.n_resamples else "No subsamples were drawn")
    for table, first, colour, name in ((found, 0, BLUE, "cut-point"), (leads, len(found), GREY, "weaker candidate")):
        if len(table):
            ax.barh(first + np.arange(len(table)), table["frequency"], color=colour, height=0.7, label=name)
    ax.set(xlim=(0, 1), xlabel="subsamples in which it returns")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    _label_rows(ax, cut_labels(found) + cut_labels(leads))
    _legend_above(ax)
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
        return _nothing(ax, "gamma was given, not cross-validated")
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
    _legend_above(ax)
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
        return _nothing(ax, "gamma was given, so there is no path" if tuning is None else "The best model has no jump")
    traces = tuning.traces
    gammas = tuning.curve["gamma"][: len(traces)]
    lines = [ax.plot(gammas, traces[name], color=colour)[0] for name, colour in zip(traces, COLOURS, strict=False)]
    ax.set_ylabel("total size of the steps")
    _strength_axis(ax)
    ax.legend(lines, [" " + _text(name, 24) for name in traces], frameon=False, fontsize=8, loc="upper left")
    return ax


def _axes(model: Binacox, ax: Axes | None) -> Axes:
    check_is_fitted(model)
    if ax is None:
        from matplotlib import pyplot  # which picks a display, and so stays out of the command line

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _text(name: str, most: int = 44) -> str:
    """A user's text, shortened in the middle, and never read as mathematics."""
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2) :]}"
    return name.replace("$", r"\$")


def _column(model: Binacox, feature: str, X: Table) -> np.ndarray:
    inputs = fit_of(model).inputs
    if feature not in model.bin_edges_:
        raise InputError(f"{feature!r} is not a feature of the model. {suggestion(feature, model.bin_edges_)}")
    return inputs.read(X).values[:, inputs.features.index(feature)].double().numpy()


def _is_level(model: Binacox, feature: str) -> bool:
    return feature not in fit_of(model).inputs.encoding.columns


def _kaplan_meier(time: np.ndarray, event: np.ndarray, entry: np.ndarray, weights: np.ndarray) -> pd.Series:
    with warnings.catch_warnings(action="ignore"):  # about intervals under weights, which are not drawn
        try:
            fit = KaplanMeierFitter().fit(time, event, entry=entry if entry.any() else None, weights=weights)
        except StatError:  # under delayed entry, nobody may be left at risk early on
            return pd.Series([], dtype=float)
    return pd.concat([pd.Series([1.0], [0.0]), fit.survival_function_.iloc[:, 0]])


def _nothing(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _legend_above(ax: Axes) -> None:
    ax.legend(
        frameon=False, fontsize=8, ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.1, columnspacing=1
    )


def _label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), [_text(label) for label in labels], fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def _strength_axis(ax: Axes) -> None:
    ax.set(xscale="log", xlabel="strength of the penalty, gamma")
    _plain_log_ticks(ax)
    ax.invert_xaxis()


def _plain_log_ticks(ax: Axes) -> None:
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(
        MaxNLocator(5) if high < 5 * low else LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
