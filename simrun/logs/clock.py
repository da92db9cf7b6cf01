"""A time axis that starts at 0 and never runs backwards, or the reason why there is none."""

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.columns import Columns
from simrun.logs.values import DAY

_WRONG_UNITS = {1000.0: "ms", 1 / 60: "min", 1 / 3600: "h", 1 / DAY: "d"}


def read_time(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the rows of the sheet that they belong to."""
    role: str = next(role for role in ("time", "timestamp", "step_time") if role in columns.of_role)
    time = columns.seconds(role)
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
        time, role = _forwards(columns, role, time.copy(), rows)
    time = time - time[0]
    if role == "time":
        time = _checked_against_dates(columns, time)
    if columns.is_clock(role):
        time = _spread_within_ticks(columns, time.round(6))
    columns.of_role = {"time": columns.of_role[role]} | {k: v for k, v in columns.of_role.items() if k != "time"}
    return time, rows


def _forwards(columns: Columns, role: str, time: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, str]:
    def backward() -> np.ndarray:
        return np.flatnonzero(np.diff(time) < 0) + 1

    def lines(found: np.ndarray) -> str:
        return f"{len(found)} time(s), first at line {columns.sheet.lines[rows[found[0]]]}"

    # Some exports write 0 as the time of each step's first row, and then carry on.
    inner = backward()[backward() < len(time) - 1]
    if len(zeros := inner[(time[inner] == 0) & (time[inner + 1] >= time[inner - 1])]) == len(backward()):
        columns.warnings.append(f"time runs backwards to 0 for one row, {lines(zeros)}; each got the time before it")
        time[zeros] = time[zeros - 1]
        return time, role
    back = backward()
    drops = time[back - 1] - time[back]
    usual = 10 * np.median(np.abs(np.diff(time))) + 60
    for lap in (DAY, 3600.0) if columns.is_clock(role) else ():
        if time.max() < lap and np.all(drops > lap - usual) and "step" not in columns.of_role:
            return time + lap * np.searchsorted(back, np.arange(len(time)), side="right"), role
    restarts = role == "step_time"
    if "step" in columns.of_role and not restarts:
        step = np.array(columns.sheet.cells(columns.of_role["step"][0]), dtype=object)[rows]
        restarts = bool(np.all(step[back] != step[back - 1]))
        if restarts:  # after a very short step, the next one's first time need not be lower
            back = np.flatnonzero(step[1:] != step[:-1]) + 1
    if restarts:
        columns.warnings.append(f"'{columns.header(role)}' restarts at each step, so the steps were joined end to end")
        carried = np.zeros(len(time))
        carried[back] = time[back - 1]
        return time + np.cumsum(carried), role
    if role == "time" and "timestamp" in columns.of_role and "time" not in columns.options.columns:
        dates = columns.seconds("timestamp")[rows]
        ticks = np.diff(dates)
        if ticks.min() >= 0 and np.median(ticks) < DAY / 2 and np.count_nonzero(ticks) > len(back):
            name = columns.header("timestamp")
            columns.warnings.append(f"time runs backwards {lines(back)}, so '{name}' was used in its place")
            return dates, "timestamp"
    message = (
        f"time runs backwards in '{columns.header(role)}', by {drops[0]:.6g} s ({len(drops)} time(s) in all). "
        "Split the file there, sort it, or state another time column"
    )
    raise columns.error(message, rows[back[0]])


def _checked_against_dates(columns: Columns, time: np.ndarray) -> np.ndarray:
    """One public format holds milliseconds under a header that says seconds. The calendar shows it."""
    if "timestamp" not in columns.of_role or "time" in columns.options.units or columns.is_clock("time"):
        return time
    try:
        elapsed = float(np.ptp(columns.seconds("timestamp", columns.sheet.ends(columns.of_role["timestamp"][0]))))
    except (InputError, ValueError, TypeError):
        return time
    for ratio, unit in _WRONG_UNITS.items():
        if elapsed >= 5 and abs(time[-1] / elapsed / ratio - 1) < 0.02 + 1 / elapsed:
            columns.warnings.append(f"by the dates, '{columns.header('time')}' is in {unit}, and it was read so")
            return time / ratio
    return time


def _spread_within_ticks(columns: Columns, time: np.ndarray) -> np.ndarray:
    """Ten samples a second under a clock that shows whole seconds would otherwise count as one."""
    ticks, first, counts = np.unique(time, return_index=True, return_counts=True)
    if len(ticks) > 0.6 * len(time):
        return time
    columns.warnings.append("the clock is coarser than the sampling, so rows with one time were spread evenly over it")
    tick = np.repeat(np.arange(len(ticks)), counts)
    return time + (np.arange(len(time)) - first[tick]) / counts[tick] * np.diff(ticks).min()


def gaps_in(time: np.ndarray) -> np.ndarray:
    """The rows after which data is missing. Slow logging during a rest is no gap."""
    steps = np.diff(time)
    long = np.flatnonzero(steps > 10)
    if not len(long) or len(steps) < 10:
        return long[:0]
    usual = np.median(steps[steps > 0])
    around = np.maximum(steps[np.maximum(long - 1, 0)], steps[np.minimum(long + 1, len(steps) - 1)])
    return long[(steps[long] > 10 * usual) & ((steps[long] > 10 * np.maximum(around, usual)) | (steps[long] > 1000))]
