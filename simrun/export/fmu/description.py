"""The XML files of an FMU, for FMI 2.0 and 3.0."""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from simrun.common.version import __version__
from simrun.export.c.sources import Sources
from simrun.export.fmu.variables import Variable

_VOLT = {"kg": 1, "m": 2, "s": -3, "A": -1}
_JOULE = {"kg": 1, "m": 2, "s": -2}
# In SI base units: value in SI = factor * value + offset.
_BASE_UNITS: dict[str, dict[str, float]] = {
    "1": {},
    "s": {"s": 1},
    "A": {"A": 1},
    "V": {**_VOLT},
    "Ohm": {**_VOLT, "A": -2},
    "F": {"kg": -1, "m": -2, "s": 4, "A": 2},
    "Hz": {"s": -1},
    "W": {**_JOULE, "s": -3},
    "A.h": {"A": 1, "s": 1, "factor": 3600},
    "W.h": {**_JOULE, "factor": 3600},
    "degC": {"K": 1, "offset": 273.15},
    "rad": {"rad": 1},
    "m/s": {"m": 1, "s": -1},
}
_SPELLINGS = {"%": "1", "ohm": "Ohm", "Ah": "A.h", "Wh": "W.h"}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(value))  # XML cannot hold these


def _add(parent: Element | None, tag: str, **attributes: Any) -> Element:
    given = {name: _text(value) for name, value in attributes.items() if value is not None}
    return Element(tag, given) if parent is None else SubElement(parent, tag, given)


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def _unit_name(unit: str) -> str:
    return _SPELLINGS.get(unit, _text(unit))


def _add_units(root: Element, variables: Sequence[Variable]) -> None:
    units = _add(root, "UnitDefinitions")
    for name in sorted({_unit_name(variable.unit) for variable in variables if variable.unit}):
        unit = _add(units, "Unit", name=name)
        if name in _BASE_UNITS:
            _add(unit, "BaseUnit", **_BASE_UNITS[name])
        if name == "1":
            _add(unit, "DisplayUnit", name="%", factor=100)


def _role(variable: Variable) -> dict[str, Any]:
    variability = "fixed" if variable.causality == "parameter" else "continuous"
    return {"description": variable.description or None, "causality": variable.causality, "variability": variability}


def _measure(variable: Variable) -> dict[str, Any]:
    return {"unit": _unit_name(variable.unit) or None, "displayUnit": "%" if variable.unit == "%" else None}


def _add_variables_2(root: Element, variables: Sequence[Variable]) -> None:
    """FMI 2 has no arrays, so each entry is a variable. It counts them from 1."""
    listed, structure = _add(root, "ModelVariables"), _add(root, "ModelStructure")
    outputs, initial_unknowns = _add(structure, "Outputs"), _add(structure, "InitialUnknowns")
    for variable in variables:
        for entry in range(variable.size):
            name, reference = variable.name + f"[{entry + 1}]" * (variable.size > 1), variable.reference + entry
            scalar = _add(listed, "ScalarVariable", name=name, valueReference=reference, **_role(variable))
            _add(scalar, "Real", **_measure(variable), start=variable.start[entry] if variable.start else None)
            if variable.causality == "output":
                _add(outputs, "Unknown", index=reference + 1, dependencies="")
                _add(initial_unknowns, "Unknown", index=reference + 1)


def _add_variables_3(root: Element, variables: Sequence[Variable]) -> None:
    listed, structure = _add(root, "ModelVariables"), _add(root, "ModelStructure")
    for variable in variables:
        details = _role(variable) | _measure(variable) | {"start": " ".join(map(repr, variable.start)) or None}
        element = _add(listed, "Float64", name=variable.name, valueReference=variable.reference, **details)
        if variable.size > 1:
            _add(element, "Dimension", start=variable.size)
    outputs = [variable.reference for variable in variables if variable.causality == "output"]
    for tag, dependencies in (("Output", ""), ("InitialUnknown", None)):
        for reference in outputs:
            _add(structure, tag, valueReference=reference, dependencies=dependencies)


def descriptions(
    sources: Sources, version: int, variables: Sequence[Variable], token: str, c_files: Sequence[str]
) -> dict[str, bytes]:
    """By their names in the archive."""
    diagram, identifier = sources.part.diagram, sources.file_stem
    step = float(diagram.timing.step)
    root = _add(
        None,
        "fmiModelDescription",
        fmiVersion=f"{version}.0",
        modelName=sources.name,
        **{"guid" if version == 2 else "instantiationToken": token},
        description=f"{sources.title}. It samples its inputs every {step!r} s. Current is positive when charging.",
        generationTool=f"simrun {__version__}",
        variableNamingConvention="structured",
    )
    if version == 2:
        abilities = {"canGetAndSetFMUstate": True, "canSerializeFMUstate": True}
        abilities["canNotUseMemoryManagementFunctions"] = True
    else:
        abilities = {"canGetAndSetFMUState": True, "canSerializeFMUState": True}
    simulation = _add(
        root, "CoSimulation", modelIdentifier=identifier, canHandleVariableCommunicationStepSize=True, **abilities
    )
    _add_units(root, variables)
    _add(_add(root, "LogCategories"), "Category", name="logStatusError")
    stop = float(diagram.timing.time_of(max(diagram.last_tick, 1)))
    _add(root, "DefaultExperiment", startTime=0.0, stopTime=stop, stepSize=step)
    if version == 2:
        listed = _add(simulation, "SourceFiles")
        for name in c_files:
            _add(listed, "File", name=name)
        _add_variables_2(root, variables)
        return {"modelDescription.xml": _document(root)}
    _add_variables_3(root, variables)
    build = _add(None, "fmiBuildDescription", fmiVersion="3.0")
    listed = _add(_add(build, "BuildConfiguration", modelIdentifier=identifier), "SourceFileSet", language="C99")
    for name in c_files:
        _add(listed, "SourceFile", name=name)
    return {"modelDescription.xml": _document(root), "sources/buildDescription.xml": _document(build)}
