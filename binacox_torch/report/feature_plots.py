"""Plots of one feature of a fitted `Binacox`. Each draws on ``ax``, or on a new figure, and returns the axes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import Validation
from ..data.outcome import Outcome
from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.alignment import as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..model.findings import HELD_OUT
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome
from .axes import BLUE, GREY, ORANGE, axes, legend_above, line_style, plain_text, ratio_axis
from .curves import draw_curves
from .names import Names, figure
from .tables import interval_text, p_text, position_intervals, reported, was_chosen

_FEW_VALUES = 12  # whole numbers, which each get a tick
_ROWS_HEIGHT = 0.18  # of the histogram, as a share of the axes


def plot_steps(model: Binacox, feature: str, X: Table, *, y: Survival | None = None, ax: Axes | None = None) -> Axes:
    """A feature's curve with its 95% band, its cut-points' steps, and where the rows of ``(n, p)`` ``X`` lie.

    Ratios are against the median. With ``y``, the curve is fitted on these rows and not the training ones. A feature
    with no cut-point shows its steps in the risk score, and a curve only with ``y``.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_steps(Binacox(n_resamples=0).fit(X, y), "x0", X)
    """
    _check_feature(model, feature)
    names = Names.of(model)
    ax = axes(ax)
    values = fit_of(model).inputs.encoding.column(as_fitted(fit_of(model), X), feature)
    values = values[~np.isnan(values)]
    cuts = model.cut_point_table_[model.cut_point_table_["feature"] == feature]
    edges, levels = model.bin_edges_[feature], model.risk_weights_[feature]
    if len(cuts):
        edges, levels = (
            cuts["cut_point"].to_numpy(float),
            np.r_[0, np.log(cuts["hazard_ratio"].to_numpy(float)).cumsum()],
        )
    curve = _curve(model, feature, X, y, values)
    reference = np.quantile(values, 0.5, method="inverted_cdf") if curve is None else curve["reference"].iloc[0]
    ratios = np.exp(levels - levels[edges.searchsorted(reference)])

    distinct = np.unique(values)
    is_whole = (distinct == distinct.round()).all()
    few = is_whole and len(distinct) <= _FEW_VALUES
    low, high = (distinct[0] - 0.5, distinct[-1] + 0.5) if few else _span(values, cuts["cut_point"].to_numpy(float))
    borders = np.arange(np.ceil(low), high + 1) - 0.5 if is_whole and high - low < 80 else np.linspace(low, high, 41)
    counts = np.histogram(values, borders)[0]
    height = _ROWS_HEIGHT * counts / max(counts.max(), 1)
    ax.stairs(height, borders, fill=True, color="#d9dde3", transform=ax.get_xaxis_transform(), label="rows")

    def placed(own: np.ndarray) -> np.ndarray:
        return np.floor(own) + 0.5 if few else own  # whole numbers stand in the middle of their steps

    drawn = ratios
    if curve is not None:
        x, ratio, under, over = curve[["value", *HELD_OUT]].to_numpy(float).T
        ax.fill_between(x, under, over, color=ORANGE, alpha=0.15, linewidth=0)
        ax.plot(
            x, ratio, color=ORANGE, linewidth=1.6, label="smooth curve" + ", 95% band" * bool(np.isfinite(under).any())
        )
        drawn = np.r_[ratios, ratio, under.clip(ratio.min() / 2), over.clip(max=2 * ratio.max())]
    name = "risk score" if cuts.empty else "steps, uncorrected" if y is None else "steps, in the training rows"
    x = np.r_[low, np.clip(placed(edges), low, high), high]
    ax.step(x, np.r_[ratios, ratios[-1]], where="post", color=BLUE if len(cuts) else GREY, linewidth=2, label=name)
    spans = [(first, last) for first, last in placed(position_intervals(cuts)) if last > first]
    for k, span in enumerate(spans):
        line = ax.get_xaxis_transform()
        ax.plot(
            span,
            [0.97 - 0.03 * k] * 2,
            "|-",
            color=BLUE,
            linewidth=0.8,
            transform=line,
            label=None if k else "their positions, 95%",
        )
    bottom, top = np.nanmin(drawn), np.nanmax(drawn)
    ratio_axis(ax, ax.yaxis, np.array([bottom * (bottom / top) ** 0.25, top * (top / bottom) ** 0.1]))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if high > low:
        ax.set_xlim(low, high)
    against = names.groups(feature, [0])[int(reference)] if names.is_level(feature) else figure(reference)
    if few:
        ax.set_xticks(
            distinct, np.take(names.groups(feature, [0]), distinct.astype(int)) if names.is_level(feature) else None
        )
    ax.set_xlabel(f"{plain_text(names.column(feature))} (reference: {plain_text(against, 16)})")
    ax.set_ylabel(names.ratio.replace("specific ", "specific\n"))
    legend_above(ax, columns=2)
    return ax


def plot_survival(model: Binacox, feature: str, X: Table, y: Survival, *, ax: Axes | None = None) -> Axes:
    """Unadjusted Kaplan-Meier curves of a feature's groups in ``(n, p)`` ``X``, with the numbers at risk.

    They have pointwise 95% bands and censoring marks. If ``y`` has a competing event, they are cumulative incidences.
    On the rows that chose the cut-points, the curves lie further apart than they would on new rows. The legend gives
    the fit's corrected hazard ratios.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=300, p=2)
        >>> ax = plot_survival(Binacox(n_resamples=0).fit(X, y), "x0", X, y)
    """
    _check_cut(model, feature)
    grouping = groups_of(model, feature, as_fitted(fit_of(model), X), check_outcome(X, y))
    return draw_groups(model, feature, grouping, None, ax=axes(ax))


def groups_of(model: Binacox, feature: str, X: Table, outcome: Outcome) -> Grouping:
    """Those that a finding's ratios compare, named for readers. A category's other findings are in neither."""
    fit = fit_of(model)
    names = Names.of(model)
    if not names.is_level(feature):
        labels = names.groups(feature, model.cut_points_[feature].tolist())
        return Grouping.by_feature(fit, feature, X, outcome).named(feature, labels)
    table = model.cut_point_table_
    encoding = fit.inputs.encoding.only([names.source(feature)])
    frame = X if isinstance(X, pd.DataFrame) else fit.inputs.encoding.select(X)
    levels = encoding.decoded(encoding.apply(frame, []), names.source(feature))
    groups = np.select([np.isin(levels, own) for own in names.levels_compared(feature, table)], [0, 1], -1)
    return Grouping.of(feature, list(names.compared(table)[table["feature"].tolist().index(feature)]), groups, outcome)


def draw_groups(model: Binacox, feature: str, grouping: Grouping, held_out: pd.DataFrame | None, *, ax: Axes) -> Axes:
    """With the fit's ratios, or else those of the ``held_out`` tests."""
    names = Names.of(model)
    table = model.cut_point_table_ if held_out is None else held_out
    ratios = table.loc[table["feature"] == feature, reported(table) if held_out is None else HELD_OUT].to_numpy(float)
    how = "adjusted" if held_out is not None else "the fit's corrected" if was_chosen(table) else "the fit's"
    title = f"{plain_text(names.column(feature), 24)}, with {how} {names.ratio} (95%)"
    return draw_curves(
        replace(grouping, title=title), names, [interval_text(row, ".2f") for row in ratios], ax=axes(ax)
    )


