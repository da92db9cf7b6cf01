"""A time axis that starts at 0 and never runs backwards, or the reason why there is none."""

from dataclasses import dataclass

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notation.numeric_dates import usual_step
from simrun.logs.notation.units import converted, is_clock_format
from simrun.logs.notation.values import DAY, is_date_alone, is_missing
from simrun.logs.roles.columns import Columns

_WRONG_UNITS = {1000.0: "ms", 1e6: "us", 1e9: "ns", 1 / 60: "min", 1 / 3600: "h", 1 / DAY: "d"}
_TIMER_RANGES = (2.0**16, 2.0**32)
_CLOCK_PARTS = (("hour", "hours", "hh"), ("minute", "minutes", "min", "mm"), ("second", "seconds", "sec", "ss"))


@dataclass(frozen=True)
class Clock:
    time: np.ndarray
    rows: np.ndarray  # the rows of the sheet that the times belong to
    source: str
    bare_start: float | None = None  # the first number, if nothing has yet said what the numbers' unit is


def read_time(columns: Columns) -> Clock:
    if columns.options.sample_time or not columns.time_role:
        return _by_sample_time(columns)
    role = columns.time_role
    time = _from_several_columns(columns, role)
    is_clock = time is not None or columns.is_clock(role)
    time = columns.seconds(role) if time is None else time
    columns.warn_if_doubtful(role)
    _report_form(columns, role, is_clock)
    is_clock = is_clock or role in columns.dates
    rows = np.flatnonzero(~np.isnan(time))
    if len(rows) < len(time):
        first = columns.sheet.lines[int(np.isnan(time).argmax())]
        columns.warnings.append(f"{len(time) - len(rows)} row(s) have no time and were left out, from line {first}")
        time = time[rows]
    if len(time) < 2 or time.min() == time.max():
        raise columns.error(f"a log needs at least two different times in '{columns.header(role)}'")
    steps = np.diff(time)
    if steps.max() <= 0:
        columns.warnings.append("the newest row comes first, so the rows were reversed")
        time, rows = time[::-1], rows[::-1]
    elif steps.min() < 0:
        time, role = _forwards(columns, role, time.copy(), rows, is_clock)
        is_clock = is_clock if role == columns.time_role else columns.is_clock(role) or role in columns.dates
    start, time = float(time[0]), time - time[0]
    dated = _checked_against_dates(columns, time) if role == "time" and not is_clock else None
    time = time if dated is None else dated
    time = _spread_within_ticks(columns, time.round(6) if columns.is_clock(role) else time, is_clock)
    is_bare = not is_clock and dated is None and columns.unit(role) is None
    return Clock(time, rows, columns.header(role), start if is_bare else None)


def _by_sample_time(columns: Columns) -> Clock:
    options, rows = columns.options, np.arange(len(columns.sheet.lines))
    if "time" in options.columns or "time" in options.units:
        stated = "column" if "time" in options.columns else "unit"
        raise columns.error(f"both sample_time and the {stated} of time are stated; leave one of them out")
    if len(rows) < 2:
        raise columns.error("a log needs at least two rows")
    if columns.time_role:
        name = columns.header(columns.time_role)
        columns.warnings.append(f"the stated sample_time was used in place of the file's own time, '{name}'")
    return Clock(rows * float(options.sample_time or 0), rows, "sample_time")


def _report_form(columns: Columns, role: str, is_clock: bool) -> None:
    name, stated = columns.header(role), columns.options.units.get("time")
    if is_clock and stated and not is_clock_format(stated):
        columns.warnings.append(f"the stated unit of time, {stated}, was not used: '{name}' holds times or dates")
    if dates := columns.dates.get(role):
        columns.sheet.found["time"] = dates.form
        if not dates.is_certain:
            columns.warnings.append(f"'{name}' was read as {dates.form}; state the unit of time if it is a plain count")


def _from_several_columns(columns: Columns, role: str) -> np.ndarray | None:
    """Seconds, if the date and the time of day, or the hour, minute and second, each have a column."""
    own = columns.of_role[role]
    if len(own) > 1:
        if len(own) > 2 or not is_date_alone(columns.sheet.ends(own[0])[0]):
            raise columns.error("the time takes one column, or two: a date and then a time of day")
        return _date_and_time(columns, role, *own)
    if columns.is_clock(role):
        dates = [c for c in columns.candidates.get("timestamp", []) if all(map(is_date_alone, columns.sheet.ends(c)))]
        clocks = [c for c in (*own, *columns.candidates.get("timestamp", [])) if c not in dates]
        if dates and clocks and _is_time_of_day(columns, role, dates[0], clocks[0], is_only_clock=own == dates[:1]):
            columns.of_role[role] = [dates[0], clocks[0]]
            return _date_and_time(columns, role, dates[0], clocks[0])
    headers = [header.lower() for header in columns.sheet.headers]
    parts = [next((i for i, header in enumerate(headers) if header in names), -1) for names in _CLOCK_PARTS]
    if min(parts) < 0 or own[0] not in parts or "time" in {*columns.options.columns, *columns.options.units}:
        return None
    hours, minutes, seconds = map(columns.raw, parts)
    if np.nanmax(minutes) >= 60 or np.nanmax(seconds) >= 60 or np.any(minutes % 1 > 0):
        return None  # the same time in three units
    columns.of_role[role] = parts
    return hours * 3600 + minutes * 60 + seconds


