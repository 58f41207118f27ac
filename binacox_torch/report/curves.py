"""Survival plots, with confidence bands, censoring marks and numbers at risk."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ..analyses.evaluation.curves import Incidence
from ..analyses.evaluation.grouping import Grouping
from .axes import legend_above, line_style, plain_text

_RESOLUTION = 200  # bands and marks are thinned to this many places along the time axis


def draw_curves(grouping: Grouping, ax: Axes) -> Axes:
    """Kaplan-Meier curves; or cumulative incidences, if an event competes."""
    competes = grouping.outcome.competing is not None
    end = np.quantile(grouping.outcome.time, 0.98) or 1.0
    ticks = np.array([tick for tick in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end) if 0 <= tick <= end])

    def shown(chances: np.ndarray) -> np.ndarray:
        return chances if competes else 1 - chances

    drawn = [(k, label, curve) for k, (label, curve) in enumerate(grouping.curves.items()) if len(curve.rows.time)]
    for k, label, curve in drawn:
        times = np.r_[0, curve.times, curve.end]
        ax.step(times, shown(curve.value_at(times)), where="post", linewidth=1.6, label=label, **line_style(k))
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
        xlabel="time",
        ylabel="cumulative incidence" if competes else "survival",
        xlim=(0, end),
        ylim=(0, min(1.02, 1.3 * top) if competes else 1.02),
        xticks=ticks,
    )
    _numbers_at_risk(grouping.curves, ticks, ax)
    if drawn:
        legend_above(ax, plain_text(grouping.title), columns=3 if len(drawn) != 4 else 2)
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
        write(0, k + 1, label, colour, is_label=True)
        for tick, count in zip(ticks, curve.at_risk(ticks), strict=True):
            write(tick, k + 1, str(count), colour)
