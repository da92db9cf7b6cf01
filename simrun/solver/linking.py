"""Joining the blocks' traces into one discrete step."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from simrun.blocks.core.trace import TICK, Alarm, AlarmKind, Refusal
from simrun.common.errors import InputError, Problem
from simrun.diagrams.loops import listed_blocks, ports_in_order
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.engine.step import State, Step
from simrun.expr import is_finite, minimum, where
from simrun.expr.functions import negation
from simrun.expr.graph import Expr, Follow, Signal, apply, fill, identity, walk, width_of
from simrun.expr.implicit import TooLarge
from simrun.expr.operations import SWITCHES
from simrun.solver.instants import Instant, Wires
from simrun.solver.integration import Integrated, integrated

# The last stage compares and rounds this share of a step early, so that a jump on the grid belongs to the next step.
_JUST_BEFORE = 1 - 1e-6
_NO_JUMP = 1e-3


@dataclass(frozen=True)
class LinkedStep(Step):
    """One step as pure expressions of states, streams and the tick. Every back end renders this."""

    ports: dict[Port, Signal]  # in the order of execution
    alarms: list[Alarm]
    refusals: list[Refusal]

    def add_alarm(self, block: str, kind: AlarmKind, message: str, tick_or_infinity: Signal, width: int) -> None:
        first = State(block, kind, math.inf, width)
        self.states[first] = fill(minimum(tick_or_infinity, first.symbol), width)
        self.alarms.append(Alarm(block, kind, message, first))


class Linker:
    """`outside` gives the signals for those inputs of the traces that are not to be followed.

    With `settled`, every delay acts as if it had already filled.
    """

    def __init__(self, traced: Traced, outside: Mapping[Expr, Signal] = {}, settled: bool = False) -> None:
        self._traced, self._diagram, self._is_settled = traced, traced.runs[0], settled
        self._traces = [traced.traces[path] for path in sorted(traced.traces)]
        self._wires = Wires(traced.traces, traced.loops, outside, lambda path: self._diagram.blocks[path].written.place)
        self.on_tick = Instant(self._wires, self._rule_on_tick)
        self._before_jumps = Instant(self._wires, self._rule_before_jumps)
        self._stages: list[Instant] = []
        continuous = (state for trace in self._traces for state in trace.states if state.rate is not None)
        self.nudges = {state: Expr("nudge", detail=state, width=state.width) for state in continuous}

    def link(self) -> LinkedStep:
        now = self.on_tick
        ports = {port: now.port(port) for port in ports_in_order(self._traced.graph) if port in self._wires.ports}
        states = [state for trace in self._traces for state in trace.states]
        following = {state: state.symbol if state.next is None else now(state.next) for state in states}
        continuous = self._integrated()
        step = LinkedStep(
            following | continuous.following,
            {line: now(line.value) for trace in self._traces for line in trace.lines},
            [
                replace(record, signals={label: now(signal) for label, signal in record.signals.items()})
                for trace in self._traces
                for record in trace.records
            ],
            ports,
            [alarm for trace in self._traces for alarm in trace.alarms],
            [
                replace(r, condition=now(r.condition), value=now(r.value))
                for trace in self._traces
                for r in trace.refusals
            ],
        )
        for loop in self._wires.loops:
            if any(tear in instant.iterated for tear in loop.tears for instant in (now, self._before_jumps)):
                step.states.update({last: ports[tear] for tear, last in loop.tears.items()})
        self._watch_stages(step, continuous)
        return step

    def _watch_stages(self, step: LinkedStep, continuous: Integrated) -> None:
        """A search that fails within a step leaves NaN in some state. These alarms say why, at the next step."""

        def watch(block: str, value: Signal, message: str) -> None:
            failed = State(block, "failed", 0.0, width_of(value))
            step.states[failed] = negation(is_finite(value))
            step.add_alarm(block, "unsolved", message, where(failed.symbol, TICK, math.inf), failed.width)

        if any(stage.iterated for stage in self._stages):
            used = set(walk(continuous.following.values()))
            for tear, index in self._wires.torn.items():
                if values := [x for stage in self._stages if (x := stage.iterated.get(tear)) in used]:
                    watch(tear.block, sum(values), f"no solution was found for {self._wires.loops[index].name}")
        for group in continuous.iterated:
            blocks = listed_blocks(state.block for state in group)
            message = f"{self._diagram.timing.method} found no solution for the states of {blocks}"
            watch(group[0].block, continuous.following[group[0]], message)

    def _rule_on_tick(self, node: Expr) -> Signal:
        match node.op:
            case "hold" | "between" | "jump":
                return Follow(node.args[0])
            case "before":
                return self._before_jumps(node.args[0])
            case "filled":
                return 1.0 if self._is_settled else Follow(node.args[0])
            case "stage":
                return 0.0
            case "flows":
                return float(self._wires.flows(node.detail))
        return None

    def _rule_before_jumps(self, node: Expr) -> Signal:
        return Follow(node.args[-1]) if node.op in ("jump", "before") else self._rule_on_tick(node)

    def _rule_in_stage(self, fraction: float, values: Mapping[State, Signal], node: Expr) -> Signal:
        match node.op:
            case "hold":
                return self.on_tick(node.args[0])
            case "between":
                return Follow(node.args[1])
            case "stage":
                return fraction
            case "state":
                return values.get(node.detail)
        return self._rule_on_tick(node)

    def _in_stage(self, fraction: float, values: Mapping[State, Signal]) -> Instant:
        plain_rule = partial(self._rule_in_stage, fraction, values)
        plain = Instant(self._wires, plain_rule, self.on_tick)
        if fraction != 1:
            return plain
        early, earlier = self._in_stage(_JUST_BEFORE, values), self._in_stage(_JUST_BEFORE**4, values)

        def rule(node: Expr) -> Signal:
            return apply(node.op, *map(early, node.args)) if node.op in SWITCHES else plain_rule(node)

        def guarded(old: Expr, operands: list[Signal]) -> list[Signal]:
            """In `sin(u) / u if u > 0`, the early test passes as u reaches 0. The early value then stands in."""
            if old.op != "where" or identity(early(old.args[0])) == identity(plain(old.args[0])):
                return operands
            return [operands[0], *(_limit(earlier(x), early(x), late) for x, late in zip(old.args[1:], operands[1:]))]

        return Instant(self._wires, plain_rule, self.on_tick, rule, guarded)

    def nudged(self) -> Instant:
        """The signals just within the step, with each continuous state moved by its leaf in `nudges`."""
        return self._in_stage(0.0, {state: self.start_of(state) + nudge for state, nudge in self.nudges.items()})

    def start_of(self, state: State) -> Signal:
        return state.symbol if state.start is None else self.on_tick(state.start)

    def _integrated(self) -> Integrated:
        timing = self._diagram.timing

        def rates_at(fraction: float, values: Mapping[State, Signal]) -> dict[State, Signal]:
            stage = self._in_stage(fraction, values)
            self._stages.append(stage)
            return {state: stage(state.rate) for state in values}

        start = {state: self.start_of(state) for state in self.nudges}
        try:
            return integrated(timing, start, {state: self.on_tick(state.rate) for state in start}, rates_at)
        except TooLarge as error:
            blocks = [z.detail.block for z in error.unknowns]
            message = f"{timing.method} cannot solve for the states of {listed_blocks(blocks)}: {error}; use rk4"
            raise InputError(Problem(message, self._diagram.blocks[blocks[0]].written.place)) from error


def _limit(earlier: Signal, early: Signal, late: Signal) -> Signal:
    """`late`, unless it leaps from a level that the value had settled on, as 0 / 0 does. A true pole stays one."""
    tolerance = _NO_JUMP * (1 + abs(early))
    return where(abs(late - early) <= tolerance, late, where(abs(earlier - early) <= tolerance, early, late))


def _parts(value: Signal) -> Iterable[Signal]:
    return value.args if isinstance(value, Expr) and value.op == "stack" else [value]


def link(traced: Traced) -> LinkedStep:
    """The step of a whole diagram, with an alarm for the first output that is not finite."""
    step = Linker(traced).link()
    blocks = traced.runs[0].blocks.values()
    wired = {source for placed in blocks for source in (*placed.inputs.values(), *placed.enables.values())}
    wired |= {Port(path, next(iter(trace.outputs))) for path, trace in traced.traces.items() if trace.outputs}
    # NaN and infinity survive addition, so one test of the sum covers every signal of a width.
    sums: dict[int, Signal] = {}
    for value in (part for port, whole in step.ports.items() if port in wired for part in _parts(whole)):
        sums[width_of(value)] = sums.get(width_of(value), 0.0) + value
    for width, total in sums.items():
        step.add_alarm("", "not finite", "", where(is_finite(total), math.inf, TICK), width)
    return step
