"""Taking some blocks out of their diagram: their step alone, and the signals that reach them in a real run."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from simrun.blocks.core.trace import Trace
from simrun.common.errors import InputError, SimrunError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.flatten import ENABLE
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.engine.step import Record
from simrun.expr.graph import Expr, Signal
from simrun.solver.linking import LinkedStep, Linker
from simrun.solver.running import run_one

_PROBE = "/probe"


def isolated(traced: Traced, paths: Collection[str], entering: Callable[[str, str], Signal]) -> LinkedStep:
    """The step of these blocks. `entering(block, input)` stands in for a signal from outside them, or is None.

    The signal that enables a subsystem is asked for as that subsystem's input `enable`.
    """
    traces = {path: traced.traces[path] for path in paths}
    stand_ins = {node: entering(path, port) for path, trace in traces.items() for port, node in trace.inputs.items()}
    stand_ins |= {node: entering(path, ENABLE) for trace in traces.values() for path, node in trace.enables.items()}
    outside = {node: signal for node, signal in stand_ins.items() if signal is not None}
    return Linker(replace(traced, traces=traces), outside).link()


def recording(diagram: FlatDiagram, name: str, ports: Iterable[Port], every: int) -> Trace:
    """The trace of a scope that the diagram does not have. Its labels are the names of the ports."""
    signals: dict[str, Signal] = {str(port): Expr("port", detail=port, width=diagram.widths[port]) for port in ports}
    return Trace(records=[Record(name, signals, every)])


def probe(traced: Traced, ports: Iterable[Port], most_values: int) -> dict[Port, np.ndarray]:
    """[step, cell] of each port, from the start of the run and for as long as `most_values` allows."""
    diagram, ports = traced.runs[0], list(dict.fromkeys(ports))
    steps = max(100, most_values // max(1, sum(diagram.widths[port] for port in ports)))
    traces = {
        path: replace(t, records=[r for r in t.records if r.for_host or not r.every])
        for path, t in traced.traces.items()
    }
    shortened = replace(diagram, last_tick=min(diagram.last_tick, steps - 1))
    traces[_PROBE] = recording(diagram, _PROBE, ports, 1)
    outcome = run_one(replace(traced, runs=[shortened], traces=traces))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if not outcome.is_complete:
        raise (InputError if outcome.status == "refused" else SimrunError)(outcome.message)
    recorded = outcome.scopes[_PROBE]
    return {port: recorded.signals[str(port)].reshape(len(recorded.time), -1) for port in ports}
