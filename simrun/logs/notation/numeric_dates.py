"""Dates that are written as plain numbers: packed digits, counts from an epoch, and serial days."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simrun.logs.notation.values import DAY
from simrun.logs.statistics import is_whole, usual_step

# The counts to a second, and the counts between which the date is one of this century.
_EPOCHS = {
    "ms since 1970": (1e3, 9.4e11, 4.2e12),
    "us since 1970": (1e6, 9.4e14, 4.2e15),
    "ns since 1970": (1e9, 9.4e17, 4.2e18),
    ".NET ticks": (1e7, 6.3e17, 6.63e17),
    "Windows file times": (1e7, 1.26e17, 1.58e17),
}
_EPOCH_SECONDS = (9.4e8, 4.2e9)
_SERIAL_DAYS = {"Excel serial dates": (2e4, 7.3e4), "MATLAB datenums": (7e5, 8e5), "Julian dates": (2.44e6, 2.49e6)}
_FASTEST_LOGGER = 9e-4  # s a row. Rows that are closer than this are more likely days.
_ROWS_TRIED = 2000


@dataclass(frozen=True)
class NumericDates:
    seconds: np.ndarray
    form: str
    is_certain: bool = True


def _day_number(digits: int, has_leap_day: bool) -> int:
    """YYYYMMDD, YYMMDD or MMDD."""
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    year = year if year > 99 else 2000 + year if year else 2000 if has_leap_day else 2001
    if not 1980 <= year < 2100:
        raise ValueError
    return dt.date(year, month, day).toordinal() if digits else 0


def _unpacked(numbers: np.ndarray) -> np.ndarray | None:
    """Seconds, if each number ends in a valid hhmmss, after a valid date or none."""
    hours, minutes, seconds = numbers // 1e4 % 100, numbers // 100 % 100, numbers % 100
    if numbers.min() < 0 or hours.max() > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return None
    dates, of_row = np.unique(numbers // 1e6, return_inverse=True)
    try:
        days = np.array([_day_number(int(date), 229 in dates) for date in dates])
    except (ValueError, OverflowError):
        return None
    return (days - days.min())[of_row] * DAY + hours * 3600 + minutes * 60 + seconds


def _carries_at_sixty(numbers: np.ndarray, seconds: np.ndarray) -> bool:
    """From 59 to 100 is one more ordinary step, if the digits are a clock's."""
    carries, steps = np.diff(numbers // 100) != 0, np.abs(np.diff(seconds))
    within = steps[~carries & (steps > 0)]
    if not len(within) or carries.sum() < (1 if numbers.min() >= 1e4 else 3):
        return False
    return bool(0.5 < np.median(steps[carries]) / np.median(within) < 1.5)


def _packed(numbers: np.ndarray, cells: Callable[[], Sequence[Any]]) -> NumericDates | None:
    digits = len(f"{numbers.max():.0f}")
    if digits == 17 and numbers.min() > 1.98e16:  # more digits than a float holds
        texts = [text for cell in cells() if (text := str(cell).strip()).isdecimal()]
        if len(texts) == len(numbers) and (whole := _unpacked(np.array([float(t[:14]) for t in texts]))) is not None:
            return NumericDates(whole + np.array([int(text[14:]) for text in texts]) / 1000, "YYYYMMDDhhmmss and ms")
    if digits == 12 and (seconds := _unpacked(numbers * 100)) is not None:
        return NumericDates(seconds, "YYYYMMDDhhmm")
    if digits > 14 or _unpacked(numbers[:_ROWS_TRIED]) is None or (seconds := _unpacked(numbers)) is None:
        return None
    if digits in (12, 14):
        return NumericDates(seconds, "YYYYMMDDhhmmss"[-digits:], is_certain=digits == 14)
    if _carries_at_sixty(numbers, seconds):
        return NumericDates(seconds, "MMDDhhmmss" if digits > 6 else "hhmmss", is_certain=False)
    return None


def _counted(numbers: np.ndarray, header: str) -> NumericDates | None:
    first, last, step = numbers.min(), numbers.max(), usual_step(numbers)
    for form, (per_second, earliest, latest) in _EPOCHS.items():
        if earliest < first and last < latest:
            return NumericDates((numbers - first) / per_second, form)
    # A count of microseconds since power-on passes through these numbers too, but in far longer steps.
    is_logging_interval = step < 950 or (step <= DAY and is_whole(step / 60, 0.04))
    if _EPOCH_SECONDS[0] < first and last < _EPOCH_SECONDS[1] and (is_logging_interval or len(numbers) == 2):
        return NumericDates(numbers, "s since 1970")
    is_named_date = "date" in header.lower()
    in_whole_seconds = step < 0.05 and is_whole(step * DAY, 0.1) and not is_whole(step * 1000, 1e-3)
    for form, (earliest, latest) in _SERIAL_DAYS.items():
        if earliest < first and last < latest and (is_named_date or 0 < step < _FASTEST_LOGGER or in_whole_seconds):
            return NumericDates(((numbers - first) * DAY).round(3), form, is_named_date)
    return None


def numeric_dates(numbers: np.ndarray, header: str, cells: Callable[[], Sequence[Any]]) -> NumericDates | None:
    """The dates that a column of numbers with no unit holds, if it does."""
    known = ~np.isnan(numbers)
    present = numbers if known.all() else numbers[known]
    if len(present) < 2 or not (dates := _packed(present, cells) or _counted(present, header)):
        return None
    seconds = np.full(len(numbers), np.nan)
    seconds[known] = dates.seconds
    return NumericDates(seconds, dates.form, dates.is_certain)
