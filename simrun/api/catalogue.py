"""The library of diagrams, the block types, and the schema."""

import re
from pathlib import Path
from typing import Any

from simrun.api.diagrams import Plugins
from simrun.blocks.core import reference
from simrun.blocks.core.registry import Registry
from simrun.common.errors import InputError, did_you_mean
from simrun.common.files import LIBRARY, library_names, refuse_to_overwrite, write_text
from simrun.common.yaml_files import read_yaml
from simrun.diagrams.schema import diagram_schema
from simrun.report.tables import TextTable
from simrun.studies.sweep.plans import SweepSection
from simrun.studies.tuning import TuneSection

_SUBSYSTEM = "Uses another diagram, which has `inputs` and `outputs`, as one block."


def _descriptions(shelf: str) -> dict[str, str]:
    return {
        name: str(read_yaml(LIBRARY / shelf / f"{name}.yaml")["description"]).strip() for name in library_names(shelf)
    }


def examples() -> dict[str, str]:
    """The library's diagrams by name, with their descriptions."""
    return _descriptions("diagrams")


def library_tables() -> list[TextTable]:
    shelves = {
        "diagrams": "Diagrams: simrun NAME",
        "subsystems": "Subsystems: {type: subsystem, diagram: NAME}",
        "cells": "Cells: cell: NAME",
    }
    return [
        TextTable(title, ["name", "description"], list(_descriptions(shelf).items()))
        for shelf, title in shelves.items()
    ]


def new(name: str | Path, example: str | None = None, *, overwrite: bool = False) -> Path:
    """Copies a library diagram to NAME.yaml: `example`, or the one called NAME, or else `quickstart`.

    The example `subsystems/NAME` is that subsystem of the library.
    """
    path = Path(name if Path(name).suffix.lower() in (".yaml", ".yml") else f"{name}.yaml")
    known = [*library_names("diagrams"), *(f"subsystems/{name}" for name in library_names("subsystems"))]
    example = example or (path.stem if path.stem in known else "quickstart")
    if example not in known:
        raise InputError(f"no example '{example}'{did_you_mean(example, known)}")
    text = (LIBRARY / ("" if "/" in example else "diagrams") / f"{example}.yaml").read_text(encoding="utf-8")
    refuse_to_overwrite(path, overwrite)
    for data in sorted(set(re.findall(r"[\w-]+\.csv", text))):
        if (source := LIBRARY / "diagrams" / data).exists() and not path.with_name(data).exists():
            write_text(path.with_name(data), source.read_text(encoding="utf-8"))
    write_text(path, text, overwrite=overwrite)
    return path


def schema(*, plugins: Plugins = ()) -> dict[str, Any]:
    """The JSON Schema of a diagram."""
    return diagram_schema(Registry(plugins), {"sweep": SweepSection, "tune": TuneSection})


def block_help(name: str | None, plugins: Plugins) -> tuple[str, TextTable]:
    """The list of block types, or one of them in full."""
    registry = Registry(plugins)
    if name is None:
        rows = [(name, reference.summary(block)) for name, block in registry.items()]
        rows.append(("subsystem", _SUBSYSTEM))
        return "Run `simrun blocks TYPE` for a block's ports and parameters.", TextTable(
            "", ["type", "what it does"], rows
        )
    if name == "subsystem":
        rows = [
            ("diagram", "A file or a library name."),
            ("params", "Values for the params of that diagram."),
            ("enable", "A signal. While it is 0, the subsystem holds its states and outputs."),
        ]
        return f"{name}: {_SUBSYSTEM}", TextTable("", ["parameter", "meaning"], rows)
    if name not in registry:
        raise InputError(f"unknown block type '{name}'{did_you_mean(name, registry)}")
    block = registry[name]
    text = "{}\n\nInputs: {}\nOutputs: {}".format(reference.overview(block), *reference.ports(block))
    return f"{name}: {text}", TextTable("", ["parameter", "default", "unit", "meaning"], reference.parameters(block))
