"""Fonts for the characters that matplotlib's own lacks, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def give_fonts(figure: Figure) -> set[str]:
    """Let each text fall back on installed fonts that have its characters. Returns those that none has."""
    unshown = set()
    for text in figure.findobj(Text):
        families = list(text.get_fontfamily())
        for character in sorted(own for own in set(text.get_text()) if own.isprintable() and not own.isascii()):
            fonts = (font_manager.findfont(font_manager.FontProperties(family=[family])) for family in families)
            if any(font_manager.get_font(font).get_char_index(ord(character)) for font in fonts):
                continue
            if family := _family_with(character):
                families.append(family)
            else:
                unshown.add(character)
        text.set_fontfamily(families)
    return unshown


@cache
def _family_with(character: str) -> str | None:
    """From the disk, since matplotlib's list of fonts is as old as its first use. Plain sans-serif ones come first."""
    for file in sorted(font_manager.findSystemFonts(), key=lambda file: ("Sans" not in file, "Bold" in file, file)):
        with suppress(OSError, RuntimeError):  # a damaged font, or one of bitmaps
            font = FT2Font(file)
            if font.get_char_index(ord(character)) and "LastResort" not in font.postscript_name:  # which draws boxes
                font_manager.fontManager.addfont(file)
                return font.family_name
    return None
