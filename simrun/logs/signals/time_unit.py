"""The unit of a time column that names none: from the charge counter, or else from how loggers count."""

from dataclasses import replace

import numpy as np

from simrun.logs.notation.units import UNIT_SCALES, scaled
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters, is_near
from simrun.logs.signals.reading import Measured
from simrun.logs.statistics import correlation, is_whole, usual_step
from simrun.logs.time.clock import Clock

_SECONDS_IN = {unit: UNIT_SCALES["time"][unit] for unit in ("s", "ms", "us", "ns", "min", "h", "d")}
_LOGGING_INTERVALS = (1e-4, 3600)  # s
_FEWEST_ROWS_OF_A_LOGGER = 10  # fewer were probably typed, in seconds
_LONG_STEP = 50  # few loggers leave more seconds than this between rows, other than whole minutes
_FLIGHT_CONTROLLER_HEADERS = {"loopiteration", "discharged_mah", "voltage_filtered_v", "current_filtered_a"}
_SHORTEST_DISCHARGE = 200  # s
_WIDE_SWING = 0.12  # of the voltage: most of a discharge


def in_seconds(columns: Columns, clock: Clock, measured: Measured, counters: Counters) -> Clock:
    if clock.form.has_unit:
        return clock
    step, name = usual_step(clock.time), clock.form.source
    unit, is_doubtful = _usual_unit(columns, clock, step, measured.response is not None)
    advice = "state the unit of time if that is wrong, as in units: {time: %s}"
    notes = []
    if counted := _unit_by_counter(columns, clock, step, unit, measured.values("current"), counters):
        unit = counted
        if unit != "s":
            notes.append(f"'{name}' has no unit; by '{counters.name}' it is in {unit}, and was read so")
    elif is_doubtful:
        other = "us" if unit == "ms" and step >= 1e4 else "s" if unit == "ms" else "ms"
        notes.append(f"'{name}' has no unit, and its rows are {step:g} apart; it was read in {unit}: {advice % other}")
    elif _is_too_quick(clock.time, measured.values("voltage"), measured.values("current")):
        notes.append(
            f"'{name}' has no unit and was read in s, but {clock.time[-1]:.3g} s is very short for so large "
            f"a change of voltage; {advice % 'h'}"
        )
    return replace(clock.mended(scaled(clock.time, _SECONDS_IN[unit]), *notes), form=replace(clock.form, has_unit=True))


def _usual_unit(columns: Columns, clock: Clock, step: float, has_voltage: bool) -> tuple[str, bool]:
    """The likeliest unit for rows so far apart, and whether to warn of it."""
    is_stamp, starts_late = columns.time_role == "timestamp", bool(clock.start)
    if step < 5 or step == 60 or (len(clock.time) < _FEWEST_ROWS_OF_A_LOGGER and not is_stamp):
        return "s", False
    is_timer = is_whole(clock.time) and (has_voltage or is_stamp)
    if step < _LONG_STEP:
        return "s", is_timer and is_stamp and starts_late
    if step <= 3600 and is_whole(step / 60, 0.02):
        return "s", is_timer and starts_late and step > 90
    if not is_timer or not (is_stamp or starts_late or step >= 200):
        return "s", has_voltage and step >= 100
    headers = {header.lower() for header in columns.sheet.headers}
    counts_microseconds = "loopiteration" in headers or (
        is_stamp and step >= 1e4 and headers & _FLIGHT_CONTROLLER_HEADERS
    )
    if step >= 1e8:
        return "ns", True
    return "us" if counts_microseconds or (step >= 9e4 and not is_whole(step / 6e4, 1e-3)) else "ms", True


def _unit_by_counter(
    columns: Columns, clock: Clock, step: float, usual: str, current: np.ndarray | None, counters: Counters
) -> str | None:
    if current is None or current.ndim > 1 or not (ratio := counters.ratio_to(clock, current)):
        return None
    # A counter with no unit fits too much: one in percent can make seconds look like minutes.
    units = list(_SECONDS_IN) if counters.has_unit else ["s", "ms", "us", "h"]
    fitting = [
        unit
        for unit in units
        if any(is_near(ratio * size, _SECONDS_IN[unit]) for size in counters.possible_sizes().values())
        and (unit == "s" or _LOGGING_INTERVALS[0] <= step * _SECONDS_IN[unit] <= _LOGGING_INTERVALS[1])
    ]
    if usual in fitting and "h" not in fitting:
        return usual
    could_be_milliamperes = columns.unit("current") is None if "current" in columns.of_role else False
    if len(fitting) > 1 or (
        fitting and could_be_milliamperes and is_near(_SECONDS_IN[fitting[0]], _SECONDS_IN[usual] / 1e3)
    ):
        rival = f"in {fitting[1]}, as the counter has no unit" if len(fitting) > 1 else "the current in mA"
        raise columns.error(
            f"'{counters.name}' counts {ratio:.3g} times what current and time give, so a unit is implausible: "
            f"'{clock.form.source}' could be in {fitting[0]}, or {rival}. "
            f"State them, as in units: {{time: {fitting[0]}, current: A, charge: Ah}}"
        )
    return fitting[0] if fitting else None


def _is_too_quick(time: np.ndarray, voltage: np.ndarray | None, current: np.ndarray | None) -> bool:
    """A whole discharge in a few seconds is one in hours or minutes."""
    if voltage is None or current is None or voltage.ndim + current.ndim > 2 or is_whole(usual_step(time), 1e-9):
        return False
    if time[-1] > _SHORTEST_DISCHARGE or len(time) < 20 or np.ptp(voltage) < _WIDE_SWING * voltage.max():
        return False
    return abs(correlation(np.cumsum(current[:-1] * np.diff(time)), voltage[1:])) > 0.85
