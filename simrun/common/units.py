"""Numbers that carry a unit, such as `5 mV` or `2 h`."""

import re
from decimal import Decimal
from typing import Literal, Self

from simrun.common.errors import shown
from simrun.common.spellings import is_misspelling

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
    "Wh": "an energy",
    "kg": "a mass",
    "m/s": "a speed",
    FRACTION: "a fraction",
}

_PREFIXES = {"": "1", "k": "1e3", "M": "1e6", "m": "1e-3", "u": "1e-6", "\u00b5": "1e-6", "\u03bc": "1e-6", "n": "1e-9"}
_PREFIXED = {unit: unit for unit in ("s", "A", "V", "ohm", "F", "Hz", "W", "Ah", "Wh", "J/K")} | dict.fromkeys(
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
    "kg": ("kg", Decimal(1)),
    "m/s": ("m/s", Decimal(1)),
    **dict.fromkeys(("km/h", "kph"), ("m/s", 1 / Decimal("3.6"))),
    "mph": ("m/s", Decimal("0.44704")),
    "%": (FRACTION, Decimal("0.01")),
}
_WORDS = {"volt": "V", "amp": "A", "ampere": "A", "watt": "W", "farad": "F", "hertz": "Hz", "celsius": "degC"}
ZERO_CELSIUS = Decimal("273.15")
# Below this many K, which is -100 degC, a number is far more likely to be a difference than a temperature.
COLDEST_KELVIN = 173.15

Kelvin = Literal["temperature", "difference"]

_C_RATE = re.compile(r"\s*[-+]?(?:[0-9.]+\s*\*?\s*C|[0-9.]*\s*C\s*/\s*[0-9.]+)\s*")
C_ADVICE = "write a current in A (1 C of a 2.5 Ah cell is 2.5 A), a temperature in degC, or a charge in Ah or As"

NUMBER_PATTERN = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER_PATTERN})\s*([^\s0-9.,*+-][^\s]*)?\s*")


class Quantity(float):
    """A number in the base unit of its kind, which remembers the kind if one was written.

    `kelvin` says how a number written in K was taken: 300 K is the temperature 26.85, and 5 K the difference 5.
    """

    unit: str | None
    kelvin: Kelvin | None

    def __new__(cls, value: float, unit: str | None = None, kelvin: Kelvin | None = None) -> Self:
        if with_unit := getattr(value, "with_unit", None):  # a number for each of many runs
            return with_unit(unit, kelvin)
        quantity = super().__new__(cls, value)
        quantity.unit, quantity.kelvin = unit, kelvin
        return quantity


def kelvin_of(value: object) -> Kelvin | None:
    return value.kelvin if isinstance(value, Quantity) else None


def unclear_kelvin(value: float) -> str:
    """What to say of a number in K that does not suit its place."""
    written = value + float(ZERO_CELSIUS) * (kelvin_of(value) == "temperature")
    return (
        f"{written:g} K could be a difference or a temperature here; write {written:g} degC for the difference, "
        f"{written - float(ZERO_CELSIUS):g} degC for the temperature, or a bare number"
    )


def unit_of(value: object) -> str | None:
    return value.unit if isinstance(value, Quantity) else None


def _unit_hint(name: str) -> str:
    """The unit that looks nearest is often of another kind, as kW is to km. So only another spelling is offered."""
    key = name.lower().replace("/", "").replace("hr", "h")
    spellings = [x for x in UNITS if x.lower().replace("/", "") in (key, key.removesuffix("s"))]
    spellings = spellings or [x for x in UNITS if is_misspelling(name, x) and "/" not in name + x and len(x) > 3]
    if word := _WORDS.get(key) or _WORDS.get(key.removesuffix("s")):
        spellings = [word]
    if spellings:
        return f"; did you mean {' or '.join(map(repr, spellings))}?"
    return f"; write a bare number, or use one of {', '.join(KINDS)}"


def parse_quantity(text: str) -> Quantity:
    if text.strip().lower() in ("inf", "+inf", "-inf"):
        return Quantity(float(text))
    if _C_RATE.fullmatch(text[:400]):
        raise ValueError(f"{shown(str(text))} has the unit C, which has several meanings; {C_ADVICE}")
    match = _QUANTITY.fullmatch(text.replace("\u2212", "-")) if len(text) < 400 else None
    if not match:
        hint = "; write a decimal point and no thousands separator" if re.search(r"\d,\d", text) else ""
        raise ValueError(f"expected a number, with or without a unit, not {shown(str(text))}{hint}")
    number, name = match.groups()
    if name is None:
        return Quantity(float(number))
    if name not in UNITS:
        raise ValueError(f"unknown unit '{name}'{_unit_hint(name)}")
    unit, scale = UNITS[name]
    if name != "K":
        return Quantity(float(Decimal(number) * scale), unit)
    if float(number) < COLDEST_KELVIN:
        return Quantity(float(number), unit, "difference")
    return Quantity(float(Decimal(number) - ZERO_CELSIUS), unit, "temperature")


def base_spelling(unit: str) -> str:
    """`ohm` for `Ohm`. A unit of another size, or one that is not known, stays as it is."""
    base, scale = UNITS.get(unit, (unit, 1))
    return base if scale == 1 and unit != "K" else unit


def wrong_kind(value: object, wanted: str) -> str | None:
    """What to say if `value` was written in a unit that is not of the kind of `wanted` ("" for a plain number)."""
    unit = unit_of(value)
    if unit is None or unit == (wanted or FRACTION):
        return None
    expected = (
        f"{KINDS[wanted]} ({wanted})"
        if wanted in KINDS
        else f"a bare number{wanted and f' in {wanted}, with no unit written'}"
    )
    return f"the unit is of the wrong kind: expected {expected}, not {KINDS[unit]} ({unit})"


def format_time(seconds: float) -> str:
    return f"{seconds:.10g} s"
