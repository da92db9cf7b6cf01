"""The SOC at a log's first row, found by running a known cell over the log from every possible start."""

from typing import NamedTuple

import numpy as np

from simrun.battery.cell import Cell, hysteresis_at_start
from simrun.battery.fitting.measurements import RESTING, Test
from simrun.battery.fitting.misfit import ERROR_SECONDS, seconds_covered
from simrun.battery.fitting.priors import TYPICAL_VOLTAGE
from simrun.battery.fitting.response import Start, Timeline, respond
from simrun.common.trees import updated

NEARLY_FULL = 0.985
_SURELY_FULL, _IDLE, _FIRST_STEPS = 0.996, 0.05, 5  # SOC; C
_OVERSHOOT = 0.03  # how far beyond empty or full a count may go
_SEARCH_STEPS = 800
_RMS_OVER_MEDIAN = 1.48  # of the size of a normal error
_CONTRADICTS = 0.04  # a stated start that is this much further off than three standard deviations
# Standard deviations of the ways in which the log's cell may differ from the model, as shares.
_RESISTANCE_STD, _CAPACITY_STD = 0.3, 0.03
_OVERVOLTAGE_STD = 0.25
_SHARE_AT_ONCE = 0.6
_FADING_SECONDS = (30.0, 300.0)  # of what a load before the log left behind
_AROUND_THE_FULLEST = 20.0  # s
_SOC_PER_VOLT = 3.0  # a start this near to full, for each volt of the model's slow error, is full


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
    """Whether the voltage at the log's fullest point is that of a full cell."""
    line, soc0 = Timeline([test]), when_full(test, cell.capacity)
    response = respond(cell, line, [Start(soc0, hysteresis_at_start(soc0))])
    fullest = np.flatnonzero(test.charge >= test.charge.max() - 1e-4 * cell.capacity)[0]
    if test.first_row and fullest == 0 and test.first_row[0] < 0:
        # A load that has only just begun has not yet drawn the voltage down by all of its resistance.
        current, voltage = test.first_row
        least_drop = _SHARE_AT_ONCE * cell.series_resistance(0.5, test.temperature[0]) * -current
        if voltage + least_drop > cell.ocv.at(NEARLY_FULL) + cell.hysteresis_voltage(1.0, test.temperature[0]):
            return True
    distance = np.where(test.measured, np.abs(test.time - test.time[fullest]), np.inf)
    near = distance <= distance.min() + _AROUND_THE_FULLEST
    over = (response.voltage - cell.ocv.at(response.soc))[near]
    ocv = test.voltage[near] - over + _OVERVOLTAGE_STD * (1 + 2 * rough) * np.abs(over)
    return bool(np.percentile(ocv - cell.ocv.at(response.soc[near] - (1 - NEARLY_FULL)), 80) > 0)


def rests_full(cell: Cell, test: Test) -> bool:
    """The log begins at rest, at a voltage that only a full cell has."""
    current, voltage, degrees = test.current[:_FIRST_STEPS], test.voltage[:_FIRST_STEPS], test.temperature[0]
    ocv = np.mean(voltage - cell.series_resistance(1.0, degrees) * current) - cell.hysteresis_voltage(1.0, degrees)
    return bool(np.abs(current).max() < _IDLE * cell.capacity and ocv > cell.ocv.at(_SURELY_FULL))


def is_near_full(soc0: float, std: float, test: Test, cell: Cell, slow_error: float) -> bool:
    reach = 2 * std + _SOC_PER_VOLT * slow_error * TYPICAL_VOLTAGE / cell.ocv.at(0.5)
    return when_full(test, cell.capacity) - soc0 < reach


def load_before(test: Test, capacity: float) -> float:
    """The standard deviation of the current before the log. One that begins with a long rest had little."""
    rests = test.rests(capacity)
    rested = rests[0, 1] * test.dt if len(rests) and rests[0, 0] == 0 else 0.0
    return float(np.sqrt(np.mean(test.current**2)) * np.exp(-rested / ERROR_SECONDS)) + RESTING * capacity


