"""Measured data as a source."""

from collections.abc import Mapping
from typing import Annotated, Self

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import FilePath, Measure
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.common.units import format_time
from simrun.expr import Signal
from simrun.logs.options import LogOptions
from simrun.logs.reader import UNITS, read_log
from simrun.logs.series import Series


class _Warnings(frozenset[str]):
    """All are equal, so that runs over different files can still share one program."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Warnings)

    def __hash__(self) -> int:
        return 0


class FromFile(Block, LogOptions):
    """Plays a measured log. Each row holds until the next, and each output is its mean over the step.

    The outputs are `current`, `voltage`, `temperature`, `charge` (the tester's counter, in Ah) and the vector
    `cell_voltages`, where the file has them, and the names in `columns`.

    Parameters:
        path: The file: see [Measured files](logs.md).
        start: The time, from the first row, that becomes t = 0.
        complete: Makes any log fit one wiring: `charge` starts at 0 and is summed from the current if there is no
            counter, and `temperature` is 25 degC if there is none.
    """

    outputs = UNITS

    path: FilePath
    start: Annotated[float, Measure("s", least=0)] = 0.0
    complete: bool = False
    _series: dict[str, Series] = {}
    _duration: float = 0.0
    _warnings: _Warnings = _Warnings()

    def prepared(self, timing: Timing) -> Self:
        log = read_log(self.path, self)
        if self.start >= log.duration:
            raise ParameterError("start", f"is beyond the end of the file, which lasts {format_time(log.duration)}")
        signals = log.signals
        if self.complete and "current" in signals:
            signals = signals | {"temperature": signals.get("temperature", 0 * log.time + 25), "charge": log.charge()}
        series = {name: Series(log.time, values, delay=-self.start) for name, values in signals.items()}
        return updated(self, _series=series, _duration=log.duration - self.start, _warnings=_Warnings(log.warnings))

    def cautions(self, timing: Timing) -> list[str]:
        return [f"{self.path.name}: {warning}" for warning in sorted(self._warnings)]

    def output_units(self) -> Mapping[str, str]:
        return {name: UNITS.get(name, "") for name in self._series}

    def output_width(self, port: str, width: int) -> int:
        return self._series[port].width

    def duration(self) -> float:
        return self._duration

    def equations(self, sim: Sim) -> dict[str, Signal]:
        return {name: sim.play(name, series) for name, series in self._series.items()}
