"""Plots of how well a fitted `Binacox` predicts. Each draws on ``ax``, or on a new figure, and returns it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..analyses.evaluation.decisions import ALL, NONE
from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import calibration
from ..choices import ModelName
from ..estimator.alignment import as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..estimator.cautions import about_testing, warn
from ..model.fit import COVARIATES, Fit
from ..model.inputs import Table
from ..model.outcome import Survival, Times, check_times
from .axes import BLUE, GREY, ORANGE, axes, label_rows, legend_above, nothing, plain_text
from .curves import draw_curves
from .names import Names
from .tables import MODEL_NAMES, card_groups

_STYLES: dict[ModelName, tuple[str, str]] = {"risk": (BLUE, "o"), "card": (ORANGE, "s")}
_DECISIONS = {
    "risk": (BLUE, "-"),
    "card": (ORANGE, "-"),
    COVARIATES: ("#009e73", "-"),
    ALL: (GREY, "--"),
    NONE: ("black", ":"),
}
_ROUND = [1, 2, 5, 10]
_CHANCES = np.array([0.99, 0.95, 0.9, 0.8, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.01])  # that a nomogram marks


def plot_risk_groups(model: Binacox, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """The observed curves of the score card's risk groups in ``(n, p)`` ``X``, drawn as by `plot_survival`.

    The training rows are grouped by their out-of-sample scores.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=400, p=2)
        >>> ax = plot_risk_groups(Binacox(n_resamples=0).fit(X[:200], y[:200]), X[200:], y[200:])
    """
    fit = fit_of(model)
    return draw_curves(Grouping.by_card(fit, as_fitted(fit, X), fit.check_outcome(X, y)), Names.of(model), ax=axes(ax))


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
    return draw_calibration(calibration(fit.all_scores(X), outcome, times), Names.of(model), ax=axes(ax))


def plot_decision_curves(
    model: Binacox,
    X: Table | None = None,
    y: Survival | None = None,
    *,
    time: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The net benefit against the threshold. The arguments are those of ``Binacox.decision_curves``.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_decision_curves(Binacox().fit(*simulate(n=300, p=2)[:2]), time=5)
    """
    return draw_decisions(model.decision_curves(X, y, time=time), Names.of(model), ax=axes(ax))


def plot_nomogram(model: Binacox, times: Times = None, *, ax: Axes | None = None) -> Axes:
    """The score card as a nomogram: read each column's points at the top, add them, and read down from the total.

    ``times`` are by default the model's, or the quartiles of the training events. Under strata there are no chances.
    Under a competing event they are incidences, for a typical row's risk of that event.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_nomogram(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]), times=[5, 10])
    """
    fit = fit_of(model)
    names = Names.of(model)
    card = fit.the_card
    ax = axes(ax)
    if not card.items:
        return nothing(ax, "The score card is empty")
    longest = MaxNLocator(10, steps=_ROUND, integer=True).tick_values(
        0, max(1, *(max(item.points) for item in card.items))
    )[-1]
    scales = [("points", _round_marks(longest))]
    for item in card.items:
        groups = pd.Series(card_groups(card, item, names)).groupby(np.array(item.points)).agg(" or ".join)
        scales.append(
            (names.column(item.name), {own / longest: plain_text(label, 24) for own, label in groups.items()})
        )
    scales.append(("total points", _round_marks(card.most)))
    if not fit.baselines["card"].stratified:
        for time in check_times(model.times if times is None else times, fit.baselines["card"].quartiles):
            if marks := _chance_marks(fit, time):
                scales.append((f"{'incidence' if names.competes else 'survival'} at {names.when(time)}", marks))
    for row, (_, marks) in enumerate(scales):
        _draw_scale(ax, row, marks, BLUE if 0 < row <= len(card.items) else "black")
    label_rows(ax, [name for name, _ in scales])
    ax.set(xlim=(-0.1, 1.06), xticks=[])
    ax.tick_params(axis="y", length=0)
    ax.spines[:].set_visible(False)
    return ax


