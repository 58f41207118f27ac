"""The flow of rows from the file to the analysis, as a diagram."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from ..data.cohort.cohort import RowCount
from ..data.wording import counted

_BOX = {"boxstyle": "square,pad=0.5", "facecolor": "white", "edgecolor": "black", "linewidth": 0.8}
_LINE = 0.17  # inches
_BETWEEN = 0.65  # from the middle of a box to that of the next


def flow_size(flow: Sequence[RowCount], parts: Sequence[str]) -> tuple[float, float]:
    return 4.2, _gap(flow) + (_BETWEEN if len(parts) > 1 else 0) + 0.4


def draw_flow(flow: Sequence[RowCount], parts: Sequence[str], *, ax: Axes) -> Axes:
    """``flow`` is as in ``Cohort``, and ``parts`` describe where the remaining rows went. Units are inches."""
    width, height = flow_size(flow, parts)
    read, *removed = flow
    middle = 1.8
    level = _gap(flow)

    def box(x: float, y: float, text: str, align: str = "center") -> None:
        ax.text(x, y, text, ha=align, va="center", bbox=_BOX, fontsize=8.5)

    def line(x: list[float], y: list[float]) -> None:
        ax.plot(x, y, color="black", linewidth=0.8)

    box(middle, 0, f"{counted(read.rows, 'row')} read")
    line([middle, middle], [0, level])
    if removed:
        line([middle, middle + 0.5], [level / 2, level / 2])
        box(middle + 0.5, level / 2, "\n".join(["Left out:", *(f"{n:,}  {step}" for step, n in removed)]), "left")
    if len(parts) == 1:
        box(middle, level, parts[0])
    else:
        box(middle, level, f"{counted(read.rows - sum(n for _, n in removed), 'row')} analysed")
        for x, text in zip((middle - 0.9, middle + 0.9), parts, strict=True):
            fork = level + 0.45 * _BETWEEN
            line([middle, middle, x, x], [level, fork, fork, level + _BETWEEN])
            box(x, level + _BETWEEN, text)
    ax.set(xlim=(0, width), ylim=(height - 0.16, -0.2))
    ax.set_axis_off()
    return ax


def _gap(flow: Sequence[RowCount]) -> float:
    return _BETWEEN + (_LINE * len(flow) if len(flow) > 1 else 0)
