"""A sheet's columns as signals: in their base units, with no holes, and with nothing from a dead sensor."""

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notation.headers import QUANTITY_OF_ROLE
from simrun.logs.notation.numeric_dates import is_whole
from simrun.logs.notation.units import ZERO_CELSIUS, converted
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.electrical import in_volts, typical
from simrun.logs.signals.sentinels import is_code, is_dead, sentinels_in
from simrun.logs.time.clock import Clock

_FOUND_ROLES = ("current", "voltage", "temperature", "charge", "cell_voltages", "charged", "discharged")
_LOWEST_KELVIN = 200
_POSSIBLE_CELSIUS, _HIGHEST_USUAL_CELSIUS = (-100, 200), 65
_CELL_VOLTAGES = (0.5, 20)  # up to a lead-acid block
_LARGEST_READING = 9000  # a constant code below this could be a real voltage or current


def read_signals(columns: Columns, clock: Clock) -> dict[str, np.ndarray]:
    signals = {}
    for role in dict.fromkeys([*_FOUND_ROLES, *columns.options.columns]):
        if role == "time" or role not in columns.of_role:
            continue
        values = _temperature(columns, clock) if role == "temperature" else read_signal(columns, role, clock)
        if values is not None:
            signals[role] = in_volts(columns, role, values) if role in ("voltage", "cell_voltages") else values
            columns.warn_if_doubtful(role)
    if "counter_electrode" in columns.of_role and "voltage" in signals and "voltage" not in columns.options.columns:
        signals["voltage"] = _between_electrodes(columns, clock, signals["voltage"])
    return signals


def read_signal(columns: Columns, role: str, clock: Clock) -> np.ndarray | None:
    """[row], or [row, cell] for several columns. None if it is unusable and nobody asked for it."""
    needed = role in ("current", "voltage") or role in columns.options.columns
    try:
        if role == "cell_voltages" and not needed:
            connected = [column for column in columns.of_role[role] if _is_connected(columns.raw(column))]
            if len(connected) < 2:
                return None
            columns.of_role[role] = connected
        read = [_in_base_unit(columns, role, column) for column in columns.of_role[role]]
    except InputError as error:
        if needed:
            raise
        columns.warnings.append(f"the {role} column was left out: {error}")
        return None
    values, rows = read[0] if len(read) == 1 else np.column_stack(read), clock.rows
    values = values if len(rows) == len(values) and rows[0] == 0 else values[rows]
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all(axis=0).any():
        if needed:
            raise columns.error(f"the column '{columns.header(role)}' is empty")
        return None
    line = columns.sheet.lines[rows[np.argwhere(missing)[0, 0]]]
    columns.warnings.append(f"{missing.sum()} missing {role} value(s) were interpolated, first at line {line}")
    table = values.reshape(len(values), -1).copy()
    for column, holes in zip(table.T, missing.reshape(table.shape).T):
        column[holes] = np.interp(clock.time[holes], clock.time[~holes], column[~holes])
    return table.reshape(values.shape)


def _is_connected(numbers: np.ndarray) -> bool:
    return not np.isnan(numbers).all() and not is_dead(numbers, "voltage")


