"""The units that logs are written in, and their conversion to s, A, V, W, degC and Ah."""

import re
import unicodedata

import numpy as np


def _spellings(**scales: float) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split("_")}


# For each quantity, what one of each unit is in s, A, V, W or Ah. Temperatures are told apart by their letter.
UNIT_SCALES: dict[str, dict[str, float]] = {
    "time": _spellings(
        s_sec_secs_second_seconds_sek=1, ms_msec_millis_millisecond_milliseconds=1e-3,
        us_usec_micros_microsecond_microseconds=1e-6, ns_nanos_nanosecond_nanoseconds=1e-9,
        min_mins_minute_minutes=60, h_hr_hrs_hour_hours=3600, d_day_days=86400,
    ),
    "current": _spellings(
        a_amp_amps_ampere_amperes=1, ma_mamp_mamps_milliamp_milliamps_milliampere_milliamperes=1e-3,
        ua_microampere=1e-6, ka=1e3, ca_centiamps=1e-2,
    ),
    "voltage": _spellings(v_volt_volts_vdc=1, mv_mvolts_millivolt_millivolts=1e-3, uv=1e-6, kv=1e3, centivolts=1e-2),
    "power": _spellings(w_watt_watts=1, mw=1e-3, kw=1e3),
    "charge": _spellings(
        ah_ahr_amphr_amphours_amperehour=1, mah_mahr_mamphr=1e-3, uah=1e-6, mas=1 / 3.6e6,
        **{"as_c_coulomb_coulombs": 1 / 3600},
    ),
}  # fmt: skip
TEMPERATURE_UNITS = {"k": "K", "kelvin": "K", "f": "degF", "degf": "degF", "fahrenheit": "degF"} | dict.fromkeys(
    ("c", "degc", "celsius", "oc", "degreesc", "degreescelsius"), "degC"
)
ALL_UNITS = set(TEMPERATURE_UNITS).union(*UNIT_SCALES.values())
ZERO_CELSIUS = 273.15

_OTHER_SCRIPTS = {
    "\u0430": "a", "\u043c\u0430": "ma", "\u0432": "v", "\u043c\u0432": "mv", "\u0441": "s", "\u0441\u0435\u043a": "s",
    "\u043c\u0441": "ms", "\u043c\u0438\u043d": "min", "\u0447": "h", "\u0430\u0447": "ah", "\u043c\u0430\u0447": "mah",
    "\u00b0\u0441": "c", "秒": "s", "毫秒": "ms", "分": "min", "分钟": "min", "小时": "h", "安": "a", "毫安": "ma",
    "伏": "v", "毫伏": "mv",
}  # fmt: skip
_COUNTS = re.compile(r"(\d+(?:\.\d+)?)?(\D.*?)(-\d+(?:\.\d+)?)?")
_OFFSET = re.compile(r"(?<=[acfkv]) +- *(\d+(?:[.,]\d+)?)$|(?<=[acfkv])-(\d{2,}(?:[.,]\d+)?)$")


def unit_key(unit: str) -> str:
    """`mah` for `mA.h`. A factor and an offset stay, as in `0.1a-1000`: loggers often count in such steps."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u03bc", "u").replace("\u2212", "-").strip()
    text = re.sub(r"\s+vs\b.*", "", _OTHER_SCRIPTS.get(text, text))  # a potential "V vs. Ref."
    factor, offset = re.match(r"\d+(?:[.,]\d+)?", text), _OFFSET.search(text)
    digits = factor[0] if factor else ""
    name = re.sub(r"[^a-z0-9/:%]", "", text[len(digits) : offset.start() if offset else None])
    return (digits + name + (f"-{offset[1] or offset[2]}" if offset else "")).replace(",", ".")


def _parts(unit: str) -> tuple[float, str, float]:
    """The factor, the unit and the offset. As in a DBC file, a value is the count times the factor, plus the offset."""
    match = _COUNTS.fullmatch(unit)
    if not match or not float(match[1] or 1):
        return 1, unit, 0
    return float(match[1] or 1), match[2], float(match[3] or 0)


def is_clock_format(unit: str) -> bool:
    return ":" in unit or unit == "hms"


def fits(unit: str, quantity: str) -> bool:
    name = _parts(unit)[1]
    if quantity == "temperature":
        return name in TEMPERATURE_UNITS
    return name in UNIT_SCALES[quantity] or (quantity == "time" and is_clock_format(unit))


def scaled(numbers: np.ndarray, factor: float) -> np.ndarray:
    """Dividing by 1000 gives the number as it would be written; multiplying by 0.001 need not."""
    if factor >= 1 or abs(round(1 / factor) * factor - 1) > 1e-12:
        return numbers if factor == 1 else numbers * factor
    return numbers / round(1 / factor)


def converted(numbers: np.ndarray, quantity: str | None, unit: str | None) -> np.ndarray:
    factor, name, offset = _parts(unit or "")
    if offset:
        numbers, factor = (scaled(numbers, factor) + offset).round(9), 1
    if quantity != "temperature":
        return scaled(numbers, factor * UNIT_SCALES.get(quantity or "", {}).get(name, 1))
    numbers, scale = scaled(numbers, factor), TEMPERATURE_UNITS.get(name)
    return numbers - ZERO_CELSIUS if scale == "K" else (numbers - 32) / 1.8 if scale == "degF" else numbers
