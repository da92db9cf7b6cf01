"""The C file that offers the FMI functions and calls the exported block."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from simrun.blocks.fmi.library import fmpy
from simrun.common.timing import ON_GRID
from simrun.export.c.sources import Sources, render
from simrun.export.fmu.variables import Variable

FILE = "fmi-wrapper.c"  # no exported block has a hyphen in its name


class Refused(NamedTuple):
    """A function that every FMU must have, but that this one has no use for."""

    name: str
    returns: str
    parameters: str
    arguments: list[str]


def headers() -> Path:
    return Path(fmpy().__file__).parent / "c-code"


def _other_functions(version: int, written: str) -> Iterator[Refused]:
    types = (headers() / f"fmi{version}FunctionTypes.h").read_text(encoding="utf-8")
    types = " ".join(re.sub(r"/\*.*?\*/", "", types, flags=re.DOTALL).split())
    for returns, name, listed in re.findall(r"typedef (\w+) (\w+)TYPE ?\((.*?)\);", types):
        if not re.search(rf"\b{name}\(", written):
            parameters = [parameter.strip() for parameter in listed.split(",")]
            yield Refused(name, returns, ", ".join(parameters), [re.findall(r"\w+", x)[-1] for x in parameters])


def wrapper(sources: Sources, version: int, variables: Sequence[Variable], token: str) -> str:
    def of(causality: str) -> list[Variable]:
        return [variable for variable in variables if variable.causality == causality]

    context = {
        "source": sources,
        "name": sources.name,
        "real": sources.precision.type,
        "fmi": f"fmi{version}",
        "token": token,
        "step": repr(float(sources.part.diagram.timing.step)),
        "on_grid": ON_GRID,
        "variables": variables,
        "parameters": of("parameter"),
        "first_input": (of("input") or of("output"))[0].reference,
        "first_output": of("output")[0].reference,
        "count": variables[-1].reference + variables[-1].size,
    }
    text = render("fmu/instance.c", context) + "\n" + render(f"fmu/fmi{version}.c", context)
    return text + render("fmu/refused.c", context | {"refused": list(_other_functions(version, text))})
