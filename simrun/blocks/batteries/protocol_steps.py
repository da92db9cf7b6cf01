"""The steps of a test protocol, read from sentences in the form of PyBaMM's experiments."""

import difflib
import math
import re
from contextlib import suppress
from typing import Any, Literal

from simrun.common.errors import did_you_mean, shown
from simrun.common.formulas import PARAM, to_number
from simrun.common.parameters import Parameters
from simrun.common.trees import Caption
from simrun.common.units import NUMBER_PATTERN, UNITS, parse_quantity, unit_of

_SENTENCE = re.compile(
    r"(?P<verb>discharge|charge|hold|rest)(?: at (?P<level>.+?))?(?P<ends>(?: (?:for|until) .+?)?)"
    r"(?P<period> ?\([^()]+ period ?\))?",
    re.IGNORECASE,
)
_END = re.compile(r"(for|until) (?:([<>]) ?)?(.+)", re.IGNORECASE)
_BETWEEN_ENDS = re.compile(r" or | (?=until )", re.IGNORECASE)
_C_RATE = re.compile(rf"(-?{NUMBER_PATTERN})? ?C(?: ?/ ?({NUMBER_PATTERN}))?")
_HELD = {"A": "current", "C": "current", "W": "power", "V": "voltage", "ohm": "resistance"}
_VERBS = ("Discharge", "Charge", "Hold", "Rest")
_WORDS = ("at", "for", "or", "until", "seconds", "minutes", "hours", "days")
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
    """Current, power and resistance are positive when charging. A current has a part in amperes and a part in C.

    In a sentence, signs are those of PyBaMM, where discharge is positive.
    """

    holds: Literal["current", "power", "voltage", "resistance"] = "current"
    level: float = 0.0
    c_rate: float = 0.0
    seconds: float = math.inf
    below: float = -math.inf  # it ends at or below this voltage
    above: float = math.inf
    current_below: float = -math.inf
    current_above: float = math.inf
    taper: float = 0.0  # it ends at or below this size of current
    taper_c_rate: float = 0.0
    remarks: tuple[str, ...] = ()  # on what it means, where that may surprise

    @property
    def needs_capacity(self) -> bool:
        return bool(self.c_rate or self.taper_c_rate)


def _amount(text: str) -> tuple[float, str]:
    if (rate := _C_RATE.fullmatch(text)) and (rate[1] or rate[2]):
        value, unit = float(rate[1] or 1) / (float(rate[2] or 1) or math.nan), "C"
    else:
        quantity = parse_quantity(re.sub(r"(?<=[\d. ])m$", "min", text))
        value, unit = float(quantity), unit_of(quantity) or ""
    if not unit:
        raise ValueError(f"{shown(text)} needs a unit")
    if not math.isfinite(value) or (value < 0 and unit in ("s", "V")):
        raise ValueError(f"{shown(text)} must be a positive number")
    return value, unit


def _level(verb: str, text: str | None, remarks: list[str]) -> dict[str, Any]:
    if verb == "rest" or text is None:
        if (verb == "rest") != (text is None):
            raise ValueError("a rest has no `at`, and every other step needs one")
        return {}
    value, unit = _amount(text)
    if unit not in _HELD or (unit == "ohm" and not value):
        raise ValueError("`at` takes a current, a C rate, a power, a voltage, or a resistance that is not 0")
    if unit == "V":
        return {"holds": "voltage", "level": value}
    level = value if verb == "charge" else -value
    if value < 0 or (verb == "hold" and value):
        remarks.append(f"the sign is PyBaMM's, so the step {'charges' if level > 0 else 'discharges'} the cell")
    return {"holds": _HELD[unit], "c_rate" if unit == "C" else "level": level}


