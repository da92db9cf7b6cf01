"""The SOC at a log's first row, found by running a known cell over the log from every possible start."""

from typing import NamedTuple

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.battery.cell.priors import TYPICAL_VOLTAGE
from simrun.battery.fitting.measurements import COARSE_STEPS, RESTING, Test
from simrun.battery.fitting.misfit import ERROR_SECONDS, FAR_OUT, seconds_covered
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import CAPACITY_STD, SOC_SHIFT
from simrun.common.trees import updated

RESISTANCE_STD = 0.3  # between a log's cell and its model, as a share


class Found(NamedTuple):
    soc: float
    std: float
    is_full: bool  # at the log's fullest point
    typical_error: float  # of the voltage, from that start; as large as an RMSE, but not upset by a knee
    capacity_ratio: float  # of the log's cell to the model, roughly


def when_full(test: Test, capacity: float) -> float:
    """The start, if the log's fullest point is a full cell."""
    return 1 - float(test.charge.max()) / capacity


def looks_full(cell: Cell, test: Test, rough: bool = False) -> bool:
    """Whether the voltage at the log's fullest point is that of a full cell, allowing for an error of resistance."""
    soc0, nearly_full = when_full(test, cell.capacity), 1 - CAPACITY_STD / 2
    fullest = np.flatnonzero(test.charge >= test.charge.max() - 1e-4 * cell.capacity)[0]
    if test.first_row and fullest == 0 and test.first_row[0] < 0:
        # A load that has only just begun has not yet drawn the voltage down by all of its resistance.
        (current, first_voltage), degrees = test.first_row, test.temperature[0]
        least_drop = (1 - RESISTANCE_STD) * cell.series_resistance(0.5, degrees, current) * -current
        if first_voltage + least_drop > cell.voltage(cell.at_rest(nearly_full, 1.0), 0.0, degrees):
            return True
    distance = np.where(test.measured, np.abs(test.time - test.time[fullest]), np.inf)
    near = np.flatnonzero(distance <= distance.min() + 20)
    voltage, _, soc, _ = (x[:, 0] for x in replay(cell, test, soc0, rows=near))
    over = voltage - cell.ocv.at(soc)
    ocv = test.voltage[near] - over + RESISTANCE_STD * (1 + rough) * np.abs(over)
    surest = np.abs(over) <= np.percentile(np.abs(over), 25)  # under the least load, that error matters least
    return bool(np.percentile((ocv - cell.ocv.at(soc - 1 + nearly_full))[surest], 80) > 0)


def load_before(test: Test, capacity: float) -> float:
    """The standard deviation of the current before the log. One that begins with a long rest had little."""
    rests = test.rests(capacity)
    rested = rests[0, 1] * test.dt if len(rests) and rests[0, 0] == 0 else 0.0
    return float(np.sqrt(np.mean(test.current**2)) * np.exp(-rested / ERROR_SECONDS)) + RESTING * capacity


def _fits(cell: Cell, test: Test, starts: np.ndarray, rough: bool) -> np.ndarray:
    """For each start: its cost, the log's slow error, and the capacity's error.

    The log's cell may differ from the model in its resistances, its capacity, and what an earlier load left behind.
    These are fitted out, by least squares that is reweighted to count large errors by their size.
    """
    rows, seconds = np.flatnonzero(test.measured), seconds_covered(test)
    voltage, unloaded, soc, surface = (x.T for x in replay(cell, test, starts, rows=rows))
    slope = (cell.ocv.at(surface + 0.02) - cell.ocv.at(surface - 0.02)) / 0.04
    left_behind = load_before(test, cell.capacity) * cell.series_resistance(0.5, test.temperature[0]) / 2
    differences = [
        (voltage - unloaded) * RESISTANCE_STD,
        (unloaded - cell.ocv.at(soc)) * RESISTANCE_STD * (1 + rough),
        slope * test.charge[rows] / cell.capacity * CAPACITY_STD,
        *(np.exp(-test.time[rows] / tau) * left_behind for tau in (ERROR_SECONDS / 10, ERROR_SECONDS)),
    ]
    columns = np.stack(np.broadcast_arrays(*differences), axis=1)  # [start, difference, row]
    left = error = voltage - test.voltage[rows]

    def size(values: np.ndarray) -> np.ndarray:
        return np.average(np.abs(values), axis=1, weights=seconds, keepdims=True) + 1e-4 * cell.ocv.at(0.5)

    for _ in range(4):
        weighted = columns * (seconds / ERROR_SECONDS / (size(left) * np.hypot(size(left), left)))[:, np.newaxis]
        z = -np.linalg.solve(weighted @ columns.mT + np.eye(len(differences)), weighted @ error[..., np.newaxis])
        left = error + (z.mT @ columns)[:, 0]
    independent, scale = np.clip(seconds.sum() / (2 * ERROR_SECONDS), 3, 20), size(left)[:, 0]
    return np.column_stack([2 * independent * np.log(scale) + np.sum(z**2, axis=(1, 2)), scale, z[:, 2] * CAPACITY_STD])


