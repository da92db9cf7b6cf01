"""Integrators, delays and first-order filters."""

import math
from typing import Annotated, Literal, Self

from pydantic import model_validator

from simrun.blocks.core.protocol import LIKE_INPUT, Block, Continuous, Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.core.trace import STAGE
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    Level,
    Limit,
    Measure,
    Number,
    require_ordered,
    values_of,
)
from simrun.common.timing import ON_GRID, Timing
from simrun.common.trees import updated
from simrun.expr import Signal, clip, where
from simrun.expr.functions import both, either, negation, relaxation

ResetOn = Literal["rising", "falling", "either", "level"]


def reset_event(sim: Sim, kind: ResetOn, signal: Signal) -> Signal:
    """True at a step where the signal crosses from 0 or below to above 0 (`rising`), or back; `level`: is not 0."""
    if signal is None or kind == "level":
        return 0.0 if signal is None else sim.hold(signal)
    was_high, is_high = sim.state("reset_was_high"), sim.hold(signal > 0)
    sim.next(was_high, is_high)
    edge = {"rising": is_high > was_high, "falling": is_high < was_high, "either": is_high != was_high}[kind]
    return both(edge, negation(sim.first))


class Resettable(Continuous):
    """A block with output limits and a reset input.

    Parameters:
        lower: The lowest output.
        upper: The highest output.
        reset: Which event on the input `reset` returns the state to its initial value, in the same step. The input is
            `rising` when it goes above 0, and `falling` when it goes back to 0 or below. `level` holds the state at its
            initial value while the input is not 0.
    """

    lower: Limit = -math.inf
    upper: Limit = math.inf
    reset: ResetOn = "rising"

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        require_ordered("lower", self.lower, self.upper, "is above upper; swap them")
        return self

    def reset_port(self) -> str:
        return "reset"

    def _resets(self, sim: Sim, reset: Signal) -> tuple[Signal, Signal]:
        """Whether the states return to their initial values now, and whether they are held there."""
        if reset is None and "reset" in self.model_fields_set:
            raise ParameterError("reset", "is set, but the input 'reset' is not wired; wire it, or remove this")
        event = reset_event(sim, self.reset, reset)
        return event, event if self.reset == "level" else 0.0


class Integrator(Resettable):
    """Integrates its input over time, with optional limits and a reset.

        y' = u

    At a limit the output stops. It leaves the limit as soon as the input changes its sign. The inputs `lower` and
    `upper` take the place of the parameters of those names.

    If the input `initial` is wired, a reset sets the output to that signal. Both `initial` and `reset` are then read as
    they were just before the reset. So they may depend on the integrator's own output, as the speed of a bouncing ball
    does.

    Parameters:
        initial: The output at t = 0. If it is left out and the input `initial` is wired, that gives the start too.
    """

    initial: Number = 0.0

    def _limit(self, name: str, signal: Signal) -> Signal:
        if signal is not None and name in self.model_fields_set:
            raise ParameterError(name, f"give either this parameter or the input '{name}'")
        return getattr(self, name) if signal is None else signal

    def equations(
        self,
        sim: Sim,
        u: Signal,
        reset: Signal = None,
        initial: Signal = None,
        lower: Signal = None,
        upper: Signal = None,
    ) -> Signal:
        lower, upper = self._limit("lower", lower), self._limit("upper", upper)
        state = sim.state("x", self.initial)
        if initial is None:
            resets, frozen = self._resets(sim, reset)
            start = where(resets, self.initial, state)
        else:
            has_own_start = "initial" in self.model_fields_set
            if reset is None and has_own_start:
                raise ParameterError(
                    "initial", "with no reset wired, give either this parameter or the input 'initial'"
                )
            resets, frozen = self._resets(sim, None if reset is None else sim.before_jumps(reset))
            jumps = either(resets, 0.0 if has_own_start else sim.first)
            start = sim.jump(where(jumps, sim.before_jumps(initial), state), state)
        x = sim.restart(state, clip(start, lower, upper))
        sim.rate(state, where(frozen, 0.0, u))
        return clip(x, lower, upper)


class Derivative(Sampled):
    """Outputs the rate of change of its input, from the last two samples.

    The output is the change since the last sample, divided by the period. It is 0 at the first sample.

    The block magnifies noise, and turns a jump into a spike. For a smooth and continuous derivative, use
    `transfer_function` with `num: [n, 0]` and `den: [1, n]`, where n is a bandwidth in rad/s.
    """

    def equations(self, sim: Sim, u: Signal) -> Signal:
        last = sim.state("last")
        sim.next(last, u)
        return where(sim.first, 0.0, (u - last) / sim.dt)


