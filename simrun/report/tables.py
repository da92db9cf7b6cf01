"""Tables as text, for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple

from simrun.blocks.general.sinks import Score
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.text import duration_text, error_unit, number_text
from simrun.solver.results import Outcome


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: bool = True  # in all columns but the first


def score_unit(diagram: FlatDiagram, path: str) -> str:
    return diagram.input_unit(path)


def score_tables(outcome: Outcome) -> list[TextTable]:
    tables = []
    for path, scores in outcome.scores.items():
        block = outcome.diagram.blocks[path].block
        assert isinstance(block, Score)
        unit, scale = error_unit(score_unit(outcome.diagram, path))
        counted = f", from {duration_text(block.after)}" if block.after else ""
        rows = [
            [
                label,
                *(
                    "-" if (value := figures[name]) is None else number_text(value * scale)
                    for name in ("rmse", "mae", "max")
                ),
                *(duration_text(figures[name]) for name in ("rise_time", "settling_time")),
            ]
            for label, figures in scores.items()
        ]
        header = ["estimate", "RMSE", "mean", "max", "rise time", f"within {number_text(block.band * scale)}"]
        if costs := outcome.costs.get(path):
            header.append("ns a step")
            rows = [[*row, f"{costs[label] * 1e9:,.1f}" if label in costs else "-"] for row, label in zip(rows, scores)]
        tables.append(TextTable(f"{path}{unit and f' (in {unit})'}{counted}", header, rows))
    return tables


def step_check_tables(outcome: Outcome) -> list[TextTable]:
    rows = []
    for name, (change, time, share) in sorted(outcome.step_check.items(), key=lambda item: -item[1].share):
        scope, _, label = name.partition(".")
        unit = outcome.scopes[scope].units[label]
        unit, scale = error_unit(unit)
        rows.append(
            [
                name,
                f"{number_text(change * scale)} {unit}".strip(),
                duration_text(time) if change else "-",
                f"{number_text(100 * share, 2)} %",
            ]
        )
    title = f"At half the step, {outcome.diagram.timing.step / 2:g} s, with sampled blocks at their own periods"
    return [TextTable(title, ["signal", "largest change", "at", "of its range"], rows)] if rows else []
