"""The part of a diagram to export: its ports, and only the state that its outputs need."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from simrun.blocks.core.protocol import HostBlock
from simrun.common.errors import InputError, Problem, did_you_mean
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.flatten import ENABLE
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.engine.step import DelayLine, State
from simrun.export.starts import Start, free_start
from simrun.expr.graph import Expr, Signal, walk
from simrun.solver.linking import LinkedStep
from simrun.solver.probing import isolated

_OUTSIDE = "move it out of the exported part, and pass its signal in as an input"

# The time of the first step, in steps. A trace that has it can start at any time.
START_TIME = Expr("start time")


@dataclass(frozen=True)
class Part:
    diagram: FlatDiagram
    name: str
    members: Sequence[str]  # the paths of its blocks
    input_ports: Mapping[str, Port]  # where each input and output is in the diagram
    output_ports: Mapping[str, Port]
    inputs: Mapping[str, Expr]
    outputs: Mapping[str, Signal]
    states: Mapping[State, Signal]
    lines: Mapping[DelayLine, Signal]
    owners: Mapping[Expr, str]  # the block that each operation came from
    start_at: Start | None  # from a SOC that is given at run time
    start_stored: Start | None  # and its standard deviation

    @property
    def is_in_a_loop(self) -> bool:
        """Whether the diagram leads its outputs back to its inputs."""
        wires = [(x.block, path) for path, placed in self.diagram.blocks.items() for x in placed.inputs.values()]
        graph: nx.DiGraph = nx.DiGraph(wires)
        sources = {port.block for port in self.input_ports.values()}
        return any(sources & nx.descendants(graph, x.block) for x in self.output_ports.values() if x.block in graph)


def _members(diagram: FlatDiagram, name: str) -> list[str]:
    if name in diagram.blocks:
        return [name]
    if name not in diagram.subsystems:
        raise InputError(f"there is no block '{name}'{did_you_mean(name, [*diagram.blocks, *diagram.subsystems])}")
    return [path for path in diagram.blocks if path.startswith(f"{name}/")]


def _needed(step: LinkedStep, outputs: Iterable[Signal]) -> list[Expr]:
    """Everything that the outputs depend on, now or through a state."""

    def operands(node: Expr) -> Iterable[Signal]:
        if node.op == "tap":
            return [step.lines[node.detail[0]]]
        return [step.states[node.detail]] if node.op == "state" else node.args

    return list(walk(outputs, operands))


def _refuse_what_needs_python(diagram: FlatDiagram, needed: list[Expr]) -> None:
    reasons = {}
    for node in needed:
        if node.op == "state" and isinstance(diagram.blocks[node.detail.block].block, HostBlock):
            advice = "run it in simrun, and export an estimator that uses what it found"
            reasons[node.detail.block] = f"it is a host block, which runs Python; {advice}"
        elif node.op == "stream" and node.detail.source == "uniform":
            reasons[node.detail.block] = f"it makes random noise; set its noise to 0, or {_OUTSIDE}"
        elif node.op == "stream":
            reasons[node.detail.block] = (
                f"it plays a file or a stored profile; export the block that it feeds, or {_OUTSIDE}"
            )
    problems = (
        Problem(f"cannot be exported: {why}", diagram.blocks[path].written.place, path) for path, why in reasons.items()
    )
    if reasons:
        raise InputError(*problems)


def part_of(traced: Traced, name: str) -> Part:
    diagram = traced.runs[0]
    members, subsystem = _members(diagram, name), diagram.subsystems.get(name)
    around = {path: found.enable for path, found in diagram.subsystems.items() if f"{name}/".startswith(f"{path}/")}
    enables = {path: ENABLE if path == name else f"{path}/{ENABLE}" for path, source in around.items() if source}
    input_ports = dict(subsystem.inputs if subsystem else diagram.blocks[name].inputs)
    input_ports |= {enables[path]: source for path, source in around.items() if source}
    output_ports = subsystem.outputs if subsystem else {port: Port(name, port) for port in traced.traces[name].outputs}
    if not output_ports:
        message = "cannot be exported: it has no outputs; export the block that feeds it"
        raise InputError(Problem(message, (subsystem or diagram.blocks[name]).written.place, name))
    inputs = {port: Expr("input", detail=port, width=diagram.widths[source]) for port, source in input_ports.items()}

    def entering(reader: str, port: str) -> Expr | None:
        if port == ENABLE and reader in enables:
            return inputs[enables[reader]]
        through = dict(diagram.routes[reader, port][::-1]).get(name) if subsystem else port
        return None if through is None else inputs[through]

    step = isolated(traced, members, entering)
    passed_through = {port: entering(f"{name}/", port) for port in output_ports} if subsystem else {}
    outputs = {
        port: step.ports[source] if (found := passed_through.get(port)) is None else found
        for port, source in output_ports.items()
    }
    needed = _needed(step, outputs.values())
    _refuse_what_needs_python(diagram, needed)
    live = {node.detail if node.op == "state" else node.detail[0] for node in needed if node.op in ("state", "tap")}
    states = {state: value for state, value in step.states.items() if state in live}
    lines = {line: value for line, value in step.lines.items() if line in live}

    owners: dict[Expr, str] = {}
    made = [*((port.block, x) for port, x in step.ports.items()), *((s.block, x) for s, x in states.items())]
    for block, signal in made:
        for node in list(walk([signal], lambda node: () if node in owners else node.args)):
            owners.setdefault(node, block)
    return Part(
        diagram,
        name,
        members,
        input_ports,
        output_ports,
        inputs,
        outputs,
        states,
        lines,
        owners,
        free_start(traced, members, states, ("soc0",)),
        free_start(traced, members, states, ("soc0", "soc0_std")),
    )
