"""What a column's header says: its meaning and its unit."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from simrun.logs.notation.units import ALL_UNITS, UNIT_SCALES, fits, unit_key
from simrun.logs.notation.words import taken_apart, words_of

QUANTITY_OF_ROLE = {
    "time": "time", "step_time": "time", "timestamp": "time", "current": "current", "voltage": "voltage",
    "cell_voltages": "voltage", "counter_electrode": "voltage", "charge": "charge", "charged": "charge",
    "discharged": "charge", "charge_per_row": "charge", "temperature": "temperature", "power": "power",
    "charging_current": "current", "discharging_current": "current",
    "max_cell_voltage": "voltage", "min_cell_voltage": "voltage",
}  # fmt: skip
TIME_ROLES = ("time", "timestamp", "step_time")
EXTREME_CELLS = ("max_cell_voltage", "min_cell_voltage")

_BATTERY = r"(?:battery|batt|bat|cell|bcell|pack|module|terminal|bms|hv)"
_WHOSE = r"(?:battery|batt|bat|cell|pack|module|terminal|measured|meas|actual|bms|dc|total|hv|sum) ?"
_TEMPERATURE = r"(?:temperature|temp)"
_AMP_HOURS = r"(?:capacity|capa?|q|m?ah|m?amp ?(?:hr|hours))"
_USED = r"(?:discharged|consumed|used|drawn)"
_AMBIENT = r"(?:ambient|amb|chamber|air|ev|env|environment|room|outside|outdoor)"
_NOT_MEASURED = (
    "set|setpoint|setup|limit|range|density|start|starting|onset|oneset|initial|end|final|target|request|requested|"
    "step|cycle|time|circuit|drop|delta|diff|deviation|alarm|error|status|state|power|energy|control"
)
_OTHER_PART = (
    "motor|mos|mosfet|fet|esc|cpu|mcu|pcb|board|inverter|controller|charger|pv|solar|panel|grid|ac|phase|axis|"
    "starter|mid|midpoint|ref|reference|supply|servo|engine|coolant|cabin|aux|12v|lv"
)
_HIGHEST, _LOWEST, _MEAN = "max|maximum|highest", "min|minimum|lowest", "mean|average|avg"
_STATISTIC = f"{_HIGHEST}|{_LOWEST}|peak"
_WHICH_ONE = "id|no|nr|num|number|index|idx|pos|position|location|code|sn|seq|serial|subsystem"


def _with(word: str, without: str, also: str = "") -> str:
    """Any header that has the word, and `also` if that is given, but none of the words `without`."""
    return rf"(?!.*\b(?:{without})\b)" + (rf"(?=.*\b{also}\b)" if also else "") + rf".*\b(?:{word})\b.*"


_NOT_THE_BATTERY = f"{_NOT_MEASURED}|{_STATISTIC}|{_OTHER_PART}"
_CURRENT, _VOLTAGE = "current|amperage", "voltage|volts?"


def _of_one_cell(extreme: str) -> str:
    """As in `bcell_maxVoltage`, `min_single_volt` and `Vmax`. Whether it is a cell's is told from its values."""
    others = f"{_NOT_MEASURED}|{_OTHER_PART}|{_WHICH_ONE}|{_TEMPERATURE}|current|soc|allowed|charge|discharge|total|sum"
    voltage = rf"(?:cell)?(?:{_VOLTAGE}|vol)|v ?cell|cell ?[vu]|[vu]"
    joined = rf"(?:{_BATTERY} )*(?:(?:{voltage})(?:{extreme})|(?:{extreme}) ?(?:{voltage}|cell))|cell ?(?:{extreme})"
    return f"{_with(voltage, others, f'(?:{extreme})')}|{joined}"


