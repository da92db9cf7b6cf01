"""Default observer gains, and whether a cell is observable and given gains are stable."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from simrun.battery.cell.curves import Ocv
from simrun.battery.cell.model import Cell
from simrun.common.per_run import holds
from simrun.expr.functions import relaxation

# An initial error fades with about this time constant where the OCV curve is at its flattest.
CONVERGENCE_TIME = 250.0
FLATTEST_USABLE = 0.02
_GRID = np.linspace(0, 1, 1001)


class Slopes(NamedTuple):
    """dOCV/dSOC in volts."""

    flat: float  # the least over any ten points of SOC
    local: np.ndarray  # on each thousandth of SOC


@lru_cache(maxsize=64)
def slopes_of(ocv: Ocv) -> Slopes:
    voltage = np.broadcast_to(ocv.at(_GRID), _GRID.shape)
    return Slopes(max(float(np.min(voltage[100:] - voltage[:-100])) * 10, FLATTEST_USABLE), np.diff(voltage) * 1000)


def soc_gain(cell: Cell, dt: float, speed: float = 1.0, times_slope: bool = False) -> float:
    """The gain from voltage error to the rate of SOC. With `times_slope`, for an observer that multiplies it so."""
    return min(speed / CONVERGENCE_TIME, 0.5 / dt) / slopes_of(cell.ocv).flat ** (1 + times_slope)


def pi_gains(cell: Cell, dt: float) -> tuple[float, float]:
    """Critically damped where the curve is flattest, and overdamped elsewhere."""
    proportional = soc_gain(cell, dt, speed=2)
    return proportional, proportional**2 * slopes_of(cell.ocv).flat / 4


LinearGains = Callable[[float], tuple[np.ndarray, np.ndarray]]


def is_stable(cell: Cell, gains: LinearGains, dt: float) -> bool:
    """Whether the error of an observer decays. `gains` gives its proportional and integral gains at an OCV slope."""
    decays = [1 - relaxation(lag.tau, dt) for lag in cell.branches()] + [1.0, 1.0]

    def decay(slope: float, numbers: np.ndarray) -> np.ndarray:
        kept, proportional, integral = numbers.reshape(len(numbers), 3, -1).transpose(1, 0, 2)[..., np.newaxis]
        correct = np.tile(np.eye(cell.size + 1), (len(numbers), 1, 1))
        correct[..., :-1] -= dt * (proportional * ([1.0] * (cell.size - 1) + [slope]))
        correct[:, :-1, -1:] = dt * integral[:, :-1]
        return np.abs(np.linalg.eigvals(kept * correct)).max(axis=1) <= 1 + 1e-7 * dt + 1e-14

    # The knee below 5 % is left out: there a high gain only chatters, and then leaves it.
    working = slopes_of(cell.ocv).local[50:]
    for slope in (max(float(x), FLATTEST_USABLE) for x in (working.min(), working.max())):
        proportional, integral = gains(slope)
        if not holds(partial(decay, slope), [*decays, *proportional, 1.0, *integral, 0.0]):
            return False
    return True


def unobservable(cell: Cell) -> list[str]:
    """Where voltage cannot reveal the state.

    A is diagonal and C = [1 ... 1, slope], so the observability matrix has full rank exactly when the time
    constants differ and the slope is not 0.
    """
    reasons = []
    flat = np.flatnonzero(slopes_of(cell.ocv).local <= 1e-9)
    if len(flat) >= 10:
        where = f"SOC {_GRID[flat[0]]:.3g} and {_GRID[flat[-1] + 1]:.3g}"
        reasons.append(f"SOC is not observable where the OCV does not rise, between {where}; charge is counted there")
    constants = [lag.tau for lag in cell.branches()]
    if len(set(constants)) < len(constants):
        reasons.append("RC branches with one time constant are not observable apart; SOC still is. Merge them")
    return reasons
