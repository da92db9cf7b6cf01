"""What a column's header says: its meaning and its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache


def _spellings(**scales: float) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split("_")}


# For each quantity, what one of each unit is in s, A, V or Ah. Temperatures are told apart by their letter.
UNIT_SCALES: dict[str, dict[str, float]] = {
    "time": _spellings(
        s_sec_secs_second_seconds_sek=1, ms_msec_millis_millisecond_milliseconds=1e-3, us_microseconds=1e-6, ns=1e-9,
        min_mins_minute_minutes=60, h_hr_hrs_hour_hours=3600, d_day_days=86400,
    ),
    "current": _spellings(
        a_amp_amps_ampere_amperes=1, ma_mamp_mamps_milliamp_milliamps_milliampere=1e-3, ua_microampere=1e-6, ka=1e3
    ),
    "voltage": _spellings(v_volt_volts=1, mv_mvolts_millivolt_millivolts=1e-3, uv=1e-6, kv=1e3),
    "charge": _spellings(
        ah_ahr_amphr_amphours_amperehour=1, mah_mahr_mamphr=1e-3, uah=1e-6, **{"as_c_coulomb": 1 / 3600}
    ),
}  # fmt: skip
TEMPERATURE_UNITS = {"k": "K", "kelvin": "K", "f": "degF", "degf": "degF", "fahrenheit": "degF"} | dict.fromkeys(
    ("c", "degc", "celsius", "oc"), "degC"
)

QUANTITY_OF_ROLE = {
    "time": "time", "step_time": "time", "current": "current", "voltage": "voltage", "cell_voltages": "voltage",
    "charge": "charge", "charged": "charge", "discharged": "charge", "temperature": "temperature",
}  # fmt: skip

_WHOSE = r"(?:battery|batt|bat|cell|pack|module|terminal|measured|meas|actual|load|bms|dc|total|raw) ?"
_TEMPERATURE = r"(?:temperature|temperatur|temp)"
_AMP_HOURS = r"(?:capacity|cap|q|m?ah|m?amp ?(?:hr|hours))"

# The first pattern that matches a header's words gives its role. Of two columns with one role, the earlier wins.
_PATTERNS = [
    ("time", r"(?:test|total|cumulative|run|prog|program|elapsed) ?(?:time|duration)|time elapsed|test|elapsed"),
    ("step_time", r"step ?(?:time|duration)|t step"),
    ("time", r"(?:relative |rel |sim )?(?:time|zeit|temps|tiempo)|t|seconds|secs?|duration|millis|hours|minutes"),
    (
        "timestamp",
        r"(?:date ?(?:and )?time|time ?stamp|(?:d ?pt|real|absolute|unix|system) ?time|epoch|date|datum)(?: utc)?",
    ),
    ("current", r"current|i|m?amps?|amperes?|cur|curr|strom|courant|corriente"),
    ("current", rf"{_WHOSE}(?:current|i|amps)|(?:current|i) ?{_WHOSE}|a|m ?a"),
    ("voltage", r"voltage|v|u|m?volts?|vol|potential|e ?cell|spannung|tension|voltaje"),
    ("voltage", rf"{_WHOSE}(?:voltage|v|u|volts)|(?:voltage|v|u) ?{_WHOSE}|ewe|vt|m ?v"),
    (
        "cell_voltages",
        r"(?:(?:cell|aux) ?)?(?:voltage|volts?|v|u)(?: ?cell)? ?[a-z]? ?\d+|cell ?\d+(?: ?(?:voltage|volts?|v))?",
    ),
    ("charge", r"net (?:capacity|charge)|q qo|ah|ah accu|amp hours|charge"),
    ("charged", rf"(?:charge|charging|chg) ?{_AMP_HOURS}|{_AMP_HOURS} ?(?:charge|cyc charge)|chg|charging"),
    (
        "discharged",
        rf"(?:discharge|discharging|d ?chg|dis) ?{_AMP_HOURS}|{_AMP_HOURS} ?(?:cyc )?discharge|dis|discharge",
    ),
    ("charge", _AMP_HOURS),
    ("temperature", rf"(?:{_WHOSE}|surface ?){_TEMPERATURE}.*|{_TEMPERATURE} ?{_WHOSE}|t ?(?:s|surf|cell|batt?) ?\d*"),
    ("temperature", rf"(?:aux ?)?{_TEMPERATURE} ?(?:[a-z]? ?\d+)?|t ?\d+|log ?temp ?\d*"),
    ("temperature", rf"(?:ambient|chamber|air|ev) ?{_TEMPERATURE}|t ?(?:f|amb)"),
    ("state", r"state|status|md|mode|step type|step name|command"),
    ("step", r"step|step (?:index|id|number|count)|ns"),
    # Any other header that has the word, unless it is plainly a setting or a statistic.
    ("current", r"(?!.*\b(?:set|limit|max|min|range|density|end|target|step|cycle|time)\b).*\bcurrent\b.*"),
    ("voltage", r"(?!.*\b(?:set|limit|max|min|range|end|target|step|onset|aux|circuit|drop)\b).*\bvoltage\b.*"),
]
_COMPILED = [(role, re.compile(pattern)) for role, pattern in _PATTERNS]
_BRACKETED_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|[/#,]\s*([^/]+)|\sin\s(\S+))\s*")
_ALL_UNITS = set(TEMPERATURE_UNITS).union(*UNIT_SCALES.values())


@dataclass(frozen=True)
class Meaning:
    role: str | None
    rank: int
    unit: str | None  # in the form of unit_key


def unit_key(unit: str) -> str:
    return re.sub(
        r"[^a-z0-9/:%]", "", unit.lower().replace("\u00b5", "u").replace("\u03bc", "u").replace("\u2103", "c")
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def _readings(header: str) -> list[tuple[list[str], str | None]]:
    """The ways to split a header into words and a unit, the likeliest first."""
    if match := _BRACKETED_UNIT.fullmatch(header.strip()):
        return [(_words(match[1]), unit_key(next(filter(None, match.groups()[1:]), "")) or None)]
    words = _words(header)
    splits = [(words[:-n], "".join(words[-n:])) for n in (2, 1) if len(words) > n and "".join(words[-n:]) in _ALL_UNITS]
    return [*splits, (words, None)]


def fits(unit: str, quantity: str) -> bool:
    if quantity == "temperature":
        return unit in TEMPERATURE_UNITS
    return unit in UNIT_SCALES[quantity] or (quantity == "time" and (":" in unit or unit == "hms"))


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning:
    readings = _readings(header[:200])
    for words, unit in readings:
        name = " ".join(words)
        if name == "t" and (unit in TEMPERATURE_UNITS or (unit is None and header.strip() == "T")):
            return Meaning("temperature" if unit else "time", len(_COMPILED), unit)
        for rank, (role, pattern) in enumerate(_COMPILED):
            quantity = QUANTITY_OF_ROLE.get(role)
            if pattern.fullmatch(name) and (not unit or not quantity or fits(unit, quantity)):
                if not unit and quantity and quantity != "temperature":
                    unit = next((u for u in ("".join(words), words[-1]) if u in UNIT_SCALES[quantity]), None)
                return Meaning(role, rank, unit)
    return Meaning(None, 0, readings[0][1])


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[\[(].*[\])]\s*", cell)) or unit_key(cell) in _ALL_UNITS


def same_header(a: str, b: str) -> bool:
    return " ".join(a.split()).casefold() == " ".join(b.split()).casefold()


def header_score(headers: Sequence[str], stated: Sequence[str]) -> int:
    """How much a row looks like a log's header: 0 if not at all."""
    roles = {meaning_of(header).role for header in headers}
    named = sum(any(same_header(name, header) for header in headers) for name in stated)
    has_time = bool(roles & {"time", "step_time", "timestamp"})
    score = has_time + len(roles & {"current", "voltage", "cell_voltages"}) + 2 * named
    return score if score >= 2 else 0
