"""The numbers that loggers write in place of a reading when a sensor does not answer."""

import math

import numpy as np

from simrun.logs.statistics import is_whole, sample_of

_FULL_SCALE = (65535, 65534, 32767, -32767, -32768, 2**31 - 1, -(2**31), 2**32 - 1)
_NINES = (999, 9999, 99999, 999999, 999.9, 999.99, 9999.9)
_ANY_SENSOR = (*(count / size for count in _FULL_SCALE for size in (1, 10, 100, 1000)), *_NINES, *(-n for n in _NINES))
# A DS18B20 gives -127 when unplugged and 85 before its first reading.
_THERMOMETERS = (-127, -128, 127, 85, 185, -196.6, -273.15, -273, -99, -99.9, -1)
# On a CAN bus, a temperature is a byte with an offset. 0 is a byte that was never written; 254 and 255 mean a fault.
_BYTES = tuple(byte - offset for byte in (0, 254, 255) for offset in (0, 40, 50))
_CODES = {
    "temperature": (*_ANY_SENSOR, *_THERMOMETERS, *_BYTES),
    "voltage": (*_ANY_SENSOR, -1, 0),
    "current": _ANY_SENSOR,
    "charge": _ANY_SENSOR,
}
_OVERLOAD = 1e30  # bench meters write 9.9e37
_TEMPERATURE_JUMP = 8  # no battery's temperature skips so many degrees
_RARE = 0.2  # of the rows
_FEW_LEVELS, _MOST_CODES = 3, 20
_ONE_CELL = (1.0, 5.0)  # V, from an empty nickel cell to an overcharged lithium one
_CELL_JUMP = 0.7  # V. A cell that really leaves that range passes through the values between.


def is_code(value: float, quantity: str) -> bool:
    return abs(value) > _OVERLOAD or any(math.isclose(value, code, rel_tol=2e-7) for code in _CODES.get(quantity, ()))


def _stands_apart(code: float, readings: np.ndarray, quantity: str) -> bool:
    low, high = readings.min(), readings.max()
    distance, size = max(low - code, code - high), max(abs(low), abs(high))
    if quantity == "temperature":
        return bool(distance > _TEMPERATURE_JUMP)
    return bool(distance > (0.25 if quantity == "voltage" else 2) * size > 0)


def _wild_values(known: np.ndarray, quantity: str) -> list[float]:
    """Every logger can have a code of its own: a few values, rarely seen, that no battery could jump to."""
    middle = float(np.median(sample_of(known)))
    reach = {"temperature": max(100, abs(middle)), "voltage": 3 * middle if middle > 1 else math.inf}.get(quantity)
    if not reach or max(known.max() - middle, middle - known.min()) <= reach:
        return []
    wild = known[np.abs(known - middle) > reach]
    return levels if len(levels := np.unique(wild).tolist()) <= _FEW_LEVELS and len(wild) < _RARE * len(known) else []


def _could_be_a_setting(code: float, known: np.ndarray, readings: np.ndarray, quantity: str) -> bool:
    """A chamber may be held at 0 and then at 25 degC, and a load at 0 and then at 999 mA."""
    if abs(code) > 1000 or np.mean(known == code) < _RARE:
        return False
    if quantity == "current":
        return is_whole(readings)
    return code > -100 and len(np.unique(sample_of(readings))) <= _FEW_LEVELS


def sentinels_in(numbers: np.ndarray, quantity: str) -> list[float]:
    """The codes that lie far outside the column's other values. A real reading may well be 85 or 999."""
    known = numbers[~np.isnan(numbers)] if np.isnan(numbers).any() else numbers
    codes = _wild_values(known, quantity) if len(known) else []
    readings = known[~np.isin(known, codes)] if codes else known
    while len(readings) and (ends := {end for end in (readings.min(), readings.max()) if is_code(end, quantity)}):
        codes += sorted(map(float, ends))
        readings = readings[~np.isin(readings, list(ends))]
        if len(codes) > _MOST_CODES:
            break
    return [
        code
        for code in (codes if len(readings) else [])
        if _stands_apart(code, readings, quantity) and not _could_be_a_setting(code, known, readings, quantity)
    ]


def beyond_a_cell(numbers: np.ndarray, codes: list[float]) -> list[float]:
    """Whatever a BMS writes for a lost cell, and whatever scaling did to it, it lies far from any cell's voltage."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    for per_volt in (1, 1000):
        least, most = (per_volt * volts for volts in _ONE_CELL)
        if least <= low and high <= most:
            return []
        if not (is_possible := (least <= numbers) & (numbers <= most)).any():
            continue
        readings, others = numbers[is_possible], numbers[~is_possible & ~np.isnan(numbers) & ~np.isin(numbers, codes)]
        if (len(np.unique(others)), len(others)) > (len(np.unique(readings)), len(readings)):
            continue  # a block of several cells, or the other unit
        below, above, jump = others[others < least], others[others > most], _CELL_JUMP * per_volt
        lost = [
            *(below if len(below) and readings.min() - below.max() > jump else ()),
            *(above if len(above) and above.min() - readings.max() > jump else ()),
        ]
        return np.unique(lost).tolist()
    return []


def is_dead(numbers: np.ndarray, quantity: str) -> bool:
    """The column holds nothing but codes."""
    known = numbers[~np.isnan(numbers)]
    if not len(known) or not is_code(known[0], quantity):
        return False
    levels = np.unique(known)
    return len(levels) <= 2 and all(is_code(level, quantity) for level in levels)
