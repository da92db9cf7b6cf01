"""What a small signal passes on its way from the inputs to the outputs. Only that enters the linear model."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from simrun.blocks.core.protocol import HostBlock
from simrun.common.errors import InputError, Problem
from simrun.common.units import format_time
from simrun.diagrams.loops import listed_blocks
from simrun.engine.step import State
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.operations import DISCONTINUOUS, SWITCHES
from simrun.studies.linear.signals import Perturbed

Operands = Callable[[Expr], Iterable[Signal]]


def _between(sources: Iterable[Expr], outputs: Sequence[Signal], operands: Operands) -> set[Expr]:
    readers = defaultdict(list)
    for node in walk(outputs, operands):
        for operand in (x for x in operands(node) if isinstance(x, Expr)):
            readers[operand].append(node)
    return set(walk(sources, readers.__getitem__))


class Path:
    """`period` is in steps, and None if all on the path is continuous."""

    def __init__(self, diagram: Perturbed, outputs: Sequence[Signal]) -> None:
        self._traces, self._diagram = diagram.traced.traces, diagram.traced.runs[0]
        # An opened output is gone from its trace, but a loop's signal comes back through its equations.
        self._written = diagram.as_written.traces
        inputs = list(diagram.added.values())
        nodes = self._nodes = _between(inputs, outputs, partial(self._operands, smooth=True))
        blocks = self._blocks_on(nodes)
        # A comparison passes a large signal, but no small one.
        rough = _between(inputs, outputs, self._operands)
        switches = {node for node in rough if node.op in SWITCHES}
        self.blocked_by = [x for x in self._blocks_on(rough) if x not in blocks and switches & self._nodes_of(x)]
        self.states = [state for path in blocks for state in self._traces[path].states if state.symbol in nodes]
        tapped = {node.detail[0] for node in nodes if node.op == "tap"}
        self.lines = [line for path in blocks for line in self._traces[path].lines if line in tapped]
        self.sampled = {path: self._diagram.blocks[path].timing.every for path in blocks if self._is_sampled(path)}
        self.period = max(self.sampled.values(), default=None)
        self.has_continuous_states = any(state.rate is not None for state in self.states)
        self.has_special_start = any(self._traces[x].first in self._nodes_of(x) for x in blocks)
        self._refuse_what_has_no_model(blocks)

    def _nodes_of(self, path: str) -> set[Expr]:
        trace = self._written[path]
        updates = (x for state in trace.states for x in (state.next, state.rate, state.start))
        return set(walk([*trace.outputs.values(), *updates]))

    def _operands(self, node: Expr, smooth: bool = False) -> Iterable[Signal]:
        match node.op:
            case "port":
                return [self._traces[node.detail.block].outputs[node.detail.name]]
            case "state":
                return self._feeding(node.detail)
            case "tap":
                return [node.detail[0].value]
            case "where" | "jump" if smooth:
                return node.args[1:]
        return () if smooth and node.op in DISCONTINUOUS else node.args

    def _feeding(self, state: State) -> list[Signal]:
        placed = self._diagram.blocks[state.block]
        if isinstance(placed.block, HostBlock):
            return list(self._traces[state.block].inputs.values())
        is_only_for_pauses = state.holds_output and placed.timing.every == 1
        return [] if is_only_for_pauses else [state.next, state.rate, state.start]

    def _blocks_on(self, nodes: set[Expr]) -> list[str]:
        return [path for path in self._diagram.blocks if not nodes.isdisjoint(self._traces[path].inputs.values())]

    def _is_sampled(self, path: str) -> bool:
        own = (node for node in self._nodes_of(path) if node in self._nodes)
        return self._diagram.blocks[path].timing.sampled or any(
            node.op in ("hold", "tap") or (node.op == "state" and node.detail.rate is None) for node in own
        )

    def _refuse_what_has_no_model(self, blocks: list[str]) -> None:
        diagram = self._diagram
        for placed in (diagram.blocks[path] for path in blocks):
            if isinstance(placed.block, HostBlock):
                message = "it runs Python between the input and the output, so it has no linear model"
                raise InputError(Problem(f"{message}; cut its output with --open", placed.written.place, placed.path))
        if len(periods := sorted(set(self.sampled.values()) - {1})) > 1:
            found = "; ".join(
                f"{format_time(diagram.timing.time_of(period))} for "
                + listed_blocks(path for path, every in self.sampled.items() if every == period)
                for period in periods
            )
            raise InputError(
                f"the signal passes sampled blocks of different periods ({found}), and no one linear model is right "
                "for that; give them one period with --set, or choose signals that leave some of them out"
            )
