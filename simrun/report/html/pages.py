"""The report: one HTML file that needs nothing else. Runs, sweeps and fits fill the same page."""

import base64
import platform
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from pprint import pformat
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from yaml import YAMLError

from simrun.common.errors import InputError
from simrun.common.files import LIBRARY, checksum
from simrun.common.version import __version__
from simrun.common.yaml_files import dump_yaml, inline_yaml
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.saving import document_of, reaches_into_subsystem
from simrun.report.drawing import picture
from simrun.report.drawing.state_charts import chart_paths, chart_sketch
from simrun.report.drawing.svg import svg
from simrun.report.tables import TextTable
from simrun.report.text import printable, shortened

_MOST_WIRES = 150  # a run should not wait for a large layout
_MOST_ROWS, _MOST_CHARTS = 300, 4
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["base64"] = lambda data: base64.b64encode(data).decode()


@dataclass
class Section:
    title: str = ""
    notes: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    drawing: Markup | None = None
    pictures: Mapping[str, bytes] = field(default_factory=dict)  # PNG files by name
    listings: Mapping[str, str] = field(default_factory=dict)


def page(title: str, description: str, warnings: Sequence[str], sections: Sequence[Section]) -> bytes:
    context = {"title": title, "description": description, "warnings": warnings, "sections": sections}
    return printable(_TEMPLATES.get_template("page.html.jinja").render(context)).encode()


def fragment(warnings: Sequence[str], sections: Sequence[Section]) -> str:
    """For a notebook, which has a page and a style of its own."""
    return printable(_TEMPLATES.get_template("sections.html.jinja").render(warnings=warnings, sections=sections))


def diagram_section(diagram: FlatDiagram) -> Section:
    """The drawing, or where it cannot be made, the reason and the wiring as a table."""
    try:
        drawings = [picture(diagram, [""], [], _MOST_WIRES)]
    except InputError as error:
        rows = [
            [path, placed.block.type_name(), shortened(", ".join(f"{k}: {v}" for k, v in placed.inputs.items()), 300)]
            for path, placed in list(diagram.blocks.items())[:_MOST_ROWS]
        ]
        return Section("Diagram", [f"Not drawn: {error}"], [TextTable("", ["block", "type", "inputs"], rows, False)])
    for path in chart_paths(diagram)[:_MOST_CHARTS]:
        with suppress(InputError):  # too large to wait for, or Graphviz is not installed
            drawings.append(picture(diagram, [], [chart_sketch(diagram, path)], _MOST_WIRES))
    return Section("Diagram", drawing=Markup("".join(svg(shapes, in_page=True) for shapes in drawings)))


def _file_row(path: Path) -> list[str]:
    name = f"library/{path.relative_to(LIBRARY).as_posix()}" if path.is_relative_to(LIBRARY) else str(path)
    try:
        return [name, checksum(path)]
    except OSError as error:
        return [name, f"unknown: {error.strerror}"]


def repeat_section(facts: Mapping[str, Any], files: Iterable[Path], listings: Mapping[str, str]) -> Section:
    machine = f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.system()} {platform.machine()}"
    rows = [[name, str(value)] for name, value in {**facts, "simrun": __version__, "on": machine}.items()]
    checksums = TextTable("", ["input", "SHA-256"], list(map(_file_row, files)), False)
    return Section("To repeat it", tables=[TextTable("", ["", ""], rows, False), checksums], listings=listings)


def command_line(command: Sequence[str], plugins: Iterable[str | Path], overrides: Mapping[str, Any]) -> str:
    """`command` follows `simrun`. It is quoted for this system's shell: Windows' cmd does not know single quotes."""
    words = ["simrun", *command, *(word for plugin in plugins for word in ("--plugin", str(plugin)))]
    words += [word for name, value in overrides.items() for word in ("--set", f"{name}={inline_yaml(value)}")]
    if sys.platform != "win32":
        return shlex.join(words)

    def quoted(word: str) -> str:
        text = subprocess.list2cmdline([word])
        return text if text.startswith('"') or re.fullmatch(r"[\w.:/\\=+-]+", text) else f'"{text}"'

    return " ".join(map(quoted, words))


def repeat_diagram(diagram: FlatDiagram, folder: Path, command: list[str], files: Iterable[Path]) -> Section:
    """`command` is what follows `simrun`, for the resolved diagram saved in `folder` as diagram.yaml."""
    solver = diagram.solver_settings()
    document = document_of(diagram, folder)
    if isinstance(document.get("solver"), dict):
        document["solver"] |= {name: solver[name] for name in ("method", "seed") if name not in document["solver"]}
    plugins = [Path(plugin) for plugin in diagram.loader.registry.plugins if not isinstance(plugin, type)]
    unsaved = {name: value for name, value in diagram.overrides.items() if reaches_into_subsystem(name)}
    facts = {"command": command_line(command, map(Path.absolute, plugins), unsaved), **solver}
    try:
        listings = {"The resolved diagram. Save it beside this report as diagram.yaml.": dump_yaml(document)}
    except YAMLError:
        listings = {"The resolved diagram. It holds Python objects, so it has no YAML form.": pformat(document)}
    return repeat_section(facts, [*files, *plugins], listings)
