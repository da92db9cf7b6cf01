"""Cells as people and cyclers write them, as numbers: decimal commas, durations and dates."""

import datetime as dt
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from simrun.common.errors import ignoring_warnings, shown
from simrun.logs.notation.units import ALL_UNITS, unit_key

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "?"} | {
    "unavailable", "unknown", "ovf", "nat", "nil"
}  # fmt: skip
_DURATION = re.compile(
    r"(?:(\d+)\s*(?:d|days?,?|-|\.(?=\d+:\d+:))\s*)?(\d+):(\d+)(?::(\d+))?(?:[.,:](\d+))?\s*([ap]m)?", re.I
)
_DATE = re.compile(
    r"(\d{1,4})[-/. ](\d{1,2}|[a-z]{3})[a-z]*[-/. ](\d{1,4})"
    r"(?:[T ,_]+([\d:.,]+\s*(?:[ap]m)?))?\s*(Z|UTC|[-+]\d\d:?\d\d)?",
    re.I,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?")
_WITH_UNIT = re.compile(r"\s*([-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\d\s.,:+-][^\d,:]{0,11}?)\s*")
_OTHER_UNITS = {"%", "wh", "kwh", "km/h", "m/s", "mph", "rpm", "ohm", "mohm"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_GROUPED = {".": re.compile(r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?"), ",": re.compile(r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?")}
_WITH_MARK = re.compile(r"[-+\u2212']?[\d.,'\u2019\s]+([eE][-+]?\d+)?")
_GAP_IN_NUMBER = re.compile(r"\d[\s'\u2019]+(?!\d{3}(?!\d))\d")  # and not one between thousands
_TIDY = str.maketrans(
    {
        "\uff0e": ".",
        "\uff0d": "-",
        "\u2212": "-",
        "\u00a0": None,
        "\u202f": None,
        " ": None,
        "'": None,
        "\u2019": None,
        "\t": None,
    }
)
DAY = 86400.0
LARGEST_NUMBER = 1e100  # beyond it, a number stands for infinity, and sums of it overflow


class BadCell(ValueError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def number_and_unit(cell: Any) -> tuple[Any, str]:
    """`3.9` and `V` for `3.9 V`. Any other cell stays as it is, with no unit."""
    match = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    return (match[1], match[2]) if match else (cell, "")


def _has_known_unit(text: str) -> bool:
    unit = number_and_unit(text)[1]
    return bool(unit) and (unit_key(unit) in ALL_UNITS or unit_key(unit) in _OTHER_UNITS)


def looks_like_data(cell: Any) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    text = cell.strip()
    return bool(
        re.fullmatch(r"[-+\u2212']?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?", text)
        or _DURATION.fullmatch(text)
        or _DATE.fullmatch(text)
        or _has_known_unit(text)
    )


def _cells_with_commas(column: Sequence[Any]) -> list[tuple[int, str]]:
    """None if more of the column's cells have only a point: then the commas are the mistakes."""
    cells = ((row, cell.strip()) for row, cell in enumerate(column) if isinstance(cell, str) and "," in cell)
    commas = [(row, cell) for row, cell in cells if _WITH_MARK.fullmatch(number_and_unit(cell)[0])]
    points = sum(isinstance(cell, str) and "." in cell and "," not in cell for cell in column) if commas else 0
    return commas if len(commas) >= points else []


def decimal_mark(columns: Sequence[Sequence[Any]], separator: str | None) -> str:
    """The mark that these numeric columns use. 1,234 alone could mean either, so it decides nothing."""
    commas = [found for column in columns for found in _cells_with_commas(column)]
    if not commas:
        return "."
    for _, cell in commas:
        if not _COULD_BE_THOUSANDS.fullmatch(cell):
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    cells = (cell for column in columns for cell in column if isinstance(cell, str))
    if any("." in cell and ":" not in cell for cell in cells) and separator != ";":
        return "."
    mixed = any(
        any("," in str(cell) for cell in column)
        and any(re.fullmatch(r"-?[1-9]\d\d", str(cell).strip()) for cell in column)
        for column in columns
    )
    if mixed and separator != ";":
        row, cell = commas[0]
        raise BadCell(row, f"'{cell}' could have a decimal comma or a thousands separator; state the decimal mark")
    return ","


def _wrong_mark(cells: Sequence[Any], row: int, decimal: str) -> BadCell:
    return BadCell(row, f"{shown(cells[row])} does not have the decimal mark '{decimal}' of the other rows")


def to_numbers(cells: Sequence[Any], decimal: str) -> np.ndarray:
    """NaN where a cell is empty."""
    numbers = np.empty(len(cells))
    other = "," if decimal == "." else "."
    grouped: list[int] = []
    for row, cell in enumerate(cells):
        try:
            if isinstance(cell, str):
                text = cell if cell.isascii() and "'" not in cell and " " not in cell else cell.translate(_TIDY)
                if text is not cell and _GAP_IN_NUMBER.search(cell):
                    raise ValueError
                if other in text:
                    if not _GROUPED[decimal].fullmatch(text) or text.lstrip("-+").startswith("0"):
                        is_a_number = _GROUPED[other].fullmatch(text) or text.count(".") + text.count(",") == 1
                        raise _wrong_mark(cells, row, decimal) if is_a_number else ValueError
                    grouped.append(row)
                    text = text.replace(other, "")
                numbers[row] = float(text.replace(",", ".").replace("_", "?"))
            else:
                numbers[row] = cell
        except BadCell:
            raise
        except (ValueError, TypeError):
            if not is_missing(cell):
                raise BadCell(row, f"{shown(cell)} is not a number; correct it, or empty the cell") from None
            numbers[row] = math.nan
    # 1.234 among 1,233 and 1,235 is no thousand, unless another cell shows that the column groups its digits.
    is_unproven = grouped and not any(decimal in cells[row] or cells[row].count(other) > 1 for row in grouped)
    if is_unproven and sum(isinstance(cell, str) and decimal in cell for cell in cells) > len(cells) / 2:
        raise _wrong_mark(cells, grouped[0], decimal)
    return numbers


def _duration(text: str) -> float | None:
    if not (match := _DURATION.fullmatch(text)):
        return None
    days, first, second, third, fraction, half = match.groups()
    if third is None and not half and fraction:  # mm:ss.s, as a spreadsheet shows it
        hours, minutes, seconds = 0, int(first), int(second)
    else:
        hours, minutes, seconds = int(first), int(second), int(third or 0)
    if half:
        hours = hours % 12 + 12 * (half.lower() == "pm")
    return int(days or 0) * DAY + hours * 3600 + minutes * 60 + seconds + float(f"0.{fraction or 0}")


@lru_cache(maxsize=1024)
def _day(first: str, second: str, third: str, day_first: bool) -> float:
    month = _MONTHS.index(second.lower()) + 1 if second.isalpha() else int(second)
    if len(first) == 4:
        year, day = int(first), int(third)
    else:
        year, day = int(third) + 2000 * (len(third) <= 2), int(first)
        if not day_first and not second.isalpha():
            day, month = month, day
    return (dt.date(year, month, day).toordinal() - 730000) * DAY


def _seconds(cell: Any, day_first: bool) -> float:
    if isinstance(cell, dt.datetime):
        if cell.year <= 1900:  # a spreadsheet's duration of more than a day
            return (cell - dt.datetime(1899, 12, 31)).total_seconds()
        return (
            cell.replace(tzinfo=None) - (cell.utcoffset() or dt.timedelta()) - dt.datetime.fromordinal(730000)
        ).total_seconds()
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if is_missing(cell):
        return math.nan
    text = str(cell).strip()
    if (seconds := _duration(text)) is not None:
        return seconds
    if not (match := _DATE.fullmatch(text)) or (clock := _duration((match[4] or "0:00").strip())) is None:
        raise ValueError
    zone = match[5].replace(":", "") if match[5] and match[5][0] in "+-" else "+0000"
    offset = int(zone[0] + "1") * (int(zone[1:3]) * 3600 + int(zone[3:]) * 60)
    return _day(match[1], match[2], match[3], day_first) + clock - offset


def is_clock(cell: Any) -> bool:
    """True for a duration, a time of day or a date; false for a plain number."""
    if isinstance(cell, str):
        return bool(_DURATION.fullmatch(cell.strip()) or _DATE.fullmatch(cell.strip()))
    return isinstance(cell, dt.datetime | dt.timedelta | dt.time)


def is_date_alone(cell: Any) -> bool:
    """A date with no time of day. A spreadsheet gives it the time 0:00."""
    if isinstance(cell, dt.datetime):
        return cell.year > 1900 and cell.time() == dt.time()
    match = _DATE.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return match is not None and not match[4]


def is_date_and_time(cell: Any) -> bool:
    if isinstance(cell, str):
        return (match := _DATE.fullmatch(cell.strip())) is not None and bool(match[4])
    return isinstance(cell, np.datetime64) or (isinstance(cell, dt.datetime) and cell.year > 1900)


def _iso_seconds(cells: Sequence[Any]) -> np.ndarray | None:
    """NumPy reads the commonest form of date many times faster than a pattern does."""
    try:
        with ignoring_warnings():
            moments = np.array([cell.removesuffix("Z") for cell in cells], dtype="datetime64[us]")
    except (ValueError, AttributeError):
        return None
    if min(map(len, cells)) < len("2000-01-01 00:00"):  # NumPy takes a cut-off date for the start of its year
        return None
    return (moments - np.datetime64(dt.date.fromordinal(730000))) / np.timedelta64(1, "s")


def to_seconds(cells: Sequence[Any], date_order: str | None, unit: str | None = None) -> np.ndarray:
    """Durations or dates, in seconds from an arbitrary origin. `unit` can tell h:mm from mm:ss."""
    first = next((str(cell).strip() for cell in cells if not is_missing(cell)), "")
    if _ISO_DATE.fullmatch(first) and (quick := _iso_seconds(cells)) is not None:
        return quick
    if re.fullmatch(r"\d+:\d\d", first):
        if not unit or unit.count(":") != 1:
            raise BadCell(0, f"'{first}' could be h:mm or mm:ss; state which, as in units: {{time: 'mm:ss'}}")
        form = "{}:00" if unit.startswith("h") else "0:{}"
        cells = [form.format(cell.strip()) if str(cell).count(":") == 1 else cell for cell in cells]
    match = _DATE.fullmatch(first)
    unclear = bool(match and len(match[1]) < 4 and match[2].isdigit()) and date_order is None
    readings, failures = [], []
    for day_first in (True, False) if unclear else (date_order != "month-day",):
        seconds = np.empty(len(cells))
        row = 0
        with suppress(ValueError):
            for row, cell in enumerate(cells):
                seconds[row] = _seconds(cell, day_first)
            readings.append(seconds)
            continue
        failures.append(row)
    if not readings:
        raise BadCell(max(failures), f"cannot read {shown(cells[max(failures)])} as a time or a date")
    if len(readings) == 2 and not np.allclose(np.diff(readings[0]), np.diff(readings[1]), equal_nan=True):
        # Across midnight, the wrong order jumps by a month.
        longest = [np.nanmax(np.abs(np.diff(reading))) for reading in readings]
        if min(longest) >= DAY:
            raise BadCell(0, f"'{first}' could be day-month or month-day; state the date order")
        return readings[int(np.argmin(longest))]
    return readings[0]
