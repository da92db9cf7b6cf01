"""The files that a run writes."""

from typing import Any

from simrun.blocks.sinks import Scope, Score
from simrun.common.yaml_files import dump_yaml
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.folders import OutputFolder
from simrun.report.tables import score_unit, write_recorded
from simrun.solver.results import Outcome


def file_stem(path: str) -> str:
    return path.replace("/", ".")


def expected_files(diagram: FlatDiagram, plots: bool) -> list[str]:
    names = []
    for path, placed in diagram.blocks.items():
        endings = {Scope: [".csv", ".png"] if plots else [".csv"], Score: [".histogram.png"] if plots else []}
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
        "solver": diagram.solver.model_dump(warnings=False) | {"stop": diagram.timing.time_of(diagram.last_tick)},
        "end_time": outcome.end_time,
        "seconds": outcome.seconds,
        "scores": outcome.scores,
        "seconds_per_step": outcome.costs,
        "warnings": outcome.warnings,
    }


def pictures(outcome: Outcome) -> dict[str, bytes]:
    """PNG files by name."""
    from matplotlib.figure import Figure

    from simrun.report import figures, scopes

    drawn = {}
    with figures.styled():
        for path, placed in outcome.diagram.blocks.items():
            if isinstance(placed.block, Scope):
                scopes.draw_scope(figure := Figure(), path, placed.block, outcome.scopes[path])
                drawn[f"{file_stem(path)}.png"] = figures.png(figure)
            elif isinstance(placed.block, Score):
                unit = score_unit(outcome.diagram, path)
                scopes.draw_histogram(figure := Figure(), path, outcome.errors[path], placed.block.after, unit)
                drawn[f"{file_stem(path)}.histogram.png"] = figures.png(figure)
    return drawn


def write_run(outcome: Outcome, folder: OutputFolder, plots: bool) -> None:
    with folder.replacing(summary_of(outcome)) as scratch:
        for path, recorded in outcome.scopes.items():
            write_recorded(scratch / f"{file_stem(path)}.csv", recorded)
        for name, product in outcome.products.items():
            (scratch / f"{file_stem(name)}.yaml").write_text(dump_yaml(product), encoding="utf-8")
        for name, picture in (pictures(outcome) if plots else {}).items():
            (scratch / name).write_bytes(picture)
