"""The colours and the trimmings that all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import offset_copy

from .names import Names

# Okabe and Ito's palette, which readers with any common colour-blindness can tell apart
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#8a8f98"
COLOURS = (BLUE, ORANGE, "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_LETTER = 0.061  # inches, on average, at 8 points
_WIDEST = 50.0  # ratio on an axis; one beyond it comes from a group with hardly an event
_DASHES = ("-", "--", ":")


def line_style(k: int) -> dict[str, Any]:
    """Past the palette's end, lines differ by their dashes."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k // len(COLOURS) % len(_DASHES)]}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # which picks a display, and so stays out of the command line

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_text(name: str, most: int = 44) -> str:
    """A user's text, shortened in the middle, and never read as mathematics."""
    name = name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2) :]}"
    return name.replace("$", r"\$")


def nothing(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def legend_above(ax: Axes, title: str | None = None, columns: int = 4) -> None:
    """Where it covers no data."""
    place: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "alignment": "left"}
    ax.legend(title=title, frameon=False, fontsize=8, title_fontsize=8, ncols=columns, columnspacing=1, **place)


def label_rows(ax: Axes, labels: list[str], places: np.ndarray | None = None) -> None:
    places = np.arange(len(labels)) if places is None else places
    ax.set_yticks(places, [plain_text(label) for label in labels], fontsize=9)
    ax.set_ylim(places[-1] + 0.6, -0.6)


def write_column(
    ax: Axes, inches: float, heading: str, places: np.ndarray, texts: list[str], colour: str = "black"
) -> float:
    """So far to the right of the axes, beside ``label_rows``. Returns where the next column may start."""
    beside = offset_copy(ax.get_yaxis_transform(), ax.get_figure(root=True), inches)
    ax.text(1, -0.7, heading, transform=beside, fontsize=8, va="bottom", color="#555555")
    for place, text in zip(places, texts, strict=False):
        ax.text(1, place, plain_text(text), transform=beside, fontsize=8, va="center", color=colour)
    return inches + 0.2 + _LETTER * max(len(plain_text(text)) for text in [*heading.splitlines(), *texts])


def time_axis(ax: Axes, names: Names, end: float) -> np.ndarray:
    """From 0 to ``end``, in the fit's unit. Returns the ticks, which are round in the unit that is shown."""
    round_ones = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, end / names.per)
    ticks = np.array([tick * names.per for tick in round_ones if 0 <= tick * names.per <= end])
    ax.set_xticks(ticks, list(map(names.time, ticks)))
    ax.set(xlim=(0, end), xlabel=names.time_axis)
    return ticks


def ratio_axis(ax: Axes, axis: Axis, drawn: np.ndarray) -> None:
    """Logarithmic, over these ratios and a little way to each side of 1, so that both sides have a tick."""
    drawn = drawn[np.isfinite(drawn)].clip(1 / _WIDEST, _WIDEST)
    low, high = min(drawn.min(initial=1) / 1.05, 0.68), max(drawn.max(initial=1) * 1.05, 1.55)
    if high > 14 * low:
        low, high = min(low, 0.48), max(high, 2.1)
    if axis is ax.xaxis:
        ax.set(xscale="log", xlim=(low, high))
        ax.axvline(1, color=GREY, linewidth=1, zorder=0)
    else:
        ax.set(yscale="log", ylim=(low, high))
        ax.axhline(1, color=GREY, linewidth=1, zorder=0)
    plain_log_ticks(axis)


def plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    in_a_decade = (
        (1, 1.5, 2, 3, 5, 7)
        if high < 8 * low
        else (1, 2, 3, 5, 7)
        if high < 15 * low
        else (1, 2, 5)
        if high < 500 * low
        else (1,)
    )
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]) if high < 2.2 * low else LogLocator(subs=in_a_decade))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
