"""Survival plots, with confidence bands, censoring marks and numbers at risk."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ..analyses.evaluation.curves import Incidence
from ..analyses.evaluation.grouping import Grouping
from .axes import legend_above, line_style, plain_text, time_axis
from .names import Names

_RESOLUTION = 200  # bands and marks are thinned to this many places along the time axis


def draw_curves(grouping: Grouping, names: Names, ratios: Sequence[str] = (), *, ax: Axes) -> Axes:
    """Kaplan-Meier curves, or cumulative incidences. The legend gives any ``ratios``, each against the group before."""
    competes = grouping.outcome.competing is not None
    end = np.quantile(grouping.outcome.time, 0.98) or 1.0
    labels = [plain_text(label) for label in grouping.curves]
    for k, ratio in enumerate(ratios, 1):
        labels[k] += f":  {ratio}" + f" against {plain_text(list(grouping.curves)[k - 1], 24)}" * (len(ratios) > 1)

    def shown(chances: np.ndarray) -> np.ndarray:
        return chances if competes else 1 - chances

    drawn = [(k, label, curve) for k, (label, curve) in enumerate(grouping.curves.items()) if len(curve.rows.time)]
    for k, _, curve in drawn:
        times = np.r_[0, curve.times, curve.end]
        ax.step(times, shown(curve.value_at(times)), where="post", linewidth=1.6, label=labels[k], **line_style(k))
    top = 0.05
    for k, _, curve in drawn:
        colour = line_style(k)["color"]
        band = curve.band
        if len(kept := _thinned(band.times, end)):
            low, high = (np.r_[limit[kept], limit[kept[-1]]] for limit in (band.low, band.high))
            times = np.r_[band.times[kept], curve.end]
            ax.fill_between(times, shown(low), shown(high), step="post", color=colour, alpha=0.13, linewidth=0)
            top = np.nanmax(np.r_[top, high[times <= end], curve.value_at(np.array([end]))])
        marks = np.sort(curve.rows.time[curve.rows.censored & ~curve.rows.continued])
        marks = marks[_thinned(marks, end)]
        ax.plot(marks, shown(curve.value_at(marks)), "|", color=colour, markersize=4.5, markeredgewidth=0.6)
    ax.set(
        ylabel="cumulative incidence" if competes else "survival",
        ylim=(0, min(1.02, 1.3 * top) if competes else 1.02),
    )
    _numbers_at_risk(grouping.curves, time_axis(ax, names, end), ax)
    if drawn:
        legend_above(ax, plain_text(grouping.title, 80), columns=1 if ratios else 3 if len(drawn) != 4 else 2)
    return ax


def _thinned(times: np.ndarray, end: float) -> np.ndarray:
    """The positions of the last of some sorted times in each small stretch."""
    return np.flatnonzero(np.diff(np.floor(times / end * _RESOLUTION), append=np.inf))


def _numbers_at_risk(curves: dict[str, Incidence], ticks: np.ndarray, ax: Axes) -> None:
    def write(x: float, line: int, text: str, colour: str, *, is_label: bool = False) -> None:
        inches = ScaledTranslation(-0.3 * is_label, -0.56 - 0.16 * line, ax.figure.dpi_scale_trans)
        align = "right" if is_label else "center"
        ax.text(x, 0, text, transform=ax.get_xaxis_transform() + inches, fontsize=8, color=colour, ha=align)

    write(0, 0, "at risk", "black", is_label=True)
    for k, (label, curve) in enumerate(curves.items()):
        colour = line_style(k)["color"]
        write(0, k + 1, plain_text(label, 24), colour, is_label=True)
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(tick, k + 1, str(count), colour)