def _fits(cell: Cell, test: Test, starts: np.ndarray, rough: bool) -> np.ndarray:
    """For each start: its cost, the log's slow error, and the capacity's error. Other differences are fitted out."""
    line = Timeline([test] * len(starts))
    response = respond(cell, line, [Start(soc, hysteresis_at_start(soc)) for soc in starts])
    ocv_at_mean = cell.ocv.at(response.soc)
    series = response.cell.series_resistance(response.soc, line.temperature) * line.current
    slope = (cell.ocv.at(response.surface + 0.02) - cell.ocv.at(response.surface - 0.02)) / 0.04
    left_behind = load_before(test, cell.capacity) * cell.series_resistance(0.5, test.temperature[0]) / 2
    columns = np.column_stack(
        [
            series * _RESISTANCE_STD,
            (response.voltage - ocv_at_mean - series) * _RESISTANCE_STD * (1 + rough),
            slope * line.charge / cell.capacity * _CAPACITY_STD,
            *(line.fading(tau) * left_behind for tau in _FADING_SECONDS),
        ]
    )
    seconds, found = seconds_covered(test), []
    least = 1e-4 * cell.ocv.at(0.5)
    for span in line.spans:
        error, own = response.error[span][test.measured], columns[span][test.measured]
        left = error
        for _ in range(4):
            scale = np.average(np.abs(left), weights=seconds) + least
            weights = seconds / ERROR_SECONDS / (scale * np.hypot(scale, left))
            z = -np.linalg.solve(own.T * weights @ own + np.eye(own.shape[1]), own.T * weights @ error)
            left = error + own @ z
        scale = np.average(np.abs(left), weights=seconds) + least
        independent = np.clip(seconds.sum() / (2 * ERROR_SECONDS), 3, 20)
        found.append((2 * independent * np.log(scale) + z @ z, scale, z[2] * _CAPACITY_STD))
    return np.array(found)


def find_start(cell: Cell, test: Test, rough: bool = False, anywhere: bool = False) -> Found:
    """`rough` is for a cell whose resistances are a guess. With `anywhere`, the log may go beyond full."""
    coarse = test.coarsened(_SEARCH_STEPS)
    highest = when_full(test, cell.capacity) + (0.5 if anywhere else _OVERSHOOT)
    lowest = min(-test.charge.min() / cell.capacity - (0.5 if anywhere else 4 * _OVERSHOOT), highest - 0.2)
    starts = np.linspace(lowest, highest, int((highest - lowest) / 0.02) + 2)
    costs = _fits(cell, coarse, starts, rough)[:, 0]
    near = starts[costs.argmin()] + np.linspace(-0.02, 0.02, 21)
    fits = _fits(cell, coarse, near, rough)
    best = fits[:, 0].argmin()
    soc0, (_, slow_error, capacity_error) = float(near[best]), fits[best]
    # The chance of each start, times the width that it stands for.
    chances = [
        np.exp((fits[best, 0] - x) / 2) * (grid[1] - grid[0]) for x, grid in ((costs, starts), (fits[:, 0], near))
    ]
    chances[0][(starts >= near[0]) & (starts <= near[-1])] = 0
    std = float(np.sqrt(np.average((np.append(starts, near) - soc0) ** 2, weights=np.concatenate(chances))))
    # After a long charge, the fullest point depends on the capacity as well as on the start.
    equivalent = soc0 + capacity_error * float(test.charge.max()) / cell.capacity
    is_full = not anywhere and looks_full(cell, test, rough) and is_near_full(equivalent, std, test, cell, slow_error)
    soc0 = when_full(test, cell.capacity) if is_full else soc0
    error = respond(cell, Timeline([test]), [Start(soc0, hysteresis_at_start(soc0))]).error
    return Found(
        soc0, std, is_full, _RMS_OVER_MEDIAN * float(np.median(np.abs(error[test.measured]))), 1 / (1 + capacity_error)
    )


def best_capacity(cell: Cell, test: Test, capacities: np.ndarray, rough: bool = False) -> tuple[float, float]:
    """The capacity, near one of these, with which the cell follows the log best; and the typical error with it."""
    found = [find_start(updated(cell, capacity=capacity), test, rough) for capacity in capacities]
    best = min(range(len(found)), key=lambda n: found[n].typical_error)
    return float(capacities[best] * found[best].capacity_ratio), found[best].typical_error


def doubt_of_stated(name: str, stated: float, found: Found, advice: str) -> list[str]:
    if abs(stated - found.soc) < _CONTRADICTS + 3 * found.std * (not found.is_full):
        return []
    side = "low" if found.soc < stated else "high"
    return [
        f"{name} is stated to start at SOC {stated:.3g}, but its voltage is too {side} "
        f"for SOC {stated:.3g}, and says {found.soc:.2f}. The results are probably wrong; {advice}"
    ]
