"""The current of a log that has no column for it."""

import numpy as np

from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import read_signal
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.time.clock import Clock

_LOWEST_VOLTAGE = 0.1  # nearer to 0, power says little about the current


def _rate(charge: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Amperes, from the Ah that moved before each row after the first."""
    seconds = np.diff(time)
    timed = seconds > 0
    return np.interp(time, time[1:][timed], charge[timed] * 3600 / seconds[timed])


def _worked_out(current: np.ndarray, source: str, notes: Notes = ()) -> Signal:
    note = f"there is no current column, so the current was worked out from '{source}'"
    return Signal(current, [source], notes=(*notes, note))


def derived_current(columns: Columns, clock: Clock, voltage: np.ndarray | None, counters: Counters) -> Signal | LeftOut:
    tried: list[Signal | LeftOut] = []

    def signal(role: str) -> Signal | None:
        if role not in columns.of_role or role in columns.options.columns:
            return None
        tried.append(found := read_signal(columns, role, clock))
        return found if isinstance(found, Signal) else None

    if (inward := signal("charging_current")) and (outward := signal("discharging_current")):
        net = np.abs(inward.values) - np.abs(outward.values)
        return Signal(net, [f"{inward.source} - {outward.source}"], notes=inward.notes + outward.notes)
    if (moved := signal("charge_per_row")) and moved.has_unit:
        return _worked_out(_rate(moved.values[1:], clock.time), moved.source, moved.notes)
    if voltage is not None and voltage.min() > _LOWEST_VOLTAGE and (power := signal("power")):
        return _worked_out(power.values / voltage, power.source, power.notes)
    if voltage is not None and counters.used and counters.has_unit and counters.steps().any():
        return _worked_out(_rate(counters.steps(), clock.time), counters.name)
    notes = tuple(note for found in tried if isinstance(found, LeftOut) for note in found.notes)
    has_unused_columns = sum(map(bool, columns.sheet.headers)) > sum(map(len, columns.of_role.values()))
    if columns.options.columns or not (has_unused_columns or counters.used):
        return LeftOut(notes)
    by_counter = f", or the unit of charge to work it out from '{counters.name}'" if counters.used else ""
    headers = columns.table.listed_headers()
    return LeftOut((*notes, f"found no current among {headers}; state its column if there is one{by_counter}"))
