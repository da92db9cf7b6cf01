"""The signals that a user names, and the diagram with small signals added to them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from simrun.common.errors import InputError, did_you_mean, shown
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.expr.graph import Expr, Signal

_NAME = re.compile(r"([^.]*?)(?:\.(.*?))?(?:\[(\d{1,9})\])?", re.DOTALL)


class Channel(NamedTuple):
    """One entry of a signal."""

    name: str
    port: Port
    cell: int


def _outputs_of(diagram: FlatDiagram, path: str) -> Mapping[str, Port]:
    if path in diagram.subsystems:
        return diagram.subsystems[path].outputs
    return {name: Port(path, name) for name in diagram.blocks[path].block.output_units()}


def channels(diagram: FlatDiagram, text: str, option: str) -> list[Channel]:
    """`text` is block or block.port, which may end in [n] for one entry of a vector."""
    known = [*diagram.blocks, *diagram.subsystems]
    parts = _NAME.fullmatch(text) if isinstance(text, str) else None
    if not parts:
        raise InputError(f"{option}: a signal is written block or block.port, not {shown(text)}")
    path, name, index = (text, None, None) if text in known else parts.groups()
    if path not in known:
        raise InputError(f"{option} {text}: there is no block '{path}'{did_you_mean(path, known)}")
    outputs = _outputs_of(diagram, path)
    if not outputs:
        raise InputError(f"{option} {text}: '{path}' has no outputs; name the signal that goes into it")
    if name is not None and name not in outputs:
        raise InputError(f"{option} {text}: '{path}' has no output '{name}'{did_you_mean(name, outputs)}")
    whole = diagram.blocks[path].block.whole_output() if path in diagram.blocks else None
    port = outputs[name or (whole[0] if whole else next(iter(outputs)))]
    if index is None:
        width = diagram.widths[port]
        return [Channel(f"{text}[{cell}]" if width > 1 else text, port, cell) for cell in range(width)]
    if int(index) >= diagram.widths[port]:
        raise InputError(f"{option} {text}: the signal has {diagram.widths[port]} entries, counted from 0")
    return [Channel(text, port, int(index))]


class Perturbed(NamedTuple):
    traced: Traced
    added: dict[Port, Expr]  # the leaf that is added to each input
    as_written: Traced


def perturbed(traced: Traced, inputs: Sequence[Channel], opened: Mapping[Port, Signal]) -> Perturbed:
    """An opened port gives a fixed value in place of its signal, so the operating point stays as it was."""
    widths = traced.runs[0].widths
    added = {channel.port: Expr("nudge", detail=channel.port, width=widths[channel.port]) for channel in inputs}
    traces = dict(traced.traces)
    for port in {**opened, **added}:
        trace = traces[port.block]
        value = opened.get(port, trace.outputs[port.name]) + added.get(port, 0.0)
        traces[port.block] = replace(trace, outputs=trace.outputs | {port.name: value})
    return Perturbed(replace(traced, traces=traces), added, traced)