def _end(text: str, voltage_side: str | None, remarks: list[str]) -> dict[str, float]:
    if not (end := _END.fullmatch(text)):
        raise ValueError("each end of a step starts with `for` or `until`, and they are joined by `or`")
    (value, unit), side = _amount(end[3]), end[2]
    if end[1].lower() == "for":
        if unit != "s" or side or not value:
            raise ValueError("`for` takes a time above 0")
        return {"seconds": value}
    if unit == "V":
        if side := side or voltage_side:
            return {"below" if side == "<" else "above": value}
        remarks.append(f"the voltage ends nothing without its side; write `until > {end[3]}` or `until < {end[3]}`")
        return {}
    if unit == "A" and side:
        if side == "<" and value > 0:
            remarks.append("`<` counts discharge as positive, so any charge ends it; for a taper, leave `<` out")
        return {"current_above" if side == "<" else "current_below": -value}
    if unit not in ("A", "C") or value <= 0:
        raise ValueError("`until` takes a voltage, or the size of the current or the C rate to which the step falls")
    if side == ">":
        remarks.append("`>` is ignored before a C rate, so the step ends when the current falls to it; write it in A")
    return {"taper" if unit == "A" else "taper_c_rate": value}


def _parsed(text: str) -> ProtocolStep:
    if not (sentence := _SENTENCE.fullmatch(text)):
        raise ValueError(
            "a step starts with `Discharge at`, `Charge at`, `Hold at` or `Rest`, and has `for` or `until`"
        )
    verb, remarks = sentence["verb"].lower(), list[str]()
    held, ends = ProtocolStep.model_construct(**_level(verb, sentence["level"], remarks)), dict[str, float]()
    if not sentence["ends"]:
        raise ValueError("it has no end; add `for` with a time, or `until` with a limit")
    direction = held.level or held.c_rate or {"charge": 1, "discharge": -1}.get(verb, 0)
    voltage_side = None if held.holds == "voltage" or not direction else ">" if direction > 0 else "<"
    for part in _BETWEEN_ENDS.split(sentence["ends"].strip()):
        if (end := _end(part, voltage_side, remarks)).keys() & ends.keys():
            raise ValueError("it has two ends of one kind; keep one")
        ends |= end
    if not ends:
        raise ValueError(remarks[-1])
    if held.holds == "current" and ends.keys().isdisjoint(("seconds", "below", "above")):
        raise ValueError("its current never changes, so `until` takes a voltage here")
    if sentence["period"]:
        remarks.append("the period is not used; a scope's `every` says how often it records")
    return held.model_copy(update={**ends, "remarks": tuple(map(Caption, remarks))})


def _meant_verb(word: str) -> str | None:
    """`Dcharge` is nearer to `Charge` than to `Discharge`, so the start of the word decides between those two."""
    word = word.lower()
    if word in _SYNONYMS or len(word) < 3:
        return _SYNONYMS.get(word) if _SYNONYMS.get(word) in _VERBS else None
    if word.startswith(("d", "un", "is")):
        candidates = ["discharge"]
    else:
        candidates = ["charge", "hold", "rest"] if word.startswith(("c", "h", "r")) else ["hold", "rest"]
    return next((near.title() for near in difflib.get_close_matches(word, candidates, n=1)), None)


def _respelled(verb: str, rest: str) -> str:
    def word(found: re.Match[str]) -> str:
        if found[0].lower() in _SYNONYMS or found[0] in UNITS:
            return _SYNONYMS.get(found[0].lower(), found[0])
        return next(iter(difflib.get_close_matches(found[0].lower(), _WORDS, n=1)), found[0])

    words = re.sub(r"(?<=\d),(?=\d{1,2}\b)", ".", re.sub(r"(?!e[-+]?\d)[^\W\d]+|@", word, rest)).strip().rstrip(".")
    if not words.startswith(("at ", "for ", "until ")):
        words = f"{'for' if verb == 'Rest' else 'at'} {words}"
    return f"{verb} " + re.sub(r"((?:for|until) .+?)(?<! or),? (for|until) ", r"\1 or \2 ", words)


def _hint(text: str) -> str:
    """It never has another direction than the step as it was written."""
    first = re.match(r"(?:dis\W)?[^\W\d]*", text, re.IGNORECASE)
    if not first or not (verb := _meant_verb(re.sub(r"\W", "", first[0]))):
        return ""
    with suppress(ValueError):
        _parsed(respelled := _respelled(verb, text[first.end() :]))
        return f"; did you mean '{respelled}'?"
    if re.search(r"[-\u2212<>]", text[first.end() :]):
        return ""  # the examples have no sign and no side
    examples = [example for example in _EXAMPLES if example.startswith(verb)]
    return f"; the nearest form is '{difflib.get_close_matches(text, examples, n=1, cutoff=0)[0]}'"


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
        raise ValueError(f"cannot read {shown(text)}: {cause}{_hint(text)}") from error