def find_start(cell: Cell, test: Test, rough: bool = False, anywhere: bool = False) -> Found:
    """`rough` is for a cell whose resistances are a guess. With `anywhere`, the log may go beyond full."""
    coarse = test.coarsened(COARSE_STEPS)
    highest = when_full(test, cell.capacity) + (0.5 if anywhere else CAPACITY_STD)
    lowest = min(-test.charge.min() / cell.capacity - (0.5 if anywhere else 4 * CAPACITY_STD), highest - 0.2)
    count = 32 * int(np.ceil((highest - lowest) / 0.02 / 32))
    starts = np.linspace(lowest, highest, count)
    costs = _fits(cell, coarse, starts, rough)[:, 0]
    near = starts[costs.argmin()] + np.linspace(-0.02, 0.02, 32)
    fits = _fits(cell, coarse, near, rough)
    best = fits[:, 0].argmin()
    _, slow_error, capacity_error = fits[best]
    # The chance of each start, times the width that it stands for.
    chances = [
        np.exp((fits[best, 0] - x) / 2) * (grid[1] - grid[0]) for x, grid in ((costs, starts), (fits[:, 0], near))
    ]
    around = slice(max(best - 1, 0), best + 2)
    soc0 = float(np.average(near[around], weights=chances[1][around]))
    chances[0][(starts >= near[0]) & (starts <= near[-1])] = 0
    std = float(np.sqrt(np.average((np.append(starts, near) - soc0) ** 2, weights=np.concatenate(chances))))
    # After a long charge, the fullest point depends on the capacity as well as on the start.
    equivalent = soc0 + capacity_error * float(test.charge.max()) / cell.capacity
    reach = 2 * std + FAR_OUT * slow_error * TYPICAL_VOLTAGE / cell.ocv.at(0.5)  # the OCV has about 1 V a unit of SOC
    is_full = not anywhere and when_full(test, cell.capacity) - equivalent < reach and looks_full(cell, test, rough)
    soc0 = when_full(test, cell.capacity) if is_full else soc0
    error = replay(cell, test, soc0).voltage[test.measured, 0] - test.voltage[test.measured]
    typical = 1.48 * float(np.median(np.abs(error)))  # the RMS of a normal error with this median
    return Found(soc0, std, bool(is_full), typical, 1 / (1 + capacity_error))


def best_capacity(cell: Cell, test: Test, capacities: np.ndarray, rough: bool = False) -> tuple[float, float]:
    """The capacity, near one of these, with which the cell follows the log best; and the typical error with it."""
    found = [find_start(updated(cell, capacity=capacity), test, rough) for capacity in capacities]
    best = min(range(len(found)), key=lambda n: found[n].typical_error)
    return float(capacities[best] * found[best].capacity_ratio), found[best].typical_error


def doubt_of_stated(name: str, stated: float, found: Found, advice: str) -> list[str]:
    if abs(stated - found.soc) < CAPACITY_STD + FAR_OUT * (SOC_SHIFT + found.std * (not found.is_full)):
        return []
    side = "low" if found.soc < stated else "high"
    return [
        f"{name} is stated to start at SOC {stated:.3g}, but its voltage is too {side} "
        f"for SOC {stated:.3g}, and says {found.soc:.2f}. The results are probably wrong; {advice}"
    ]
