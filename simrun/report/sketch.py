"""What a drawing of a diagram shows, in no particular format: boxes, wires, and which wires run back."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import networkx as nx

from simrun.blocks.core.protocol import Inputs, inputs_of
from simrun.blocks.core.registry import FAMILIES, family
from simrun.blocks.general.charts import Chart
from simrun.diagrams.diagram import FlatDiagram, Placed, Subsystem
from simrun.diagrams.flatten import ENABLE, SUBSYSTEM, Written
from simrun.diagrams.wiring import Port, signals_by_port
from simrun.report.state_charts import ChartSketch, chart_paths, chart_sketch
from simrun.report.text import shortened

_MOST_DETAILS, _MOST_STATES = 2, 6
_NOT_DETAILS = ("type", "inputs", "description", "signs", "operations", ENABLE)


@dataclass(frozen=True)
class Box:
    """`inputs` and `outputs` give the text to show at each port, which is empty where a name would say nothing."""

    path: str
    kind: str
    family: str
    details: list[str]
    inputs: dict[str, str]
    outputs: dict[str, str]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def inside(self) -> str:
        return self.path.rpartition("/")[0]


@dataclass(frozen=True)
class Wire:
    source: Port
    target: Port
    width: int
    runs_back: bool = False


@dataclass(frozen=True)
class Sketch:
    boxes: dict[str, Box]
    wires: list[Wire]
    frames: dict[str, str]  # the title of each opened subsystem, by its path
    charts: list[ChartSketch]


def _details(written: Written) -> list[str]:
    def text(key: str, value: Any) -> str:
        if key in ("path", "diagram", "cell"):
            return shortened(PurePath(str(value)).name, 26)
        value = f"{value:.4g}" if isinstance(value, float) else value
        return shortened(value if key in ("expr", "profile", "operator") else f"{key} {value}", 26)

    given = {key: value for key, value in (written.raw or {}).items() if key not in _NOT_DETAILS}
    return [text(key, value) for key, value in given.items() if isinstance(value, str | int | float)][:_MOST_DETAILS]


def _block_box(placed: Placed, used: set[Port]) -> Box:
    block, ports = placed.block, inputs_of(type(placed.block))
    inputs = {port: port if len(placed.inputs) > 1 or ports.more else "" for port in placed.inputs}
    if ports.more == "list":
        default = {"sum": "+", "product": "*"}.get(block.type_name(), " ") * len(inputs)
        symbols = placed.written.get("signs") or placed.written.get("operations") or default
        inputs = dict(zip(inputs, [*filter(lambda mark: mark in "+-*/", symbols), *[""] * len(inputs)]))
    names = list(block.output_units())
    outputs = {name: "" if name == "out" else name for name in names if Port(placed.path, name) in used}
    title = next((title for title in FAMILIES if type(block) in family(title).values()), "")
    details = [] if title == "Sinks" else _details(placed.written)
    if isinstance(block, Chart):
        details = list(block.states) if len(block.states) <= _MOST_STATES else [f"{len(block.states)} states"]
    return Box(placed.path, block.type_name(), title, details, inputs, outputs)


def _subsystem_box(subsystem: Subsystem, used: set[Port]) -> Box:
    path = subsystem.written.path
    outputs = {name: name for name in subsystem.outputs if Port(path, name) in used}
    inputs = {name: name for name in [*subsystem.inputs, *[ENABLE] * bool(subsystem.enable)]}
    return Box(path, SUBSYSTEM, SUBSYSTEM, _details(subsystem.written), inputs, outputs)


def _wires_into(diagram: FlatDiagram, reader: Placed | Subsystem, opened: bool) -> Iterator[Wire]:
    ports = inputs_of(type(reader.block)) if isinstance(reader, Placed) else Inputs(tuple(reader.inputs), (), None)
    as_written = signals_by_port(reader.written, ports, [])
    signals = {port: (as_written[port][0], source) for port, source in reader.inputs.items()}
    if isinstance(reader, Subsystem) and reader.enable:
        signals[ENABLE] = reader.written.get(ENABLE), reader.enable
    for port, (signal, source) in signals.items():
        name, _, output = (signal if isinstance(signal, str) else str(signal).lower()).partition(".")
        closed = None if opened else diagram.subsystems.get(name)
        start = Port(name, output or next(iter(closed.outputs))) if closed else source
        yield Wire(start, Port(reader.written.path, port), diagram.widths[source])


def _with_feedback_marked(boxes: dict[str, Box], wires: list[Wire]) -> list[Wire]:
    """A loop is entered at its first block that reads from outside it, or else at its cell; what returns runs back."""
    graph: nx.DiGraph = nx.DiGraph((wire.source.block, wire.target.block) for wire in wires)
    back = set(nx.selfloop_edges(graph))
    graph.remove_edges_from(back)
    readers, order = defaultdict(set), {path: index for index, path in enumerate(boxes)}
    for source, target in graph.edges:
        readers[source].add(target)
    while loops := [loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1]:
        for loop in loops:
            cell = min((path for path in loop if boxes[path].kind == "battery"), key=order.__getitem__, default=None)
            if cell:  # the plant goes last, and its measurements return
                back |= (cut := {(cell, reader) for reader in readers[cell] & loop})
            else:
                first = min(loop, key=lambda path: (set(graph.pred[path]) <= loop, order[path]))
                back |= (cut := {(source, first) for source in graph.pred[first] if source in loop})
            graph.remove_edges_from(cut)
    return [replace(wire, runs_back=(wire.source.block, wire.target.block) in back) for wire in wires]


def sketch(diagram: FlatDiagram, opened: bool) -> Sketch:
    everything: dict[str, Placed | Subsystem] = {**diagram.blocks, **({} if opened else diagram.subsystems)}
    shown = everything if opened else {name: everything[name] for name in diagram.document["blocks"]}
    wires = [wire for reader in shown.values() for wire in _wires_into(diagram, reader, opened)]
    used = {wire.source for wire in wires}
    boxes = {
        path: _block_box(found, used) if isinstance(found, Placed) else _subsystem_box(found, used)
        for path, found in shown.items()
    }
    frames = {path: _frame_title(found) for path, found in diagram.subsystems.items() if opened}
    charts = [chart_sketch(diagram, path) for path in chart_paths(diagram) if opened]
    return Sketch(boxes, _with_feedback_marked(boxes, wires), frames, charts)


def _frame_title(subsystem: Subsystem) -> str:
    name = subsystem.written.path.rpartition("/")[2]
    return f"{name}, enabled by {subsystem.written.get(ENABLE)}" if subsystem.enable else name


def sketch_of_chart(diagram: FlatDiagram, path: str) -> Sketch:
    return Sketch({}, [], {}, [chart_sketch(diagram, path)])