def _in_base_unit(columns: Columns, role: str, column: int) -> np.ndarray:
    quantity = QUANTITY_OF_ROLE.get(role, "")
    numbers = _without_sentinels(columns, column, quantity)
    unit, known = columns.unit(role, column), numbers[:: len(numbers) // 999 + 1]
    known = known[~np.isnan(known)]
    if role == "cell_voltages" and "voltage" in columns.of_role and len(known):
        # A stated unit is the pack's, and a BMS often gives the cells in another.
        is_plausible = _CELL_VOLTAGES[0] < typical(converted(known, quantity, unit)) < _CELL_VOLTAGES[1]
        unit = unit if is_plausible else columns.unit_in_file(role, column)
    if quantity == "temperature" and unit is None and len(known) and np.nanmin(numbers) > _LOWEST_KELVIN:
        unit = "k"
    return converted(numbers, quantity, unit)


def _without_sentinels(columns: Columns, column: int, quantity: str) -> np.ndarray:
    numbers, name = columns.raw(column), columns.name(column)
    if quantity in ("current", "voltage") and abs(numbers[0]) > _LARGEST_READING and is_dead(numbers, quantity):
        raise columns.error(
            f"'{name}' is {numbers[0]:g} throughout, a sensor's code for no reading; state another column"
        )
    if quantity == "current" and numbers[0] == -1 and "discharged" in columns.of_role:
        discharged = columns.raw(columns.of_role["discharged"][0])
        if np.all(numbers == -1) and np.all(discharged == -1):
            raise columns.error(f"'{name}' is -1 throughout, which is PX4's code for no current sensor")
    codes = sentinels_in(numbers, quantity) if quantity else []
    if quantity == "voltage" and "current" not in columns.of_role:
        codes = [
            code for code in codes if abs(code) > 1 and is_code(code, quantity)
        ]  # it need not be a battery's voltage
    if not codes:
        return numbers
    is_missing = np.isin(numbers, codes)
    line = columns.sheet.lines[int(is_missing.argmax())]
    columns.warnings.append(
        f"'{name}' is {' or '.join(f'{code:.10g}' for code in codes)} in {is_missing.sum()} row(s), first at line "
        f"{line}; that is a sensor's code for no reading, so it counts as missing"
    )
    return np.where(is_missing, np.nan, numbers)


def _temperature(columns: Columns, clock: Clock) -> np.ndarray | None:
    """The stated column, or else the best whose sensor works."""
    role = "temperature"
    is_stated = role in columns.options.columns
    choices = [columns.of_role[role]] if is_stated else [[column] for column in columns.candidates[role]]
    for choice in choices:
        columns.of_role[role] = choice
        if (values := read_signal(columns, role, clock)) is None:
            continue
        name, written = columns.header(role), columns.raw(choice[0])
        if len(choices) == 1 and not is_stated and not np.any(written[~np.isnan(written)]):
            columns.warnings.append(f"'{name}' is 0 throughout, and was used. Check that its sensor was connected")
            return values
        if is_dead(written, role):
            fault = f"is {np.nanmax(written):g} throughout, as from a sensor that is not connected"
            remedy = "state it in columns to keep it"
        elif not _POSSIBLE_CELSIUS[0] < np.median(values) < _POSSIBLE_CELSIUS[1]:
            fault = f"is about {np.nanmedian(written):.5g}, which is no battery's temperature"
            remedy = "state its unit, as in units: {temperature: 0.1 degC}"
            is_stated = is_stated or role in columns.options.units
        else:
            _question_scale(columns, written, values)
            return values
        columns.warnings.append(f"'{name}' {fault}" + ("" if is_stated else f", so it was left out; {remedy}"))
        if is_stated:
            return values
    return None


def _question_scale(columns: Columns, written: np.ndarray, celsius: np.ndarray) -> None:
    if columns.unit("temperature"):
        return
    middle = float(np.nanmedian(written))
    is_kelvin = middle - np.median(celsius) > ZERO_CELSIUS / 2
    if (is_kelvin and is_whole(written)) or np.median(celsius) > _HIGHEST_USUAL_CELSIUS:
        read_as, other = ("K", "0.1 degC") if is_kelvin else ("degC", "degF")
        columns.warnings.append(
            f"'{columns.header('temperature')}' is about {middle:.4g} and has no unit; it was read in {read_as}: "
            f"state its unit if that is wrong, as in units: {{temperature: {other}}}"
        )


def _between_electrodes(columns: Columns, clock: Clock, voltage: np.ndarray) -> np.ndarray:
    """With a reference electrode, Ewe is only one electrode's potential."""
    name, other = columns.header("voltage"), columns.header("counter_electrode")
    if "ewe" not in name.lower() or "ece" in name.lower():
        return voltage
    if (counter := read_signal(columns, "counter_electrode", clock)) is None or not counter.any():
        return voltage
    columns.warnings.append(
        f"the voltage is '{name}' less '{other}'; state it in columns for one electrode's potential"
    )
    return voltage - counter
