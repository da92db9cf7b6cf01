"""What one block costs for each step, measured alone on the signals that it gets in its diagram."""

import time
from dataclasses import replace

from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.general.sinks import Score
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.engine.step import Record, Stream
from simrun.expr.graph import Expr, Signal
from simrun.logs.series import Series
from simrun.solver.probing import isolated, probe
from simrun.solver.program import Program

_PROBED_VALUES = 50_000
_SECONDS_FOR_EACH = 0.01


def _seconds_per_step(traced: Traced, output: Port, inputs: dict[Port, Series], engine: str) -> float:
    def playback(block: str, name: str) -> Signal:
        if block != output.block:
            return 1.0  # what enables it
        port = traced.runs[0].blocks[block].inputs[name]
        return Expr("stream", detail=Stream(*port, 1, (inputs[port],)), width=inputs[port].width)

    step = isolated(traced, [output.block], playback)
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
    wanted = {
        (path, label): source
        for path, placed in diagram.blocks.items()
        if isinstance(placed.block, Score) and placed.block.cost
        for label, source in placed.inputs.items()
        if label != "reference" and not isinstance(diagram.blocks[source.block].block, HostBlock)
    }
    feeding = [port for source in wanted.values() for port in diagram.blocks[source.block].inputs.values()]
    probed = probe(traced, feeding, _PROBED_VALUES) if feeding else {}
    inputs = {port: Series(diagram.times(len(values), 1), values) for port, values in probed.items()}
    found: dict[str, dict[str, float]] = {}
    for (path, label), source in wanted.items():
        found.setdefault(path, {})[label] = _seconds_per_step(traced, source, inputs, engine)
    return found
