"""Integrators, delays and linear systems."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simrun.blocks.core.protocol import LIKE_INPUT, Block, Continuous, Sampled, sampled_every
from simrun.blocks.core.sim import Sim
from simrun.blocks.core.trace import STAGE
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    Coefficient,
    Duration,
    Level,
    Limit,
    Measure,
    Number,
    listed,
    require_ordered,
    values_of,
)
from simrun.common.timing import ON_GRID, Timing
from simrun.common.trees import updated
from simrun.expr import Signal, clip, where
from simrun.expr.functions import as_vector, both, negation, relaxation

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
        reset: What on the `reset` input returns the state to its initial value, in the same step. An edge is a
            crossing between above 0 and not; `level` holds the state there while the input is not 0.
    """

    lower: Limit = -math.inf
    upper: Limit = math.inf
    reset: ResetOn = "rising"

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        require_ordered("lower", self.lower, self.upper, "is above upper; swap them")
        return self

    def _resets(self, sim: Sim, reset: Signal) -> tuple[Signal, Signal]:
        """Whether the states return to their initial values now, and whether they are held there."""
        if reset is None and "reset" in self.model_fields_set:
            raise ParameterError("reset", "is set, but the input 'reset' is not wired; wire it, or remove this")
        event = reset_event(sim, self.reset, reset)
        return event, event if self.reset == "level" else 0.0


class Integrator(Resettable):
    """y' = u. At a limit it stops, and leaves as soon as the input turns.

    Parameters:
        initial: The output at t = 0.
    """

    initial: Number = 0.0

    def equations(self, sim: Sim, u: Signal, reset: Signal = None) -> Signal:
        resets, frozen = self._resets(sim, reset)
        state = sim.state("x", self.initial)
        x = sim.restart(state, clip(where(resets, self.initial, state), self.lower, self.upper))
        sim.rate(state, where(frozen, 0.0, u))
        return clip(x, self.lower, self.upper)


class UnitDelay(Sampled):
    """The input of one sample ago. It breaks an algebraic loop.

    Parameters:
        initial: The first output.
    """

    outputs = {"out": LIKE_INPUT}

    initial: Level = 0.0

    def equations(self, sim: Sim, u: Signal) -> Signal:
        last = sim.state("last", self.initial)
        sim.next(last, u)
        return last


class Zoh(Sampled):
    """Samples its input and holds it."""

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
    return where(sim.reached(delay), sim.between(on_tick, where(sim.flows(u), in_stages, sim.hold(on_tick))), initial)


