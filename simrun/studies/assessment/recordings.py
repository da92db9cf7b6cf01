"""A measured log as the exam needs it: a value for each second, and the true SOC."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.blocks.batteries.cell_log import CellLog, counted
from simrun.common import limits
from simrun.common.errors import InputError, ParameterError, Place, Problem
from simrun.common.trees import updated
from simrun.logs.options import LogOptions
from simrun.logs.reader import Log, read_log
from simrun.logs.series import Series

STEP = 1.0  # s
_FEWEST_SECONDS = 120.0
_LEAST_CHARGE = 0.01  # of the capacity
_UNLOGGED_CHARGE = 0.02
_SPARSE_SECONDS, _BUSY, _OFTEN = 5.0, 0.1, 0.2  # a step of 0.1 C, from a fifth of the rows to the next
_SIGNS_OF_DOUBT = ("reference is wrong", "does not match", "probably wrong", "too unsure", "differ by", "too far")


@dataclass(frozen=True, eq=False)
class Recording:
    """Means over each step. `soc` is the reference: the log's own counter, from the SOC at its first row."""

    path: Path
    name: str
    current: np.ndarray
    voltage: np.ndarray
    temperature: np.ndarray
    soc: np.ndarray
    warnings: tuple[str, ...] = ()
    is_doubtful: bool = False  # the reference may be wrong

    def __len__(self) -> int:
        return len(self.soc)

    def row_after(self, share: float) -> int:
        """The first step at which this share of the log's charge has passed.

        That is the net charge, unless the log goes up and down and ends near its start. Then both directions count.
        """
        passed = self.soc - self.soc[0]
        if abs(passed[-1]) < 0.5 * np.ptp(passed):
            passed = np.cumsum(np.abs(np.diff(passed, prepend=0.0)))
        return int(np.argmax(passed / passed[-1] >= share))


def _unfit(log: Log, cell: Cell) -> str | None:
    if missing := log.missing_column():
        return f"it needs {missing}"
    if log.duration < _FEWEST_SECONDS:
        return f"it lasts only {log.duration:g} s; the scenarios need at least {_FEWEST_SECONDS:g} s"
    if log.duration > limits.ASSESSED_SECONDS:
        return f"it lasts {log.duration:,.0f} s, which is over the limit of {limits.ASSESSED_SECONDS:,} s; cut it"
    if not 0.5 * cell.ocv.at(0.5) < (volts := np.median(log.signals["voltage"])) < 1.5 * cell.ocv.at(0.5):
        return (
            f"its voltage, {volts:.4g} V, is far from the cell's {cell.ocv.at(0.5):.4g} V; check the cell and the unit"
        )
    if np.ptp(log.charge()) < _LEAST_CHARGE * cell.capacity:
        return f"it moves less than {100 * _LEAST_CHARGE:g} % of the cell's capacity; give a drive or a charge"
    return None


def read_recording(
    path: Path,
    cell: Cell,
    reading: LogOptions,
    soc0: float | None = None,
    temperature: float | None = None,
    name: str = "",
) -> Recording:
    """What is not stated is found as `replay` finds it."""
    log = read_log(path, reading)
    if reason := _unfit(log, cell):
        raise InputError(Problem(reason, Place(str(path))))
    stated = {name: x for name, x in {"soc0": soc0, "temperature": temperature}.items() if x is not None}
    try:
        player, played, doubts = updated(CellLog(path=path, cell=cell), **stated).playing(log)
    except ParameterError as error:
        raise InputError(Problem(str(error), Place(str(path)))) from error
    edges = np.arange(int(log.duration / STEP) + 1) * STEP
    current, voltage, degrees = (
        Series(log.time, played.signals[name]).means(edges)[:, 0] for name in ("current", "voltage", "temperature")
    )
    charge = np.interp(edges[:-1], log.time, played.signals["charge"])
    if temperature is None and "temperature" not in log.signals:
        doubts.append(f"it has no temperature, so {degrees[0]:g} degC is used; state --temperature if that is wrong")
    unlogged = np.abs(np.cumsum(current) * STEP / 3600 - charge).max() / cell.capacity
    if unlogged > _UNLOGGED_CHARGE:
        doubts.append(
            f"its current and its counter differ by up to {100 * unlogged:.0f} points of SOC. "
            "The estimators see only the current, so their errors include that"
        )
    spacing = float(np.median(np.diff(log.time)))
    if spacing > _SPARSE_SECONDS and np.mean(np.abs(np.diff(log.signals["current"])) > _BUSY * cell.capacity) > _OFTEN:
        doubts.append(f"its rows are {spacing:.3g} s apart, too far to follow its current; log it at 1 s or faster")
    is_doubtful = any(sign in doubt for doubt in doubts for sign in _SIGNS_OF_DOUBT)
    name = name or path.name
    warnings = tuple(f"{name}: {warning}" for warning in (*log.warnings, *doubts))
    return Recording(
        path, name, current, voltage, degrees, player.first_soc + counted(cell, charge), warnings, is_doubtful
    )
