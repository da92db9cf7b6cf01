"""Blocks with no inputs."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import model_validator

from simrun.blocks.core.protocol import Block, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    CellCount,
    Coefficient,
    Duration,
    Hertz,
    Measure,
    Number,
    Seconds,
    Share,
    require_increasing,
)
from simrun.common.timing import ON_GRID
from simrun.common.trees import leaves
from simrun.common.units import unit_of
from simrun.expr import Signal, interpolate, maximum, mod, sqrt, where
from simrun.expr.functions import both
from simrun.expr.special import sine_of_turns
from simrun.expr.tables import table


class _Source(Block):
    """A source whose output has the unit that its levels are written in."""

    def _units(self) -> set[str]:
        levels = [name for name in type(self).model_fields if (found := self.measure(name)) and found.unit is None]
        return {unit for name in levels for leaf in leaves(getattr(self, name)) if (unit := unit_of(leaf))}

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if len(self._units()) > 1:
            raise ValueError(f"the levels have units of different kinds: {' and '.join(sorted(self._units()))}")
        return self

    def output_units(self) -> Mapping[str, str]:
        return {"out": min(self._units(), default="")}


class Constant(_Source):
    """A fixed value.

    Parameters:
        value: A number, or a list with one for each cell.
    """

    value: Number

    def equations(self, sim: Sim) -> Signal:
        return self.value


class Clock(Block):
    """The time in seconds."""

    outputs = {"out": "s"}

    def equations(self, sim: Sim) -> Signal:
        return sim.time


class Step(_Source):
    """A jump, at the first step at or after `time`.

    Parameters:
        time: When it jumps.
        before: The value before.
        after: The value from then on.
    """

    time: Seconds = 1.0
    before: Number = 0.0
    after: Number = 1.0

    def equations(self, sim: Sim) -> Signal:
        return where(sim.reached(self.time), self.after, self.before)


class Ramp(_Source):
    """y = initial + slope * max(0, t - start)

    Parameters:
        slope: The change each second.
        start: When it starts to move.
        initial: The value until then.
    """

    slope: Number = 1.0
    start: Seconds = 0.0
    initial: Number = 0.0

    def equations(self, sim: Sim) -> Signal:
        return self.initial + self.slope * maximum(0.0, sim.time - self.start)


class Sine(_Source):
    """y = offset + amplitude * sin(2 pi frequency t + phase)

    Parameters:
        amplitude: Half of the peak-to-peak size.
        frequency: In Hz, not rad/s.
        phase: In radians, or with the unit `deg`.
        offset: The mean.
    """

    amplitude: Number = 1.0
    frequency: Hertz = 1.0
    phase: Annotated[float, Measure("rad", per_cell=True)] = 0.0
    offset: Number = 0.0

    def equations(self, sim: Sim) -> Signal:
        return self.offset + self.amplitude * sine_of_turns(self.frequency * sim.time + self.phase / (2 * math.pi))


class Chirp(_Source):
    """A sine whose frequency moves linearly from `f0` to `f1`, and goes on at that rate.

    Parameters:
        amplitude: Half of the peak-to-peak size.
        f0: The frequency at t = 0.
        f1: The frequency at `time`.
        time: When the frequency reaches `f1`.
    """

    amplitude: Number = 1.0
    f0: Hertz
    f1: Hertz
    time: Duration

    def equations(self, sim: Sim) -> Signal:
        return self.amplitude * sine_of_turns(sim.time * (self.f0 + (self.f1 - self.f0) / (2 * self.time) * sim.time))


def _held_time(sim: Sim) -> Signal:
    """A hair after the step's start, so that rounding cannot move an edge that lies on the grid."""
    return sim.hold(sim.time) + ON_GRID * 10 * sim.dt


class Pulse(_Source):
    """A rectangular wave. Each edge takes effect at the first step at or after it.

    Parameters:
        amplitude: The height of a pulse.
        period: The time from one pulse to the next.
        duty: The share of the period that a pulse lasts.
        start: When the first pulse begins.
        offset: The value between pulses.
    """

    amplitude: Number = 1.0
    period: Duration
    duty: Share = 0.5
    start: Seconds = 0.0
    offset: Number = 0.0

    def equations(self, sim: Sim) -> Signal:
        elapsed = _held_time(sim) - self.start
        is_on = both(elapsed >= 0, mod(elapsed, self.period) < self.duty * self.period)
        return self.offset + where(is_on, self.amplitude, 0.0)


class Table(_Source):
    """Values at given times. The first value holds before them, and the last after them.

    Parameters:
        time: Increasing times.
        value: The value at each time.
        between: `linear` joins the points; `hold` keeps each value until the next time.
        repeat: Whether to start again from t = 0 at the last time.
    """

    time: tuple[Annotated[float, Measure("s", least=0)], ...]
    value: tuple[Coefficient, ...]
    between: Literal["linear", "hold"] = "linear"
    repeat: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_increasing("time", self.time)
        if len(self.value) != len(self.time):
            raise ParameterError("value", f"has {len(self.value)} points, but time has {len(self.time)}")
        return self

    def equations(self, sim: Sim) -> Signal:
        now = _held_time(sim)
        lap = now - mod(now, self.time[-1]) if self.repeat else 0.0
        if self.between == "linear":
            return interpolate(self.time, self.value, sim.time - lap)
        return table(self.value).fetch(table((*self.time, math.inf)).search(now - lap))


class Noise(_Source, Sampled):
    """White noise, held for each period.

    Parameters:
        std: The standard deviation of a sample.
        power: In place of `std`: the spectral density. The variance is power / period.
        mean: The mean.
        distribution: The shape of the distribution; the standard deviation is the same for both.
        count: The number of independent channels.
    """

    std: Annotated[float, Measure(least=0, per_cell=True)] | None = None
    power: Annotated[float, Measure("", least=0, per_cell=True)] | None = None
    mean: Number = 0.0
    distribution: Literal["normal", "uniform"] = "normal"
    count: CellCount = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.std is None) == (self.power is None):
            raise ValueError("give either std or power")
        return self

    def parameter_widths(self) -> dict[str, int]:
        return super().parameter_widths() | {"count": self.count}

    def equations(self, sim: Sim) -> Signal:
        unit = sim.normal() if self.distribution == "normal" else (sim.uniform() - 0.5) * math.sqrt(12)
        return self.mean + unit * (self.std if self.power is None else sqrt(self.power / sim.dt))
