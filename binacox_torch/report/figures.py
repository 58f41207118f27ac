"""Figures as files: SVG with editable text, and PNG at 300 dpi. Each is measured once and drawn once a format."""

import base64
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import ScaledTranslation, Transform
from PIL import Image

from .axes import axes
from .fonts import give_fonts

PANEL = (4.0, 2.5)  # inches, of the axes alone
_DPI = 300
_PAD = 0.06  # inches
_DIGIT = 0.08  # inches
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "binacox",  # the same fit gives the same bytes
    "font.size": 9,
    "text.hinting": "no_hinting",  # slow, and of no use at 300 dpi
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titley": 1.0,  # or else each draw measures the axis to place a title
}


class Figures:
    def __init__(self, folder: Path, pool: ThreadPoolExecutor) -> None:
        self.folder = folder
        self.pool = pool
        self.pending: list[Future[None]] = []
        self.unshown: set[str] = set()  # characters that no font has

    def image(self, name: str, description: str, plot: Callable[..., Any], size: tuple[float, float]) -> str:
        """`save` the figure, and return the element that holds it in a page."""
        svg, width = self.save(name, plot, size)
        data = base64.b64encode(svg).decode()
        return f'<img alt="{escape(description)}" width="{width * 100:.0f}" src="data:image/svg+xml;base64,{data}">'

    def save(self, name: str, plot: Callable[..., Any], size: tuple[float, float]) -> tuple[bytes, float]:
        """Call ``plot(ax=)`` on axes of ``size`` inches, and grow the figure round their labels.

        Returns the SVG, and its width in inches.
        """
        figure = Figure(size, dpi=_DPI)
        canvas = FigureCanvasAgg(figure)
        ax = figure.add_axes((0, 0, 1, 1))
        plot(ax=axes(ax))
        self.unshown |= give_fonts(figure)
        _pin(ax)
        box = ax.get_tightbbox(canvas.get_renderer())
        assert box is not None
        left, bottom, width, height = box.transformed(figure.dpi_scale_trans.inverted()).padded(_PAD).bounds
        figure.set_size_inches(width, height)
        ax.set_position((-left / width, -bottom / height, size[0] / width, size[1] / height))
        canvas.draw()
        pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
        self.pending.append(self.pool.submit(_write_png, pixels, self.folder / f"{name}.png"))
        file = self.folder / f"{name}.svg"
        FigureCanvasSVG(figure).print_svg(file, metadata={"Date": None})
        return file.read_bytes(), width


def file_stem(rank: int, name: str) -> str:
    return f"{rank:02}_{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}"


@contextmanager
def figures_in(folder: Path) -> Iterator[Figures]:
    """PNGs are compressed on another thread, while the next figure is drawn."""
    folder.mkdir()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.filterwarnings("ignore", "Glyph")  # one warning below stands for them all
        figures = Figures(folder, pool)
        yield figures
        for written in figures.pending:
            written.result()
    if figures.unshown:
        warnings.warn(
            f"No font on this machine has {' '.join(sorted(figures.unshown)[:5])}, so the PNG figures show boxes for "
            "such characters. The SVG figures and the report keep the text. Install a font that has them, and run "
            "again. For Chinese, Japanese or Korean on Debian or Ubuntu: apt install fonts-noto-cjk",
            stacklevel=1,
        )


def _pin(ax: Axes) -> None:
    """Settle the ticks and the places of the axis labels, which matplotlib would work out several times a draw."""
    if not ax.axison:
        return

    def moved(right: float, up: float) -> Transform:
        return ax.transAxes + ScaledTranslation(right, up, ax.figure.dpi_scale_trans)

    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        places = axis.get_majorticklocs()
        labels = axis.get_major_formatter().format_ticks(list(places))
        if axis.get_major_formatter().get_offset():  # a common factor, which fixed labels would lose
            continue
        inside = np.flatnonzero((places >= low) & (places <= high))
        axis.set_major_locator(FixedLocator(places[inside].tolist()))
        axis.set_major_formatter(FixedFormatter([labels[k] for k in inside]))
        if axis is ax.xaxis:
            ax.xaxis.set_label_coords(0.5, 0, moved(0, -0.27))
        else:
            digits = max((len(labels[k]) for k in inside), default=0)
            ax.yaxis.set_label_coords(0, 0.5, moved(-0.14 - _DIGIT * digits, 0))


def _write_png(pixels: Image.Image, file: Path) -> None:
    pixels.convert("RGB").save(file, dpi=(_DPI, _DPI), compress_level=1, compress_type=zlib.Z_RLE)
