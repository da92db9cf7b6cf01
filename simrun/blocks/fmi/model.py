"""What an FMU says about itself: its ports and its parameters."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from simrun.blocks.fmi.library import fmpy
from simrun.common import limits
from simrun.common.errors import InputError
from simrun.common.units import base_spelling

_ENTRY = re.compile(r"(.+)\[(\d+)\]")
_UNITS = {"1": "", "%": "percent", "A.h": "Ah", "W.h": "Wh"}


class Variable(NamedTuple):
    """A number or a vector. In FMI 2 each entry has its own reference."""

    name: str
    type: str
    references: tuple[int, ...]
    size: int
    unit: str
    start: tuple[Any, ...]
    description: str

    @property
    def is_real(self) -> bool:
        return self.type in ("Real", "Float32", "Float64")


class Model(NamedTuple):
    archive: bytes
    version: int
    description: str
    parameters: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]


def _start(found: Any, size: int) -> tuple[Any, ...]:
    if found.type == "String":
        return (found.start or "",)
    words = (found.start or "0").split()
    values = [word in ("true", "1") if found.type == "Boolean" else float(word) for word in words]
    return tuple(values * size if len(values) == 1 else values)


def _variable(found: Any) -> Variable:
    declared = found.declaredType
    unit = found.unit or getattr(declared, "unit", None) or ""
    is_fraction = unit == "1" and found.displayUnit == "%"
    unit = "%" if is_fraction else _UNITS.get(unit, base_spelling(unit))
    size = math.prod(found.shape or ())
    return Variable(
        found.name, found.type, (found.valueReference,), size, unit, _start(found, size), found.description or ""
    )


def _with_vectors(variables: Iterable[Variable]) -> Iterator[Variable]:
    """Joins the variables x[1], x[2] and so on into the vector x."""
    groups: dict[tuple[str, str], dict[int | None, Variable]] = {}
    for variable in variables:
        match = _ENTRY.fullmatch(variable.name) if variable.size == 1 and variable.type != "String" else None
        name, index = (match[1], int(match[2])) if match else (variable.name, None)
        groups.setdefault((name, variable.type), {})[index] = variable
    for (name, _), entries in groups.items():
        places = range(0 if 0 in entries else 1, len(entries) + (0 not in entries))
        if set(entries) != set(places):
            yield from entries.values()
            continue
        references, start = zip(*((entries[i].references[0], entries[i].start[0]) for i in places))
        yield entries[places[0]]._replace(name=name, references=references, size=len(places), start=start)


def _description(archive: bytes) -> Any:
    library = fmpy()
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as opened:
            unpacked = sum(entry.file_size for entry in opened.infolist())
        if unpacked <= limits.FMU_BYTES:
            return library.read_model_description(io.BytesIO(archive), validate=False)
    except Exception as error:  # FMPy has no class of its own for a bad file
        raise InputError(f"this is not an FMU that can be read: {error}") from error
    raise InputError(f"unpacked, the FMU is over the limit of {limits.FMU_BYTES / 1e6:,.0f} MB")


def read_model(archive: bytes) -> Model:
    described = _description(archive)
    if not described.fmiVersion.startswith(("2.", "3.")) or described.coSimulation is None:
        kind = "model exchange" if described.coSimulation is None else "co-simulation"
        raise InputError(
            f"this FMU is for {kind} in FMI {described.fmiVersion}; export it for co-simulation in FMI 2.0 or 3.0"
        )
    version, identifier = int(described.fmiVersion[0]), described.coSimulation.modelIdentifier
    here = fmpy().platform if version == 2 else fmpy().platform_tuple
    names = zipfile.ZipFile(io.BytesIO(archive)).namelist()
    if f"binaries/{here}/{identifier}{fmpy().sharedLibraryExtension}" not in names:
        others = ", ".join(sorted({name.split("/")[1] for name in names if re.match("binaries/.+/.", name)}))
        advice = "build it with `fmpy compile`" if described.buildConfigurations else "ask its maker for one"
        raise InputError(f"this FMU has no binary for {here}{others and f', only for {others}'}; {advice}")

    def having(causality: str) -> tuple[Variable, ...]:
        useless = ("Binary", "Clock") if causality == "parameter" else ("Binary", "Clock", "String")
        found = (x for x in described.modelVariables if x.causality == causality and x.type not in useless)
        return tuple(_with_vectors(x for x in map(_variable, found) if x.size == 1 or x.size and x.type != "String"))

    variables = having("parameter"), having("input"), having("output")
    if (count := sum(map(len, variables))) > limits.FMU_VARIABLES:
        raise InputError(f"the FMU has {count:,} ports and parameters, over the limit of {limits.FMU_VARIABLES:,}")
    return Model(archive, version, described.description or "", *variables)
