"""Logs as the fit needs them: a slow test as two curves, and any other on an even time grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simrun.common.errors import InputError, Place, Problem
from simrun.logs.clock import gaps_in
from simrun.logs.reader import Log
from simrun.logs.series import Series

_SLOWEST_NEEDED = 0.35  # C


def refusal(log: Log, message: str) -> InputError:
    return InputError(Problem(message, Place(str(log.path))))


def require_signals(log: Log) -> None:
    for name in ("current", "voltage"):
        if name not in log.signals or log.signals[name].ndim > 1:
            raise refusal(
                log, f"a fit needs one {name} column, and none was found; name it with --column {name}=HEADER"
            )


@dataclass(frozen=True)
class SlowCurve:
    """One slow pass over the whole range, in order of rising SOC."""

    soc: np.ndarray
    voltage: np.ndarray
    current: float
    temperature: float | None
    capacity: float

    def at(self, soc: np.ndarray) -> np.ndarray:
        """Averaged over a narrow span of SOC, which takes out noise and the voltmeter's steps."""
        reach = np.minimum(0.002, np.minimum(soc, 1 - soc) / 4).clip(0)
        return np.interp(soc + reach * np.linspace(-1, 1, 41)[:, np.newaxis], self.soc, self.voltage).mean(axis=0)


def _largest_pass(logs: Sequence[Log], direction: int) -> SlowCurve | None:
    """The stretch that moves the most charge one way. It may have rests in it, but only its loaded rows are kept."""
    best = None
    for log in logs:
        current, charge = direction * log.signals["current"], direction * log.charge()
        end = int(np.argmax(charge - np.minimum.accumulate(charge)))
        start = int(np.argmin(charge[: end + 1]))
        moved, rows = charge[end] - charge[start], np.arange(start, end + 1)
        if moved <= 0 or (best and moved <= best.capacity):
            continue
        steps = np.diff(charge[rows], prepend=charge[start])
        order = np.argsort(current[rows])
        usual = current[rows][order][np.searchsorted(np.cumsum(steps[order].clip(0)), steps.clip(0).sum() / 2)]
        rows = rows[current[rows] > usual / 2]
        if usual <= 0 or len(rows) < 10:
            continue
        share = np.maximum.accumulate(charge[rows] - charge[start]) / moved
        temperature = float(np.median(log.signals["temperature"][rows])) if "temperature" in log.signals else None
        soc, voltage = (share if direction > 0 else 1 - share)[::direction], log.signals["voltage"][rows][::direction]
        best = SlowCurve(soc, voltage, direction * float(usual), temperature, float(moved))
    return best


def slow_curves(logs: Sequence[Log]) -> tuple[SlowCurve, SlowCurve | None]:
    """The discharge, and the charge if the test has one that returns the same charge: otherwise they do not align."""
    for log in logs:
        require_signals(log)
    discharge, charge = _largest_pass(logs, -1), _largest_pass(logs, 1)
    if discharge is None or discharge.voltage[-1] <= discharge.voltage[0]:
        raise refusal(logs[0], "the slow test has no discharge in which the voltage falls; check its sign with --sign")
    if (rate := -discharge.current / discharge.capacity) > _SLOWEST_NEEDED:
        message = f"its discharge runs at {rate:.2g} C, which is no slow test; give one near C/20, or leave --ocv out"
        raise refusal(logs[0], message)
    usable = (
        charge
        and abs(charge.capacity / discharge.capacity - 1) < 0.05
        and charge.current / charge.capacity < _SLOWEST_NEEDED
    )
    return discharge, charge if usable else None


@dataclass(frozen=True)
class Test:
    """Means over each step. `measured` is false for steps in which nothing was logged."""

    name: str
    dt: float
    current: np.ndarray
    voltage: np.ndarray
    temperature: np.ndarray | None
    soc: np.ndarray
    measured: np.ndarray

    @property
    def time(self) -> np.ndarray:
        return np.arange(len(self.current)) * self.dt


def _current_series(log: Log, dt: float) -> Series:
    """Where rows are far apart, the counter tells when the current really changed, or what flowed unlogged."""
    time, current = log.time, log.signals["current"]
    long = np.flatnonzero(np.diff(time) > 2 * dt)
    if "charge" not in log.signals or not len(long):
        return Series(time, current)
    span, before, after = np.diff(time)[long], current[long], current[long + 1]
    mean = np.diff(log.signals["charge"])[long] * 3600 / span
    with np.errstate(all="ignore"):
        share = np.nan_to_num((mean - after) / (before - after), nan=1.0).clip(0, 1)
    unlogged = np.isin(long, gaps_in(time)) & (
        np.abs(mean - after - share * (before - after)) > 1e-3 * np.abs(current).max()
    )
    current = current.copy()
    current[long[unlogged]] = 3 * mean[unlogged] - 2 * after[unlogged]  # taken to flow in the gap's first third
    switches = time[long] + span * np.where(unlogged, 1 / 3, share)
    return Series(np.insert(time, long + 1, switches), np.insert(current, long + 1, after))


def resampled(log: Log, dt: float, capacity: float, soc0: float) -> Test:
    require_signals(log)
    edges = np.arange(int(log.duration / dt + 1e-9) + 1) * dt
    if len(edges) < 20:
        raise refusal(log, f"it lasts only {log.duration:g} s, which is too short to fit at a step of {dt:g} s")
    current = _current_series(log, dt).means(edges)[:, 0]
    means = {
        name: Series(log.time, log.signals[name]).means(edges)[:, 0]
        for name in ("voltage", "temperature")
        if name in log.signals
    }
    # Where the row before is old, a step's mean is stale unless the step begins with the new row.
    row = np.searchsorted(log.time, edges[:-1] - 1e-7 * dt)
    measured = log.time[row] < edges[1:] - 1e-7 * dt
    sparse = measured & (log.time[row] - log.time[np.maximum(row - 1, 0)] > 2 * dt)
    last = np.searchsorted(log.time, edges[1:] - 1e-7 * dt) - 1
    means["voltage"][sparse] = log.signals["voltage"][last[sparse]]
    steady = np.abs(current - log.signals["current"][last]) < 0.02 * np.abs(current).max()
    soc = soc0 + np.interp(edges[:-1], log.time, log.charge()) / capacity
    return Test(
        log.path.name, dt, current, means["voltage"], means.get("temperature"), soc, measured & (steady | ~sparse)
    )
