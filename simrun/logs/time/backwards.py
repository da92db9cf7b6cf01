"""Why a time runs backwards, and the time that was meant. Each explanation must fit every step back."""

from dataclasses import replace

import numpy as np

from simrun.logs.notation.units import converted
from simrun.logs.notation.values import DAY
from simrun.logs.roles.columns import Columns
from simrun.logs.statistics import usual_step
from simrun.logs.time.clock import Clock
from simrun.logs.time.stamps import stamps_in

_TIMER_RANGES = (2.0**16, 2.0**32)
_LATEST_START_OF_A_STEP = 60  # s
_NEAR_THE_START = 0.25  # of the time that had passed
_LONGEST_YEAR = 366 * DAY


def forwards(columns: Columns, clock: Clock) -> Clock:
    back = np.flatnonzero(np.diff(clock.time) < 0) + 1
    for explanation in (_stray_zeros, _step_times_or_laps, _by_the_dates, _restarts):
        if mended := explanation(columns, clock, back):
            return mended
    drop = f"{clock.time[back[0] - 1] - clock.time[back[0]]:.6g}{' s' * clock.form.has_unit}"
    message = f"time runs backwards in '{clock.form.source}', by {drop} ({len(back)} time(s) in all)"
    raise columns.error(f"{message}. Split the file there, sort it, or state another time column", clock.rows[back[0]])


def _where(columns: Columns, clock: Clock, back: np.ndarray) -> str:
    return f"{len(back)} time(s), first at line {columns.sheet.lines[clock.rows[back[0]]]}"


def _carried_on(time: np.ndarray, starts: np.ndarray, carried: np.ndarray) -> np.ndarray:
    added = np.zeros(len(time))
    added[starts] = carried
    return time + np.cumsum(added)


def _stray_zeros(columns: Columns, clock: Clock, back: np.ndarray) -> Clock | None:
    """Some exports write 0 as the time of each step's first row, and then carry on."""
    time = clock.time
    if back[-1] == len(time) - 1 or not np.all((time[back] == 0) & (time[back + 1] >= time[back - 1])):
        return None
    time = time.copy()
    time[back] = time[back - 1]
    where = _where(columns, clock, back)
    return clock.mended(time, f"time runs backwards to 0 for one row, {where}; each got the time before it")


def _starts_of_steps(columns: Columns, clock: Clock, back: np.ndarray) -> np.ndarray | None:
    """If the time falls only where a step of the test begins. After a very short step, it need not fall."""
    if clock.form.role == "step_time":
        return back
    if clock.form.role == "timestamp" or "step" not in columns.of_role:
        return None
    step = columns.sheet.array(columns.of_role["step"][0])[clock.rows]
    return np.flatnonzero(step[1:] != step[:-1]) + 1 if np.all(step[back] != step[back - 1]) else None


def _lap(columns: Columns, clock: Clock, back: np.ndarray) -> float | None:
    """The time after which the clock starts again: a day, an hour, or the range of a timer."""
    time, form = clock.time, clock.form
    step, drops = float(np.median(np.abs(np.diff(time)))), time[back - 1] - time[back]
    if form.is_clock:
        # A date column holds no step times, so it may also have paused over midnight.
        laps = {DAY: DAY / 2 if form.role == "timestamp" else 10 * step + 60, 3600.0: 10 * step + 60}
    else:
        ranges = converted(np.array(_TIMER_RANGES), "time", columns.unit(form.role)).tolist()
        laps = dict.fromkeys([*ranges, DAY] if form.has_unit else [*ranges, DAY, DAY * 1000], 3 * step)
    for lap, slack in laps.items():
        if np.ptp(time) < lap and np.all(drops > lap - slack) and (form.is_clock or slack < lap / 10):
            return lap
    return None


def _step_times_or_laps(columns: Columns, clock: Clock, back: np.ndarray) -> Clock | None:
    time, form, starts = clock.time, clock.form, _starts_of_steps(columns, clock, back)
    is_step_time = starts is not None and (form.role == "step_time" or time[0] <= _LATEST_START_OF_A_STEP)
    if not is_step_time and (lap := _lap(columns, clock, back)):
        note = f"'{form.source}' rolls over, {_where(columns, clock, back)}; it was counted on from there"
        time = time + lap * np.searchsorted(back, np.arange(len(time)), side="right")
        return clock.mended(time) if form.is_clock else clock.mended(time, note)
    if starts is None:
        return None
    note = f"'{form.source}' restarts at each step, so the steps were joined end to end"
    return clock.mended(_carried_on(time, starts, time[starts - 1]), note)


def _by_the_dates(columns: Columns, clock: Clock, back: np.ndarray) -> Clock | None:
    is_stated = "time" in columns.options.columns or "time" in columns.options.units
    if clock.form.role != "time" or "timestamp" not in columns.of_role or is_stated:
        return None
    dates, form = stamps_in(columns, "timestamp")
    ticks = np.diff(dates := dates[clock.rows])
    if not (ticks.min() >= 0 and np.median(ticks) < DAY / 2 and np.count_nonzero(ticks) > len(back)):
        return None
    note = f"time runs backwards {_where(columns, clock, back)}, so '{form.source}' was used in its place"
    return replace(clock.mended(dates, note), form=form)


def _restarts(columns: Columns, clock: Clock, back: np.ndarray) -> Clock | None:
    """A logger that restarts counts from its beginning again, and goes on from there. One wrong time does not."""
    time, form, step = clock.time, clock.form, usual_step(clock.time)
    before, after, following = time[back - 1], time[back], time.take(back + 1, mode="clip")
    if form.is_date:  # a calendar that lost its power shows its first year
        begins_again = before - after > _LONGEST_YEAR
    elif form.is_clock:
        begins_again = after <= np.minimum(_LATEST_START_OF_A_STEP + 10 * step, time[0] + _NEAR_THE_START * before)
    else:
        begins_again = after - time[0] <= np.maximum(_NEAR_THE_START * (before - time[0]), step)
    returns = (following >= before) & (np.abs(following - after - step) > step / 4)
    is_shuffled = len(back) > len(time) / 4
    if is_shuffled or back[-1] == len(time) - 1 or not np.all(begins_again & ~returns):
        return None
    note = (
        f"'{form.source}' starts again {_where(columns, clock, back)}, as when a logger restarts. That is a gap of "
        "unknown length: the rows after it follow on at once, and no charge is counted for it"
    )
    return replace(clock.mended(_carried_on(time, back, before - after + step), note), restarts=back - 1)
