"""Plots of who benefits from a treatment. Each draws on ``ax``, or on a new figure, and returns the axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analyses.benefit.sides import sides_of
from ..choices import Side
from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.alignment import as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..model.findings import HELD_OUT
from ..model.inputs import Table
from ..model.outcome import Survival
from ..model.treatment import SIDES, Benefit
from .axes import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    label_rows,
    legend_above,
    plain_log_ticks,
    plain_text,
    ratio_axis,
    write_column,
)
from .benefit_tables import CORRECTED, PLAIN, by_arm, by_side, was_chosen
from .curves import draw_curves
from .names import Names
from .tables import interval_text, is_category, p_texts

MOST_MARKERS = 8  # of a forest plot, which then fits on a page


def plot_subgroups(model: Binacox, *, held_out: pd.DataFrame | None = None, ax: Axes | None = None) -> Axes:
    """The treatment's ratio in all rows, and on each side of the 8 best markers, with the p of each interaction.

    ``held_out`` adds the ratios and the p of ``model.validate(X, y).benefit``.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_subgroups(Binacox(n_resamples=0, treatment="arm").fit(X.assign(arm=X.index % 2), y))
    """
    benefit = _benefit_of(model)
    best = benefit.described.head(MOST_MARKERS)
    names = Names.of(model)
    sides = by_side(best, names)
    whose = "" if held_out is None else "training rows, "
    ax = axes(ax)
    places = np.r_[0, 1.5 + np.arange(len(sides)) + np.arange(len(sides)) // 2 * 0.5]
    middles = places[1::2] + 0.5
    whole = benefit.overall[benefit.overall["adjusted"]]
    ratios = np.vstack([whole[HELD_OUT].to_numpy(float), sides[CORRECTED].to_numpy(float)])
    ax.axvline(ratios[0, 0], color="black", linewidth=0.8, linestyle=":")
    _draw_ratios(ax, ratios[:1], places[:1], "black", "D", None)
    how = "corrected for the search" if was_chosen(best) else "cut fixed in advance"
    _draw_ratios(ax, ratios[1:], places[1:], BLUE, "o", whose + how)
    if was_chosen(best):
        ax.plot(sides["ratio"], places[1:], "x", markersize=4.5, color=GREY, label=f"{whose}uncorrected")
    column = 0.12
    for arm in ("control", "treated"):
        counts = np.vstack([own[[f"events_{arm}", f"n_{arm}"]].to_numpy(int) for own in (whole, sides)])
        column = write_column(ax, column, f"events/n\n{arm}", places, [f"{events}/{n}" for events, n in counts])
    column = write_column(ax, column, "ratio (95%)", places, [interval_text(row, ".2f") for row in ratios], BLUE)
    column = write_column(ax, column, "p", middles, p_texts(best["p"]), BLUE)
    if held_out is not None:
        anew = by_side(held_out.head(MOST_MARKERS), names)[PLAIN].to_numpy(float)
        _draw_ratios(ax, anew, places[1:] + 0.33, ORANGE, "s", "held-out rows")
        column = write_column(ax, column, "held out", places[1:], [interval_text(row, ".2f") for row in anew], ORANGE)
        write_column(ax, column, "p", middles, p_texts(held_out["p"]), ORANGE)
        ratios = np.vstack([ratios, anew])
    ratio_axis(ax, ax.xaxis, ratios)
    ax.set_xlabel(f"{_ratio_label(model)}; under 1 favours the treated")
    label_rows(
        ax, ["all rows, adjusted" if held_out is None else "all training rows, adjusted", *sides["label"]], places
    )
    legend_above(ax, columns=1 if held_out is not None else 2)
    return ax


def plot_benefit(model: Binacox, marker: str, *, ax: Axes | None = None) -> Axes:
    """The treatment's ratio along a marker: in up to six groups of its values, and on each side of its cut-point.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_benefit(Binacox(n_resamples=0, treatment="arm").fit(X.assign(arm=X.index % 2), y), "x0")
    """
    row = _row_of(model, marker)
    along = _benefit_of(model).along
    assert along is not None
    value, ratio, low, high = along.loc[along["feature"] == marker, ["value", *PLAIN]].to_numpy(float).T
    cut = row["cut_point"].item()
    # A marker with two values has its cut-point on the lower one, where the step would hide that group.
    step = (cut + value[value > cut].min()) / 2 if cut in value and (value > cut).any() else cut
    ends = np.r_[value, step]
    margin = 0.08 * (np.ptp(ends) or 1.0)
    ax = axes(ax)
    spans = (ends.min() - margin, step), (step, ends.max() + margin)
    label = "each side, corrected" if was_chosen(row) else "each side"
    for k, (span, side) in enumerate(zip(spans, by_side(row, Names.of(model))[CORRECTED].to_numpy(float), strict=True)):
        ax.plot(span, [side[0]] * 2, color=BLUE, linewidth=2.2, label=None if k else label)
        ax.fill_between(span, side[1], side[2], color=BLUE, alpha=0.12, linewidth=0)
    ax.vlines(value, low, high, color="black", linewidth=1)
    ax.plot(value, ratio, "o", color="black", markersize=4, label="groups at their medians, uncorrected")
    ax.axhline(1, color=GREY, linewidth=1)
    ax.set(
        yscale="log",
        xlabel=plain_text(Names.of(model).column(marker)),
        ylabel=_ratio_label(model),
        xlim=(spans[0][0], spans[1][1]),
    )
    if is_category(row).item():
        ax.set_xticks([0, 1], Names.of(model).groups(marker, [0]))
    elif len(value) == 2:
        ax.set_xticks(value)
    plain_log_ticks(ax.yaxis)
    legend_above(ax)
    return ax


def plot_arms(model: Binacox, marker: str, side: Side, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """Each arm's observed curve in the rows of ``(n, p)`` ``X`` on one side of a marker's cut-point.

    They are drawn as by `plot_survival`. On the rows that chose the cut-point, the sides differ too much.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> X["arm"] = X.index % 2
        >>> ax = plot_arms(Binacox(n_resamples=0, treatment="arm").fit(X, y), "x0", "above", X, y)
    """
    row = _row_of(model, marker)
    if side not in SIDES:
        raise InputError(f"side is {side!r}; use 'below' or 'above'.")
    k = SIDES.index(side)
    X = as_fitted(fit_of(model), X)
    rows = sides_of(fit_of(model).inputs.encoding.column(X, marker), row["cut_point"].item()) == k
    return draw_arms(model, by_side(row, Names.of(model))["label"][k], rows, X, y, ax=ax)


def draw_arms(model: Binacox, title: str, rows: np.ndarray, X: Table, y: Survival, *, ax: Axes | None) -> Axes:
    names = Names.of(model)
    return draw_curves(by_arm(fit_of(model), names, title, rows, X, y), names, ax=axes(ax))


def _draw_ratios(ax: Axes, ratios: np.ndarray, places: np.ndarray, colour: str, shape: str, name: str | None) -> None:
    ax.hlines(places, ratios[:, 1], ratios[:, 2], color=colour, linewidth=1.6)
    ax.plot(ratios[:, 0], places, shape, markersize=4.5, color=colour, label=name)


def _ratio_label(model: Binacox) -> str:
    return f"treatment's {Names.of(model).ratio}"


def _benefit_of(model: Binacox) -> Benefit:
    benefit = fit_of(model).benefit
    if benefit is None:
        raise InputError("The model was fitted without a treatment. Name its column: Binacox(treatment=...).")
    return benefit


def _row_of(model: Binacox, marker: str) -> pd.DataFrame:
    table = _benefit_of(model).described
    if marker not in set(table["feature"]):
        raise InputError(f"{marker!r} has no ratios in benefit_table_. {suggestion(marker, table['feature'])}")
    return table[table["feature"] == marker]
