"""The time of each row as the file gives it, in seconds, however it is spelled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simrun.logs.notation.numeric_dates import numeric_dates
from simrun.logs.notation.units import converted, is_clock_format
from simrun.logs.notation.values import DAY, BadCell, is_date_alone, is_date_and_time, is_missing, to_seconds
from simrun.logs.roles.columns import Columns
from simrun.logs.statistics import usual_step

_CLOCK_PARTS = (("hour", "hours", "hh"), ("minute", "minutes", "min", "mm"), ("second", "seconds", "sec", "ss"))


@dataclass(frozen=True)
class Form:
    """How a time is written."""

    role: str
    source: str
    is_clock: bool = False  # dates, times of day or durations, and not a count
    is_text: bool = False
    has_unit: bool = True
    is_date: bool = False  # beyond doubt
    numeric_dates: str = ""  # their form, if it is numbers that stand for dates


def stamps_in(columns: Columns, role: str, cells: Any = None) -> tuple[np.ndarray, Form]:
    """One column of times, or just the given cells of it. Bare numbers stay as they are."""
    [column, *_], name = columns.of_role[role], columns.header(role)
    if columns.is_clock(role):
        seconds = _clock_seconds(columns, role, columns.sheet.cells(column) if cells is None else cells)
        return seconds, Form(role, name, True, True, is_date=is_date_and_time(columns.sheet.ends(column)[0]))
    columns = columns.using(role, [column]) if cells is None else columns
    numbers, unit = columns.raw(column) if cells is None else np.array(cells, dtype=float), columns.unit(role)
    if unit and is_clock_format(unit) and role == columns.time_role and "time" in columns.options.units:
        raise columns.error(f"'{name}' holds plain numbers, not {unit}; state a unit such as s or ms")
    if unit is None and (dates := numeric_dates(numbers, name, lambda: columns.sheet.cells(column))):
        return dates.seconds, Form(role, name, True, is_date=dates.is_certain, numeric_dates=dates.form)
    return converted(numbers, "time", unit), Form(role, name, has_unit=unit is not None)


def read_stamps(columns: Columns, role: str) -> tuple[np.ndarray, Form]:
    """From one column, or from a date and a time of day, or from the hour, the minute and the second."""

    def form(parts: list[int], is_text: bool) -> Form:
        return Form(role, ", ".join(map(columns.table.name, parts)), True, is_text, is_date=is_text)

    if parts := _date_and_time_columns(columns, role):
        return _date_and_time(columns, role, *parts), form(parts, is_text=True)
    headers = [header.lower() for header in columns.sheet.headers]
    parts = [next((i for i, header in enumerate(headers) if header in names), -1) for names in _CLOCK_PARTS]
    is_stated = "time" in {*columns.options.columns, *columns.options.units}
    if min(parts) >= 0 and columns.of_role[role][0] in parts and not is_stated:
        hours, minutes, seconds = map(columns.raw, parts)
        is_one_time_in_three_units = np.nanmax(minutes) >= 60 or np.nanmax(seconds) >= 60 or np.any(minutes % 1 > 0)
        if not is_one_time_in_three_units:
            return hours * 3600 + minutes * 60 + seconds, form(parts, is_text=False)
    return stamps_in(columns, role)


def _clock_seconds(columns: Columns, role: str, cells: Any) -> np.ndarray:
    if isinstance(cells[0], np.datetime64 | np.timedelta64):
        moments = np.asarray(cells)
        return (moments - moments[np.argmin(np.isnat(moments))]) / np.timedelta64(1, "s")
    try:
        return to_seconds(cells, columns.options.date_order, columns.unit(role))
    except BadCell as error:
        raise columns.error(f"column '{columns.header(role)}': {error}", error.row) from error


def _date_and_time_columns(columns: Columns, role: str) -> list[int]:
    own, stamps = columns.of_role[role], columns.candidates.get("timestamp", [])
    if len(own) > 1:
        if len(own) > 2 or not is_date_alone(columns.sheet.ends(own[0])[0]):
            raise columns.error("the time takes one column, or two: a date and then a time of day")
        return own
    if not columns.is_clock(role):
        return []
    dates = [column for column in stamps if all(map(is_date_alone, columns.sheet.ends(column)))]
    clocks = [column for column in (*own, *stamps) if column not in dates]
    is_pair = dates and clocks and (own == dates[:1] or _is_time_of_day(columns, role, dates[0], clocks[0]))
    return [dates[0], clocks[0]] if is_pair else []


def _is_time_of_day(columns: Columns, role: str, date: int, clock: int) -> bool:
    """An elapsed time runs on smoothly where the date changes, and a time of day does not."""
    first, last = columns.sheet.ends(date)
    if first == last:
        return False
    dates = columns.sheet.array(date)
    seconds = _clock_seconds(columns, role, columns.sheet.cells(clock))
    steps = np.diff(seconds)
    at_change = steps[dates[1:] != dates[:-1]]
    restarts = np.count_nonzero(steps < 0) > np.count_nonzero(at_change < 0) and np.nanmedian(steps) > 0
    is_within_a_day = np.nanmin(seconds) >= 0 and np.nanmax(seconds) < DAY
    return bool(is_within_a_day and not restarts and np.any((at_change < 0) | (at_change > 10 * usual_step(seconds))))


def _date_and_time(columns: Columns, role: str, date: int, clock: int) -> np.ndarray:
    joined = [
        None
        if is_missing(day) or is_missing(time)
        else f"{str(day).strip().removesuffix(' 00:00:00')} {str(time).strip()}"
        for day, time in zip(columns.sheet.cells(date), columns.sheet.cells(clock))
    ]
    return _clock_seconds(columns, role, joined)
