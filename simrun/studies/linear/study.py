"""Linearising a diagram between named signals, or round one of its loops."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simrun.common import limits
from simrun.common.errors import InputError
from simrun.common.units import format_time
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loops import listed_blocks
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.expr.graph import Expr, Signal
from simrun.studies.linear import response
from simrun.studies.linear.models import Model, derive
from simrun.studies.linear.operating_point import OperatingPoint
from simrun.studies.linear.paths import Path
from simrun.studies.linear.signals import Channel, Perturbed, channels, perturbed


@dataclass(frozen=True)
class Linearized:
    diagram: FlatDiagram
    model: Model
    time: float
    inputs: list[Channel]
    outputs: list[Channel]
    is_loop: bool
    notes: list[str]
    warnings: list[str]

    @cached_property
    def poles(self) -> np.ndarray:
        return response.poles(self.model)

    @cached_property
    def margins(self) -> response.Margins | None:
        return response.margins(self.model) if self.is_loop and not self.model.is_zero else None

    @property
    def is_impedance(self) -> bool:
        """From one current to one voltage."""
        diagram, source = self.diagram, self.inputs[0].port
        is_current = diagram.units[source] == "A" or any(
            p.inputs.get("current") == source for p in diagram.blocks.values()
        )
        return self.model.d.size == 1 and is_current and diagram.units[self.outputs[0].port] == "V"


def _tick(diagram: FlatDiagram, at: float, path: Path, notes: list[str]) -> int:
    timing = diagram.timing
    if at > timing.time_of(diagram.last_tick + 1):
        stop = format_time(timing.time_of(diagram.last_tick))
        raise InputError(f"--at {format_time(at)} is after the run's end at {stop}; raise solver.stop with --set")
    tick = min(timing.ticks_within(at), diagram.last_tick)
    if path.period is None:
        return tick
    if tick < path.period and path.has_special_start:
        notes.append("It is taken one sample into the run, because a block on the path treats its first sample apart.")
        return path.period
    return tick - tick % path.period


def _about_sampling(diagram: FlatDiagram, path: Path) -> str:
    if path.period is None:
        return "The model is continuous: no sampled block or delay lies between the input and the output."
    period, blocks = format_time(diagram.timing.time_of(path.period)), listed_blocks(path.sampled)
    text = (
        f"The model is discrete, with a period of {period}, because the signal passes sampled blocks: {blocks}. "
        "The input is held over each period, and the output is read at its start."
    )
    return text + f" Continuous states move as {diagram.timing.method} moves them." * path.has_continuous_states


def _opening_warnings(diagram: FlatDiagram, name: str, loop: Model, closed: Model) -> list[str]:
    """Where a sampled loop is opened at a signal that moves within a period, opening it puts in a hold."""
    if closed.states == loop.states and np.allclose(response.closed_loop(loop), closed.a, rtol=1e-7, atol=1e-10):
        return []
    if loop.dt != diagram.timing.step:
        raise InputError(
            f"--loop {name}: that signal changes within the loop's period of {format_time(loop.dt or 0)}, so "
            "opening the loop there would change it; open it at the output of a block with that period"
        )
    return [f"'{name}' moves within a step, so opening the loop there adds half a step of delay to it"]


def linearized(
    traced: Traced,
    inputs: Sequence[str],
    outputs: Sequence[str],
    loop: str | None,
    opened: Sequence[str],
    at: float,
    progress: Callable[[float, str], None],
) -> Linearized:
    diagram = traced.runs[0]
    if (loop is None) != bool(inputs and outputs) or (loop is not None and (inputs or outputs)):
        raise InputError("give --input and --output, or else --loop")
    if loop is None:
        entering = [channel for text in inputs for channel in channels(diagram, text, "--input")]
        leaving = [channel for text in outputs for channel in channels(diagram, text, "--output")]
    elif diagram.widths[(entering := (leaving := channels(diagram, loop, "--loop")))[0].port] > 1:
        raise InputError(f"--loop {loop}: a loop is opened at a single signal, and this is a vector")
    if max(diagram.widths[channel.port] for channel in (*entering, *leaving)) > limits.LINEARIZED_STATES:
        raise InputError(f"an input or output is over the limit of {limits.LINEARIZED_STATES:,} entries; `pick` one")
    cut = [_whole_signal(diagram, text) for text in opened]
    ends = [channel.port for channel in entering if loop is not None]
    # What comes back round a loop is the signal before the small one is added. Any other output is read after that.
    signals: dict[Port, Signal] = {
        port: traced.traces[port.block].outputs[port.name]
        if ends
        else Expr("port", detail=port, width=diagram.widths[port])
        for port in (channel.port for channel in leaving)
    }

    def with_fixed(fixed: dict[Port, Signal]) -> tuple[Perturbed, Path]:
        changed = perturbed(traced, entering, fixed)
        return changed, Path(changed, list(signals.values()))

    notes: list[str] = []
    _, path = with_fixed(dict.fromkeys(cut + ends, 0.0))
    notes.append(_about_sampling(diagram, path))
    point = OperatingPoint(traced, _tick(diagram, at, path, notes), progress)
    levels = {
        port: Expr("data", detail=value + np.zeros((diagram.widths[port], 1)), width=diagram.widths[port])
        for port, value in zip(cut + ends, point.values([point.step.ports[port] for port in cut + ends]))
    }
    model, at_corners = derive(point, *with_fixed(levels), entering, leaving, signals)
    warnings = list(point.warnings)
    if loop is not None:
        model = model._replace(c=0.0 - model.c, d=0.0 - model.d)
        notes.append(
            f"It is the loop gain L at '{loop}', with the usual sign: the closed loop has 1 + L = 0 at its poles."
        )
        if model.dt is not None:
            closed = derive(point, *with_fixed({port: levels[port] for port in cut}), entering, leaving, signals).model
            warnings += _opening_warnings(diagram, loop, model, closed)
    model = model.without_idle_states()
    if path.blocked_by:
        notes.append(
            f"A comparison or a rounding stops small signals on the way through {listed_blocks(path.blocked_by)}."
        )
    if at_corners:
        warnings.append(
            f"the point is on a corner, such as a limit or a table's knot: a small rise and a small fall of "
            f"{listed_blocks(at_corners)} act differently, and the model has the slope of one side"
        )
    if model.is_zero:
        warnings.append(
            "no small signal reaches the output at this point, so the model is 0; check the direction of the signals, "
            "and look for a saturation, a switch, a sensor's resolution or a disabled subsystem"
        )
    time = diagram.timing.time_of(point.tick)
    return Linearized(diagram, model, time, entering, leaving, loop is not None, notes, warnings)


def _whole_signal(diagram: FlatDiagram, text: str) -> Port:
    found = channels(diagram, text, "--open")
    if len(found) < diagram.widths[found[0].port]:
        raise InputError(f"--open {text}: a vector is opened as a whole; leave out the index")
    return found[0].port
