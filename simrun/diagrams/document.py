"""The sections of a diagram file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean, shown
from simrun.common.files import find_file
from simrun.common.parameters import Duration, Measure, Parameters
from simrun.common.yaml_files import Located, folder_of, place_of, read_yaml

FORMAT_VERSION = 1

SECTIONS: dict[str, type] = {
    "version": int,
    "description": str,
    "params": dict,
    "solver": dict,
    "inputs": list,
    "outputs": dict,
    "blocks": dict,
    "sweep": dict,
    "tune": dict,
}
_KIND_NAMES = {int: "a whole number", str: "text", dict: "a mapping", list: "a list"}


class Solver(Parameters):
    """How a diagram is run.

    Parameters:
        step: The fixed time step.
        stop: The time of the last row. By default, the end of the shortest file that is read.
        method: How continuous states are integrated. `trbdf2` is implicit, for stiff systems.
        seed: Fixes all noise.
        loops: What to do with an algebraic loop.
    """

    step: Duration
    stop: Annotated[float, Measure("s", least=0)] | None = None
    method: Literal["euler", "heun", "rk4", "trbdf2"] = "rk4"
    seed: Annotated[int, Measure("", least=0, whole=True)] = 0
    loops: Literal["refuse", "solve"] = "refuse"


@dataclass(frozen=True, eq=False)
class Document:
    """One file, or one mapping given in Python, whose sections have the right kinds."""

    name: str
    path: Path | None
    sections: Located

    def place(self, *keys: str | int) -> Place:
        return place_of(self.sections, keys) or (Place(str(self.path), 1) if self.path else Place(self.name))

    def __getitem__(self, section: str) -> Any:
        return self.sections.get(section) or SECTIONS[section]()


def read_document(source: str | Path | Mapping[str, Any], problems: list[Problem], shelf: str = "diagrams") -> Document:
    if isinstance(source, Mapping):
        path, raw = None, from_python(source)
    else:
        path = find_file(str(source), folder_of(source), shelf, shelf.removesuffix("s"))
        raw = read_yaml(path, problems)
    if not isinstance(raw, Located):
        raise InputError(Problem("a diagram is a mapping with 'solver' and 'blocks'", Place(str(path), 1)))
    document = Document(path.stem if path else "diagram", path, Located(places=raw.places))
    for key, value in raw.items():
        place = raw.places.get(key)
        if key not in SECTIONS:
            problems.append(Problem(f"unknown section '{key}'{did_you_mean(key, SECTIONS)}", place))
        elif value is not None and not isinstance(value, SECTIONS[key]) and key != "description":
            raise InputError(
                *problems, Problem(f"{key} must be {_KIND_NAMES[SECTIONS[key]]}, not {shown(value)}", place)
            )
        else:
            document.sections[key] = value
    if document["version"] > FORMAT_VERSION:
        message = f"this diagram has format version {document['version']}; upgrade simrun to read it"
        raise InputError(Problem(message, document.place("version")))
    if not document["blocks"] and not document["outputs"]:
        raise InputError(
            *problems, Problem("the diagram has no blocks; add a 'blocks' section", document.place("blocks"))
        )
    return document


def from_python(value: Any, depth: int = 0) -> Any:
    """A copy of Python data in the types that a file gives."""
    if depth > limits.YAML_DEPTH:
        raise InputError(f"nesting is over the limit of {limits.YAML_DEPTH} levels; flatten it")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        keys = (str(key).lower() if isinstance(key, bool) else str(key) for key in value)
        items = zip(keys, (from_python(item, depth + 1) for item in value.values()))
        return Located(items, getattr(value, "places", None))
    if isinstance(value, list | tuple | range):
        return [from_python(item, depth + 1) for item in value]
    return str(value) if isinstance(value, Path) else value
