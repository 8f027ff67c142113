"""Finds fonts for the characters that Matplotlib's own lacks, so that no name is drawn as boxes."""

import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from valvepoint.errors import InputWarning

_USUAL = "DejaVu Sans"


def make_legible(figure: Figure) -> bool:
    """Give each text the fonts that it needs. Returns whether the usual one was enough."""
    enough = True
    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        families = {c: _family_of(c) for c in words if not c.isascii()}
        lacking = [c for c, family in families.items() if family is None]
        if lacking:
            text.set_text(words.translate({ord(c): f"\\u{ord(c):04x}" for c in lacking}))
            remedy = "Install one, such as Debian's fonts-noto-core"
            if unicodedata.east_asian_width(lacking[0]) in "WF":
                remedy = 'In Valvepoint\'s folder, run: pip install ".[cjk]". Or install a font'
            warnings.warn(
                f"No installed font has '{lacking[0]}', so figures show its code. {remedy}, or "
                "use `valvepoint report --rename`. Then run `valvepoint report` again.",
                InputWarning,
                stacklevel=2,
            )
        others = sorted(set(filter(None, families.values())) - {_USUAL})
        if others:
            text.set_fontfamily([_USUAL, *others])
            enough = False
    return enough


@cache
def _family_of(character: str) -> str | None:
    for path in _font_files():
        with suppress(RuntimeError, OSError, ValueError):  # bitmap fonts and damaged files
            font = font_manager.get_font(path)
            if font.get_char_index(ord(character)) and font.style_name in ("Regular", "Book"):
                if font.family_name != _USUAL:
                    font_manager.fontManager.addfont(path)
                return str(font.family_name)
    return None


def _font_files() -> Iterator[str]:
    yield str(font_manager.findfont(_USUAL))
    with suppress(ImportError):  # the extra "cjk"
        from noto_cjk_sans_jp_regular import FONT_PATH

        yield str(FONT_PATH)
    yield from _installed()


@cache
def _installed() -> list[str]:
    """Looked up afresh: Matplotlib's stored list misses fonts that were installed later."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Sans" not in path, path))
