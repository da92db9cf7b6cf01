"""A log as the fit needs it: on an even time grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simrun.battery.design.lags import branch_response
from simrun.common.errors import InputError, Place, Problem
from simrun.logs.gaps import gaps_in
from simrun.logs.reader import Log
from simrun.logs.series import Series

ROOM_TEMPERATURE = 25.0
RESTING = 0.01  # C
FEWEST_STEPS = 20
FEWEST_EVENTS = 5  # jumps that make a log more than a constant current, or rests that make it an incremental test
COARSE_STEPS = 1000  # that are enough to follow a whole discharge
_JUMP = 0.1  # of the largest current


def refusal(log: Log, message: str) -> InputError:
    return InputError(Problem(message, Place(str(log.path))))


def require_signals(log: Log) -> None:
    if missing := log.missing_column():
        raise refusal(log, f"a fit needs {missing}")


@dataclass(frozen=True, eq=False)
class Test:
    """Means over each step. `measured` is false for steps in which nothing was logged.

    `charge` is in Ah since the first step.
    """

    name: str
    dt: float
    current: np.ndarray
    voltage: np.ndarray
    temperature: np.ndarray
    charge: np.ndarray
    measured: np.ndarray
    has_temperature: bool = True
    capacity: float | None = None  # that `charge` is a share of, if the test gives SOC and not charge
    first_row: tuple[float, float] | None = None  # the log's own first current and voltage
    anode_potential: np.ndarray | None = None  # from a reference electrode

    @classmethod
    def imposed(cls, current: np.ndarray, dt: float, degrees: float = ROOM_TEMPERATURE) -> "Test":
        """A load for a cell to be run on, with no measured voltage."""
        charge, ones = np.append(0.0, np.cumsum(current[:-1])) * dt / 3600, np.ones(len(current))
        return cls("", dt, current, 0 * ones, degrees * ones, charge, ones > 0)

    def __len__(self) -> int:
        return len(self.current)

    @cached_property
    def slip(self) -> np.ndarray:
        """The charge in each step beyond what its current gives."""
        return np.append(np.diff(self.charge) - self.current[:-1] * (self.dt / 3600), 0.0)

    @cached_property
    def time(self) -> np.ndarray:
        return np.arange(len(self)) * self.dt

    @property
    def typical_temperature(self) -> float:
        return float(np.median(self.temperature[self.measured]))

    def at_temperature(self, degrees: float) -> "Test":
        return replace(self, temperature=np.full(len(self), degrees), has_temperature=True)

    def jumps(self) -> np.ndarray:
        """The steps at which the current has just jumped, with the voltage measured on both sides."""
        sizes = np.abs(np.diff(self.current))
        return 1 + np.flatnonzero((sizes > _JUMP * np.abs(self.current).max()) & self.measured[1:] & self.measured[:-1])

    def apparent_resistance(self) -> float | None:
        """The voltage's jump over that of the current, within one step."""
        rows = self.jumps()
        ratios = (self.voltage[rows] - self.voltage[rows - 1]) / (self.current[rows] - self.current[rows - 1])
        return float(np.median(ratios)) if len(rows) and np.median(ratios) > 0 else None

    def rests(self, capacity: float) -> np.ndarray:
        """[rest, (first step, one past the last)]."""
        resting = np.abs(self.current) < RESTING * capacity
        return np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2)

    def sustained_current(self, seconds: float) -> np.ndarray:
        return branch_response(self.current, seconds, self.dt)

    def coarsened(self, most_steps: int) -> "Test":
        """With so many steps merged into one that at most `most_steps` are left."""
        size = -(-len(self) // most_steps)

        def means(values: np.ndarray) -> np.ndarray:
            return values[: len(self) // size * size].reshape(-1, size).mean(axis=1)

        seen = means(self.measured.astype(float))
        with np.errstate(invalid="ignore"):
            voltage, seen_current = (means(x * self.measured) / seen for x in (self.voltage, self.current))
        current = means(self.current)
        # A step that was logged only in part counts if that part is like the whole.
        measured = np.abs(seen_current - current) <= _JUMP / 4 * np.abs(self.current).max()
        return replace(
            self,
            dt=self.dt * size,
            current=current,
            voltage=np.where(measured, voltage, means(self.voltage)),
            temperature=means(self.temperature),
            charge=self.charge[::size][: len(current)],
            measured=measured,
            anode_potential=None,
        )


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


def _with_first_edge(log: Log, dt: float) -> Log:
    """A log may have a single row at rest just before its load. That edge shows r0, so the row gets a whole step."""
    current = np.abs(log.signals["current"])
    if log.time[1] >= dt or not current[0] < _JUMP / 10 * current.max() < _JUMP * current[1]:
        return log
    return replace(log, time=np.append(0.0, log.time[1:] - log.time[1] + dt))


def resampled(log: Log, dt: float) -> Test:
    require_signals(log)
    summed, log = log.charge(), _with_first_edge(log, dt)
    edges = np.arange(int(log.duration / dt + 1e-9) + 1) * dt
    if len(edges) < FEWEST_STEPS:
        raise refusal(log, f"it lasts only {log.duration:g} s, which is too short to fit at a step of {dt:g} s")
    current = _current_series(log, dt).means(edges)[:, 0]
    means = {
        name: Series(log.time, log.signals[name]).means(edges)[:, 0]
        for name in ("voltage", "temperature", "anode_potential")
        if name in log.signals
    }
    # Where the row before is old, a step's mean is stale unless the step begins with the new row.
    row = np.searchsorted(log.time, edges[:-1] - 1e-7 * dt)
    measured = log.time[row] < edges[1:] - 1e-7 * dt
    sparse = measured & (log.time[row] - log.time[np.maximum(row - 1, 0)] > 2 * dt)
    last = np.searchsorted(log.time, edges[1:] - 1e-7 * dt) - 1
    for name in means.keys() - {"temperature"}:
        means[name][sparse] = log.signals[name][last[sparse]]
    steady = np.abs(current - log.signals["current"][last]) <= 0.02 * np.abs(current).max()
    return Test(
        log.path.name,
        dt,
        current,
        means["voltage"],
        means.get("temperature", np.full(len(current), ROOM_TEMPERATURE)),
        np.interp(edges[:-1], log.time, summed),
        measured & (steady | ~sparse),
        "temperature" in means,
        first_row=(float(log.signals["current"][0]), float(log.signals["voltage"][0])),
        anode_potential=means.get("anode_potential"),
    )


def has_only_constant_currents(tests: Sequence[Test]) -> bool:
    changes = (np.abs(np.diff(test.current[test.measured])) > _JUMP * np.abs(test.current).max() for test in tests)
    return all(changed.sum() < FEWEST_EVENTS for changed in changes)