def plot_periods(model: Binacox, feature: str, *, validation: Validation | None = None, ax: Axes | None = None) -> Axes:
    """The hazard ratios of a feature's cut-points in each period of follow-up, with 95% intervals.

    ``validation``, from ``model.validate``, shows those rows in place of the training ones.

    Example:
        >>> from binacox_torch import simulate
        >>> ax = plot_periods(Binacox(n_resamples=0).fit(*simulate(n=300, p=2)[:2]), "x0")
    """
    _check_cut(model, feature)
    table = model.period_table_ if validation is None else validation.period_table
    if table is None:
        raise InputError("This model was saved by a release that kept no periods. Pass validation=, or fit it again.")
    names = Names.of(model)
    ax = axes(ax)
    table = table[table["feature"] == feature]
    cuts = table.groupby("cut_point")
    for k, (_, own) in enumerate(cuts):
        ratio, low, high, p = own[[*HELD_OUT, "change_p"]].to_numpy(float).T
        places = np.arange(len(own)) + 0.12 * (k - (len(cuts) - 1) / 2)
        label = plain_text(names.cuts(own)[0]) + f"; test of change: adjusted {p_text(p[0])}" * bool(p[0] >= 0)
        ax.plot(places, ratio, "o-", color=line_style(k)["color"], linewidth=0.8, markersize=4, label=label)
        ax.vlines(places, low, high, color=line_style(k)["color"], linewidth=1.6)
    ratio_axis(ax, ax.yaxis, table[HELD_OUT].to_numpy(float))
    ax.set_xticks(range(len(own)), [" to ".join(map(names.time, ends)) for ends in own[["start", "end"]].to_numpy()])
    ax.set(xlim=(-0.5, len(own) - 0.5), xlabel=names.with_unit("period of follow-up"))
    ax.set_ylabel(f"{names.ratio} (95%)".replace("specific ", "specific\n"))
    legend_above(ax, columns=1)
    return ax


def _curve(model: Binacox, feature: str, X: Table, y: Survival | None, values: np.ndarray) -> pd.DataFrame | None:
    findings = fit_of(model).findings
    if y is not None:
        return model.effect_curve(feature, X, y) if len(np.unique(values)) > 2 else None
    if feature in findings.effect_curves:
        return model.effect_curve(feature)
    if findings.curves is None or not (findings.curves["feature"] == feature).any():
        return None
    x, logs = findings.curves.loc[findings.curves["feature"] == feature, ["value", "log_ratio"]].to_numpy(float).T
    ratios = np.exp(logs - np.interp(np.median(values), x, logs))
    return pd.DataFrame(
        {"value": x, "hazard_ratio": ratios, "low": np.nan, "high": np.nan, "reference": np.median(values)}
    )


def _span(values: np.ndarray, cuts: np.ndarray) -> tuple[float, float]:
    """Without the outliers. A group of the lowest or highest value alone gets some width."""
    low, high = np.quantile(values, [0.01, 0.99])
    low, high = cuts.min(initial=low), cuts.max(initial=high)
    margin = 0.04 * (high - low)
    return low - margin * (low in cuts), high + margin * (high in cuts)


def _check_feature(model: Binacox, feature: str) -> None:
    features = fit_of(model).inputs.features
    if feature not in features:
        raise InputError(f"{feature!r} is not a feature of the model. {suggestion(feature, features)}")


def _check_cut(model: Binacox, feature: str) -> None:
    _check_feature(model, feature)
    if feature not in model.cut_points_:
        raise InputError(f"{feature!r} has no cut-point, and so no groups. {suggestion(feature, model.cut_points_)}")
