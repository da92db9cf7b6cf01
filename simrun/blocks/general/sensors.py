"""Measurement errors."""

from typing import Annotated, Literal, Self

from simrun.blocks.core.protocol import LIKE_INPUT, Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.linear import delayed, whole_steps
from simrun.blocks.general.nonlinear import quantized
from simrun.common.parameters import Measure, Share, Shift, Size
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, where
from simrun.expr.functions import both, negation
from simrun.expr.graph import is_constant


class Sensor(Sampled):
    """Adds the errors of a real measurement to a signal, such as noise, an offset and a delay.

    The signal is delayed, scaled, offset, made noisy, rounded, and sometimes lost, in that order.

    Parameters:
        gain: The scale factor: 1.01 reads 1 % high.
        offset: A constant error.
        drift: How much the offset grows each hour.
        noise: The standard deviation of Gaussian noise.
        uniform: The bound of uniform noise, which lies between minus and plus this.
        spike: The size of a spike, which has either sign.
        spike_rate: The share of samples that have a spike.
        resolution: The reading is rounded to a multiple of this. 0 means no rounding.
        delay: The age of the reading. Until that time has passed it reads the first value.
        dropout: The share of samples that are lost.
        when_lost: What a lost sample reads: the last reading, or 0.
    """

    outputs = {"out": LIKE_INPUT}

    gain: Annotated[float, Measure("", per_cell=True)] = 1.0
    offset: Shift = 0.0
    drift: Shift = 0.0
    noise: Size = 0.0
    uniform: Size = 0.0
    spike: Size = 0.0
    spike_rate: Share = 0.01
    resolution: Size = 0.0
    delay: Annotated[float, Measure("s", least=0)] = 0.0
    dropout: Share = 0.0
    when_lost: Literal["hold", "zero"] = "hold"
    _delay_samples: int = 0

    def prepared(self, timing: Timing) -> Self:
        return updated(self, _delay_samples=whole_steps(self.delay, timing.dt))

    def equations(self, sim: Sim, u: Signal) -> Signal:
        if not is_constant(self.delay, 0):
            first = sim.state("first")
            sim.next(first, where(sim.first, u, first))
            u = delayed(sim, u, self.delay, self._delay_samples, where(sim.first, u, first))
        chance = sim.uniform("spike")
        spike = where(chance < self.spike_rate / 2, 1.0, where(chance < self.spike_rate, -1.0, 0.0))
        noise = self.noise * sim.normal() + self.uniform * (2 * sim.uniform() - 1) + self.spike * spike
        reading = self.gain * u + (self.offset + self.drift / 3600 * sim.time + noise)
        reading = where(self.resolution > 0, quantized(reading, self.resolution), reading)
        if is_constant(self.dropout, 0):
            return reading
        last = sim.state("last")
        lost = both(sim.uniform("dropout") < self.dropout, negation(sim.first))
        reading = where(lost, last if self.when_lost == "hold" else 0.0, reading)
        sim.next(last, reading)
        return reading
