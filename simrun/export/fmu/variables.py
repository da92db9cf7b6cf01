"""An FMU's variables. They lie in one array: the time, the parameters, the inputs and the outputs."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from simrun.common.parameters import values_of
from simrun.export.c.sources import Sources
from simrun.export.parts import Part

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


def variables_of(sources: Sources) -> list[Variable]:
    part, found = sources.part, [Variable("time", "independent", 0, 1, "s")]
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
            place, start = found[-1].reference + found[-1].size, (0.0,) * size * is_input
            found.append(Variable(name, "input" if is_input else "output", place, size, unit, start))
    return found
