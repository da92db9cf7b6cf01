"""Sources with edges or corners of their own, which need not lie on the grid of steps."""

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from simrun.blocks.core.sim import Sim
from simrun.blocks.general.sources import Source
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    Coefficient,
    Difference,
    Duration,
    Measure,
    Number,
    Seconds,
    Share,
    require_increasing,
    values_of,
)
from simrun.common.timing import ON_GRID, Timing
from simrun.common.units import format_time
from simrun.expr import Signal, ceil, clip, floor, interpolate, minimum, where
from simrun.expr.functions import both, either
from simrun.expr.tables import table

# In steps. An edge this soon after a step is on it, so that rounding cannot move an edge that lies on the grid.
_HAIR = 10 * ON_GRID
# By what share the grid may change a length of time that repeats, and one that does not.
_REPEATED_ERROR, _SINGLE_ERROR = 0.01, 0.1


def _held_time(sim: Sim) -> Signal:
    return sim.hold(sim.time) + _HAIR * sim.dt


def _first_step(time: Signal, step: float) -> Signal:
    """The number of the first step at or after a time."""
    return ceil(time / step - _HAIR)


def _within_period(time: Signal, period: Signal) -> Signal:
    return time - period * floor(time / period)


def _fits_the_grid(start: Signal, period: Signal, duty: Signal, step: float) -> Signal:
    """Whether a whole number of steps is near enough to the length of a pulse, and of the gap after it."""
    width = duty * period
    error = (_first_step(start + width, step) - _first_step(start, step)) * step - width
    return either(duty == 1, abs(error) <= _REPEATED_ERROR * minimum(width, period - width))


def _step_that_fits(times: list[float]) -> float:
    """The longest step of which all the times are multiples; but no shorter than a hundredth of the shortest."""
    shortest = min(time for time in times if time > 0)
    ratios = [Fraction(time / shortest).limit_denominator(1000) for time in times]
    return shortest / min(100, math.lcm(*(ratio.denominator for ratio in ratios)))


class Pulse(Source):
    """Outputs a rectangular wave.

    Each edge takes effect at the first step at or after its time. If that would change the length of a pulse or a gap
    by more than 1 %, the block warns. It then outputs the wave's mean over each step, so the area is still right.

    Parameters:
        amplitude: The height of a pulse, above `offset`.
        period: The time from one pulse to the next.
        duty: The share of the period that a pulse lasts.
        start: When the first pulse begins.
        offset: The value between pulses.
    """

    amplitude: Difference = 1.0
    period: Duration
    duty: Share = 0.5
    start: Seconds = 0.0
    offset: Number = 0.0

    def cautions(self, timing: Timing) -> list[str]:
        starts, duties = values_of(self.start), values_of(self.duty)
        cells = zip(starts * len(duties), duties) if len(starts) == 1 else zip(starts, duties * len(starts))
        for start, duty in cells:
            if not _fits_the_grid(start, self.period, duty, timing.step):
                width = duty * self.period
                return [
                    f"a pulse of {format_time(width)} is not a whole number of steps, so the output is the mean over "
                    f"each step; for sharp edges, use a step of {_step_that_fits([width, self.period - width]):.6g} s"
                ]
        return []

    def _mean_over_step(self, sim: Sim) -> Signal:
        width = self.duty * self.period

        def time_on(elapsed: Signal) -> Signal:
            return width * floor(elapsed / self.period) + minimum(_within_period(elapsed, self.period), width)

        elapsed = sim.hold(sim.time) - _first_step(self.start, sim.dt) * sim.dt
        phase = _within_period(elapsed, self.period)
        share = (time_on(phase + sim.dt) - time_on(phase)) / sim.dt
        # Rounding must not leave a trace in a gap, where logic would take it for a pulse.
        is_off = either(elapsed < -0.5 * sim.dt, share < _HAIR * minimum(1.0, width / sim.dt))
        return sim.hold(where(is_off, 0.0, where(share > 1 - _HAIR, 1.0, share)))

    def equations(self, sim: Sim) -> Signal:
        elapsed = _held_time(sim) - self.start
        is_on = both(elapsed >= 0, _within_period(elapsed, self.period) < self.duty * self.period)
        is_sharp = _fits_the_grid(self.start, self.period, self.duty, sim.dt)
        return self.offset + where(
            is_sharp, where(is_on, self.amplitude, 0.0), self.amplitude * self._mean_over_step(sim)
        )


class Table(Source):
    """Outputs a signal that you give as a list of times and a list of values.

    The first value holds before the first time, and the last value holds after the last time. The block warns if the
    step is too long to show all the values.

    Parameters:
        time: Increasing times.
        value: The value at each time.
        between: `linear` joins the points; `hold` keeps each value until the first step at or after the next time.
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

    def _badly_held(self, time: np.ndarray, value: np.ndarray, step: float) -> np.ndarray:
        """The times of the values that the grid makes much longer or shorter."""
        changes = np.append(True, np.diff(value) != 0)
        changes[-1] |= self.repeat
        edges = time[changes]
        errors = np.diff(_first_step(edges, step)) * step / np.diff(edges) - 1
        return edges[:-1][np.abs(errors) > (_REPEATED_ERROR if self.repeat else _SINGLE_ERROR)]

    def _missed_peaks(self, time: np.ndarray, value: np.ndarray, step: float) -> np.ndarray:
        """The times of the points that lie well beyond the values at the steps on both sides."""
        sides = (_first_step(time, step) - np.array([[1], [0]])) * step
        seen = np.interp(sides % time[-1] if self.repeat else sides, time, value)
        return time[np.abs(value - clip(value, seen.min(axis=0), seen.max(axis=0))) > _SINGLE_ERROR * np.ptp(value)]

    def cautions(self, timing: Timing) -> list[str]:
        find = self._badly_held if self.between == "hold" else self._missed_peaks
        return [
            f"its times are off the grid, so the value at {format_time(time)} is missed or lasts the wrong time; "
            f"use a step of {_step_that_fits(np.diff(self.time).tolist()):.6g} s"
            for time in find(np.array(self.time), np.array(self.value), timing.step)[:1]
        ]

    def equations(self, sim: Sim) -> Signal:
        now = _held_time(sim)
        lap = now - _within_period(now, self.time[-1]) if self.repeat else 0.0
        if self.between == "linear":
            return interpolate(self.time, self.value, sim.time - lap)
        return table(self.value).fetch(table((*self.time, math.inf)).search(now - lap))
