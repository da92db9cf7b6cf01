"""Calling each block's equations once, and finding from them which outputs depend on which inputs."""

import numbers
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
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
from simrun.common.errors import InputError, ParameterError, Problem
from simrun.common.parameters import PerCell
from simrun.common.trees import Caption, Shapes, merge
from simrun.diagrams.diagram import FlatDiagram, Placed, problems_from
from simrun.diagrams.loops import Loop, port_graph
from simrun.diagrams.randomness import repeatable_trace
from simrun.diagrams.wiring import Port
from simrun.expr.functions import as_vector
from simrun.expr.graph import Expr, Signal, stack, width_of
from simrun.expr.reductions import cells_of
from simrun.logs.series import Series

_JOINING = "a `stack` block joins signals into a vector"


@dataclass(frozen=True)
class Traced:
    """Runs that differ only in their numbers, traced as one. `graph` has an edge where an output needs another."""

    runs: Sequence[FlatDiagram]
    traces: Mapping[str, Trace]
    graph: nx.DiGraph
    loops: Sequence[Loop]


def _kind(leaf: Any) -> Any:
    if isinstance(leaf, PerCell | Series):
        return type(leaf), len(leaf) if isinstance(leaf, PerCell) else leaf.width
    if isinstance(leaf, float):
        return float if leaf else (float, leaf.hex())  # a term with a factor of 0 is left out, as in a run alone
    return next((kind for kind in (PurePath, Caption) if isinstance(leaf, kind)), leaf)


def alike(runs: Sequence[FlatDiagram]) -> list[list[int]]:
    """The places of the runs, in sets that can each be traced as one."""
    shape, sets = Shapes(_kind), defaultdict(list)
    for index, run in enumerate(runs):
        blocks = (
            (p.path, shape(p.block), p.timing.every, *p.inputs.items(), *p.enables.items()) for p in run.blocks.values()
        )
        sets[run.timing, run.solver.loops, *blocks].append(index)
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


def _opened(block: Block, port: str, signal: Expr) -> Any:
    """A vector port's signal as an array with one signal for each entry."""
    size = block.vector_sizes().get(port)
    if size is None or size == 1:
        return signal if size is None else as_vector([signal])
    if signal.width != size:
        raise ParameterError("inputs", f"'{port}' needs a vector of {size}, not {_count(signal.width)}; {_JOINING}")
    return as_vector(cells_of(signal))


def _count(width: int) -> str:
    return "a single number" if width == 1 else f"one of {width}"


def _joined(block: Block, port: str, value: Any) -> Any:
    size = block.vector_sizes().get(port)
    if not isinstance(value, list | tuple | np.ndarray):
        return value
    entries = list(np.array(value, dtype=object).flat)
    if size is None:
        raise ValueError(
            f"its output '{port}' is a list; declare it, as in vector_ports = {{'{port}': {len(entries)}}}"
        )
    if len(entries) != size or not all(isinstance(x, Expr | numbers.Real) for x in entries):
        raise ValueError(f"equations must return {size} signal(s) for the vector '{port}', not {len(entries)} value(s)")
    if size > 1 and any(width_of(entry) > 1 for entry in entries):
        raise ValueError(f"its output '{port}' is a vector, so it cannot also act on a vector of cells")
    return stack(entries)


def _outputs(block: Block, returned: Any) -> dict[str, Signal]:
    ports = list(block.output_units())
    if not isinstance(returned, Mapping):
        values = () if returned is None else returned if isinstance(returned, tuple) else (returned,)
        values = (values,) if len(ports) == 1 < len(values) and ports[0] in block.vector_sizes() else values
        returned = dict(zip(ports, values)) if len(values) == len(ports) else {"": None}
    returned = {port: _joined(block, port, value) if port in ports else value for port, value in returned.items()}
    if set(returned) != set(ports) or not all(isinstance(x, Expr | numbers.Real) for x in returned.values()):
        raise ValueError(f"equations must return one signal for each output: {', '.join(ports) or 'there are none'}")
    return {port: value if isinstance(value := returned[port], Expr) else float(value) for port in ports}


def _trace_block(placed: Placed, block: Block, widths: Mapping[str | Port, int], start: Signal) -> Trace:
    enables = {path: Expr("port", detail=source) for path, source in placed.enables.items()}
    sim = Sim(placed.path, placed.timing, widths[placed.path], enables, start)
    inputs = {port: Expr("port", detail=source, width=widths[source]) for port, source in placed.inputs.items()}
    if inputs_of(type(block)).more == "list":
        returned = block.equations(sim, *inputs.values())
    else:
        returned = block.equations(sim, **{port: _opened(block, port, x) for port, x in inputs.items()})
    outputs = _outputs(block, returned)
    return sim.finish(inputs, outputs, {port: widths[Port(placed.path, port)] for port in outputs})


def trace(runs: Sequence[FlatDiagram], start: Signal = None) -> Traced:
    """`start` is the time of the first step, in steps, if that is not 0."""
    diagram, traces, problems = runs[0], {}, []
    for path, placed in diagram.blocks.items():
        block = merge([run.blocks[path].block for run in runs], _as_data)
        try:
            traces[path] = repeatable_trace(partial(_trace_block, placed, block, diagram.widths, start), type(block))
        except Exception as error:
            if place := place_in_user_code(error):
                cause = error if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: {error}"
                if isinstance(error, ValidationError) and error.errors()[0]["type"] == "frozen_instance":
                    cause = "a block cannot keep a value in `self`; use sim.state and sim.next"
                if re.search(
                    r"'Expr' (object is not (subscriptable|iterable)|has no len)|non-iterable Expr", str(error)
                ):
                    cause = "to use the entries of a vector input, declare it, as in vector_ports = {'x': 4}"
                problems += problems_from(InputError(Problem(str(cause), place)), placed.written)
            elif isinstance(error, ValueError | ArithmeticError):
                problems += problems_from(error, placed.written)
            else:
                raise
    if problems:
        raise InputError(*problems)
    return Traced(runs, traces, *port_graph(diagram, traces))
