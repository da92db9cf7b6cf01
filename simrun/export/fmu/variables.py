"""An FMU's variables. They lie in one array: the time, the parameters, the inputs and the outputs."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from simrun.common.errors import SimrunError
from simrun.common.parameters import values_of
from simrun.diagrams.tracing import Traced
from simrun.diagrams.wiring import Port
from simrun.export.c.sources import Sources
from simrun.export.parts import Part
from simrun.solver.probing import probe

# The start of a parameter for which the blocks have no common value. The C ignores it.
_AS_IN_THE_DIAGRAM = -1.0
_MEANINGS = {
    "soc0": "The SOC at the start, from 0 to 1.",
    "soc0_std": "The standard deviation of soc0, from 0 to 1.",
}


class Variable(NamedTuple):
    name: str
    causality: Literal["independent", "parameter", "input", "output"]
    reference: int  # the place of its first value in the array
    size: int
    unit: str
    start: tuple[float, ...] = ()
    description: str = ""


def _parameters(part: Part) -> Iterator[tuple[str, tuple[float, ...]]]:
    start = part.start_stored or part.start_at
    blocks = [vars(part.diagram.blocks[path].block) for path in part.members]
    for name, given in start.given.items() if start else ():
        (own, *others) = {block[name] for block in blocks if name in block and "soc0" in block}
        is_common = not others and isinstance(own, float | int | tuple) and len(values_of(own)) in (1, given.width)
        yield name, tuple(np.broadcast_to(own if is_common else _AS_IN_THE_DIAGRAM, given.width).astype(float).tolist())


def _first_inputs(traced: Traced, part: Part) -> dict[Port, np.ndarray]:
    """A tool computes the first outputs from the inputs' start values, and an estimator makes no sense of 0 V."""
    one_row = replace(traced, runs=[replace(part.diagram, last_tick=0)])
    try:
        rows = probe(one_row, part.input_ports.values(), most_values=1) if part.input_ports else {}
    except SimrunError:  # the part may be sound even if the diagram around it cannot run
        return {port: np.zeros(part.diagram.widths[port]) for port in part.input_ports.values()}
    return {port: np.nan_to_num(values[0], posinf=0, neginf=0) for port, values in rows.items()}


def variables_of(traced: Traced, sources: Sources) -> list[Variable]:
    part, found = sources.part, [Variable("time", "independent", 0, 1, "s")]
    first_inputs = _first_inputs(traced, part)
    for name, start in _parameters(part):
        note = " -1 starts each block as its diagram does." * (start[0] == _AS_IN_THE_DIAGRAM)
        place = found[-1].reference + found[-1].size
        found.append(Variable(name, "parameter", place, len(start), "%", start, _MEANINGS[name] + note))
    for is_input, ports, fields in (
        (True, part.input_ports, sources.inputs),
        (False, part.output_ports, sources.outputs),
    ):
        for port, source in ports.items():
            name = port if re.fullmatch(r"[A-Za-z_]\w*", port, re.ASCII) else fields[port].name
            while any(name == other.name for other in found):
                name += "_in" if is_input else "_out"
            size, unit = part.diagram.widths[source], part.diagram.units[source]
            place, start = (
                found[-1].reference + found[-1].size,
                tuple(first_inputs[source].tolist()) if is_input else (),
            )
            found.append(Variable(name, "input" if is_input else "output", place, size, unit, start))
    return found