def _is_time_of_day(columns: Columns, role: str, date: int, clock: int, is_only_clock: bool) -> bool:
    """An elapsed time runs on smoothly where the date changes, and a time of day does not."""
    if is_only_clock:
        return True
    first, last = columns.sheet.ends(date)
    if first == last:
        return False
    dates = np.array(columns.sheet.cells(date), dtype=object)
    seconds = columns.clock_seconds(role, columns.sheet.cells(clock))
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
    return columns.clock_seconds(role, joined)


def _lap(columns: Columns, role: str, time: np.ndarray, drops: np.ndarray, is_clock: bool) -> float | None:
    """The time after which the clock starts again, if that explains every step backwards."""
    step = float(np.median(np.abs(np.diff(time))))
    if is_clock:
        # A date column holds no step times, so it may also have paused over midnight.
        laps = {DAY: DAY / 2 if role == "timestamp" else 10 * step + 60, 3600.0: 10 * step + 60}
    else:
        ranges = converted(np.array(_TIMER_RANGES), "time", columns.unit(role)).tolist()
        laps = dict.fromkeys([*ranges, DAY] if columns.unit(role) else [*ranges, DAY, DAY * 1000], 3 * step)
    for lap, slack in laps.items():
        if np.ptp(time) < lap and np.all(drops > lap - slack) and (is_clock or slack < lap / 10):
            return lap
    return None


def _forwards(
    columns: Columns, role: str, time: np.ndarray, rows: np.ndarray, is_clock: bool
) -> tuple[np.ndarray, str]:
    def lines(found: np.ndarray) -> str:
        return f"{len(found)} time(s), first at line {columns.sheet.lines[rows[found[0]]]}"

    back = np.flatnonzero(np.diff(time) < 0) + 1
    # Some exports write 0 as the time of each step's first row, and then carry on.
    inner = back[back < len(time) - 1]
    if len(zeros := inner[(time[inner] == 0) & (time[inner + 1] >= time[inner - 1])]) == len(back):
        columns.warnings.append(f"time runs backwards to 0 for one row, {lines(zeros)}; each got the time before it")
        time[zeros] = time[zeros - 1]
        return time, role
    drops = time[back - 1] - time[back]
    restarts, starts = role == "step_time", back
    if "step" in columns.of_role and not restarts:
        step = np.array(columns.sheet.cells(columns.of_role["step"][0]), dtype=object)[rows]
        restarts = bool(np.all(step[back] != step[back - 1]))
        starts = np.flatnonzero(step[1:] != step[:-1]) + 1  # after a very short step, time need not fall
    could_be_step_time = restarts and role != "timestamp" and (role == "step_time" or time[0] <= 60)
    if not could_be_step_time and (lap := _lap(columns, role, time, drops, is_clock)):
        if not is_clock:
            columns.warnings.append(f"'{columns.header(role)}' rolls over, {lines(back)}; it was counted on from there")
        return time + lap * np.searchsorted(back, np.arange(len(time)), side="right"), role
    if restarts and role != "timestamp":
        columns.warnings.append(f"'{columns.header(role)}' restarts at each step, so the steps were joined end to end")
        carried = np.zeros(len(time))
        carried[starts] = time[starts - 1]
        return time + np.cumsum(carried), role
    is_stated = "time" in columns.options.columns or "time" in columns.options.units
    if role == "time" and "timestamp" in columns.of_role and not is_stated:
        dates = columns.seconds("timestamp")[rows]
        ticks = np.diff(dates)
        if ticks.min() >= 0 and np.median(ticks) < DAY / 2 and np.count_nonzero(ticks) > len(back):
            name = columns.header("timestamp")
            columns.warnings.append(f"time runs backwards {lines(back)}, so '{name}' was used in its place")
            return dates, "timestamp"
    unit = " s" if is_clock or columns.unit(role) else ""
    message = (
        f"time runs backwards in '{columns.header(role)}', by {drops[0]:.6g}{unit} ({len(drops)} time(s) in all). "
        "Split the file there, sort it, or state another time column"
    )
    raise columns.error(message, rows[back[0]])


def _checked_against_dates(columns: Columns, time: np.ndarray) -> np.ndarray | None:
    """The time in the unit that the calendar shows, if it shows one. One format holds ms under a header of s."""
    if "timestamp" not in columns.of_role or "time" in columns.options.units:
        return None
    try:
        elapsed = float(np.ptp(columns.seconds("timestamp", columns.sheet.ends(columns.of_role["timestamp"][0]))))
    except (InputError, ValueError, TypeError):
        return None
    is_calendar = columns.is_clock("timestamp") or "timestamp" in columns.dates or columns.unit("timestamp")
    if not elapsed >= 5 or not is_calendar:
        return None
    for ratio, unit in {1.0: "s", **_WRONG_UNITS}.items():
        if abs(time[-1] / elapsed / ratio - 1) < 0.02 + 1 / elapsed:
            if unit != "s":
                columns.warnings.append(f"by the dates, '{columns.header('time')}' is in {unit}, and it was read so")
            return time / ratio
    return None


def _spread_within_ticks(columns: Columns, time: np.ndarray, is_clock: bool) -> np.ndarray:
    """Ten samples a second under a clock that shows whole seconds would otherwise count as one."""
    # A profile that is typed in numbers repeats each time once, to draw a step.
    most_ticks = 0.6 if is_clock else 0.4 if len(time) >= 20 else 0
    if np.count_nonzero(time[1:] != time[:-1]) + 1 > most_ticks * len(time):
        return time
    ticks, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(ticks) < 2:
        return time
    columns.warnings.append("the clock is coarser than the sampling, so rows with one time were spread evenly over it")
    tick = np.repeat(np.arange(len(ticks)), counts)
    return time + (np.arange(len(time)) - first[tick]) / counts[tick] * np.diff(ticks).min()
