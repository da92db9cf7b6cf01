"""The `sim` that a block's equations get: time, state, noise and recording."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from simrun.blocks.core.trace import STAGE, TICK, Alarm, Refusal, Trace
from simrun.common.timing import ON_GRID, Timing
from simrun.engine.step import DelayLine, Record, State, Stream
from simrun.expr import Expr, Signal, minimum, where
from simrun.expr.functions import as_vector, both, either
from simrun.expr.graph import fill, node, stack, walk, width_of
from simrun.expr.special import normal_quantile
from simrun.expr.tables import LookupTable
from simrun.logs.series import Series


def hold(value: Signal) -> Signal:
    return node("hold", value) if isinstance(value, Expr) else value


class Sim:
    """Collects what one block declares. `dt` is the block's period, and `width` the number of cells it acts as.

    `enables` are the signals of the enabled subsystems around the block. While one is 0, its states and outputs hold.
    `start` is the time of the first step, in steps.
    """

    def __init__(
        self, block: str, timing: Timing, width: int, enables: Mapping[str, Expr] = {}, start: Signal = None
    ) -> None:
        self.dt, self.width = timing.dt, width
        self._clock = TICK if start is None else TICK + start
        self.time = timing.time_of(self._clock if timing.sampled else self._clock + STAGE)
        self._block, self._timing, self._trace = block, timing, Trace(enables=dict(enables))
        self._is_enabled = hold(both(*enables.values()))
        self._due = where(self._is_enabled, node("due", detail=timing.every) if timing.every > 1 else 1.0, 0.0)
        self._states: dict[Expr, State] = {}
        self._streams: dict[tuple[str, str], Expr] = {}
        self.first = TICK == 0
        if enables:
            self._samples_run = self.state("samples_run", 0.0, 1)
            self.next(self._samples_run, self._samples_run + 1)
            self.first = self._samples_run == 0

    def hold(self, value: Signal) -> Signal:
        """The value at the start of the step, held through the solver's stages."""
        return hold(value)

    def reached(self, time: Signal) -> Signal:
        """True from the first step at or after `time`."""
        return time / self._timing.step - ON_GRID <= self._clock

    def _has_lasted(self, seconds: Signal) -> Signal:
        return seconds / self._timing.step - ON_GRID <= TICK

    def has_run(self, samples: int) -> Signal:
        """True once the block has taken so many samples."""
        return self._samples_run >= samples if self._trace.enables else self._has_lasted(samples * self.dt)

    def has_filled(self, delay: Signal) -> Signal:
        """True once the run has lasted as long as a delay, which linear analysis takes to be so."""
        return node("filled", self._has_lasted(delay))

    @contextmanager
    def shared_by_all_cells(self) -> Iterator[None]:
        """Within it, new states and noise are scalars."""
        width, self.width = self.width, 1
        yield
        self.width = width

    def cell_index(self) -> Signal:
        """0, 1, 2 and so on, along the vector."""
        return Expr("data", detail=np.arange(self.width, dtype=float)[:, np.newaxis], width=self.width)

    def state(self, name: str, initial: Any = 0.0, width: int | None = None) -> Any:
        """A new state, or an array of them if `initial` is a list or an array."""
        if isinstance(initial, np.ndarray | list | tuple):
            initials = np.array(initial, dtype=object)
            names = ("_".join(map(str, (name, *index))) for index in np.ndindex(initials.shape))
            return as_vector(self.state(n, x, width) for n, x in zip(names, initials.flat)).reshape(initials.shape)
        if any(state.name == name for state in self._trace.states):
            raise ValueError(f"two states are named '{name}'")
        if any(not found.args and found.op not in ("data", "draw") for found in walk([initial])):
            raise ValueError(f"the initial value of '{name}' is a signal; use where(sim.first, signal, state) instead")
        state = State(self._block, name, initial, width or self.width)
        self._trace.states.append(state)
        self._states[state.symbol] = state
        return state.symbol

    def _pairs(self, method: str, states: Any, values: Any) -> Iterable[tuple[State, Signal]]:
        symbols, given = np.array(states, dtype=object), np.array(values, dtype=object)
        sets_all = isinstance(values, numbers.Real) and (method == "next" or values == 0)
        if given.size != symbols.size and not sets_all or given.squeeze().shape not in ((), symbols.squeeze().shape):
            raise ValueError(
                f"sim.{method} got {symbols.size} state(s) and {given.size} value(s); give one value for each state, "
                f"in the same shape, as in sim.{method}([x, v], [for_x, for_v])"
            )
        for symbol, value in zip(symbols.flat, np.broadcast_to(given.ravel(), symbols.size)):
            if not isinstance(symbol, Expr) or symbol not in self._states:
                raise ValueError("the first argument must be a state, as sim.state returned it")
            state = self._states[symbol]
            if state.next is not None or state.rate is not None:
                raise ValueError(f"the state '{state.name}' has its next value or rate set twice")
            if width_of(value) not in (1, state.width):
                raise ValueError(f"the state '{state.name}' has width {state.width}, and its update {value.width}")
            yield state, value

    def next(self, state: Any, value: Any) -> None:
        """Makes a state discrete: this is its value at the block's next sample."""
        for found, new in self._pairs("next", state, value):
            found.next = where(self._due, new, found.symbol)

    def rate(self, state: Any, derivative: Any) -> None:
        """Makes a state continuous, with this time derivative."""
        for found, rate in self._pairs("rate", state, derivative):
            if self._timing.sampled:
                start = found.symbol if found.start is None else found.start
                found.next = where(self._due, start + self.dt * rate, found.symbol)
            else:
                found.rate = where(self._is_enabled, rate, 0.0)

    def restart(self, state: Expr, value: Signal) -> Signal:
        """Makes a continuous state jump to `value` at the start of each step. Use the result in place of the state."""
        self._states[state].start = where(self._is_enabled, value, state)
        return self.between(value, state)

    def before_jumps(self, value: Signal) -> Signal:
        """The value at the start of the step if no `jump` happened. A jump may read it, and makes no loop by that."""
        return hold(node("before", value))

    def jump(self, after: Signal, before: Signal) -> Signal:
        return node("jump", after, before)

    def guess(self, port: str, value: Signal) -> None:
        """If this output is in an algebraic loop, the first search starts from `value`."""
        self._trace.guesses[port] = value

    def between(self, on_tick: Signal, in_stages: Signal) -> Signal:
        """One value at the start of the step and another in the solver's later stages."""
        return on_tick if self._timing.sampled else node("between", on_tick, in_stages)

    def flows(self, value: Signal) -> Signal:
        """True if the signal changes within a step, false if it is held."""
        return Expr("flows", detail=value)

    def past(self, value: Signal, samples: Sequence[int], initial: Signal = 0.0) -> list[Signal]:
        """The value so many of the block's samples ago, or `initial` if that is before the start."""
        if not all(isinstance(count, numbers.Integral) and count >= 0 for count in samples):
            raise ValueError("sim.past takes a list of whole numbers of samples, each 0 or more")
        ages = [count * self._timing.every for count in samples]
        line = DelayLine(self._block, value, initial, self.width, max(ages))
        if line.depth:
            self._trace.lines.append(line)
        return [Expr("tap", detail=(line, age), width=self.width) if age else hold(value) for age in ages]

    def _stream(self, name: str, source: Any, width: int) -> Expr:
        stream = Expr("stream", detail=Stream(self._block, name, self._timing.every, source), width=width)
        return self._streams.setdefault((name, source if isinstance(source, str) else "series"), stream)

    def normal(self, name: str = "noise") -> Signal:
        """Standard normal noise, new at each sample and for each cell. Each name is an independent stream."""
        return normal_quantile(self._stream(f"normal {name}", "uniform", self.width))

    def uniform(self, name: str = "uniform") -> Signal:
        """Like `normal`, but uniform from 0 to 1."""
        return self._stream(name, "uniform", self.width)

    def draw(self, name: str) -> Signal:
        """A standard normal number for each cell, drawn once for the run. An initial value may use it."""
        return normal_quantile(Expr("draw", detail=Stream(self._block, f"draw {name}", 1, "uniform"), width=self.width))

    def play(self, name: str, series: Series | tuple[Series, ...]) -> Signal:
        """The mean of a series over each sample period."""
        for_each_run = series if isinstance(series, tuple) else (series,)
        return self._stream(name, for_each_run, for_each_run[0].width)

    def table(self, name: str, entries: Iterable[float]) -> LookupTable:
        """A table that a host block's `update` may replace by name."""
        table = self._trace.tables[name] = LookupTable(entries, writable=True)
        return table

    def record(self, signals: Mapping[str, Signal], every: int | None) -> None:
        self._trace.records.append(Record(self._block, dict(signals), every))

    def watch(self, /, **signals: Signal) -> None:
        """Passes these signals to a host block's `update`."""
        self._trace.records.append(Record(self._block, signals, self._timing.every, for_host=True))

    def warn(self, condition: Signal, message: str) -> None:
        """Warns once, with the block and the time at which the condition was first true."""
        self.alarm("warn", condition, message)

    def stop(self, condition: Signal, message: str) -> None:
        """Makes this step the last."""
        self.alarm("stop", condition, message)

    def refuse_at_start(self, condition: Signal, message: str, value: Signal) -> None:
        """Refuses the run if the condition holds at t = 0. The message may show `{value}`."""
        self._trace.refusals.append(Refusal(self._block, condition, message, value))

    def alarm(self, kind: Literal["warn", "stop", "fail"], condition: Signal, message: str) -> None:
        tick = self.state(f"alarm{len(self._trace.alarms)}", math.inf, width_of(condition))
        self.next(tick, minimum(where(condition, TICK, math.inf), tick))
        self._trace.alarms.append(Alarm(self._block, kind, message, self._states[tick]))

    def finish(self, inputs: dict[str, Expr], outputs: Mapping[str, Signal], widths: Mapping[str, int]) -> Trace:
        self._trace.inputs, self._trace.first = inputs, self.first
        for port, value in outputs.items():
            if self._timing.every > 1 or self._trace.enables:
                value = self._held(port, value, widths[port])
            self._trace.outputs[port] = fill(hold(value) if self._timing.sampled else value, widths[port])
        return self._trace

    def _held(self, port: str, value: Signal, width: int) -> Signal:
        """Until a block is first enabled, an output that is a state shows its initial value, and any other is 0."""
        if isinstance(value, Expr) and value.op == "stack":
            return stack([self._held(f"{port}_{index}", part, 1) for index, part in enumerate(value.args)])
        held = self.state(f"held_{port}", 0.0, width)
        self._states[held].holds_output = True
        shows = self._due
        if self._trace.enables and _is_a_state(value):
            shows = either(shows, TICK == 0)
        self._states[held].next = where(shows, value, held)
        return where(shows, value, held)


def _is_a_state(value: Signal) -> bool:
    """It may be clipped, as that of an integrator is."""
    while isinstance(value, Expr) and value.op in ("between", "min", "max"):
        value = value.args[1]
    return isinstance(value, Expr) and value.op == "state"
