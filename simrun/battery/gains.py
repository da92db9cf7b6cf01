"""Default observer gains, and whether given ones are stable, from the cell and the step."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simrun.battery.cell import Cell
from simrun.battery.curves import Ocv

# An initial error fades with about this time constant where the OCV curve is at its flattest.
CONVERGENCE_TIME = 250.0
_FLATTEST_USABLE = 0.02


class Slopes(NamedTuple):
    """dOCV/dSOC in volts."""

    flat: float  # the least over any ten points of SOC
    working: tuple[float, float]  # least and greatest above 5 % SOC
    steepest: float


@lru_cache(maxsize=64)
def slopes_of(ocv: Ocv) -> Slopes:
    voltage = np.broadcast_to(ocv.at(np.linspace(0, 1, 1001)), 1001)
    local = np.diff(voltage) * 1000
    flat = max(float(np.min(voltage[100:] - voltage[:-100])) * 10, _FLATTEST_USABLE)
    return Slopes(flat, (float(local[50:].min()), float(local[50:].max())), max(float(local.max()), flat))


def soc_gain(cell: Cell, dt: float, speed: float = 1.0, slope_power: int = 1) -> float:
    """The gain on voltage error, which is times slope^(slope_power - 1), held below deadbeat at the steepest slope."""
    slopes = slopes_of(cell.ocv)
    return min(speed / (CONVERGENCE_TIME * slopes.flat**slope_power), 1 / (dt * slopes.steepest**slope_power))


def pi_gains(cell: Cell, dt: float) -> tuple[float, float]:
    """Critically damped where the curve is flattest, and overdamped elsewhere."""
    proportional = soc_gain(cell, dt, speed=2)
    return proportional, proportional**2 * slopes_of(cell.ocv).flat / 4


LinearGains = Callable[[float], tuple[np.ndarray, np.ndarray]]


def is_stable(cell: Cell, gains: LinearGains, dt: float) -> bool:
    """Whether the error of an observer decays. `gains` gives its proportional and integral gains at an OCV slope."""
    decays = np.array([1 - share for share in cell.relaxations(0.5, cell.temperature, dt)] + [1.0, 1.0])
    for slope in slopes_of(cell.ocv).working:
        slope = max(slope, _FLATTEST_USABLE)
        proportional, integral = gains(slope)
        correct = np.eye(cell.size + 1)
        correct[:, :-1] -= dt * np.outer([*proportional, 1.0], [1.0] * len(cell.rc) + [slope])
        correct[:-1, -1] = dt * integral
        if np.abs(np.linalg.eigvals(decays[:, np.newaxis] * correct)).max() > 1 + 1e-7 * dt + 1e-14:
            return False
    return True
