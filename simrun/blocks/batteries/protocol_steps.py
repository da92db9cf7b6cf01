"""The steps of a test protocol, read from sentences in the form of PyBaMM's experiments."""

import difflib
import math
import re
from contextlib import suppress
from typing import Any, Literal

from simrun.common.errors import did_you_mean, shown
from simrun.common.formulas import PARAM, to_number
from simrun.common.parameters import Parameters
from simrun.common.units import NUMBER_PATTERN, UNITS, parse_quantity, unit_of

_SENTENCE = re.compile(
    r"(?P<verb>discharge|charge|hold|rest)(?: at (?P<level>.+?))?(?P<ends>(?: (?:for|until) .+?)?)"
    r"(?P<period> \([^()]+ period\))?",
    re.IGNORECASE,
)
_END = re.compile(r"(for|until) (?:([<>]) ?)?(.+)", re.IGNORECASE)
_C_RATE = re.compile(rf"({NUMBER_PATTERN})? ?C(?: ?/ ?({NUMBER_PATTERN}))?")
_WORDS = ("Discharge", "Charge", "Hold", "Rest", "at", "for", "or", "until", "seconds", "minutes", "hours", "days")
_SYNONYMS = {"till": "until", "to": "until", "with": "at", "@": "at", "during": "for", "and": "or", "wait": "Rest"}
_SYNONYMS |= {"pause": "Rest", "relax": "Rest", "amps": "A", "amp": "A", "volts": "V", "watts": "W", "secs": "seconds"}
_SYNONYMS |= {"a": "A", "ma": "mA", "v": "V", "mv": "mV", "w": "W", "c": "C", "h": "h", "s": "s", "min": "min"}
_EXAMPLES = (
    "Discharge at 1C until 3.0 V",
    "Discharge at 2 A for 30 minutes",
    "Discharge at 5 W for 1 hour or until 3.0 V",
    "Charge at C/2 until 4.2 V",
    "Charge at 500 mA for 45 minutes",
    "Hold at 4.2 V until C/20",
    "Hold at 4.2 V for 1 hour",
    "Rest for 10 minutes",
)


class ProtocolStep(Parameters):
    """Current and power are positive when charging. A current has a part in amperes and a part in C."""

    holds: Literal["current", "power", "voltage"] = "current"
    level: float = 0.0
    c_rate: float = 0.0
    seconds: float = math.inf
    below: float = -math.inf  # it ends at or below this voltage
    above: float = math.inf
    taper: float = 0.0  # it ends at or below this size of current
    taper_c_rate: float = 0.0
    has_period: bool = False

    @property
    def needs_capacity(self) -> bool:
        return bool(self.c_rate or self.taper_c_rate)


def _amount(text: str) -> tuple[float, str]:
    if (rate := _C_RATE.fullmatch(text)) and (rate[1] or rate[2]):
        value, unit = float(rate[1] or 1) / (float(rate[2] or 1) or math.nan), "C"
    else:
        quantity = parse_quantity(text)
        value, unit = float(quantity), unit_of(quantity) or ""
    if not unit:
        raise ValueError(f"{shown(text)} needs a unit")
    if not 0 <= value < math.inf:
        raise ValueError(f"{shown(text)} must be a positive number; the first word gives the direction")
    return value, unit


def _level(verb: str, text: str | None) -> dict[str, Any]:
    if verb == "rest" or text is None:
        if (verb == "rest") != (text is None):
            raise ValueError("a rest has no `at`, and every other step needs one")
        return {}
    value, unit = _amount(text)
    if unit == "ohm":
        raise ValueError("a protocol has no step at a resistance; use a `resistor` block")
    if unit not in (("V",) if verb == "hold" else ("A", "C", "W")):
        raise ValueError("`Hold` takes a voltage, and `Charge` and `Discharge` take a current, a C rate or a power")
    holds = {"V": "voltage", "W": "power"}.get(unit, "current")
    return {"holds": holds, "c_rate" if unit == "C" else "level": -value if verb == "discharge" else value}


