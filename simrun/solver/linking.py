"""Joining the blocks' traces into one discrete step, with the solver's stages written out."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import networkx as nx

from simrun.blocks.core.trace import STAGE, TICK, Alarm, DelayLine, Record, Refusal, State, Trace
from simrun.common.timing import Timing
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.expr import is_finite, minimum, where
from simrun.expr.graph import Expr, Follow, Rewriter, Signal, apply, fill, identity, walk, width_of
from simrun.expr.operations import DISCONTINUOUS

# The last stage compares and rounds this share of a step early, so that a jump on the grid belongs to the next step.
_JUST_BEFORE = 1 - 1e-6
_NO_JUMP = 1e-3


@dataclass(frozen=True)
class LinkedStep:
    """One step as pure expressions of states, streams and the tick. Every back end renders this."""

    ports: dict[Port, Signal]  # in the order of execution
    states: dict[State, Signal]  # with the next value of each
    lines: dict[DelayLine, Signal]  # with the value that enters each
    records: list[Record]
    alarms: list[Alarm]
    refusals: list[Refusal]

    def roots(self) -> list[Signal]:
        recorded = (signal for record in self.records for signal in record.signals.values())
        return [*recorded, *self.states.values(), *self.lines.values()]


class Linker:
    """`outside` gives the signals for those inputs of the traces that are not to be followed."""

    def __init__(self, traces: Mapping[str, Trace], timing: Timing, outside: Mapping[Expr, Signal] = {}) -> None:
        self._traces, self._timing = [traces[path] for path in sorted(traces)], timing
        self._ports = {Port(path, name): x for path, trace in traces.items() for name, x in trace.outputs.items()}
        self._outside = outside
        self._on_tick = Rewriter(self._rule_on_tick)

    def link(self, order: Iterable[Port]) -> LinkedStep:
        now = self._on_tick
        ports = {port: now(self._ports[port]) for port in order}
        states = [state for trace in self._traces for state in trace.states]
        following = {state: state.symbol if state.next is None else now(state.next) for state in states}
        following |= self._integrated([state for state in states if state.rate is not None])
        return LinkedStep(
            ports,
            following,
            {line: now(line.value) for trace in self._traces for line in trace.lines},
            [
                replace(record, signals={label: now(signal) for label, signal in record.signals.items()})
                for trace in self._traces
                for record in trace.records
            ],
            [alarm for trace in self._traces for alarm in trace.alarms],
            [
                replace(r, condition=now(r.condition), value=now(r.value))
                for trace in self._traces
                for r in trace.refusals
            ],
        )

    def _source(self, port: Expr) -> Signal:
        return self._outside[port] if port in self._outside else self._ports[port.detail]

    def _rule_on_tick(self, node: Expr) -> Signal:
        match node.op:
            case "port":
                return Follow(self._source(node))
            case "hold" | "between":
                return Follow(node.args[0])
            case "stage":
                return 0.0
            case "flows":
                return float(self._flows(node.detail))
        return None

    def _flows(self, signal: Signal) -> bool:
        def operands(node: Expr) -> Iterable[Signal]:
            if node.op == "port":
                return [self._source(node)]
            if node.op == "where" and isinstance(gate := node.args[0], Expr) and gate.op == "flows":
                return [gate.detail]
            return () if node.op == "hold" or node.op in DISCONTINUOUS else node.args

        return any(n is STAGE or (n.op == "state" and n.detail.rate is not None) for n in walk([signal], operands))

    def _rule_in_stage(self, fraction: float, values: Mapping[State, Signal], node: Expr) -> Signal:
        match node.op:
            case "hold":
                return self._on_tick(node.args[0])
            case "between":
                return Follow(node.args[1])
            case "stage":
                return fraction
            case "state":
                return values.get(node.detail)
        return self._rule_on_tick(node)

    def _in_stage(self, fraction: float, values: Mapping[State, Signal]) -> Rewriter:
        plain = Rewriter(partial(self._rule_in_stage, fraction, values))
        if fraction != 1:
            return plain
        early, earlier = self._in_stage(_JUST_BEFORE, values), self._in_stage(_JUST_BEFORE**4, values)

        def rule(node: Expr) -> Signal:
            if node.op in DISCONTINUOUS and node.op not in ("search", "fetch"):
                return apply(node.op, *map(early, node.args))
            return self._rule_in_stage(fraction, values, node)

        def guarded(old: Expr, operands: list[Signal]) -> list[Signal]:
            """In `sin(u) / u if u > 0`, the early test passes as u reaches 0. The early value then stands in."""
            if old.op != "where" or identity(early(old.args[0])) == identity(plain(old.args[0])):
                return operands
            return [operands[0], *(_limit(earlier(x), early(x), late) for x, late in zip(old.args[1:], operands[1:]))]

        return Rewriter(rule, guarded)

    def nudged_rates(self) -> dict[State, Signal]:
        """Each continuous state's rate within the step, with every such state moved by a "nudge" leaf."""
        states = [state for trace in self._traces for state in trace.states if state.rate is not None]
        moved = {s: self.start_of(s) + Expr("nudge", detail=s, width=s.width) for s in states}
        stage = self._in_stage(0.0, moved)
        return {state: stage(state.rate) for state in states}

    def start_of(self, state: State) -> Signal:
        return state.symbol if state.start is None else self._on_tick(state.start)

    def _integrated(self, states: list[State]) -> dict[State, Signal]:
        tableau, step = self._timing.tableau, self._timing.step
        start = {state: self.start_of(state) for state in states}
        slopes: list[dict[State, Signal]] = []

        def moved(weights: tuple[float, ...]) -> dict[State, Signal]:
            return {s: start[s] + step * _weighted(weights, [slope[s] for slope in slopes]) for s in states}

        for row in tableau.a:
            stage = self._in_stage(sum(row), moved(row)) if row else self._on_tick
            slopes.append({state: stage(state.rate) for state in states})
        return moved(tableau.b)


def _limit(earlier: Signal, early: Signal, late: Signal) -> Signal:
    """`late`, unless it leaps from a level that the value had settled on, as 0 / 0 does. A true pole stays one."""
    tolerance = _NO_JUMP * (1 + abs(early))
    return where(abs(late - early) <= tolerance, late, where(abs(earlier - early) <= tolerance, early, late))


def _weighted(weights: tuple[float, ...], values: list[Signal]) -> Signal:
    """A held input has the same slope in every stage; rounding the weights must not change it."""
    if len({identity(value) for value in values}) == 1:
        return math.fsum(weights) * values[0]
    return sum(weight * value for weight, value in zip(weights, values))


def link(traced: Traced) -> LinkedStep:
    """The step of a whole diagram, with an alarm for the first output that is not finite."""
    diagram = traced.runs[0]
    order = list(nx.lexicographical_topological_sort(traced.graph))
    step = Linker(traced.traces, diagram.timing).link(order)
    wired = {source for placed in diagram.blocks.values() for source in placed.inputs.values()}
    wired |= {Port(path, next(iter(trace.outputs))) for path, trace in traced.traces.items() if trace.outputs}
    # NaN and infinity survive addition, so one test of the sum covers every signal of a width.
    sums: dict[int, Signal] = {}
    for port, value in step.ports.items():
        if port in wired:
            sums[width_of(value)] = sums.get(width_of(value), 0.0) + value
    for width, total in sums.items():
        first = State("", "not finite", math.inf, width)
        step.states[first] = fill(minimum(where(is_finite(total), math.inf, TICK), first.symbol), width)
        step.alarms.append(Alarm("", "not finite", "", first))
    return step
