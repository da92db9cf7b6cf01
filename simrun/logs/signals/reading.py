"""Every signal that has a column of its own, still with the file's sign."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simrun.logs.notation.headers import EXTREME_CELLS
from simrun.logs.notes import Notes
from simrun.logs.roles.choice import MEASURED
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import OF_CELLS, read_signal
from simrun.logs.signals.current import read_current
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.signals.temperature import read_temperature
from simrun.logs.signals.voltage import read_cells, read_extreme_cell, read_voltage
from simrun.logs.statistics import typical
from simrun.logs.time.clock import Clock

_LOWEST_VOLTAGE_OF_A_VEHICLE = 60


@dataclass(frozen=True, eq=False)
class Measured:
    signals: Mapping[str, Signal]
    response: np.ndarray | None  # the voltage that best shows what the current does: the battery's, or else its cells'
    is_vehicle: bool  # by its voltages. Its log comes from a BMS, whose habits differ from a tester's.
    notes: Notes

    def values(self, role: str) -> np.ndarray | None:
        return self.signals[role].values if role in self.signals else None


def read_signals(columns: Columns, clock: Clock) -> Measured:
    """The voltages come first, as the others are checked against them."""
    roles = [role for role in dict.fromkeys([*MEASURED, *columns.options.columns]) if role in columns.of_role]
    read: dict[str, Signal | LeftOut] = {}

    def first_of(*roles: str) -> np.ndarray | None:
        found = next((signal.values for role in roles if isinstance(signal := read.get(role), Signal)), None)
        return found.mean(axis=1) if found is not None and found.ndim > 1 else found

    for role, reader in (("voltage", read_voltage), ("cell_voltages", read_cells)):
        if role in roles:
            read[role] = reader(columns, clock)
    for role in EXTREME_CELLS:
        if role in roles:
            read[role] = read_extreme_cell(columns, role, clock, first_of("voltage"))
    response = first_of("voltage", *OF_CELLS)
    is_high = response is not None and typical(response) > _LOWEST_VOLTAGE_OF_A_VEHICLE
    is_vehicle = is_high or first_of(*EXTREME_CELLS) is not None
    for role in roles:
        if role == "current":
            read[role] = read_current(columns, clock, response)
        elif role == "temperature":
            read[role] = read_temperature(columns, clock, is_vehicle)
        elif role != "time" and role not in read:
            read[role] = read_signal(columns, role, clock)
    signals = {role: signal for role in roles if isinstance(signal := read.get(role), Signal)}
    return Measured(
        signals, response, is_vehicle, tuple(note for role in roles if role in read for note in read[role].notes)
    )
