"""How the voltage at chosen steps moves with each unknown: the Jacobian of the fit."""

from typing import Any

import numpy as np

from simrun.battery.cell import soc_rate
from simrun.battery.fitting.response import Response, Timeline, respond
from simrun.battery.fitting.unknowns import Structure, Unknowns
from simrun.battery.regression import hats
from simrun.common.trees import updated

_NUDGE, _KNEE_NUDGE = 1e-4, 0.03  # of a logarithm


def _by_log_tau(line: Timeline, drive: np.ndarray, lagged: np.ndarray, tau: float) -> np.ndarray:
    """d lagged / d log tau."""
    first = [lagged[span.start] for span in line.spans]
    return (line.lagged(drive, tau * np.exp(_NUDGE), first) - lagged) / _NUDGE


def _since_last_limit(line: Timeline, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the hysteresis state has moved since it last touched a limit, and whether it never has."""
    at_limit, first = np.abs(states) >= 1, line.time == 0
    last = np.maximum.accumulate(np.where(at_limit | first, np.arange(len(states)), 0))
    return states - states[last], first[last] & ~at_limit[last]


def jacobian(
    unknowns: Unknowns,
    structure: Structure,
    z: np.ndarray,
    response: Response,
    rows: np.ndarray,
    of_starts: bool = True,
) -> np.ndarray:
    """[row, unknown]. A change of surface SOC is taken to reach the branches' tables at once, which costs little."""
    line, cell, grid = response.timeline, response.cell, unknowns.setting.grid
    found = np.zeros((len(rows), unknowns.size), order="F")
    at_surface: Any = grid.weights(cell.above_knee(response.surface, line.current), line.temperature)
    at_rows, slope = at_surface[rows], response.slope()[rows]

    def add(name: str, columns: np.ndarray) -> None:
        if len(places := unknowns.quantities[name].places):
            found[:, places[0] : places[-1] + 1] += columns

    def add_number(name: str, by_logarithm: np.ndarray) -> None:
        add(name, by_logarithm[:, np.newaxis] * unknowns.quantities[name].loadings)

    def entries(name: str) -> np.ndarray:
        """d the table's entries / d its unknowns."""
        return unknowns.values(name, z)[:, np.newaxis] * unknowns.quantities[name].loadings

    by_start = np.zeros((len(rows), len(unknowns.quantities["start0"].mean)))
    by_start[:, 0] = slope
    add(
        "ocv",
        hats(unknowns.setting.ocv_knots, response.surface[rows], extend=True) @ unknowns.quantities["ocv"].loadings,
    )
    add("r0", at_rows @ entries("r0") * line.current[rows, np.newaxis])

    for n, branch, settled, voltage in zip(structure.branches, cell.rc, response.settled, response.branch_voltages):
        tau: Any = branch.tau
        by_resistance = line.current
        if branch.saturation_voltage is not None:  # settled = s asinh(r I / s)
            linear = at_surface @ unknowns.values(f"r{n}", z) * line.current
            softening = 1 / np.hypot(1, linear / branch.saturation_voltage)
            by_resistance = line.current * softening
            add_number("saturation", line.lagged(settled - linear * softening, tau)[rows])
        add(f"r{n}", line.lagged_at(rows, at_surface, by_resistance, entries(f"r{n}"), tau))
        add_number(f"tau{n}", _by_log_tau(line, settled, voltage, tau)[rows])
        by_start[:, 2 + n] = line.fading(tau)[rows]

    if cell.diffusion:
        tau, at_mean = cell.diffusion.tau, grid.weights(cell.above_knee(response.soc, line.current), line.temperature)
        by_lead = line.lagged_at(rows, at_mean, soc_rate(line.current, cell.capacity), entries("lead"), tau)
        add("lead", by_lead * slope[:, np.newaxis])
        settled = cell.settled_lead(response.soc, line.current, line.temperature)
        add_number("diffusion_tau", _by_log_tau(line, settled, response.surface_lead, tau)[rows] * slope)
        by_start[:, 2] = line.fading(tau)[rows] * slope

    is_charge = line.spread([test.capacity is None for test in line.tests])
    add_number("capacity", -slope * (line.charge * is_charge / cell.capacity + response.surface_lead)[rows])

    if cell.hysteresis:
        at_rows = grid.weights(response.surface[rows], line.temperature[rows])
        add("hysteresis", at_rows @ entries("hysteresis") * response.hysteresis[rows, np.newaxis])
        size = at_rows @ unknowns.values("hysteresis", z)
        moved, remembers_start = _since_last_limit(line, response.hysteresis)
        add_number("rate", size * moved[rows])
        by_start[:, 1] = size * remembers_start[rows]

    if cell.knee:
        nudged = respond(updated(cell, knee=cell.knee * np.exp(_KNEE_NUDGE)), line, response.starts)
        add_number("knee", (nudged.voltage - response.voltage)[rows] / _KNEE_NUDGE)

    for n, span in enumerate(line.spans if of_starts else ()):
        own = (rows >= span.start) & (rows < span.stop)
        add(f"start{n}", by_start * own[:, np.newaxis] @ unknowns.quantities[f"start{n}"].loadings)
    return found