# The first pattern that matches a header's words gives its role. Of two columns with one role, the earlier wins.
_SURE = [
    ("time", r"(?:test|total|cumulative|run|prog|program|elapsed) ?(?:time|duration)|time elapsed|test|elapsed"),
    ("step_time", r"step ?(?:time|duration)|t step"),
    ("time", r"(?:relative |rel |sim )?time|t|seconds|secs?|duration|millis|hours|minutes"),
    (
        "time",
        r"(?:measured|measurement|log|up|boot|flight|offset) ?time|time (?:measured|boot|offset|since \w+)|"
        r"micros|m(?:illi|icro)seconds|(?:millis|micros|ms|us|seconds) since \w+|ms|us|ms today|t day",
    ),
    (
        "timestamp",
        r"(?:date ?(?:and )?time|(?:unix |epoch )?time ?stamps?|(?:d ?pt|real|absolute|unix|system) ?time|epoch|date)"
        r"(?: utc| local)?",
    ),
    (
        "timestamp",
        r"(?:utc|local|gps|device|rtc|epoch|record|collect|collection|data|matlab|excel) ?time|time (?:utc|local|gmt)|"
        r"utc|unix|date ?num|serial date|last (?:changed|updated)|(?:created|recorded) at|time of day|.*header stamp",
    ),
    ("current", r"current|i|m?amps?|amperes?|cur|curr"),
    ("current", rf"(?:{_WHOSE})+(?:current|curr?|i|amps)|(?:current|i) ?{_WHOSE}|a|m ?a"),
    ("current", r"(?:load|raw|input) ?(?:current|i|amps)|(?:current|i) ?(?:load|raw|in)|ib|im|amperage(?: latest)?"),
    ("charging_current", r"(?:charge|charging|chg) (?:current|i)|(?:current|i) (?:charge|charging|chg)"),
    (
        "discharging_current",
        r"(?:discharge|discharging|d ?chg|dis) (?:current|i)|(?:current|i) (?:discharge|d ?chg|dis)",
    ),
    ("voltage", r"voltage|v|u|m?volts?|vol|potential|e ?cell"),
    ("voltage", r"ewe ece"),
    ("voltage", rf"(?:{_WHOSE})+(?:voltage|v|u|volts?)|(?:voltage|v|u) ?{_WHOSE}|ewe|vt|m ?v"),
    ("voltage", r"(?:load|raw|input|inp) ?(?:voltage|v|u|volts)|(?:voltage|v|u) ?(?:load|raw|in)|[vu]b|vf|vbat latest"),
    ("counter_electrode", r"ece"),
    ("max_cell_voltage", rf"{_of_one_cell(_HIGHEST)}|(?:{_WHOSE})*high cell (?:{_VOLTAGE})"),
    ("min_cell_voltage", rf"{_of_one_cell(_LOWEST)}|(?:{_WHOSE})*low cell (?:{_VOLTAGE})"),
    (
        "soc",
        rf"(?!.*\b(?:{_STATISTIC}|target|initial|start|end|delta|error)\b)"
        r"(?:\w+ )*(?:soc|state of charge)(?: (?:pct|percent|display|real))?",
    ),
    (
        "cell_voltages",
        r"(?:(?:cell|aux) ?)?(?:voltage|volts?|v|u)(?: ?cell)? ?[a-z]? ?\d+|cell ?\d+(?: ?(?:voltage|volts?|v))?|"
        r".* cell (?:voltage ?\d+|\d+ voltage)",
    ),
    ("charge", r"net (?:capacity|charge)|q qo|ah|ah accu|amp hours|charge"),
    (
        "charged",
        rf"(?:charge|charged|charging|chg) ?{_AMP_HOURS}|{_AMP_HOURS} ?(?:charged?|cyc charge)|chg|charging|charged",
    ),
    (
        "discharged",
        rf"(?:discharge|discharging|d ?chg|dis) ?{_AMP_HOURS}|{_AMP_HOURS} ?(?:cyc )?discharge|dis|discharge",
    ),
    (
        "discharged",
        rf"(?:{_WHOSE})?(?:{_USED}(?: ?{_AMP_HOURS})?|(?:{_AMP_HOURS}|current) ?{_USED})|curr tot|energy cumulative|ce",
    ),
    ("charge", rf"{_AMP_HOURS}|coulombs"),
    ("charge_per_row", r"dq"),
    (
        "temperature",
        rf"(?!.*\b(?:{_AMBIENT}|{_OTHER_PART})\b)(?:{_WHOSE}|surface ?|skin ?)+{_TEMPERATURE}.*|"
        rf"{_TEMPERATURE} ?(?:{_WHOSE}|surface)|t ?(?:s|surf|surface|cell|batt?|b|battery|pack) ?\d*",
    ),
    ("temperature", rf"(?:aux ?)?{_TEMPERATURE} ?(?:[a-z]? ?\d+)?|(?:{_BATTERY} )?t ?\d+|log ?temp ?\d*"),
    ("temperature", _with(rf"{_TEMPERATURE}\d*", f"{_NOT_THE_BATTERY}|{_AMBIENT}", _BATTERY)),
    ("temperature", _with(rf"{_TEMPERATURE}\d*", f"{_NOT_MEASURED}|{_OTHER_PART}|{_AMBIENT}", _BATTERY)),
    ("power", rf"(?:{_WHOSE})?power|p|.*\bbattery power"),
    ("state", r"state|status|md|mode|step type|step name|step status|command"),
    ("step", r"step|step (?:index|id|number|count)|ns"),
    ("instance", r"inst|instance|vid|vehicle|device|(?:battery|pack|cell|vehicle|veh|device) ?(?:id|no|name)"),
    ("current", _with(_CURRENT, _NOT_THE_BATTERY, _BATTERY)),
    ("current", _with(_CURRENT, f"{_NOT_THE_BATTERY}|{_TEMPERATURE}|voltage|capacity|speed")),
    ("voltage", _with(_VOLTAGE, f"{_NOT_THE_BATTERY}|shunt voltage", _BATTERY)),
    ("voltage", _with("voltage", f"{_NOT_THE_BATTERY}|shunt")),
]
_MAY_BE_ANOTHER = "may not be the battery's {role}"
_AROUND_IT = "is the {role} around the battery, not its own"
_ONLY_ITS_UNIT = "has only its unit to say that it is the {role}"
# These are taken only if there is nothing better, and with a warning.
_DOUBTFUL = [
    ("current", _with(_CURRENT, f"{_NOT_MEASURED}|{_STATISTIC}"), _MAY_BE_ANOTHER),
    ("voltage", _with("voltage", f"{_NOT_MEASURED}|{_STATISTIC}|aux|shunt"), _MAY_BE_ANOTHER),
    ("temperature", _with(rf"{_TEMPERATURE}\d*|ntc\d*", f"{_NOT_MEASURED}|{_OTHER_PART}|{_AMBIENT}"), _MAY_BE_ANOTHER),
    ("temperature", rf"t(?:emp)? ?(?:{_HIGHEST}|{_MEAN})|(?:{_HIGHEST}) ?t(?:emp)?", _MAY_BE_ANOTHER),
    ("temperature", rf"{_with(_TEMPERATURE, _NOT_MEASURED, _AMBIENT)}|t ?(?:f|{_AMBIENT})|{_AMBIENT}", _AROUND_IT),
    (
        "time",
        _with("time|timestamp", "step|cycle|remaining|left|to|start|end|on|charge|discharge"),
        "may not be the {role}",
    ),
]
_PATTERNS = [(role, re.compile(pattern), "") for role, pattern in _SURE] + [
    (role, re.compile(pattern), doubt) for role, pattern, doubt in _DOUBTFUL
]
_COULD_BE_ANYTHING = re.compile(_with(r"\w+", f"{_NOT_THE_BATTERY}|shunt|remaining|interval|period"))
_NUMBER_OF_A_PROBE = re.compile(rf"(?=.*\b(?:{_STATISTIC})\b).*\b{_TEMPERATURE}\b.* (?:{_WHICH_ONE})")
_OVER_ALL_PROBES = re.compile(rf"\b(?:t|temp)?(?:{_HIGHEST}|{_MEAN})(?:t|temp)?\b")
_UNIT_OF_NAME = {"ms today": "ms", "curr tot": "mah"}  # VESC and ArduPilot
_NEEDS_A_UNIT = ("test", "energy cumulative", "p")
_BRACKETED_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|[/#,]\s*([^/]+)|\sin\s(\S+))\s*")
_PART_OF_THE_NAME = re.compile(
    rf"\d+|{_BATTERY}|{_AMBIENT}|surface|measured|utc|local|gmt|time|.*(?:current|voltage|{_TEMPERATURE}).*"
)

# A long table has a row for each reading, with the signal's name in one column and its value in another.
_LONG_TABLE = {
    "name": re.compile(
        r"(?:entity|signal|sensor|metric|parameter|variable|tag|channel|field|measurement|series)(?: id| name)?|"
        r"name|topic|key|pid|path|quantity|type|item"
    ),
    "value": re.compile(r"(?:physical |phys |signal |sensor )?value|state|val|reading|payload"),
    "unit": re.compile(r"units?|unit of measurement|uom"),
}


@dataclass(frozen=True)
class Meaning:
    role: str | None
    rank: int
    unit: str | None  # in the form of unit_key
    doubt: str = ""  # what to warn of if the column is used

    @property
    def is_guess(self) -> bool:
        """Its name does not say what it measures."""
        return self.doubt == _ONLY_ITS_UNIT or (self.role == "time" and bool(self.doubt))


def _readings(header: str) -> list[tuple[list[str], str | None]]:
    """The ways to split a header into words and a unit, the likeliest first."""
    if match := _BRACKETED_UNIT.fullmatch(header):
        inside = next(filter(None, match.groups()[1:]), "")
        is_a_statistic = re.fullmatch(_STATISTIC, inside.lower()) and re.search("volt|temp", match[1].lower())
        if not _PART_OF_THE_NAME.fullmatch(inside.lower()) and not is_a_statistic:
            return [(words_of(match[1]), unit_key(inside) or None)]
    words = words_of(header)
    splits = [(words[:-n], "".join(words[-n:])) for n in (2, 1) if len(words) > n and "".join(words[-n:]) in ALL_UNITS]
    return [*splits, (words, None)]


def _by_name(words: list[str], unit: str | None) -> Meaning | None:
    name = " ".join(words)
    if name == "t" and unit and fits(unit, "temperature"):
        return Meaning("temperature", len(_SURE) - 1, unit)
    if unit and re.fullmatch(_BATTERY, name):  # as in batt_mV
        quantity = next((quantity for quantity in ("current", "voltage", "temperature") if fits(unit, quantity)), None)
        if quantity and unit not in ("a", "c", "f", "k"):  # Pack A could be one of several
            return Meaning(quantity, len(_SURE) - 1, unit)
    if name in _NEEDS_A_UNIT and not unit:
        return None
    if _NUMBER_OF_A_PROBE.fullmatch(name):
        return None
    for rank, (role, pattern, doubt) in enumerate(_PATTERNS):
        quantity = QUANTITY_OF_ROLE.get(role)
        is_date = role == "timestamp"  # whose brackets may hold anything, such as a format or a time zone
        if pattern.fullmatch(name) and (not unit or not quantity or is_date or fits(unit, quantity)):
            if not unit and quantity in UNIT_SCALES and name not in ("t day", "time of day"):
                spellings = [_UNIT_OF_NAME.get(name), "".join(words), words[-1]]
                if quantity == "charge" or "since" in words:  # as in amp_hours_used and ms_since_boot
                    spellings += ["".join(words[:2]), words[0]]
                unit = next((u for u in spellings if u in UNIT_SCALES[quantity]), None)
            return Meaning(role, rank, unit, doubt)
    return None


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning:
    header = unicodedata.normalize("NFKC", header[:200]).strip()
    if header == "T":  # as often a temperature, which the other columns decide
        return Meaning("time", len(_SURE) - 1, None)
    if header == "VIN":  # a vehicle's number, where Vin is a voltage
        return Meaning("instance", 0, None)
    if header == "ts":  # where Ts is the temperature of the surface
        return meaning_of("timestamp")
    readings = _readings(header)
    in_one_case = _readings(header.lower())  # Neware writes CapaCity
    for words, unit in [*readings, *in_one_case, *((taken_apart(words), unit) for words, unit in in_one_case)]:
        if meaning := _by_name(words, unit):
            return meaning
    words, unit = readings[0]
    is_a_unit = len(readings) == 1 or re.fullmatch(_BATTERY, " ".join(words))  # and not just the last word
    if unit and is_a_unit and _COULD_BE_ANYTHING.fullmatch(" ".join(words)):
        for role in ("time", "current", "voltage"):
            if fits(unit, role):
                return Meaning(role, len(_PATTERNS), unit, _ONLY_ITS_UNIT)
    return Meaning(None, 0, unit)


def sums_up_temperatures(header: str) -> bool:
    """It is the highest or the mean of the battery's temperatures."""
    meaning, name = meaning_of(header), " ".join(taken_apart(words_of(header[:200])))
    return meaning.role == "temperature" and meaning.doubt != _AROUND_IT and bool(_OVER_ALL_PROBES.search(name))


@lru_cache(maxsize=4096)
def names_another_part(text: str) -> bool:
    """Than the battery, such as a motor or the air."""
    return bool(re.search(rf"\b(?:{_OTHER_PART}|{_AMBIENT})\b", " ".join(words_of(text[:200]))))


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[\[(].*[\])]\s*", cell)) or unit_key(cell) in ALL_UNITS


def same_header(a: str, b: str) -> bool:
    return " ".join(a.split()).casefold() == " ".join(b.split()).casefold()


def roles_in(headers: Sequence[str]) -> set[str]:
    return {meaning.role for meaning in map(meaning_of, headers) if meaning.role and not meaning.is_guess}


def long_table_columns(headers: Sequence[str]) -> dict[str, list[int]] | None:
    """The columns that could hold each reading's name, value and unit, if these are a long table's headers."""
    if roles_in(headers) & {"current", "voltage"}:
        return None
    names = [" ".join(words_of(header[:200])) for header in headers]
    found = {
        part: [i for i, name in enumerate(names) if pattern.fullmatch(name)] for part, pattern in _LONG_TABLE.items()
    }
    return found if found["name"] and found["value"] else None


def header_score(headers: Sequence[str], stated: Sequence[str]) -> int:
    """How much a row looks like a log's header: 0 if not at all."""
    roles = {"current" if role in ("charging_current", "discharging_current") else role for role in roles_in(headers)}
    named = sum(any(same_header(name, header) for header in headers) for name in stated)
    has_time = bool(roles & set(TIME_ROLES))
    roles |= {"voltage"} if roles >= set(EXTREME_CELLS) and "cell_voltages" not in roles else set()
    measured = 2 if has_time and long_table_columns(headers) else len(roles & {"current", "voltage", "cell_voltages"})
    score = has_time + measured + 2 * named
    return score if score >= 2 else 0
