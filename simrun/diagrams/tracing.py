"""Calling each block's equations once, and finding from them which outputs depend on which inputs."""

import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import Any

import networkx as nx
import numpy as np
from pydantic import ValidationError

from simrun.blocks.core.protocol import Block, inputs_of
from simrun.blocks.core.registry import place_in_user_code
from simrun.blocks.core.sim import Sim
from simrun.blocks.core.trace import Trace
from simrun.common.errors import InputError, Problem
from simrun.common.parameters import PerCell
from simrun.common.trees import Shapes, merge
from simrun.diagrams.diagram import FlatDiagram, Placed, problems_from
from simrun.diagrams.randomness import repeatable_trace
from simrun.diagrams.wiring import Port
from simrun.expr.graph import Expr, Signal, walk
from simrun.logs.series import Series


@dataclass(frozen=True)
class Traced:
    """Runs that differ only in their numbers, traced as one. `graph` has an edge where an output needs another."""

    runs: Sequence[FlatDiagram]
    traces: Mapping[str, Trace]
    graph: nx.DiGraph


def _kind(leaf: Any) -> Any:
    if isinstance(leaf, PerCell | Series):
        return type(leaf), len(leaf) if isinstance(leaf, PerCell) else leaf.width
    if isinstance(leaf, float):
        return float if leaf else (float, leaf.hex())  # a term with a factor of 0 is left out, as in a run alone
    return PurePath if isinstance(leaf, PurePath) else leaf


def alike(runs: Sequence[FlatDiagram]) -> list[list[int]]:
    """The places of the runs, in sets that can each be traced as one."""
    shape, sets = Shapes(_kind), defaultdict(list)
    for index, run in enumerate(runs):
        blocks = ((p.path, shape(p.block), p.timing.every, *p.inputs.items()) for p in run.blocks.values())
        sets[run.timing, *blocks].append(index)
    return list(sets.values())


def _as_data(values: Sequence[Any]) -> Any:
    """A number that differs between cells or runs becomes run-time data. Any other stays a constant, and folds."""
    first = values[0]
    if isinstance(first, PerCell):
        return Expr("data", detail=np.array(values).T, width=len(first))
    if isinstance(first, float) and any(value != first for value in values):
        return Expr("data", detail=np.array([values]))
    if isinstance(first, Series) and any(value is not first for value in values):
        return tuple(values)
    return first


def _outputs(block: Block, returned: Any) -> dict[str, Signal]:
    ports = list(block.output_units())
    if not isinstance(returned, Mapping):
        values = () if returned is None else returned if isinstance(returned, tuple) else (returned,)
        returned = dict(zip(ports, values)) if len(values) == len(ports) else {"": None}
    if set(returned) != set(ports) or not all(isinstance(x, Expr | numbers.Real) for x in returned.values()):
        raise ValueError(f"equations must return one signal for each output: {', '.join(ports) or 'there are none'}")
    return {port: value if isinstance(value := returned[port], Expr) else float(value) for port in ports}


def _trace_block(placed: Placed, block: Block, widths: Mapping[str | Port, int]) -> Trace:
    sim = Sim(placed.path, placed.timing, widths[placed.path])
    inputs = {port: Expr("port", detail=source, width=widths[source]) for port, source in placed.inputs.items()}
    if inputs_of(type(block)).more == "list":
        returned = block.equations(sim, *inputs.values())
    else:
        returned = block.equations(sim, **inputs)
    outputs = _outputs(block, returned)
    return sim.finish(inputs, outputs, {port: widths[Port(placed.path, port)] for port in outputs})


def trace(runs: Sequence[FlatDiagram]) -> Traced:
    diagram, traces, problems = runs[0], {}, []
    for path, placed in diagram.blocks.items():
        block = merge([run.blocks[path].block for run in runs], _as_data)
        try:
            traces[path] = repeatable_trace(partial(_trace_block, placed, block, diagram.widths), type(block))
        except Exception as error:
            if place := place_in_user_code(error):
                cause = error if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: {error}"
                if isinstance(error, ValidationError) and error.errors()[0]["type"] == "frozen_instance":
                    cause = "a block cannot keep a value in `self`; use sim.state and sim.next"
                problems += problems_from(InputError(Problem(str(cause), place)), placed.written)
            elif isinstance(error, ValueError | ArithmeticError):
                problems += problems_from(error, placed.written)
            else:
                raise
    if problems:
        raise InputError(*problems)
    return Traced(runs, traces, _port_graph(diagram, traces))


def _on_tick(node: Expr) -> Iterable[Signal]:
    return node.args[:1] if node.op == "between" else node.args


def _port_graph(diagram: FlatDiagram, traces: Mapping[str, Trace]) -> nx.DiGraph:
    graph: nx.DiGraph = nx.DiGraph()
    for path in sorted(traces):
        for name, value in traces[path].outputs.items():
            graph.add_node(Port(path, name))
            graph.add_edges_from((n.detail, Port(path, name)) for n in walk([value], _on_tick) if n.op == "port")
    if not nx.is_directed_acyclic_graph(graph):
        loops = (graph.subgraph(ports) for ports in nx.strongly_connected_components(graph))
        raise InputError(*(_algebraic_loop(diagram, loop) for loop in loops if loop.number_of_edges()))
    return graph


def _algebraic_loop(diagram: FlatDiagram, loop: nx.DiGraph) -> Problem:
    members = [diagram.blocks[source.block].written for source, _ in nx.find_cycle(loop, min(loop))]
    shown = [f"'{written.path}' ({written.place})" for written in members[:12]]
    route = " -> ".join([*shown, *(["..."] if len(members) > 12 else []), f"'{members[0].path}'"])
    message = f"algebraic loop: {route}. Each needs the one before it within one step; put a unit_delay in the loop"
    return Problem(message, members[0].place)
