"""Checking the size of the voltage and the current against what batteries have."""

import numpy as np

from simrun.logs.notation.numeric_dates import is_whole
from simrun.logs.roles.columns import Columns

_HIGHEST_PACK_VOLTAGE, _HIGHEST_USUAL_PACK_VOLTAGE, _HIGHEST_CELL_VOLTAGE = 1600, 1000, 6
_HIGHEST_CURRENT, _HIGHEST_CELL_CURRENT, _HIGH_WHOLE_CURRENT = 3000, 500, 100
_TRACTION_VOLTAGE = 200  # above it, hundreds of amperes are ordinary


def sample_of(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // 999 + 1]


def typical(values: np.ndarray) -> float:
    return float(np.median(np.abs(sample_of(values))))


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    sizes = np.abs(a).max(), np.abs(b).max()
    a, b = a - a.mean(), b - b.mean()
    spreads = np.sqrt(np.einsum("i,i", a, a)), np.sqrt(np.einsum("i,i", b, b))
    if any(spread <= 1e-6 * size for spread, size in zip(spreads, sizes)):
        return 0.0
    return float(np.einsum("i,i", a, b) / (spreads[0] * spreads[1]))


def in_volts(columns: Columns, role: str, voltage: np.ndarray) -> np.ndarray:
    name, size = columns.header(role), typical(voltage)
    if "voltage" in columns.options.units and (role == "voltage" or "voltage" not in columns.of_role):
        return voltage
    if name == "vbatLatest" and is_whole(voltage):  # Betaflight's own counts, whose size depends on its version
        raise columns.error(
            f"'{name}' is about {size:.0f}, in the flight controller's own counts; "
            "state their size, as in units: {voltage: 0.01 V, current: 0.01 A}"
        )
    if size >= _HIGHEST_PACK_VOLTAGE:
        columns.warnings.append(
            f"'{name}' is about {size:.0f}, which is implausible in V, so it was read as mV; "
            "state the unit of voltage if that is wrong"
        )
        return voltage / 1000
    if size >= _HIGHEST_USUAL_PACK_VOLTAGE and columns.unit(role) is None:
        columns.warnings.append(
            f"'{name}' is about {size:.0f} and has no unit; it was read in V: "
            "state the unit of voltage if that is wrong, as in units: {voltage: mV}"
        )
    return voltage


def check_current(columns: Columns, current: np.ndarray, voltage: np.ndarray | None) -> None:
    """Milliamperes cannot be told from amperes with certainty, so a doubt is never settled by guessing."""
    if "current" in columns.options.units or voltage is None or "current" not in columns.of_role:
        return
    peak, has_unit, highest = float(np.abs(current).max()), columns.unit("current") is not None, voltage.max()
    reaches = f"'{columns.header('current')}' reaches {peak:.0f} A"
    is_cell, advice = highest <= _HIGHEST_CELL_VOLTAGE, "state its unit, as in units: {current: mA}"
    if is_cell and peak >= _HIGHEST_CELL_CURRENT:
        if not has_unit or peak > _HIGHEST_CURRENT:
            raise columns.error(
                f"{reaches} in a single cell, which is implausible; {advice}", int(np.abs(current).argmax())
            )
        columns.warnings.append(f"{reaches}, which is implausible in all but a very large cell; state its unit")
    elif not has_unit and peak >= _HIGH_WHOLE_CURRENT:
        is_high = peak > _HIGHEST_CURRENT or (
            highest < _TRACTION_VOLTAGE and (peak >= _HIGHEST_CELL_CURRENT or is_cell)
        )
        if is_high or (highest < _TRACTION_VOLTAGE and is_whole(current)):
            columns.warnings.append(f"{reaches} at {highest:.3g} V, and has no unit; if it is not in A, {advice}")
