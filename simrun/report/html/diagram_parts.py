"""What every report of a diagram has: its settings, its drawing and its recipe."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from markupsafe import Markup

from simrun.blocks.general.sinks import Score
from simrun.common.errors import InputError
from simrun.common.files import LIBRARY
from simrun.common.units import unit_of
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.saving import reaches_into_subsystem, with_overrides
from simrun.report.commands import Words, command_line, repeated, value_text
from simrun.report.drawing import picture
from simrun.report.drawing.state_charts import chart_paths, chart_sketch
from simrun.report.drawing.svg import svg
from simrun.report.html.pages import Section
from simrun.report.html.recipe import recipe_section
from simrun.report.tables import TextTable, score_unit
from simrun.report.text import duration_text, error_unit, number_text, quantity_text, shortened

DIAGRAM = "diagram.yaml"
_MOST_WIRES = 150  # a run should not wait for a large layout
_LONGEST_SETTING = 2000  # characters; the recipe has a long table of values whole
_MOST_ROWS, _MOST_CHARTS = 300, 4


def _plugin_files(diagram: FlatDiagram) -> list[Path]:
    return [file.path for file in diagram.loader.registry.files]


def diagram_settings(diagram: FlatDiagram, verb: Words, options: Words, overrides: Mapping[str, Any]) -> dict[str, str]:
    """The command is `simrun VERB DIAGRAM OPTIONS`, and `overrides` are those that the user gave."""
    path, solver = diagram.document.path, diagram.solver_settings()
    in_library = path is not None and path.is_relative_to(LIBRARY)
    source = diagram.name if in_library else str(path or "")
    step, stop = (quantity_text(solver[name], "s", 10) for name in ("step", "stop"))
    loops = ", algebraic loops solved" * (solver["loops"] == "solve")
    return {
        "diagram": source + ", from the library" * in_library or "given in Python",
        "command": source and command_line([*verb, source, *options], _plugin_files(diagram), overrides),
        "set": shortened(value_text(overrides), _LONGEST_SETTING),
        "solver": f"step {step}, stop {stop}, {solver['method']}, seed {solver['seed']}{loops}",
    }


def score_settings(diagram: FlatDiagram, varied: Iterable[str] = ()) -> dict[str, str]:
    """`varied` are the parameters of scores, as `block.parameter`, that differ from run to run."""
    found, varied = {}, set(varied)
    for path, placed in diagram.blocks.items():
        if isinstance(score := placed.block, Score):
            unit, scale = error_unit(score_unit(diagram, path) or unit_of(score.band) or "")
            after = "a time that is swept" if f"{path}.after" in varied else duration_text(score.after)
            band = "a band that is swept" if f"{path}.band" in varied else f"{number_text(score.band * scale)} {unit}"
            found[f"score {path}"] = (
                f"Errors against {placed.inputs['reference']} count from {after} to the end. "
                f"An estimate has settled once it stays within {band.strip()}."
            )
    return found


def diagram_section(diagram: FlatDiagram) -> Section:
    """The drawing, or where it cannot be made, the reason and the wiring as a table."""
    try:
        drawings = [picture(diagram, [""], [], _MOST_WIRES)]
    except InputError as error:
        rows = [
            [path, placed.block.type_name(), shortened(", ".join(f"{k}: {v}" for k, v in placed.inputs.items()), 300)]
            for path, placed in list(diagram.blocks.items())[:_MOST_ROWS]
        ]
        title = f"The first {_MOST_ROWS} of {len(diagram.blocks):,} blocks" * (len(diagram.blocks) > _MOST_ROWS)
        return Section("Diagram", [f"Not drawn: {error}"], [TextTable(title, ["block", "type", "inputs"], rows, False)])
    for path in chart_paths(diagram)[:_MOST_CHARTS]:
        with suppress(InputError):  # too large to wait for, or Graphviz is not installed
            drawings.append(picture(diagram, [], [chart_sketch(diagram, path)], _MOST_WIRES))
    return Section("Diagram", drawings=[Markup(svg(shapes, in_page=True)) for shapes in drawings])


def diagram_recipe(
    diagram: FlatDiagram, verb: Words, options: Words, files: Iterable[Path], fleet: Mapping[str, Any] | None = None
) -> Section:
    """`fleet` has the files that the patterns of a sweep matched."""
    document, solver = dict(with_overrides(diagram)), diagram.solver_settings()
    if isinstance(written := document.get("solver"), dict):
        document["solver"] = {**written, **{name: solver[name] for name in ("method", "seed") if name not in written}}
    if fleet:
        document["sweep"] = {**document["sweep"], "files": fleet}
    plugins = _plugin_files(diagram)
    classes = ", ".join(plugin.__name__ for plugin in diagram.loader.registry.plugins if isinstance(plugin, type))
    return recipe_section(
        [*verb, DIAGRAM, *options, *repeated("--plugin", plugins)],
        [*(file for file in files if file != diagram.document.path), *plugins],
        {DIAGRAM: document},
        {name: value for name, value in diagram.overrides.items() if reaches_into_subsystem(name)},
        [f"A script gave it the block classes {classes}. Put them in a file, and add --plugin FILE."] * bool(classes),
    )
