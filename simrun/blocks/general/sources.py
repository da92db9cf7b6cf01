"""Smooth sources, single jumps, and noise."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import model_validator

from simrun.blocks.core.protocol import Block, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import (
    CellCount,
    Difference,
    Duration,
    Hertz,
    Measure,
    Number,
    Seconds,
    values_of,
)
from simrun.common.timing import Timing
from simrun.common.trees import leaves
from simrun.common.units import format_time, unit_of
from simrun.expr import Signal, maximum, sqrt, where
from simrun.expr.special import sine_of_turns


class Source(Block):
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


class Constant(Source):
    """Outputs a fixed value.

    Parameters:
        value: A number, or a list with one for each cell.
    """

    value: Number

    def equations(self, sim: Sim) -> Signal:
        return self.value


class Clock(Block):
    """Outputs the time of the simulation, in seconds."""

    outputs = {"out": "s"}

    def equations(self, sim: Sim) -> Signal:
        return sim.time


class Step(Source):
    """Jumps from one value to another at a given time.

    The jump takes effect at the first step at or after `time`.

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


class Ramp(Source):
    """Rises or falls at a constant rate.

        y = initial + slope * max(0, t - start)

    Parameters:
        slope: The change each second.
        start: When it starts to move.
        initial: The value until then.
    """

    slope: Difference = 1.0
    start: Seconds = 0.0
    initial: Number = 0.0

    def equations(self, sim: Sim) -> Signal:
        return self.initial + self.slope * maximum(0.0, sim.time - self.start)


def _aliasing(frequency: float, timing: Timing) -> list[str]:
    highest = max(values_of(frequency))
    if highest * timing.step < 0.5:
        return []
    return [
        f"{highest:g} Hz has too few samples at a step of {format_time(timing.step)}, and will look like another "
        f"frequency; use a step of {0.1 / highest:.3g} s or less"
    ]


class Sine(Source):
    """Outputs a sine wave.

        y = offset + amplitude * sin(2 pi frequency t + phase)

    Parameters:
        amplitude: Half of the peak-to-peak size.
        frequency: The frequency in Hz, not in rad/s.
        phase: The phase at t = 0, in radians or with the unit `deg`.
        offset: The mean.
    """

    amplitude: Difference = 1.0
    frequency: Hertz = 1.0
    phase: Annotated[float, Measure("rad", per_cell=True)] = 0.0
    offset: Number = 0.0

    def cautions(self, timing: Timing) -> list[str]:
        return _aliasing(self.frequency, timing)

    def equations(self, sim: Sim) -> Signal:
        return self.offset + self.amplitude * sine_of_turns(self.frequency * sim.time + self.phase / (2 * math.pi))


class Chirp(Source):
    """Outputs a sine wave whose frequency changes at a constant rate.

    The frequency moves from `f0` to `f1`, and then goes on changing at the same rate.

    Parameters:
        amplitude: Half of the peak-to-peak size.
        f0: The frequency at t = 0.
        f1: The frequency at `time`.
        time: When the frequency reaches `f1`.
    """

    amplitude: Difference = 1.0
    f0: Hertz
    f1: Hertz
    time: Duration

    def equations(self, sim: Sim) -> Signal:
        rise = (self.f1 - self.f0) / self.time
        sim.warn(
            abs(self.f0 + rise * sim.hold(sim.time)) * sim.dt >= 0.5,
            "from here on the frequency has too few samples, and will look like another; use a shorter step",
        )
        return self.amplitude * sine_of_turns(sim.time * (self.f0 + rise / 2 * sim.time))


class Noise(Source, Sampled):
    """Outputs white noise, with a new random value at each sample.

    Parameters:
        std: The standard deviation of a sample.
        power: In place of `std`: the spectral density. The variance is power / period.
        mean: The mean.
        distribution: The shape of the distribution; the standard deviation is the same for both.
        count: The number of independent channels.
    """

    std: Annotated[float, Measure(least=0, per_cell=True, kelvin="difference")] | None = None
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