def _end(verb: str, holds: str, text: str) -> tuple[str, float]:
    if not (end := _END.fullmatch(text)):
        raise ValueError("each end of a step starts with `for` or `until`, and they are joined by `or`")
    (value, unit), side = _amount(end[3]), end[2]
    if end[1].lower() == "for":
        if unit != "s" or side or not value:
            raise ValueError("`for` takes a time above 0")
        return "seconds", value
    if unit == "V" and holds != "voltage":
        if not (side := side or {"discharge": "<", "charge": ">"}.get(verb)):
            raise ValueError(
                f"a rest needs the side from which it ends: write `until > {end[3]}` or `until < {end[3]}`"
            )
        return "below" if side == "<" else "above", value
    if unit in ("A", "C") and holds != "current" and side != ">" and value:
        return "taper" if unit == "A" else "taper_c_rate", value
    raise ValueError("`until` takes a voltage, or in a step at a voltage or a power, the current to which it must fall")


def _parsed(text: str) -> ProtocolStep:
    if not (sentence := _SENTENCE.fullmatch(text)):
        raise ValueError(
            "a step starts with `Discharge at`, `Charge at`, `Hold at` or `Rest`, and has `for` or `until`"
        )
    verb = sentence["verb"].lower()
    fields = _level(verb, sentence["level"])
    if not sentence["ends"]:
        raise ValueError("it has no end; add `for` with a time, or `until` with a limit")
    for part in re.split(" or ", sentence["ends"].strip(), flags=re.IGNORECASE):
        name, value = _end(verb, fields.get("holds", "current"), part)
        if name in fields:
            raise ValueError("it has two ends of one kind; keep one")
        fields[name] = value
    return ProtocolStep.model_construct(**fields, has_period=bool(sentence["period"]))


def _respelled(text: str) -> str:
    def word(found: re.Match[str]) -> str:
        if found[0].lower() in _SYNONYMS or found[0] in UNITS:
            return _SYNONYMS.get(found[0].lower(), found[0])
        known = {word.lower(): word for word in _WORDS}
        return next((known[near] for near in difflib.get_close_matches(found[0].lower(), known, n=1)), found[0])

    words = re.sub(r"(?<=\d),(?=\d{1,2}\b)", ".", re.sub(r"(?!e[-+]?\d)[^\W\d]+|@", word, text)).rstrip(".")
    words = re.sub(r"^(Discharge|Charge|Hold) (?!at )", r"\1 at ", re.sub(r"^Rest (?=\d)", "Rest for ", words))
    words = re.sub(r"^(Discharge|Charge)( at [\d.]+ ?m?V)", r"Hold\2", words).replace("Discharge at -", "Discharge at ")
    return re.sub(r"((?:for|until) .+?)(?<! or),? (for|until) ", r"\1 or \2 ", words)


def _nearest(text: str) -> str:
    with suppress(ValueError):
        _parsed(respelled := _respelled(text))
        return f"did you mean '{respelled}'?"
    return f"the nearest form is '{difflib.get_close_matches(text, _EXAMPLES, n=1, cutoff=0)[0]}'"


def _with_params(text: str) -> str:
    def spelled(found: re.Match[str]) -> str:
        params = getattr(text, "params", {})
        if found[1] not in params:
            raise ValueError(f"unknown param '{found[0]}'{did_you_mean(found[1], getattr(text, 'known', ()))}")
        if isinstance(value := params[found[1]], str) and not PARAM.search(value):
            return value
        number = to_number(value)
        return f"{float(number)!r} {unit_of(number) or ''}"

    return " ".join(PARAM.sub(spelled, text).split())


def read_step(written: object) -> tuple[str, ProtocolStep]:
    """The sentence with its params filled in, and what it means."""
    if not isinstance(written, str) or len(written) > 300:
        raise ValueError(f"a step is a sentence such as '{_EXAMPLES[0]}', not {shown(written)}")
    text = _with_params(written)
    try:
        return text, _parsed(text)
    except ValueError as error:
        cause = str(error).partition(";")[0] if "unknown unit" in str(error) else error
        raise ValueError(f"cannot read {shown(text)}: {cause}; {_nearest(text)}") from error
