"""The fitted unknowns as the mapping of a cell file."""

from typing import Any

import numpy as np

from simrun.battery.fitting.posterior import LEAST_OCV_SLOPE
from simrun.battery.fitting.priors import Grid
from simrun.battery.fitting.unknowns import Structure, Unknowns
from simrun.battery.regression import rising

# An axis is left out of a table if that changes no entry by more than this share.
_TABLE_TOLERANCE = 0.005
_HYSTERESIS_TOLERANCE = 1e-3  # V


def significant(values: Any, digits: int = 4) -> Any:
    return [significant(value, digits) for value in values] if np.ndim(values) else float(f"{values:.{digits}g}")


def as_table(grid: Grid, entries: np.ndarray, digits: int = 4, tolerance: float = 0.0) -> Any:
    """A number, or a table over the axes along which it changes. `tolerance` is in the entries' own unit."""
    values, axes = entries.reshape(len(grid.temperature), len(grid.soc)), {}
    for name, axis in (("soc", 1), ("temperature", 0)):
        mean = values.mean(axis=axis, keepdims=True)
        if np.all(np.abs(values - mean) <= _TABLE_TOLERANCE * mean + tolerance):
            values = mean
        else:
            axes[name] = list(getattr(grid, name))
    rounded = significant(np.squeeze(values), digits)
    return axes | {"values": rounded} if axes else rounded


def cell_mapping(unknowns: Unknowns, structure: Structure, z: np.ndarray, temperature: float) -> dict[str, Any]:
    cell, knots = unknowns.cell(structure, z), unknowns.setting.ocv_knots

    def table(name: str, tolerance: float = 0.0) -> Any:
        return as_table(unknowns.setting.grid, unknowns.values(name, z), tolerance=tolerance)

    ocv = rising(unknowns.quantities["ocv"].at(z) - LEAST_OCV_SLOPE * knots) + LEAST_OCV_SLOPE * knots
    branches = [
        {"tau": significant(branch.tau)}
        | ({"saturation_voltage": significant(branch.saturation_voltage)} if branch.saturation_voltage else {})
        | {"r": table(f"r{n}")}
        for n, branch in zip(structure.branches, cell.rc)
    ]
    mapping: dict[str, Any] = {
        "capacity": significant(cell.capacity, 5),
        "temperature": temperature,
        "ocv": {"soc": knots.round(6).tolist(), "voltage": ocv.round(5).tolist()},
        "r0": table("r0"),
        "rc": sorted(branches, key=lambda branch: branch["tau"]),
    }
    if cell.knee is not None:
        mapping["knee"] = significant(cell.knee, 3)
    if cell.diffusion:
        mapping["diffusion"] = {"tau": significant(cell.diffusion.tau), "lead": table("lead")}
    if cell.hysteresis:
        mapping["hysteresis"] = {
            "rate": significant(cell.hysteresis.rate),
            "voltage": table("hysteresis", _HYSTERESIS_TOLERANCE),
        }
    return mapping
