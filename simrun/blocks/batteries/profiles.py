"""Test currents and drive cycles."""

from typing import Annotated, Literal, Self

import numpy as np

from simrun.battery.driving.drive_cycles import drive_cycle, hppc, speed_trace
from simrun.blocks.core.protocol import Block
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    Amperes,
    Duration,
    Measure,
)
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, maximum, minimum
from simrun.logs.series import Series


class CurrentSource(Block):
    """Outputs a test current for a battery: a constant, pulses or a standard drive cycle.

    The profile repeats, and the output is its mean over each step.

    The drive cycles are `udds`, `us06`, `hwfet` and `wltc`. Each is the current that a 1,500 kg car with regenerative
    braking draws on that regulatory speed trace. The output `speed` is the trace itself, for a `vehicle` to follow. For
    the other profiles, `speed` is 0.

    `hppc` is a pulse test. After 10 s of rest, it has a 10 s discharge pulse, 40 s of rest, a 10 s charge pulse at
    75 % of `peak`, 40 s of rest, and 6 min of discharge at 50 % of `peak`. It then rests until 30 min have passed.

    Parameters:
        profile: The shape.
        peak: For `constant` and `pulse`, the current itself: negative discharges. The other profiles always
            discharge, and this is the size of their largest discharge current.
        period: For `pulse`, the time from one pulse to the next.
        duty: For `pulse`, the share of the period that a pulse lasts.
        start: The current is 0 until this time, and the profile begins there.
    """

    outputs = {"current": "A", "speed": "m/s"}

    profile: Literal["constant", "pulse", "hppc", "udds", "us06", "hwfet", "wltc"] = "constant"
    peak: Amperes
    period: Duration = 60.0
    duty: Annotated[float, Measure("%", least=0, most=1)] = 0.5
    start: Annotated[float, Measure("s", least=0)] = 0.0
    _shape: Series | None = None
    _speed: Series | None = None

    def prepared(self, timing: Timing) -> Self:
        if self.profile != "pulse" and (stray := self.model_fields_set & {"period", "duty"}):
            raise ParameterError(min(stray), "applies only to the profile 'pulse'; remove it")
        if self.profile == "constant":
            return self
        if self.profile == "pulse":
            shape = Series(np.array([0, self.duty, 1]) * self.period, np.array([1.0, 0.0, 0.0]), repeats=True)
        else:
            shape = hppc() if self.profile == "hppc" else drive_cycle(self.profile)
        speed = None if self.profile in ("pulse", "hppc") else speed_trace(self.profile)
        if self.start:
            shape, speed = shape.delayed(self.start), speed and speed.delayed(self.start)
        return updated(self, _shape=shape, _speed=speed)

    def equations(self, sim: Sim) -> dict[str, Signal]:
        return {"current": self._current(sim), "speed": 0.0 if self._speed is None else sim.play("speed", self._speed)}

    def output_width(self, port: str, width: int) -> int:
        return 1 if port == "speed" else width

    def _current(self, sim: Sim) -> Signal:
        if self._shape is None:
            return self.peak * maximum(0.0, minimum(1.0, (sim.hold(sim.time) - self.start) / sim.dt + 1))
        return sim.play("current", self._shape) * (self.peak if self.profile == "pulse" else abs(self.peak))
