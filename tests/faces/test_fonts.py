import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from PIL import Image

from binacox_torch.report import fonts
from binacox_torch.report.figures import figures_in

RARE = "\U00020001"  # a Chinese character


@pytest.fixture
def installed(monkeypatch):
    files = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    yield files
    fonts._family_with.cache_clear()


def blackness(folder, label):
    """The black share of the PNG of a large label."""
    with figures_in(folder) as figures:
        figures.save("label", lambda ax: (ax.set_axis_off(), ax.text(0, 0, label, size=60)), (0.1, 0.1))
    pixels = Image.open(folder / "label.png").convert("L")
    return pixels.histogram()[0] / (pixels.width * pixels.height)


def test_a_font_installed_after_matplotlibs_first_use_draws_what_its_own_lacks(installed, tmp_path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, -200))
    for corner in (0, 800), (1000, 800), (1000, -200):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord(RARE): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "square"], (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular", "psName": "Squares"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "squares.ttf")
    installed.append(str(tmp_path / "squares.ttf"))
    with warnings.catch_warnings(action="error"):
        assert blackness(tmp_path / "drawn", RARE) > 0.6


def test_a_character_that_no_font_has_is_warned_of(installed, tmp_path):
    with warnings.catch_warnings(action="error"):
        blackness(tmp_path / "european", "âge ≤ β, возраст")
    with pytest.warns(UserWarning, match=f"No font on this machine has {RARE}"):
        assert blackness(tmp_path / "boxed", RARE) < 0.6
