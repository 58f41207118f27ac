"""The forest plot of one cut-point over the cohorts."""

import numpy as np
from matplotlib.axes import Axes

from ..analyses.evaluation.held_out import Validation
from ..data.wording import counted, suggestion
from ..errors import InputError
from ..estimator.binacox import Binacox
from ..model.cohorts import POOLED, PREDICTION
from ..model.findings import HELD_OUT
from .axes import BLUE, GREY, ORANGE, axes, label_rows, plain_log_ticks, plain_text, write_column
from .cohort_wording import rows_of
from .names import Names
from .run import AcrossCohorts
from .tables import is_corrected, ratio_text

_MOST_COHORTS = 45  # rows that fit a page
_WIDEST = 8.0  # the axis ends at this factor on the pooled ratio, or else tiny cohorts would squeeze the rest


def plot_cohorts(
    model: Binacox,
    feature: str,
    cut_point: float | None = None,
    *,
    validation: Validation | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A cut-point's hazard ratio in each cohort, the pooled one, and the interval for a new cohort.

    Args:
        model: fitted with ``cohort=``, unless there is a ``validation``.
        feature: one that has a cut-point.
        cut_point: of several, the one nearest to this; by default the first.
        validation: what ``model.validate`` gave for several cohorts, to show those in place of the training ones.
        ax: the axes to draw on.

    Example:
        >>> from binacox_torch import simulate
        >>> X, y, _ = simulate(n=600, p=2)
        >>> model = Binacox(cohort="site", n_resamples=0).fit(X.assign(site=["A", "B", "C"] * 200), y)
        >>> ax = plot_cohorts(model, "x0")
    """
    names = Names.of(model)
    by_cohort = model.cohort_table_ if validation is None else validation.cohort_table
    if by_cohort is None:
        raise InputError("There are no cohorts to compare. Name their column with cohort=, in the fit or in validate.")
    if feature not in model.cut_points_:
        raise InputError(f"{feature!r} has no cut-point. {suggestion(feature, model.cut_points_)}")
    cuts = model.cut_point_table_ if validation is None else validation.cut_points
    own = cuts["cut_point"][cuts["feature"] == feature]
    k = own.index[0] if cut_point is None else (own - cut_point).abs().idxmin()
    return draw_cohorts(AcrossCohorts(cuts, by_cohort), k, names, ax=axes(ax))


def forest_size(across: AcrossCohorts) -> tuple[float, float]:
    return 2.6, 0.17 * (min(len(rows_of(across, 0)), _MOST_COHORTS) + 3)


def draw_cohorts(across: AcrossCohorts, k: int, names: Names, ax: Axes) -> Axes:
    """The most precise cohort comes first. A square's area follows its cohort's precision."""
    cut = across.cut_points.iloc[k]
    cohorts = rows_of(across, k)
    precision = np.log(cohorts["high"] / cohorts["low"]).fillna(np.inf) ** -2
    cohorts = cohorts.assign(precision=precision).sort_values("precision", ascending=False, kind="stable")
    shown = cohorts.head(_MOST_COHORTS)
    value, low, high = shown[HELD_OUT].to_numpy(float).T
    pooled, prediction = (cut[own].to_numpy(float) for own in (POOLED, PREDICTION))
    centre = next((own for own in (pooled[0], cut["hazard_ratio"]) if own > 0), 1.0)
    drawn = np.clip(np.r_[low, high, pooled, prediction], centre / _WIDEST, centre * _WIDEST)
    left, right = np.nanmin(np.r_[drawn, 0.9]) / 1.05, np.nanmax(np.r_[drawn, 1.1]) * 1.05

    places = np.arange(len(shown))
    ax.hlines(places, low.clip(left), high.clip(max=right), color=BLUE, linewidth=1)
    areas = 4 + 45 * shown["precision"] / max(shown["precision"].max(), 1e-12)
    ax.scatter(value, places, areas, marker="s", color=BLUE, linewidths=0)
    for is_cut_off, end, marker in (low < left, left, "<"), (high > right, right, ">"):
        ax.plot(np.full(is_cut_off.sum(), end), places[is_cut_off], marker, color=BLUE, markersize=3, clip_on=False)
    first = len(shown) + 0.5
    ax.fill(pooled[[1, 0, 2, 0]], first + np.array([0, -0.4, 0, 0.4]), color=ORANGE, linewidth=0)
    ax.hlines(first + 1, *prediction, color=ORANGE, linewidth=2.5)
    ax.axvline(1, color=GREY, linewidth=1, zorder=0)
    ax.axvline(pooled[0], color=ORANGE, linewidth=0.6, linestyle=":", zorder=0)
    ax.set(xscale="log", xlim=(left, right), xlabel=f"{names.ratio}, with 95% interval")
    plain_log_ticks(ax.xaxis)

    whole = "pooled" if len(shown) == len(cohorts) else f"pooled, with {counted(len(cohorts) - len(shown), 'other')}"
    places = np.r_[places, first, first + 1]
    label_rows(ax, [*shown["cohort"], whole + "*" * is_corrected(across.cut_points), "a new cohort"], places)
    ax.tick_params(axis="y", length=0, labelsize=8)
    ax.spines[["left", "top", "right"]].set_visible(False)
    ratios = [_ratio_text(row, "untestable") for row in np.c_[value, low, high]] + [_ratio_text(pooled, "-")]
    ratios.append(" to ".join(map(ratio_text, prediction)) if np.isfinite(prediction).all() else "needs three cohorts")
    write_column(ax, 0.12, "ratio (95%)", places, ratios)
    for inches, side in (1.6, "below"), (2.4, "above"):
        counts = shown[[f"events_{side}", f"n_{side}"]].to_numpy()
        write_column(ax, inches, f"events/n\n{side}", places, [f"{events}/{n}" for events, n in counts])
    spread = "" if np.isnan(cut["i2"]) else f" (I² {cut['i2']:.0%}, p = {cut['heterogeneity_p']:.2g})"
    title = plain_text(names.cuts(across.cut_points)[k])
    ax.set_title(f"{title}\n{cut['across_cohorts']}{spread}", fontsize=9, loc="left")
    return ax


def _ratio_text(interval: np.ndarray, otherwise: str) -> str:
    texts = ["<0.01" if own < 0.01 else ">100" if own > 100 else f"{own:.2f}" for own in interval]
    return otherwise if np.isnan(interval[0]) else "{} ({} to {})".format(*texts)
