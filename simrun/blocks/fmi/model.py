"""What an FMU says about itself: its ports and its parameters."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from simrun.blocks.fmi.library import fmpy
from simrun.common import limits
from simrun.common.errors import InputError
from simrun.common.units import base_spelling

_ENTRY = re.compile(r"(.+)\[(\d+)\]")
_UNITS = {"1": "", "%": "percent", "A.h": "Ah", "W.h": "Wh"}


class Variable(NamedTuple):
    """A number or a vector. In FMI 2 each entry has its own reference.

    A dimension is a number, or the name of the structural parameter that sets it. `size` is that at their start values.
    """

    name: str
    type: str
    references: tuple[int, ...]
    size: int
    unit: str
    start: tuple[Any, ...]
    description: str
    causality: str
    dimensions: tuple[int | str, ...]

    @property
    def is_structural(self) -> bool:
        return self.causality == "structuralParameter"

    @property
    def is_resizable(self) -> bool:
        return any(isinstance(dimension, str) for dimension in self.dimensions)

    def resized(self, structure: Mapping[str, int]) -> "Variable":
        if not self.is_resizable:
            return self
        return self._replace(size=math.prod(structure[x] if isinstance(x, str) else x for x in self.dimensions))

    @property
    def is_real(self) -> bool:
        return self.type in ("Real", "Float32", "Float64")


class Model(NamedTuple):
    """`parameters` has all that may be set before a run: parameters, structural parameters, and start values."""

    archive: bytes
    version: int
    description: str
    usual_stop: float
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
    dimensions = tuple(
        x.variable.name if x.variable and x.variable.causality == "structuralParameter" else length
        for x, length in zip(found.dimensions, found.shape or ())
    )
    start, text = _start(found, size), found.description or ""
    return Variable(
        found.name, found.type, (found.valueReference,), size, unit, start, text, found.causality, dimensions
    )


def _is_usable(variable: Variable) -> bool:
    if variable.type == "String":
        return variable.size == 1 and not variable.is_resizable
    return variable.size > 0 or variable.is_resizable


def _has_settable_start(found: Any) -> bool:
    return found.variability != "constant" and found.initial in ("exact", "approx")


def _with_vectors(variables: Iterable[Variable]) -> Iterator[Variable]:
    """Joins the variables x[1], x[2] and so on into the vector x."""
    groups: dict[tuple[str, str], dict[int | None, Variable]] = {}
    for variable in variables:
        is_entry = variable.size == 1 and variable.type != "String" and not variable.is_structural
        match = _ENTRY.fullmatch(variable.name) if is_entry and not variable.is_resizable else None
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

    def having(causality: str, is_wanted: Callable[[Any], bool]) -> tuple[Variable, ...]:
        found = (x for x in described.modelVariables if x.causality == causality and x.type not in ("Binary", "Clock"))
        return tuple(_with_vectors(filter(_is_usable, map(_variable, filter(is_wanted, found)))))

    inputs, outputs = (having(causality, lambda x: x.type != "String") for causality in ("input", "output"))
    parameters = having("parameter", bool) + having("structuralParameter", bool)
    if (count := len(parameters + inputs + outputs)) > limits.FMU_VARIABLES:
        raise InputError(f"the FMU has {count:,} ports and parameters, over the limit of {limits.FMU_VARIABLES:,}")
    for causality in ("input", "output", "local"):
        starts = having(causality, _has_settable_start)
        parameters += starts if len(starts) <= limits.FMU_VARIABLES else ()
    stop = float(getattr(described.defaultExperiment, "stopTime", None) or 1.0)
    return Model(archive, version, described.description or "", stop, parameters, inputs, outputs)
