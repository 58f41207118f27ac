"""The colours and the trimmings that all plots share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which readers with any common colour-blindness can tell apart
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREY = "#8a8f98"
COLOURS = (BLUE, ORANGE, "#000000", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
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


def plain_log_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    in_a_decade = (1, 2, 3, 5, 7) if high < 15 * low else (1, 2, 5) if high < 500 * low else (1,)
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]) if high < 5 * low else LogLocator(subs=in_a_decade))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
