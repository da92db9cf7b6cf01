"""One run for the page: the diagram's scopes, and a plot for each thing that was clicked in the drawing."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simrun.api import contents
from simrun.api.diagrams import Diagram
from simrun.blocks.general.sinks import Scope, XyScope
from simrun.common.errors import InputError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.wiring import Port
from simrun.report.plots.panels import Panel, panels_of, xy_panels
from simrun.report.subjects.runs import scopes_in_order
from simrun.solver.loop import Observer
from simrun.solver.probing import recording
from simrun.solver.results import Outcome, Recorded
from simrun.solver.running import run_one

_VALUES_IN_PROBE = 5_000_000


class Plot(NamedTuple):
    """`x` is [row, cell], and only an XY scope has it."""

    title: str
    time: np.ndarray
    panels: list[Panel]
    probe: str = ""
    x_label: str = ""
    x: np.ndarray | None = None


@dataclass(frozen=True)
class Run:
    """Runs of one `change`, such as one drag of a slider, replace each other and share their previous run."""

    outcome: Outcome
    plots: dict[str, Plot]
    change: Hashable

    def lacks(self, probes: Sequence[str]) -> bool:
        return any(f"/{name}" not in self.plots and probed_ports(self.outcome.diagram, name) for name in probes)

    def close_all_but(self, probes: Sequence[str]) -> None:
        for key in [key for key, plot in self.plots.items() if plot.probe and plot.probe not in probes]:
            del self.plots[key]


def probed_ports(diagram: FlatDiagram, name: str) -> list[Port]:
    """An output; or of a block, the outputs that are read, or else its inputs. Empty if the name means nothing."""
    path, dot, output = name.partition(".")
    if subsystem := diagram.subsystems.get(path):
        outputs = dict(subsystem.outputs)
    elif placed := diagram.blocks.get(path):
        outputs = {port: Port(path, port) for port in placed.block.output_units()}
    else:
        return []
    if dot:
        return [outputs[output]] if output in outputs else []
    read = {port for reader in diagram.blocks.values() for port in reader.inputs.values()}
    ports = [port for port in outputs.values() if port in read] or list(outputs.values())[:1]
    return list(dict.fromkeys(ports or (subsystem or diagram.blocks[path]).inputs.values()))


def _scope_plot(path: str, scope: Scope, recorded: Recorded) -> Plot:
    if not isinstance(scope, XyScope):
        return Plot(scope.title or path, recorded.time, panels_of(scope, recorded))
    x_label, x, panels = xy_panels(scope, recorded)
    return Plot(scope.title or path, recorded.time, panels, x_label=x_label, x=x)


def _probe_plot(diagram: FlatDiagram, name: str, ports: Sequence[Port], every: int, recorded: Recorded) -> Plot:
    labels = {port: str(port).removesuffix(".out") for port in ports}
    names = {label: diagram.blocks[port.block].block.value_names(port.name) for port, label in labels.items()}
    labelled = Recorded(
        recorded.time,
        {label: recorded.signals[str(port)] for port, label in labels.items()},
        {label: diagram.units[port] for port, label in labels.items()},
        {label: found for label, found in names.items() if found},
    )
    title = name.removesuffix(".out") + f" (one step in {every:,})" * (every > 1)
    return Plot(title, recorded.time, panels_of(Scope(), labelled), probe=name)


def run_with_probes(
    diagram: FlatDiagram, probes: Sequence[str], engine: str, observer: Observer, change: Hashable
) -> Run:
    traced = contents.traced(Diagram(diagram))
    ports = {name: found for name in probes if (found := probed_ports(diagram, name))}
    every = {
        name: 1 + diagram.last_tick * sum(diagram.widths[port] for port in found) // _VALUES_IN_PROBE
        for name, found in ports.items()
    }
    # The path of no block starts with a slash.
    extra = {f"/{name}": recording(diagram, f"/{name}", found, every[name]) for name, found in ports.items()}
    outcome = run_one(replace(traced, traces={**traced.traces, **extra}), engine, observer)
    if outcome.status == "refused":
        raise InputError(outcome.message)
    if outcome.status == "interrupted" or outcome.last_tick < 0:
        return Run(outcome, {}, change)
    with np.errstate(all="ignore"):
        plots = {f"/{x}": _probe_plot(diagram, x, ports[x], every[x], outcome.scopes[f"/{x}"]) for x in reversed(ports)}
        for path, scope in scopes_in_order(diagram).items():
            plots[path] = _scope_plot(path, scope, outcome.scopes[path])
    return Run(replace(outcome, scopes={}, errors={}), plots, change)