@np.errstate(divide="ignore", invalid="ignore")
def _chance_marks(fit: Fit, time: float) -> dict[float, str]:
    """Round chances, by their places along the total. A competing event has the risk of a row with the usual values."""
    card = fit.the_card
    places = np.linspace(0, 1, 101)
    usual = card.terms(np.array([[item.groups(np.array([np.nan]))[0] for item in card.items]])).repeat(len(places), 0)
    scores = fit.of_small_model("card", card.unit * card.most * places, usual, None)
    along = np.log(-np.log1p(-scores.incidence(np.array([time]), None)[:, 0]))
    if not np.isfinite(along).any():
        return {}
    marked = np.interp(np.log(-np.log(_CHANCES)), along[np.isfinite(along)], places[np.isfinite(along)], np.nan, np.nan)
    shown = _CHANCES if fit.competing is None else 1 - _CHANCES
    return {place: f"{chance:.0%}" for place, chance in zip(marked, shown, strict=True) if place >= 0}


def _round_marks(most: float) -> dict[float, str]:
    ticks = MaxNLocator(10, steps=_ROUND, integer=True).tick_values(0, most)
    return {tick / most: f"{tick:g}" for tick in ticks if 0 <= tick <= most}


def _draw_scale(ax: Axes, row: int, marks: dict[float, str], colour: str) -> None:
    """A label goes above the line if it has room there, and else on the first level that has."""
    places = sorted(marks)
    ax.plot(places, np.full(len(places), row), "|-", color=colour, linewidth=1, markersize=5)
    ends = dict.fromkeys((-0.2, 0.24, -0.42, 0.46), -np.inf)  # of the last label on each level
    for place in places:
        half = 0.0052 * (len(marks[place]) + 1)
        level = next((own for own, end in ends.items() if end <= place - half), min(ends, key=ends.__getitem__))
        ends[level] = place + half
        ax.text(place, row + level, marks[place], ha="center", va="center", fontsize=7)


def draw_decisions(table: pd.DataFrame, names: Names, *, ax: Axes) -> Axes:
    """Up to the threshold that a twentieth of the rows still reach."""
    best = table["net_benefit"].max()
    of_models = table[table["model"].isin([*MODEL_NAMES])]
    if not best > 0 or of_models.empty:
        return nothing(ax, "No chance can be compared at this time")
    for name, (colour, dashes) in _DECISIONS.items():
        if len(own := table[table["model"] == name]):
            label = MODEL_NAMES.get(name, name) + " alone" * (name == COVARIATES)
            ax.plot(own["threshold"], own["net_benefit"], dashes, color=colour, linewidth=1.4, label=label)
    end = max(of_models["threshold"][of_models["treated"] >= 0.05].max(), 0.1)
    ax.set(xlim=(0, np.nan_to_num(end, nan=0.1)), ylim=(-0.1 * best, 1.05 * best), ylabel="net benefit")
    ax.set_xlabel(f"threshold for the chance of the event by {names.when(table['time'].iloc[0])}")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_above(ax, columns=3)
    return ax


def horizon(calibrated: pd.DataFrame) -> float:
    """The latest time of a table of calibration at which most groups are still followed; NaN if none is."""
    followed = calibrated["observed"].notna().groupby(calibrated["time"]).mean()
    return followed.index[followed >= min(0.75, followed.max())].max() if followed.any() else np.nan


def draw_calibration(table: pd.DataFrame, names: Names, *, ax: Axes) -> Axes:
    if np.isnan(time := horizon(table)):
        return nothing(ax, "No chance can be compared at these times")
    table = table[(table["time"] == time) & table["model"].isin(list(_STYLES))]
    top = min(1.0, 1.1 * np.nanmax(table[["predicted", "observed", "high"]].to_numpy(float)) + 0.01)
    ax.plot([0, top], [0, top], color=GREY, linewidth=1, linestyle="--")
    for name, (colour, marker) in _STYLES.items():
        own = table[table["model"] == name]
        if len(own):
            ax.vlines(own["predicted"], own["low"], own["high"], color=colour, linewidth=1, alpha=0.6)
            style = {"color": colour, "markersize": 4, "label": MODEL_NAMES[name], "clip_on": False}
            ax.plot(own["predicted"], own["observed"], marker, **style)  # type: ignore[arg-type]
    ax.set(xlim=(0, top), xlabel=f"predicted chance of the event by {names.when(time)}")
    ax.set(ylim=(0, top), ylabel="observed, with 95% interval")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    legend_above(ax)
    return ax
