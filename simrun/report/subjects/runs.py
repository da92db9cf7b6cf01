"""The files that a run writes."""

from collections.abc import Callable
from typing import Any

from simrun.blocks.general.sinks import Scope, Score
from simrun.common.yaml_files import dump_yaml
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.commands import value_text
from simrun.report.files.data_files import scope_writer
from simrun.report.files.file_names import file_stem
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.tables import score_tables, score_unit, step_check_tables
from simrun.report.text import counted, duration_text
from simrun.solver.results import Outcome
from simrun.studies.checks.cost import estimator_blocks
from simrun.studies.sweep.plans import SweepRun


def expected_files(diagram: FlatDiagram, plots: bool, format: str) -> list[str]:
    names = [REPORT] if plots else []
    for path, placed in diagram.blocks.items():
        endings = {Scope: [f".{format}", *[".png"] * plots], Score: [".histogram.png"] if plots else []}
        names += [
            file_stem(path) + end for kind, ends in endings.items() if isinstance(placed.block, kind) for end in ends
        ]
    return names


def summary_of(outcome: Outcome) -> dict[str, Any]:
    diagram = outcome.diagram
    return {
        "diagram": diagram.name,
        "status": outcome.status,
        "message": outcome.message,
        "engine": outcome.engine,
        "solver": diagram.solver_settings(),
        "end_time": outcome.end_time,
        "seconds": outcome.seconds,
        "scores": outcome.scores,
        "seconds_per_step": outcome.costs,
        "step_check": {name: change._asdict() for name, change in outcome.step_check.items()},
        "value_names": {
            f"{path}.{label}": list(map(str, names))
            for path, recorded in outcome.scopes.items()
            for label, names in recorded.names.items()
        },
        "warnings": outcome.warnings,
    }


def pictures(outcome: Outcome) -> dict[str, bytes]:
    """PNG files by name."""
    from matplotlib.figure import Figure

    from simrun.report.plots import figures, scopes
    from simrun.report.plots.panels import scope_colours

    drawn, colours = {}, dict[str, str]()
    for path, scope in reversed(scopes_in_order(outcome.diagram).items()):
        colours |= scope_colours(scope, outcome.scopes[path].signals) if scope.reference else {}
    with figures.styled():
        for path, placed in outcome.diagram.blocks.items():
            if isinstance(placed.block, Scope):
                scopes.draw_scope(figure := Figure(), path, placed.block, outcome.scopes[path])
                drawn[f"{file_stem(path)}.png"] = figures.png(figure)
            elif isinstance(placed.block, Score):
                unit = score_unit(outcome.diagram, path)
                scopes.draw_histogram(figure := Figure(), path, outcome.errors[path], placed.block.after, unit, colours)
                drawn[f"{file_stem(path)}.histogram.png"] = figures.png(figure)
    return drawn


def warnings_of(outcome: Outcome) -> list[str]:
    cut_short = outcome.status in ("failed", "interrupted")
    return [f"these results are incomplete: {outcome.message}"] * cut_short + outcome.warnings


def scopes_in_order(diagram: FlatDiagram) -> dict[str, Scope]:
    """The main one comes first. It is the first with a reference, or else the first of the diagram's own."""
    found = {path: placed.block for path, placed in diagram.blocks.items() if isinstance(placed.block, Scope)}
    main = sorted(found, key=lambda path: ("/" in path, not found[path].reference))[:1]
    return {path: found[path] for path in [*main, *found]}


def _score_notes(outcome: Outcome) -> list[str]:
    """For a reader who does not have the manual."""
    words = (
        "The mean and the max are of the error's size, whatever its sign. "
        "The rise time is when the error first falls to a tenth of its start."
    )
    if any(values.ndim > 1 for errors in outcome.errors.values() for values in errors.signals.values()):
        words += " For a vector, the errors are over all its cells, and the times are those of the slowest cell."
    return [words] * bool(outcome.scores)


def _cost_notes(outcome: Outcome) -> list[str]:
    chains = {
        label: estimator_blocks(outcome.diagram, path, label) for path, own in outcome.costs.items() for label in own
    }
    return [f"The time of {label} is that of {', '.join(paths)}." for label, paths in chains.items() if len(paths) > 1]


def _pictures_and_report(outcome: Outcome, of_sweep: SweepRun | None) -> dict[str, bytes]:
    from simrun.report.html import diagram_parts
    from simrun.report.html.pages import Section, page

    with noting_missing_letters(outcome.warnings):
        diagram, drawn = outcome.diagram, pictures(outcome)
    histograms = {name: picture for name, picture in drawn.items() if name.endswith(".histogram.png")}
    scopes = {name: picture for name, picture in drawn.items() if name not in histograms}
    main = {name: scopes.pop(name) for name in [f"{file_stem(path)}.png" for path in scopes_in_order(diagram)][:1]}
    notes = [f"Simulated {duration_text(outcome.end_time)} in {counted(outcome.last_tick, 'step')}."]
    notes += [outcome.message] * (outcome.status == "stopped") + _score_notes(outcome) + _cost_notes(outcome)
    options = [
        *["--engine", outcome.engine] * (outcome.engine != "native"),
        *["--check-step"] * bool(outcome.step_check),
    ]
    sections = [
        Section("Result", notes, [*score_tables(outcome), *step_check_tables(outcome)], pictures=main),
        diagram_parts.diagram_section(diagram),
        Section("Other scopes", pictures=scopes),
        Section("Error histograms", pictures=histograms),
        diagram_parts.diagram_recipe(diagram, [], options, diagram.files_read()),
    ]
    if of_sweep:
        title = f"{diagram.name}: run {of_sweep.number} of its sweep"
        about = diagram_parts.diagram_settings(
            diagram, [], ["--run", str(of_sweep.number), *options], of_sweep.overrides
        )
        about["swept values"] = value_text(of_sweep.values)
    else:
        title, about = diagram.name, diagram_parts.diagram_settings(diagram, [], options, diagram.overrides)
    about |= diagram_parts.score_settings(diagram)
    return drawn | {REPORT: page(title, diagram.description, about, warnings_of(outcome), sections)}


def write_run(
    outcome: Outcome,
    of_sweep: SweepRun | None,
    folder: OutputFolder,
    plots: bool,
    format: str,
    progress: Callable[[float, str], None],
) -> None:
    shown = _pictures_and_report(outcome, of_sweep) if plots else {}
    with folder.replacing(summary_of(outcome)) as path_of:
        for path, recorded in outcome.scopes.items():
            name = f"{file_stem(path)}.{format}"
            for rows in scope_writer(format)(path_of(name), recorded):
                progress(rows / len(recorded.time), f"writing {name}")
        for name, product in outcome.products.items():
            path_of(f"{file_stem(name)}.yaml").write_bytes(dump_yaml(product).encode())
        for name, content in shown.items():
            path_of(name).write_bytes(content)
