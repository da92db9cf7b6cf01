"""A measured log of a known cell, with the SOC that it starts from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np

from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.files import AnyCell
from simrun.battery.cell.model import Cell
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.from_file import FromFile
from simrun.common.errors import ParameterError
from simrun.common.parameters import Measure
from simrun.common.trees import typical, updated
from simrun.expr import Signal
from simrun.logs.reader import Log
from simrun.logs.series import Series

if TYPE_CHECKING:
    from simrun.battery.fitting.measurements import Test
    from simrun.battery.fitting.starts import Found

_SEARCHED_SECONDS, _SEARCH_STEPS = 48 * 3600.0, 100_000
_FEWEST_SECONDS = 30.0
_BEYOND_RANGE = 0.02
_UNSURE_START = 0.03
_USUAL_ERROR = 0.004  # of the voltage, for a cell that records none
_LARGEST_USEFUL_ERROR = 0.01  # of the voltage. Far from its tests, a cell records errors that would excuse any log.
_MISMATCH = 2.5  # times the error to expect
_OTHER_CAPACITY, _CAPACITY_RATIOS = 0.07, np.geomspace(0.6, 1.4, 12)


def _expected_error(cell: Cell, soc: np.ndarray, degrees: np.ndarray) -> float:
    least = _USUAL_ERROR * cell.ocv.at(0.5)
    if cell.residual is None:
        return least
    errors = cell.residual.at(soc, degrees)
    return float(np.clip(np.median(errors), least / 2, _LARGEST_USEFUL_ERROR * cell.ocv.at(0.5)))


def counted(cell: Cell, charge: np.ndarray) -> np.ndarray:
    """The change of SOC along a count of the charge at the terminals, in Ah."""
    return np.cumsum(soc_rate(3600 * np.diff(charge, prepend=0.0), cell.capacity, cell.efficiency))


def _searched(log: Log) -> "Test":
    from simrun.battery.fitting.measurements import resampled

    rows = log.time <= max(_SEARCHED_SECONDS, log.time[min(100, len(log.time) - 1)])
    first = Log(log.path, log.time[rows], {name: x[rows] for name, x in log.signals.items()}, {}, {}, ())
    return resampled(first, max(1.0, first.duration / _SEARCH_STEPS))


def _mismatch(log: Log, cell: Cell, error: float, expected: float) -> str:
    from simrun.battery.fitting.starts import best_capacity

    capacity, error_then = best_capacity(cell, _searched(log), cell.capacity * _CAPACITY_RATIOS)
    explains = abs(capacity / cell.capacity - 1) > _OTHER_CAPACITY / 2 and error_then < error / 2
    return (
        f"the cell does not match this log: the voltage is typically {1e3 * error:.0f} mV off "
        f"where {1e3 * expected:.0f} mV is expected"
        + f", and its capacity seems {100 * capacity / cell.capacity:.0f} % of the cell's"
        * explains
        + f". Check the cell, its age and the temperature ({np.median(log.signals['temperature']):.0f} degC was used); "
        "the scores say little until then"
    )


class CellLog(FromFile):
    """Plays the measured log of a cell, and adds a reference SOC to score estimators against.

    It reads the file as `from_file` does with `complete: true`. The output `soc0` is the SOC at the first row, which
    the block finds from the voltage. The output `soc` counts the charge from there.

    The block warns if `soc` leaves the range from 0 to 1, if a stated `soc0` contradicts the voltage, or if the cell
    does not match the log.

    Parameters:
        cell: The cell that was measured: a library name, the path of a cell file, or the mapping itself.
        soc0: The SOC at the log's first row, or `auto`.
        temperature: The cell's temperature throughout, or `auto` for the log's own column, and else 25 degC.
    """

    # A port keeps its place, so the highest and the lowest cell come last.
    outputs = dict(list(FromFile.outputs.items())[:-2]) | {"soc": "%", "soc0": "%"} | FromFile.outputs

    cell: AnyCell
    soc0: Literal["auto"] | Annotated[float, Measure("%", least=0, most=1)] = "auto"
    temperature: Literal["auto"] | Annotated[float, Measure("degC", least=-100, most=200)] = "auto"
    complete: bool = True
    _first_soc: float = 1.0
    _stored: Series | None = None  # the charge in Ah, where the efficiency makes it differ from the log's

    @property
    def first_soc(self) -> float:
        return self._first_soc

    def _found(self, log: Log, cell: Cell) -> "Found | None":
        from simrun.battery.fitting.starts import find_start

        if log.signals.get("voltage", np.empty((0, 0))).ndim != 1 or log.duration < _FEWEST_SECONDS:
            return None
        return find_start(cell, _searched(log))

    def _doubts(self, log: Log, cell: Cell, found: "Found | None", soc0: float, soc: np.ndarray) -> list[str]:
        from simrun.battery.fitting.starts import doubt_of_stated

        doubts = []
        if abs(farthest := soc[np.abs(soc - 0.5).argmax()] - 0.5) > 0.5 + _BEYOND_RANGE:
            doubts.append(
                f"counted from SOC {soc0:.3g}, it reaches {farthest + 0.5:.3g}, so the reference is wrong; "
                "check soc0, the cell's capacity and the current's sign"
            )
        if found is None:
            return doubts
        sample = slice(None, None, len(soc) // 1000 + 1)
        expected = _expected_error(cell, soc[sample], log.signals["temperature"][sample])
        if found.typical_error > _MISMATCH * expected or abs(found.capacity_ratio - 1) > _OTHER_CAPACITY:
            doubts.append(_mismatch(log, cell, found.typical_error, expected))
        if self.soc0 != "auto":
            return doubts + doubt_of_stated("it", soc0, found, "set soc0 to auto")
        if soc0 != 1:
            how = (
                "counted back from where it is full" if found.is_full else f"+- {found.std:.3f}, found from the voltage"
            )
            sure = (
                "state soc0 if you know it"
                if found.is_full or found.std < _UNSURE_START
                else "that is too unsure for a reference, so state soc0"
            )
            doubts.append(f"it starts at SOC {soc0:.3f}, {how}; {sure}")
        return doubts

    def playing(self, log: Log) -> tuple[Self, Log, list[str]]:
        if "current" not in log.signals or not self.complete:
            raise ParameterError("path", "needs a current, and complete: true; for any other log, use from_file")
        _, log, _ = super().playing(log)
        if self.temperature != "auto":
            log.signals["temperature"] = np.full(len(log.time), self.temperature)
        cell = typical(self.cell)
        found = self._found(log, cell)
        if self.soc0 == "auto" and found is None:
            raise ParameterError(
                "soc0", f"cannot be found without one voltage over {_FEWEST_SECONDS:g} s or more; state it"
            )
        soc0 = found.soc if self.soc0 == "auto" and found else float(self.soc0)
        change = counted(cell, log.charge())
        stored = Series(log.time, cell.capacity * change, delay=-self.start) if cell.efficiency < 1 else None
        doubts = self._doubts(log, cell, found, soc0, soc0 + change)
        return updated(self, _first_soc=soc0, _stored=stored), log, doubts

    def output_units(self) -> Mapping[str, str]:
        return {**super().output_units(), "soc": "%", "soc0": "%"}

    def output_width(self, port: str, width: int) -> int:
        return width if port == "soc" else 1 if port == "soc0" else super().output_width(port, width)

    def equations(self, sim: Sim) -> dict[str, Signal]:
        outputs = super().equations(sim)
        stored = outputs["charge"] if self._stored is None else sim.play("stored", self._stored)
        return outputs | {"soc": self._first_soc + stored / self.cell.capacity, "soc0": self._first_soc}
