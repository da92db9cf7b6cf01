"""Measured data as a source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.sim import Sim
from simrun.blocks.core.trace import STAGE
from simrun.common.errors import ParameterError
from simrun.common.parameters import FilePath, Measure
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.common.units import format_time
from simrun.expr import Signal
from simrun.logs.options import LogOptions
from simrun.logs.reader import UNITS, Log, read_log
from simrun.logs.series import JoinedSeries, Series

_DENSE_ROWS, _SPARSE_ROWS = 0.6, 1.5  # steps from one row to the next


class _Warnings(frozenset[str]):
    """All are equal, so that runs over different files can still share one program."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Warnings)

    def __hash__(self) -> int:
        return 0


class FromFile(Block, LogOptions):
    """Plays the signals of a measured log, such as a file from a battery cycler.

    The outputs are `current`, `voltage`, `temperature`, `charge`, the vector `cell_voltages`, `max_cell_voltage` and
    `min_cell_voltage`, where the file has them. `charge` is the tester's counter, in Ah. Each new name in `columns`
    is an output too.

    Parameters:
        path: The file: see [Measured files](logs.md).
        start: The time, from the first row, that becomes t = 0.
        between: With `hold`, each row holds until the next, and an output is its mean over the step, so no charge is
            lost. With `linear`, straight lines join the rows, which suits a smooth signal such as a speed.
        complete: Supplies the outputs that a log lacks, so that one diagram works with any log. `charge` starts at 0,
            and is summed from the current if there is no counter. `temperature` is 25 degC if there is none.
    """

    outputs = UNITS

    path: FilePath
    start: Annotated[float, Measure("s", least=0)] = 0.0
    between: Literal["hold", "linear"] = "hold"
    complete: bool = False
    _series: dict[str, Series] = {}
    _a_step_later: dict[str, Series] = {}
    _duration: float = 0.0
    _warnings: _Warnings = _Warnings()

    def playing(self, log: Log) -> tuple[Self, Log, list[str]]:
        """The block and the log as they are to be played, and what the user should hear about them."""
        if not self.complete or "current" not in log.signals:
            return self, log, []
        added = {"temperature": log.signals.get("temperature", 0 * log.time + 25), "charge": log.charge()}
        return self, replace(log, signals=log.signals | added), []

    def prepared(self, timing: Timing) -> Self:
        block, log, notes = self.playing(read_log(self.path, self))
        if self.start >= log.duration:
            raise ParameterError("start", f"is beyond the end of the file, which lasts {format_time(log.duration)}")

        def played(kind: type[Series], start: float) -> dict[str, Series]:
            return {name: kind(log.time, values, delay=-start) for name, values in log.signals.items()}

        is_linear, warnings = self.between == "linear", [*log.warnings, *notes, *self._spacing_advice(log, timing.dt)]
        return updated(
            block,
            _series=played(JoinedSeries if is_linear else Series, self.start),
            _a_step_later=played(JoinedSeries, self.start + timing.dt) if is_linear else {},
            _duration=log.duration - self.start,
            _warnings=_Warnings(warnings),
        )

    def _spacing_advice(self, log: Log, step: float) -> list[str]:
        gaps = np.diff(log.time)
        spacing, others = float(np.median(gaps)), [name for name in log.signals if name not in UNITS]
        closest = float(gaps[gaps > 0].min())
        if self.between == "linear" and closest < _DENSE_ROWS * step:
            apart = f"some of its rows are only {closest:.3g} s apart"
            return [
                f"{apart}, so between: linear skips some; use between: hold, which takes their mean, or a shorter step"
            ]
        if others and spacing > _SPARSE_ROWS * step and "between" not in self.model_fields_set:
            apart = f"its rows are about {spacing:.3g} s apart"
            return [f"{apart}, so '{others[0]}' is a staircase; state between: linear to join them, or between: hold"]
        return []

    def cautions(self, timing: Timing) -> list[str]:
        return [f"{self.path.name}: {warning}" for warning in sorted(self._warnings)]

    def output_units(self) -> Mapping[str, str]:
        return {name: UNITS.get(name, "") for name in self._series}

    def output_width(self, port: str, width: int) -> int:
        return self._series[port].width

    def duration(self) -> float:
        return self._duration

    def equations(self, sim: Sim) -> dict[str, Signal]:
        outputs = {name: sim.play(name, series) for name, series in self._series.items()}
        for name, series in self._a_step_later.items():
            outputs[name] += STAGE * (sim.play(f"{name}.next", series) - outputs[name])
        return outputs
