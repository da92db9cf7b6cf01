"""Letters that matplotlib's own font lacks, such as Chinese: finding a font for them, or saying that there is none."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAMILY = "DejaVu Sans"
_FIRST_OF_EAST_ASIA = "\u2e80"
_undrawn: ContextVar[set[str]] = ContextVar("undrawn")


@contextmanager
def noting_missing_letters(warnings: list[str]) -> Iterator[None]:
    """Adds one warning for all the pictures that are made within it."""
    token = _undrawn.set(letters := set[str]())
    try:
        yield
    finally:
        _undrawn.reset(token)
    if letters:
        is_east_asian = max(letters) >= _FIRST_OF_EAST_ASIA
        font, package = ("Noto Sans CJK", "fonts-noto-cjk") if is_east_asian else ("Noto Sans", "fonts-noto-core")
        warning = (
            f"no installed font has the characters {' '.join(sorted(letters)[:8])}, so the pictures show boxes; "
            f"install one that has them, such as {font} (the package {package} on Debian and Ubuntu)"
        )
        warnings += [warning] * (warning not in warnings)


def _lacking(file: str, letters: frozenset[str]) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    font = get_font(file)
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


def _installed_fonts() -> list[str]:
    """Asked of the system, since matplotlib's own list lacks any font that was installed after its first use."""
    from matplotlib.font_manager import findSystemFonts

    names = {file: Path(file).stem.lower() for file in findSystemFonts()}
    real = (file for file, name in names.items() if "lastresort" not in name)  # that one has a box for every letter
    return sorted(real, key=lambda file: ("sans" not in names[file], "regular" not in names[file], len(file), file))


@cache
def _families_for(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The fonts to fall back on, and the letters that none has."""
    from matplotlib.font_manager import fontManager, get_font, ttfFontProperty

    families = []
    for file in _installed_fonts():
        with suppress(OSError, RuntimeError, NotImplementedError):  # it is damaged, or holds only bitmaps
            if letters and (left := _lacking(file, letters)) != letters:
                fontManager.addfont(file)
                families.append(ttfFontProperty(get_font(file)).name)
                letters = left
    return families, letters


def choose_fonts(figure: "Figure") -> None:
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = frozenset(letter for text in texts for letter in text.get_text() if letter.isprintable())
    if letters := _lacking(findfont(FAMILY), letters):
        families, undrawn = _families_for(letters)
        _undrawn.get(set()).update(undrawn)
        for text in texts:
            text.set_fontfamily([FAMILY, *families])
