"""The voltages of a battery and of its cells, in volts."""

from dataclasses import replace

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notes import Likewise, Notes, quoted
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import CELL_VOLTAGES, read_signal
from simrun.logs.signals.sentinels import is_dead
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.statistics import is_whole, sample_of, typical
from simrun.logs.time.clock import Clock

_HIGHEST_PACK_VOLTAGE, _HIGHEST_USUAL_PACK_VOLTAGE = 1600, 1000
_LARGEST_SHARE_OF_A_CELL = 0.75  # of the pack's voltage
_NOTICEABLE_SWING = 0.01  # of the pack's voltage


def read_voltage(columns: Columns, clock: Clock) -> Signal | LeftOut:
    if isinstance(voltage := _in_volts(columns, "voltage", clock), LeftOut):
        return voltage
    voltage, name = voltage.noted(*columns.doubts("voltage")), voltage.source.lower()
    # With a reference electrode, Ewe is only one electrode's potential.
    is_potential = "ewe" in name and "ece" not in name and "voltage" not in columns.options.columns
    if not is_potential or "counter_electrode" not in columns.of_role:
        return voltage
    if isinstance(counter := read_signal(columns, "counter_electrode", clock), LeftOut) or not counter.values.any():
        return voltage.noted(*counter.notes)
    note = (
        f"the voltage is '{voltage.source}' less '{counter.source}'; state it in columns for one electrode's potential"
    )
    return voltage.mended(voltage.values - counter.values, *counter.notes, note)


def read_cells(columns: Columns, clock: Clock) -> Signal | LeftOut:
    role, every = "cell_voltages", columns.of_role["cell_voltages"]
    if role in columns.options.columns:
        return _in_volts(columns, role, clock)
    connected = [column for column in every if _is_connected(columns, column)]
    if len(connected) < 2:
        return LeftOut()
    cells = _in_volts(columns.using(role, connected), role, clock)
    # A BMS has spare channels at its end. One between the cells is a cell that is not measured.
    if unmeasured := [columns.table.name(c) for c in every if c < connected[-1] and c not in connected]:
        note = (
            f"there is no reading at all in {quoted(unmeasured)}, so {role} has only the other {len(connected)} cells"
        )
        return replace(cells, notes=(note, *cells.notes))
    return cells


def _is_connected(columns: Columns, column: int) -> bool:
    try:
        numbers = columns.raw(column)
    except InputError:
        return True  # the fault is reported when it is read
    return not np.isnan(numbers).all() and not is_dead(numbers, "voltage")


def read_extreme_cell(columns: Columns, role: str, clock: Clock, pack: np.ndarray | None) -> Signal | LeftOut:
    """The highest or the lowest cell. A like header may stand over a limit, a cell's number or the pack's own peak."""
    if role in columns.options.columns:
        return _in_volts(columns, role, clock)
    notes: Notes = ()
    for column in columns.candidates[role]:
        chosen, name = columns.using(role, [column]), columns.table.name(column)
        if not _is_connected(chosen, column):
            notes += (Likewise("no reading", name, f"there is no reading at all in '{name}', so it was left out"),)
        elif isinstance(signal := _in_volts(chosen, role, clock), LeftOut):
            notes += signal.notes
        elif _is_of_one_cell(signal, pack):
            return signal
        elif pack is not None and typical(signal.values) < _LARGEST_SHARE_OF_A_CELL * typical(pack):
            text = f"'{name}' does not act like a cell's voltage, so it was left out; state it in columns as {role}"
            notes += (Likewise("no cell", name, text),)
    return LeftOut(notes)


def _is_of_one_cell(signal: Signal, pack: np.ndarray | None) -> bool:
    voltage = signal.values if signal.lost is None else signal.values[~signal.lost]
    if not CELL_VOLTAGES[0] < typical(voltage) < CELL_VOLTAGES[1] or is_whole(sample_of(voltage)):
        return False
    if pack is None:
        return True
    is_limit = np.ptp(voltage) == 0 and np.ptp(pack) > _NOTICEABLE_SWING * typical(pack)
    return not is_limit and typical(voltage) < _LARGEST_SHARE_OF_A_CELL * typical(pack)


def _in_volts(columns: Columns, role: str, clock: Clock) -> Signal | LeftOut:
    if isinstance(signal := read_signal(columns, role, clock), LeftOut):
        return signal
    if "voltage" in columns.options.units and (role == "voltage" or "voltage" not in columns.of_role):
        return signal
    name, size = signal.headers[0], typical(signal.values)
    found = f"{quoted(signal.headers)} {'is' if len(signal.headers) == 1 else 'are'} about {size:.0f}"
    if name == "vbatLatest" and is_whole(signal.values):  # Betaflight's own counts, whose size depends on its version
        raise columns.error(
            f"{found}, in the flight controller's own counts; "
            "state their size, as in units: {voltage: 0.01 V, current: 0.01 A}"
        )
    if size >= _HIGHEST_PACK_VOLTAGE:
        text = f"{found}, which is implausible in V, so it was read as mV; state the unit of voltage if that is wrong"
        return signal.mended(signal.values / 1000, Likewise("millivolts", name, text))
    if size >= _HIGHEST_USUAL_PACK_VOLTAGE and not signal.has_unit:
        advice = "state the unit of voltage if that is wrong, as in units: {voltage: mV}"
        return signal.noted(Likewise("volts", name, f"{found} and has no unit; it was read in V: {advice}"))
    return signal
