"""Which outputs need which others within a step, and the algebraic loops among them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

import networkx as nx

from simrun.blocks.core.trace import Trace
from simrun.common import limits
from simrun.common.errors import InputError, Problem
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.wiring import Port
from simrun.engine.step import State
from simrun.expr.graph import Expr, Signal, walk

_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Loop:
    """Outputs that need each other. Once the `tears` are known, the rest follow in order.

    Each tear has a state for its last solution, from which the next search starts.
    """

    ports: frozenset[Port]
    tears: Mapping[Port, State]

    @property
    def name(self) -> str:
        return f"the algebraic loop through {listed_blocks(port.block for port in sorted(self.ports))}"


def listed_blocks(paths: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(paths))
    return ", ".join(f"'{path}'" for path in distinct[:_MOST_NAMED]) + ", ..." * (len(distinct) > _MOST_NAMED)


def _on_tick(node: Expr) -> Iterable[Signal]:
    return () if node.op == "before" else node.args[:1] if node.op == "between" else node.args


def port_graph(diagram: FlatDiagram, traces: Mapping[str, Trace]) -> tuple[nx.DiGraph, list[Loop]]:
    """A DAG, and the loops in its order. A loop is one node, its first port, which lists them all as `loop`."""
    graph: nx.DiGraph = nx.DiGraph()
    for path in sorted(traces):
        for name, value in traces[path].outputs.items():
            graph.add_node(Port(path, name))
            graph.add_edges_from((n.detail, Port(path, name)) for n in walk([value], _on_tick) if n.op == "port")
    if nx.is_directed_acyclic_graph(graph):
        return graph, []
    cycles = _cyclic_parts(graph)
    if refused := [cycle for cycle in cycles if diagram.solver.loops == "refuse" or _resets_itself(diagram, cycle)]:
        raise InputError(*(_refusal(diagram, cycle) for cycle in refused))
    loops = {min(cycle): _torn(diagram, traces, cycle) for cycle in cycles}
    graph = nx.relabel_nodes(graph, {port: first for first, loop in loops.items() for port in loop.ports})
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    nx.set_node_attributes(graph, {first: tuple(sorted(loop.ports)) for first, loop in loops.items()}, "loop")
    return graph, [loops[port] for port in nx.lexicographical_topological_sort(graph) if port in loops]


def ports_in_order(graph: nx.DiGraph) -> list[Port]:
    order = nx.lexicographical_topological_sort(graph)
    return [port for node in order for port in graph.nodes[node].get("loop", [node])]


def _cyclic_parts(graph: nx.DiGraph) -> list[nx.DiGraph]:
    parts = (graph.subgraph(ports) for ports in sorted(nx.strongly_connected_components(graph), key=min))
    return [part.copy() for part in parts if part.number_of_edges()]


def _torn(diagram: FlatDiagram, traces: Mapping[str, Trace], cycle: nx.DiGraph) -> Loop:
    """The fewest tears are hard to find. Taking the port on the most paths, again and again, comes close."""
    tears: dict[Port, State] = {}
    parts = [cycle.copy()]
    while parts:
        part = parts.pop()
        tear = min(
            part,
            key=lambda port: (
                port.name not in traces[port.block].guesses,
                diagram.widths[port],
                not part.has_edge(port, port),
                -part.in_degree(port) * part.out_degree(port),
                port,
            ),
        )
        tears[tear] = State(tear.block, f"solved_{tear.name}", inf, diagram.widths[tear])
        if len(tears) > limits.LINEAR_UNKNOWNS:
            message = f"{Loop(frozenset(cycle), tears).name} is over the limit of {limits.LINEAR_UNKNOWNS} unknowns"
            raise InputError(
                Problem(f"{message}; split it with a unit_delay", diagram.blocks[tear.block].written.place)
            )
        part.remove_node(tear)
        parts += _cyclic_parts(part)
    for tear in [tear for tear in tears if tear.name not in traces[tear.block].guesses]:
        if nx.is_directed_acyclic_graph(cycle.subgraph(cycle.nodes - (tears.keys() - {tear}))):
            del tears[tear]  # later ones have made it needless
    return Loop(frozenset(cycle), tears)


def _resets_itself(diagram: FlatDiagram, cycle: nx.DiGraph) -> bool:
    """The reset undoes its own cause, so such a loop has no solution just when it matters."""
    return any(
        placed.inputs.get(placed.block.reset_port()) == source
        for source, placed in ((source, diagram.blocks[target.block]) for source, target in cycle.edges)
    )


def _refusal(diagram: FlatDiagram, cycle: nx.DiGraph) -> Problem:
    members = [diagram.blocks[source.block].written for source, _ in nx.find_cycle(cycle, min(cycle))]
    shown = [f"'{written.path}' ({written.place})" for written in members[:_MOST_NAMED]]
    route = " -> ".join([*shown, *(["..."] if len(members) > _MOST_NAMED else []), f"'{members[0].path}'"])
    advice = "add `loops: solve` to the solver section. Put a unit_delay in the loop only if the real system has one"
    if _resets_itself(diagram, cycle):
        advice = "wire the integrator's input `initial`, which makes it read `reset` first, or use a unit_delay"
    return Problem(f"algebraic loop: {route}. Each needs the one before it within one step; {advice}", members[0].place)
