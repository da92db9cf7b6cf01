"""Taking some blocks out of their diagram: their step alone, and the signals that reach them in a real run."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import networkx as nx
import numpy as np

from simrun.blocks.trace import Record, Trace
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.expr.graph import Expr
from simrun.solver.linking import Linker, Step
from simrun.solver.running import run_one

_PROBE = "/probe"


def isolated(traced: Traced, paths: Collection[str], stand_in: Callable[[Port], Expr]) -> Step:
    """The step of these blocks, with `stand_in(port)` for each signal that comes from outside them."""
    diagram = traced.runs[0]
    entering = {
        source for path in paths for source in diagram.blocks[path].inputs.values() if source.block not in paths
    }
    order = [port for port in nx.lexicographical_topological_sort(traced.graph) if port.block in paths]
    traces = {path: traced.traces[path] for path in paths}
    return Linker(traces, diagram.timing, {port: stand_in(port) for port in sorted(entering)}).link(order)


def probe(traced: Traced, ports: Iterable[Port], most_values: int) -> dict[Port, np.ndarray]:
    """[step, cell] of each port, from the start of the run and for as long as `most_values` allows."""
    diagram, ports = traced.runs[0], list(dict.fromkeys(ports))
    steps = max(100, most_values // max(1, sum(diagram.widths[port] for port in ports)))
    signals = {str(port): Expr("port", detail=port, width=diagram.widths[port]) for port in ports}
    traces = {
        path: replace(t, records=[r for r in t.records if r.for_host or not r.every])
        for path, t in traced.traces.items()
    }
    shortened = replace(diagram, last_tick=min(diagram.last_tick, steps - 1))
    outcome = run_one(Traced([shortened], traces | {_PROBE: Trace(records=[Record(_PROBE, signals, 1)])}, traced.graph))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    recorded = outcome.scopes[_PROBE]
    return {port: recorded.signals[str(port)].reshape(len(recorded.time), -1) for port in ports}
