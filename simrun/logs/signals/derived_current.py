"""The current of a log that has no column for it."""

import numpy as np

from simrun.logs.roles.choice import listed_headers
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.reading import read_signal
from simrun.logs.time.clock import Clock

_LOWEST_VOLTAGE = 0.1  # nearer to 0, power says little about the current


def _rate(charge: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Amperes, from the Ah that moved before each row after the first."""
    seconds = np.diff(time)
    timed = seconds > 0
    return np.interp(time, time[1:][timed], charge[timed] * 3600 / seconds[timed])


def derived_current(
    columns: Columns, clock: Clock, voltage: np.ndarray | None, counters: Counters
) -> tuple[np.ndarray, str] | None:
    """The current and where it came from, with a warning either way."""

    def signal(role: str) -> np.ndarray | None:
        return (
            read_signal(columns, role, clock)
            if role in columns.of_role.keys() - columns.options.columns.keys()
            else None
        )

    if (inward := signal("charging_current")) is not None and (outward := signal("discharging_current")) is not None:
        source = f"{columns.header('charging_current')} - {columns.header('discharging_current')}"
        return np.abs(inward) - np.abs(outward), source
    if (moved := signal("charge_per_row")) is not None and columns.unit("charge_per_row"):
        current, source = _rate(moved[1:], clock.time), columns.header("charge_per_row")
    elif voltage is not None and voltage.min() > _LOWEST_VOLTAGE and (power := signal("power")) is not None:
        current, source = power / voltage, columns.header("power")
    elif voltage is not None and counters.used and counters.has_unit and counters.steps().any():
        current, source = _rate(counters.steps(), clock.time), counters.name
    else:
        has_unused_columns = (
            sum(map(bool, columns.sheet.headers)) > sum(map(len, columns.of_role.values())) or counters.used
        )
        if has_unused_columns and not columns.options.columns:
            by_counter = f", or the unit of charge to work it out from '{counters.name}'" if counters.used else ""
            columns.warnings.append(
                f"found no current among {listed_headers(columns.sheet)}; state its column if there is one{by_counter}"
            )
        return None
    columns.warnings.append(f"there is no current column, so the current was worked out from '{source}'")
    return current, source