class TransportDelay(Block):
    """y = u(t - delay), interpolated linearly between steps. A delay of a step or more breaks an algebraic loop.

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


Row = Annotated[tuple[Coefficient, ...], listed(), Field(max_length=limits.LINEAR_STATES + 1)]
Matrix = Annotated[tuple[Row, ...], listed(), Field(max_length=limits.LINEAR_STATES)]


class _LinearSystem(Block):
    """A linear system in s, or in z when it has a period.

    Parameters:
        period: Makes the system discrete, so that its coefficients are in z. A whole multiple of the step.
    """

    period: Duration | None = None

    def timing(self, solver: Timing) -> Timing:
        return solver if self.period is None else sampled_every(self.period, solver)

    def _poles(self) -> np.ndarray:
        raise NotImplementedError

    def cautions(self, timing: Timing) -> list[str]:
        advice = None if self.period else timing.pole_advice(self._poles())
        return [f"its fastest pole is {advice}"] if advice else []

    def _evolve(self, sim: Sim, state: np.ndarray, change: Any) -> None:
        (sim.rate if self.period is None else sim.next)(state, change)


def _without_leading_zeros(coefficients: Any) -> Any:
    if isinstance(coefficients, list | tuple):
        return coefficients[next((i for i, c in enumerate(coefficients) if c != 0), len(coefficients) - 1) :]
    return coefficients


class TransferFunction(_LinearSystem):
    """num(s) / den(s), starting at rest.

    Parameters:
        num: The numerator's coefficients, highest power first.
        den: The denominator's, at least as many.
    """

    num: Annotated[Row, BeforeValidator(_without_leading_zeros)]
    den: Annotated[Row, BeforeValidator(_without_leading_zeros)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.den or self.den[0] == 0:
            raise ParameterError("den", "needs a first coefficient that is not 0")
        if not 0 < len(self.num) <= len(self.den):
            raise ParameterError("num", "must not be empty or of higher order than den; add a fast pole to den")
        return self

    def _poles(self) -> np.ndarray:
        return np.roots(self.den)

    def equations(self, sim: Sim, u: Signal) -> Signal:
        den = as_vector(self.den) / self.den[0]
        num = as_vector([0.0] * (len(self.den) - len(self.num)) + list(self.num)) / self.den[0]
        x = sim.state("x", [0.0] * (len(den) - 1))
        chain = [*x, 0.0]  # observable canonical form
        y = chain[0] + num[0] * u
        self._evolve(sim, x, as_vector(chain[1:]) + num[1:] * u - den[1:] * y)
        return y


class StateSpace(_LinearSystem):
    """x' = a x + b u and y = c x + d u. It takes a list of inputs; its outputs are `out`, or `y1`, `y2` and so on.

    Parameters:
        a: The state matrix, as a list of rows.
        b: The input matrix: a row for each state. A plain list is a column.
        c: The output matrix: a row for each output. A plain list is a row.
        d: The feedthrough matrix: a row for each output. Zero by default.
        initial: The state at t = 0. Zero by default.
    """

    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix | None = None
    initial: Annotated[tuple[Number, ...], listed()] | None = None

    def prepared(self, timing: Timing) -> Self:
        states = len(self.a)
        c = self.c if self.c and len(self.c[0]) == states else (tuple(x for row in self.c for x in row),)
        inputs = len(self.b[0]) if self.b else 0
        d = ((0.0,) * inputs,) * len(c) if self.d in (None, ((0.0,),)) else self.d
        wanted = {"a": (states, states), "b": (states, inputs), "c": (len(c), states), "d": (len(c), inputs)}
        for (name, (rows, columns)), matrix in zip(wanted.items(), (self.a, self.b, c, d or ())):
            if [len(row) for row in matrix] != [columns] * rows or not rows * columns:
                raise ParameterError(name, f"must have {rows or 'some'} row(s) of {columns or 'some'} number(s)")
        if self.initial is not None and len(self.initial) != states:
            raise ParameterError("initial", f"needs {states} values, one for each state")
        return updated(self, c=c, d=d, initial=self.initial or (0.0,) * states)

    def output_units(self) -> Mapping[str, str]:
        return {"out": ""} if len(self.c) == 1 else {f"y{i + 1}": "" for i in range(len(self.c))}

    def _poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.a)

    def equations(self, sim: Sim, *inputs: Signal) -> dict[str, Signal]:
        a, b, c, d = (np.array(matrix, dtype=object) for matrix in (self.a, self.b, self.c, self.d))
        if b.shape[1] != len(inputs):
            raise ParameterError("b", f"has {b.shape[1]} column(s), but {len(inputs)} input(s) are wired")
        x, u = sim.state("x", self.initial), as_vector(inputs)
        self._evolve(sim, x, a @ x + b @ u)
        return dict(zip(self.output_units(), c @ x + d @ u))


def smoothing(cutoff: Signal, dt: float) -> Signal:
    """The share of the way to its input that a first-order lag covers in dt."""
    return relaxation(1 / (2 * math.pi * cutoff), dt)


class LowPass(Continuous):
    """A first-order lag: y' = 2 pi cutoff (u - y).

    Parameters:
        cutoff: The corner frequency, in Hz.
        initial: The lag's output at t = 0. Write `input` to start settled on the first input.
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
    """The input minus its `low_pass`: s / (s + 2 pi cutoff)."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return u - super().equations(sim, u)
