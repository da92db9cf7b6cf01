"""A time axis that starts at 0 and never runs backwards, or the reason why there is none."""

from dataclasses import replace

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notation.units import is_clock_format
from simrun.logs.notation.values import DAY
from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.time.backwards import forwards
from simrun.logs.time.clock import Clock
from simrun.logs.time.stamps import Form, read_stamps, stamps_in

_WRONG_UNITS = {1000.0: "ms", 1e6: "us", 1e9: "ns", 1 / 60: "min", 1 / 3600: "h", 1 / DAY: "d"}


def read_clock(columns: Columns) -> Clock:
    if columns.options.sample_time or not columns.time_role:
        return _by_sample_time(columns)
    clock = _as_written(columns, columns.time_role)
    clock = _rising(columns, clock)
    clock = replace(clock, time=clock.time - clock.time[0], start=float(clock.time[0]))
    clock = _checked_against_dates(columns, clock)
    return _spread_within_ticks(clock.mended(clock.time.round(6)) if clock.form.is_text else clock)


def _by_sample_time(columns: Columns) -> Clock:
    options, rows = columns.options, np.arange(len(columns.sheet.lines))
    if "time" in options.columns or "time" in options.units:
        stated = "column" if "time" in options.columns else "unit"
        raise columns.error(f"both sample_time and the {stated} of time are stated; leave one of them out")
    if len(rows) < 2:
        raise columns.error("a log needs at least two rows")
    clock = Clock(rows * float(options.sample_time or 0), rows, Form("time", "sample_time"))
    if not columns.time_role:
        return clock
    name = columns.header(columns.time_role)
    return clock.mended(clock.time, f"the stated sample_time was used in place of the file's own time, '{name}'")


def _doubts(columns: Columns, form: Form) -> Notes:
    notes = () if form.is_date else columns.doubts(form.role)
    stated = columns.options.units.get("time")
    if form.is_clock and stated and not is_clock_format(stated):
        notes += (f"the stated unit of time, {stated}, was not used: '{form.source}' holds times or dates",)
    if form.numeric_dates and not form.is_date:
        notes += (f"'{form.source}' was read as {form.numeric_dates}; state the unit of time if it is a plain count",)
    return notes


def _as_written(columns: Columns, role: str) -> Clock:
    time, form = read_stamps(columns, role)
    notes, rows = _doubts(columns, form), np.flatnonzero(~np.isnan(time))
    if len(rows) < len(time):
        first = columns.sheet.lines[int(np.isnan(time).argmax())]
        notes += (f"{len(time) - len(rows)} row(s) have no time and were left out, from line {first}",)
        time = time[rows]
    if len(time) < 2 or time.min() == time.max():
        raise columns.error(f"a log needs at least two different times in '{form.source}'")
    return Clock(time, rows, form, notes=notes)


def _rising(columns: Columns, clock: Clock) -> Clock:
    steps = np.diff(clock.time)
    if steps.max() <= 0:
        note = "the newest row comes first, so the rows were reversed"
        return replace(clock.mended(clock.time[::-1], note), rows=clock.rows[::-1])
    return forwards(columns, clock) if steps.min() < 0 else clock


def _checked_against_dates(columns: Columns, clock: Clock) -> Clock:
    """The time in the unit that the calendar shows, if it shows one. One format holds ms under a header of s."""
    is_count = clock.form.role == "time" and not clock.form.is_clock
    if not is_count or "timestamp" not in columns.of_role or "time" in columns.options.units or len(clock.restarts):
        return clock
    try:
        ends, calendar = stamps_in(columns, "timestamp", columns.sheet.ends(columns.of_role["timestamp"][0]))
    except (InputError, ValueError, TypeError):
        return clock
    if not (elapsed := float(np.ptp(ends))) >= 5 or not calendar.has_unit:
        return clock
    for ratio, unit in {1.0: "s", **_WRONG_UNITS}.items():
        if abs(clock.time[-1] / elapsed / ratio - 1) < 0.02 + 1 / elapsed:
            notes = [f"by the dates, '{clock.form.source}' is in {unit}, and it was read so"] * (unit != "s")
            return replace(clock.mended(clock.time / ratio, *notes), form=replace(clock.form, has_unit=True))
    return clock


def _spread_within_ticks(clock: Clock) -> Clock:
    """Ten samples a second under a clock that shows whole seconds would otherwise count as one."""
    time = clock.time
    # A profile that is typed in numbers repeats each time once, to draw a step.
    most_ticks = 0.6 if clock.form.is_clock else 0.4 if len(time) >= 20 else 0
    if np.count_nonzero(time[1:] != time[:-1]) + 1 > most_ticks * len(time):
        return clock
    ticks, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(ticks) < 2:
        return clock
    tick = np.repeat(np.arange(len(ticks)), counts)
    return clock.mended(
        time + (np.arange(len(time)) - first[tick]) / counts[tick] * np.diff(ticks).min(),
        "the clock is coarser than the sampling, so rows with one time were spread evenly over it",
    )
