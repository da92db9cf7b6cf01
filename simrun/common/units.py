"""Numbers that carry a unit, such as `5 mV` or `2 h`."""

import re
from decimal import Decimal
from typing import Self

from simrun.common.errors import did_you_mean, shown

FRACTION = "%"

KINDS = {
    "s": "a time",
    "A": "a current",
    "V": "a voltage",
    "ohm": "a resistance",
    "F": "a capacitance",
    "Hz": "a frequency",
    "W": "a power",
    "Ah": "a charge",
    "degC": "a temperature",
    "rad": "an angle",
    "J/K": "a heat capacity",
    "K/W": "a thermal resistance",
    FRACTION: "a fraction",
}

_PREFIXES = {"": "1", "k": "1e3", "M": "1e6", "m": "1e-3", "u": "1e-6", "\u00b5": "1e-6", "\u03bc": "1e-6", "n": "1e-9"}
_PREFIXED = {unit: unit for unit in ("s", "A", "V", "ohm", "F", "Hz", "W", "Ah", "J/K")} | dict.fromkeys(
    ("Ohm", "ohms", "\u03a9", "\u2126"), "ohm"
)

# Decimal arithmetic, so that 2900 mAh is the very same number as 2.9.
UNITS: dict[str, tuple[str, Decimal]] = {
    **{p + name: (unit, Decimal(scale)) for name, unit in _PREFIXED.items() for p, scale in _PREFIXES.items()},
    **dict.fromkeys(("sec", "second", "seconds"), ("s", Decimal(1))),
    **dict.fromkeys(("min", "minute", "minutes"), ("s", Decimal(60))),
    **dict.fromkeys(("h", "hr", "hour", "hours"), ("s", Decimal(3600))),
    **dict.fromkeys(("d", "day", "days"), ("s", Decimal(86400))),
    **dict.fromkeys(("degC", "\u00b0C", "\u2103", "K"), ("degC", Decimal(1))),
    "As": ("Ah", 1 / Decimal(3600)),
    "rad": ("rad", Decimal(1)),
    "deg": ("rad", Decimal("0.01745329251994329576923690768")),
    "K/W": ("K/W", Decimal(1)),
    "%": (FRACTION, Decimal("0.01")),
}
_OFFSETS = {"K": Decimal("-273.15")}

NUMBER_PATTERN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER_PATTERN})\s*([^\s0-9.,*+-][^\s]*)?\s*")


class Quantity(float):
    """A number in the base unit of its kind, which remembers the kind if one was written."""

    unit: str | None

    def __new__(cls, value: float, unit: str | None = None) -> Self:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


def unit_of(value: object) -> str | None:
    return value.unit if isinstance(value, Quantity) else None


def parse_quantity(text: str) -> Quantity:
    if text.strip().lower() in ("inf", "+inf", "-inf"):
        return Quantity(float(text))
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-")) if len(text) < 400 else None
    if not match:
        hint = "; write a decimal point and no thousands separator" if re.search(r"\d,\d", text) else ""
        raise ValueError(f"expected a number, with or without a unit, not {shown(str(text))}{hint}")
    number, name = match.groups()
    if name is None:
        return Quantity(float(number))
    if name not in UNITS:
        raise ValueError(f"unknown unit '{name}'{did_you_mean(name, UNITS)}")
    unit, scale = UNITS[name]
    return Quantity(float(Decimal(number) * scale + _OFFSETS.get(name, 0)), unit)


def wrong_kind(value: object, wanted: str) -> str | None:
    """What to say if `value` was written in a unit that is not of the kind of `wanted` ("" for a plain number)."""
    unit = unit_of(value)
    if unit is None or unit == (wanted or FRACTION):
        return None
    expected = f"{KINDS[wanted]} ({wanted})" if wanted in KINDS else f"a bare number{wanted and f' in {wanted}'}"
    return f"the unit is of the wrong kind: expected {expected}, not {KINDS[unit]} ({unit})"


def format_time(seconds: float) -> str:
    return f"{seconds:.10g} s"
