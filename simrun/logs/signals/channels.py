"""A role's columns as a signal: in its base unit, with no holes, and with nothing from a dead sensor."""

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notation.headers import EXTREME_CELLS, QUANTITY_OF_ROLE
from simrun.logs.notation.units import converted
from simrun.logs.notes import Likewise, Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.holes import EmptyCells, LostReadings, interpolated
from simrun.logs.signals.sentinels import beyond_a_cell, is_code, is_dead, sentinels_in
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.statistics import sample_of, typical
from simrun.logs.time.clock import Clock

OF_CELLS = ("cell_voltages", *EXTREME_CELLS)
CELL_VOLTAGES = (0.5, 20)  # up to a lead-acid block
_LOWEST_KELVIN = 200
_LARGEST_READING = 9000  # a constant code below this could be a real voltage or current


def read_signal(columns: Columns, role: str, clock: Clock, more_codes: tuple[float, ...] = ()) -> Signal | LeftOut:
    """It is left out if it is unusable and nobody asked for it. `more_codes` are known to stand for no reading."""
    is_needed = role in ("current", "voltage") or role in columns.options.columns
    try:
        columns = columns.using(role, columns.of_role[role])
        read = [_in_base_unit(columns, role, column, more_codes) for column in columns.of_role[role]]
    except InputError as error:
        if is_needed:
            raise
        return LeftOut((Likewise("unreadable", columns.header(role), f"the {role} column was left out: {error}"),))
    values = _timed(read[0][0] if len(read) == 1 else np.column_stack([values for values, _ in read]), clock)
    notes = tuple(note for _, notes in read for note in notes)
    headers, has_unit = list(map(columns.table.name, columns.of_role[role])), columns.unit(role) is not None
    if not (missing := np.isnan(values)).any():
        return Signal(values, headers, has_unit, notes=notes)
    if missing.all(axis=0).any():
        if is_needed:
            raise columns.error(f"the column '{columns.header(role)}' is empty")
        return LeftOut()
    for column in columns.of_role[role]:
        if len(empty := clock.rows[_timed(np.isnan(columns.raw(column)), clock)]):
            notes += (EmptyCells(role, len(empty), columns.sheet.lines[empty[0]]),)
    return Signal(interpolated(clock.time, values, missing), headers, has_unit, missing, notes)


def _timed(values: np.ndarray, clock: Clock) -> np.ndarray:
    return values if len(clock.rows) == len(values) and clock.rows[0] == 0 else values[clock.rows]


def _in_base_unit(columns: Columns, role: str, column: int, more_codes: tuple[float, ...]) -> tuple[np.ndarray, Notes]:
    quantity, numbers = QUANTITY_OF_ROLE.get(role, ""), columns.raw(column)
    notes: Notes = ()
    if quantity and (codes := (*_codes(columns, role, column, numbers), *more_codes)):
        is_lost = np.isin(numbers, codes)
        count, line = np.count_nonzero(is_lost), columns.sheet.lines[int(is_lost.argmax())]
        notes = (LostReadings(columns.table.name(column), codes, int(count), float(count / len(numbers)), line),)
        numbers = np.where(is_lost, np.nan, numbers)
    unit, known = columns.unit(role, column), sample_of(numbers)
    known = known[~np.isnan(known)]
    if role in OF_CELLS and "voltage" in columns.of_role and len(known):
        # A stated unit is the pack's, and a BMS often gives the cells in another.
        is_plausible = CELL_VOLTAGES[0] < typical(converted(known, quantity, unit)) < CELL_VOLTAGES[1]
        unit = unit if is_plausible else columns.unit_in_file(role, column)
    if quantity == "temperature" and unit is None and len(known) and np.nanmin(numbers) > _LOWEST_KELVIN:
        unit = "k"
    return converted(numbers, quantity, unit), notes


def _codes(columns: Columns, role: str, column: int, numbers: np.ndarray) -> list[float]:
    quantity, name = QUANTITY_OF_ROLE[role], columns.table.name(column)
    if quantity in ("current", "voltage") and abs(numbers[0]) > _LARGEST_READING and is_dead(numbers, quantity):
        raise columns.error(
            f"'{name}' is {numbers[0]:g} throughout, a sensor's code for no reading; state another column"
        )
    if quantity == "current" and numbers[0] == -1 and "discharged" in columns.of_role:
        discharged = columns.raw(columns.of_role["discharged"][0])
        if np.all(numbers == -1) and np.all(discharged == -1):
            raise columns.error(f"'{name}' is -1 throughout, which is PX4's code for no current sensor")
    codes = sentinels_in(numbers, quantity)
    if role in EXTREME_CELLS or (role in OF_CELLS and "current" in columns.of_role):
        return codes + beyond_a_cell(numbers, codes)
    if quantity == "voltage" and "current" not in columns.of_role:  # it need not be a battery's voltage
        return [code for code in codes if abs(code) > 1 and is_code(code, quantity)]
    return codes
