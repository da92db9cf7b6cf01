"""A user's text, made harmless for each place where it is shown, and numbers as people read them."""

import re
import unicodedata
from decimal import Decimal

from simrun.common.units import FRACTION, unit_of

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Without the characters that steer a terminal or are illegal in XML."""
    return _CONTROL.sub("\ufffd", str(text))


def shortened(text: object, most: int) -> str:
    line = " ".join(printable(text).split())
    return line if len(line) <= most else line[: most - 1] + "\u2026"


def text_width(text: str) -> int:
    """In Latin letters, of which a Chinese character takes two."""
    return len(text) + (0 if text.isascii() else sum(unicodedata.east_asian_width(x) in "WF" for x in text))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def spreadsheet_safe(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, but not after an apostrophe."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text


def number_text(value: float, digits: int = 3) -> str:
    """Rounded to significant digits: 523, 52300 and 0.000523. Only the very large and small get an exponent."""
    rounded = f"{value + 0.0:.{digits}g}"
    return f"{Decimal(rounded):f}" if 1e-4 <= abs(value) < 1e9 else re.sub(r"e\+?(-?)0*", r"e\1", rounded)


def quantity_text(value: float, unit: str = "", digits: int = 6) -> str:
    """With the unit that it was written in, or else `unit`."""
    name, scale = display_unit(unit_of(value) or unit)
    return f"{value if isinstance(value, int) and scale == 1 else number_text(value * scale, digits)} {name}".strip()


def display_unit(unit: str) -> tuple[str, float]:
    """The name to show, and what to multiply by."""
    return {FRACTION: ("%", 100.0), "degC": ("\u00b0C", 1.0), "ohm": ("\u03a9", 1.0)}.get(unit, (unit, 1.0))


def error_unit(unit: str) -> tuple[str, float]:
    return {FRACTION: ("points", 100.0), "V": ("mV", 1000.0)}.get(unit, display_unit(unit))


def time_unit(span: float) -> tuple[str, float]:
    """The unit in which a span of seconds reads best, and its length."""
    units = ((5 * 86400, "days", 86400.0), (4 * 3600, "h", 3600.0), (600, "min", 60.0), (0.05, "s", 1.0))
    return next(((name, length) for least, name, length in units if span >= least), ("ms", 1e-3))


def duration_text(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    name, length = time_unit(seconds) if seconds else ("s", 1.0)
    return f"{number_text(seconds / length, 4)} {name}"