class UnitDelay(Sampled):
    """Delays its input by one sample.

    It breaks an algebraic loop.

    Parameters:
        initial: The first output.
    """

    outputs = {"out": LIKE_INPUT}

    initial: Level = 0.0

    def is_loop_breaker(self) -> bool:
        return True

    def equations(self, sim: Sim, u: Signal) -> Signal:
        last = sim.state("last", self.initial)
        sim.next(last, u)
        return last


class Zoh(Sampled):
    """Samples its input once in each period, and holds the value in between (a zero-order hold)."""

    outputs = {"out": LIKE_INPUT}

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return u


def whole_steps(delay: float, dt: float) -> int:
    if delay / dt > limits.STATE_VALUES:
        raise ParameterError("delay", f"is over the limit of {limits.STATE_VALUES:,} steps; use a longer step")
    return math.floor(delay / dt + ON_GRID)


def delayed(sim: Sim, u: Signal, delay: Signal, steps: int, initial: Signal) -> Signal:
    """u(t - delay), by linear interpolation between the samples `steps` and `steps + 1` ago."""
    newer, new, old = sim.past(u, [max(steps - 1, 0), steps, steps + 1])
    fraction = delay / sim.dt - steps
    fraction = where(fraction < ON_GRID, 0.0, fraction)
    on_tick = new + (old - new) * fraction
    ahead = STAGE - fraction
    if steps:
        in_stages = new + where(ahead > 0, newer - new, new - old) * ahead
    else:
        in_stages = new + where(ahead > 0, (u - new) / (STAGE + (STAGE == 0)), new - old) * ahead
    # A held input stays held, so that its jumps do not leak into the step before them.
    return where(
        sim.has_filled(delay), sim.between(on_tick, where(sim.flows(u), in_stages, sim.hold(on_tick))), initial
    )


class TransportDelay(Block):
    """Delays its input by a given time.

        y = u(t - delay)

    The input is interpolated linearly between steps. A delay of one step or more breaks an algebraic loop.

    Parameters:
        delay: The delay; it need not be a multiple of the step.
        initial: The output until the delay has passed.
    """

    outputs = {"out": LIKE_INPUT}

    delay: Annotated[float, Measure("s", least=0)]
    initial: Level = 0.0
    _steps: int = 0

    def prepared(self, timing: Timing) -> Self:
        return updated(self, _steps=whole_steps(self.delay, timing.dt))

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return delayed(sim, u, self.delay, self._steps, self.initial)


def smoothing(cutoff: Signal, dt: float) -> Signal:
    """The share of the way to its input that a first-order lag covers in dt."""
    return relaxation(1 / (2 * math.pi * cutoff), dt)


class LowPass(Continuous):
    """Smooths its input with a first-order low-pass filter.

        y' = 2 pi cutoff (u - y)

    Parameters:
        cutoff: The corner frequency, in Hz.
        initial: The output of the low-pass filter at t = 0. Write `input` to start it at the first value of the input.
        period: Makes the filter discrete. It is then exact for a held input, and stable at any period.
    """

    outputs = {"out": LIKE_INPUT}

    cutoff: Annotated[float, Measure("Hz", above=0, per_cell=True)]
    initial: Literal["input"] | Level = 0.0

    def prepared(self, timing: Timing) -> Self:
        if not self.period and (advice := timing.pole_advice([-2 * math.pi * max(values_of(self.cutoff))])):
            raise ParameterError("cutoff", f"the filter is {advice}. Or give the block a period")
        return self

    def equations(self, sim: Sim, u: Signal) -> Signal:
        settled = isinstance(self.initial, str)
        state = sim.state("y", 0.0 if settled else self.initial)
        y = sim.restart(state, where(sim.first, u, state)) if settled else state
        sim.rate(
            state, (u - y) * (smoothing(self.cutoff, sim.dt) / sim.dt if self.period else 2 * math.pi * self.cutoff)
        )
        return y


class HighPass(LowPass):
    """Removes the slow part of its input with a first-order high-pass filter.

    The output is the input minus its `low_pass`. The transfer function is s / (s + 2 pi cutoff).
    """

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return u - super().equations(sim, u)
