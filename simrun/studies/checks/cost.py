"""What an estimator costs for each step, measured alone on the signals that it gets in its diagram."""

import time
from dataclasses import replace
from typing import Any

import networkx as nx

from simrun.blocks.batteries.battery import Cells
from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.general.sensors import Sensor
from simrun.blocks.general.sinks import Score
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.engine.step import Record, Stream
from simrun.expr.graph import Expr
from simrun.logs.series import Series
from simrun.solver.probing import isolated, probe
from simrun.solver.program import Program

_PROBED_VALUES = 50_000
_SECONDS_FOR_EACH = 0.01


def _plant(diagram: FlatDiagram, reference: str) -> set[str]:
    """The blocks that make and measure the truth. An estimator that steers the plant is no part of it."""
    blocks = diagram.blocks
    wires = nx.DiGraph((source.block, path) for path, placed in blocks.items() for source in placed.inputs.values())
    sensors = {path for path, placed in blocks.items() if isinstance(placed.block, Sensor)}
    cells = {path for path, placed in blocks.items() if isinstance(placed.block, Cells) and path in wires}
    models = {path for path in cells if nx.ancestors(wires, path) & (sensors | cells)}  # they follow what was measured
    sources = {path for path, placed in blocks.items() if not placed.inputs}
    before = (nx.ancestors(wires, reference) - nx.descendants(wires, reference)) | set(wires.predecessors(reference))
    return {reference} | before | sensors | (cells - models) | sources


def estimator_blocks(diagram: FlatDiagram, score: str, label: str) -> list[str]:
    """The blocks that make an estimate: from the score's input back to the plant, its sensors and the sources."""
    inputs = diagram.blocks[score].inputs
    plant, found = _plant(diagram, inputs["reference"].block), [inputs[label].block]
    for path in found if found[0] not in plant else ():
        feeding = dict.fromkeys(source.block for source in diagram.blocks[path].inputs.values())
        found += [block for block in feeding if block not in plant and block not in found]
    return [path for path in diagram.blocks if path in found]


def _seconds_per_step(traced: Traced, paths: list[str], output: Port, inputs: dict[Port, Series], engine: str) -> float:
    def playback(block: str, name: str) -> Any:
        if block not in paths:
            return 1.0  # what enables it
        port = traced.runs[0].blocks[block].inputs[name]
        if port.block in paths:
            return None
        return Expr("stream", detail=Stream(*port, 1, (inputs[port],)), width=inputs[port].width)

    step = isolated(traced, paths, playback)
    # Recording the output, however seldom, keeps it from being optimised away.
    step = replace(step, records=[Record(output.block, {output.name: step.ports[output]}, None)])
    program = Program(traced, engine, step=step)
    memory = program.memory([0])
    steps = min([program.chunk, *(len(series.time) for series in inputs.values())])
    for stream in memory.streams:
        stream.fill(0, steps)
    advance, start, times = program.engine.bind(memory, program.chunk), memory.values.copy(), [0.0]
    while sum(times) < _SECONDS_FOR_EACH or len(times) < 4:
        memory.values[:] = start
        started = time.perf_counter()
        advance(0, 0, steps)
        times.append(time.perf_counter() - started)
    return min(times[1:]) / steps


def costs(traced: Traced, engine: str) -> dict[str, dict[str, float]]:
    """Seconds per step, by score block and label, for the scores that ask for it. Host blocks have no fixed cost."""
    diagram = traced.runs[0]
    estimators = {
        (path, label): estimator_blocks(diagram, path, label)
        for path, placed in diagram.blocks.items()
        if isinstance(placed.block, Score) and placed.block.cost
        for label in placed.inputs
        if label != "reference"
    }
    hosts = {path for path, placed in diagram.blocks.items() if isinstance(placed.block, HostBlock)}
    wanted = {key: paths for key, paths in estimators.items() if hosts.isdisjoint(paths)}
    feeding = [
        port
        for paths in wanted.values()
        for path in paths
        for port in diagram.blocks[path].inputs.values()
        if port.block not in paths
    ]
    probed = probe(traced, feeding, _PROBED_VALUES) if feeding else {}
    inputs = {port: Series(diagram.times(len(values), 1), values) for port, values in probed.items()}
    found: dict[str, dict[str, float]] = {}
    for (path, label), paths in wanted.items():
        output = diagram.blocks[path].inputs[label]
        found.setdefault(path, {})[label] = _seconds_per_step(traced, paths, output, inputs, engine)
    return found
