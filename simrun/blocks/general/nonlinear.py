"""Limits, switches with memory, and look-up tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from simrun.blocks.core.protocol import LIKE_INPUT, Block, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import Coefficient, Level, Measure, Number, require_increasing, require_ordered
from simrun.expr import Signal, clip, interpolate, interpolate2d, nearest, where

InputLimit = Annotated[float, Measure(per_cell=True, infinite=True, like_input=True)]


class _Band(Block):
    """A block with a lower and an upper level.

    Parameters:
        lower: The lower level.
        upper: The upper level.
    """

    outputs = {"out": LIKE_INPUT}

    lower: InputLimit = -math.inf
    upper: InputLimit = math.inf

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_ordered("lower", self.lower, self.upper, "is above upper; swap them")
        return self


class Saturation(_Band):
    """Limits its input to the range from `lower` to `upper`."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return clip(u, self.lower, self.upper)


class DeadZone(_Band):
    """Outputs 0 while its input is within a range, and otherwise how far outside the range it is.

    The output is u - upper above the range, and u - lower below it.
    """

    lower: InputLimit
    upper: InputLimit

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return u - clip(u, self.lower, self.upper)


def quantized(value: Signal, interval: Signal) -> Signal:
    return interval * nearest(value / interval)


class Quantizer(Block):
    """Rounds its input to the nearest multiple of `interval`.

    A half is rounded away from zero.

    Parameters:
        interval: The distance between levels.
    """

    outputs = {"out": LIKE_INPUT}

    interval: Annotated[float, Measure(above=0, per_cell=True, like_input=True, kelvin="difference")]

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return quantized(u, self.interval)


class RateLimiter(Sampled):
    """Follows its input, but limits how fast the output rises and falls.

    Parameters:
        rising: The fastest rise, each second.
        falling: The fastest fall, each second: a negative number. By default it is minus `rising`.
        initial: The output at t = 0. By default it is the input's first value.
    """

    outputs = {"out": LIKE_INPUT}

    rising: Annotated[float, Measure(least=0, per_cell=True, infinite=True, kelvin="difference")] = math.inf
    falling: Annotated[float, Measure(per_cell=True, infinite=True, kelvin="difference")] | None = None
    initial: Level | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_ordered("falling", self.falling or 0.0, 0.0, "is a rate of fall, so write it as a negative number")
        return self

    def equations(self, sim: Sim, u: Signal) -> Signal:
        last = sim.state("last")
        # The allowance takes up rounding: ten steps of 0.1 must arrive at 1, not at 0.9999999999999999.
        reach = sim.dt * (1 + 1e-12)
        falling = -self.rising if self.falling is None else self.falling
        limited = clip(u, last + falling * sim.dt, last + self.rising * sim.dt)
        y = where((u - last <= self.rising * reach) & (u - last >= falling * reach), u, limited)
        y = where(sim.first, u if self.initial is None else self.initial, y)
        sim.next(last, y)
        return y


class Relay(Sampled):
    """Switches on at one level of its input and off at another, which gives hysteresis.

    It starts off, unless the first input turns it on.

    Parameters:
        on_at: It turns on when the input is at or above this.
        off_at: It turns off when the input is at or below this.
        on_value: The output while on.
        off_value: The output while off.
    """

    on_at: Level
    off_at: Level
    on_value: Number = 1.0
    off_value: Number = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_ordered("off_at", self.off_at, self.on_at, "is above on_at; swap them, and on_value with off_value")
        return self

    def equations(self, sim: Sim, u: Signal) -> Signal:
        was_on = sim.state("on")
        is_on = where(u >= self.on_at, 1.0, where(u <= self.off_at, 0.0, was_on))
        sim.next(was_on, is_on)
        return where(is_on, self.on_value, self.off_value)


class Lookup(Block):
    """Looks its input up in a table, and interpolates linearly between the points.

    Parameters:
        x: Increasing input values.
        y: The output at each of them.
        outside: Beyond the table, `clip` holds the end value and `linear` keeps the end slope.
    """

    x: tuple[Coefficient, ...]
    y: tuple[Coefficient, ...]
    outside: Literal["clip", "linear"] = "clip"

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_increasing("x", self.x)
        if len(self.y) != len(self.x):
            raise ParameterError("y", f"has {len(self.y)} points, but x has {len(self.x)}")
        return self

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return interpolate(self.x, self.y, u, extend=self.outside == "linear")


class Lookup2d(Block):
    """Looks two inputs up in a table, and interpolates linearly in both directions.

    Parameters:
        x: Increasing values of the input `x`.
        y: Increasing values of the input `y`.
        z: The outputs: one row for each `x`, and in it one entry for each `y`.
        outside: Beyond the table, `clip` holds the edge value and `linear` keeps the edge slope.
    """

    x: tuple[Coefficient, ...]
    y: tuple[Coefficient, ...]
    z: tuple[tuple[Coefficient, ...], ...]
    outside: Literal["clip", "linear"] = "clip"

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_increasing("x", self.x)
        require_increasing("y", self.y)
        if [len(row) for row in self.z] != [len(self.y)] * len(self.x):
            raise ParameterError("z", f"needs {len(self.x)} rows (one for each x) of {len(self.y)} (one for each y)")
        return self

    def equations(self, sim: Sim, x: Signal, y: Signal) -> Signal:
        return interpolate2d(self.y, self.x, self.z, y, x, extend=self.outside == "linear")
