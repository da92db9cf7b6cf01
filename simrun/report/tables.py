"""Tables: as CSV files, and as text for the terminal and the report."""

import csv
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simrun.blocks.general.sinks import Score
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.text import duration_text, error_unit, spreadsheet_safe
from simrun.solver.results import Outcome, Recorded

_VALUES_AT_A_TIME = 200_000


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: bool = True  # in all columns but the first


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in chain([header], rows):
            writer.writerow([spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row])


def write_recorded(path: Path, recorded: Recorded) -> None:
    """Each number has the fewest digits that read back exactly."""
    columns = recorded.columns()
    write_rows(path, list(columns), [])
    arrays, rows = [recorded.time, *recorded.signals.values()], _VALUES_AT_A_TIME // len(columns) + 1
    with path.open("a", encoding="utf-8", newline="") as file:
        for start in range(0, len(recorded.time), rows):
            block = np.column_stack([values[start : start + rows] for values in arrays])
            file.write((",".join(["%r"] * len(columns)) + "\n") * len(block) % tuple(block.ravel().tolist()))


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
                    "-" if (value := figures[name]) is None else f"{value * scale:.3g}"
                    for name in ("rmse", "mae", "max")
                ),
                *(duration_text(figures[name]) for name in ("rise_time", "settling_time")),
            ]
            for label, figures in scores.items()
        ]
        header = ["estimate", "RMSE", "mean", "max", "rise time", f"within {block.band * scale:.3g}"]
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
        unit, scale = error_unit(unit) if change else ("", 1.0)
        rows.append(
            [
                name,
                f"{change * scale:.3g} {unit}".strip(),
                duration_text(time) if change else "-",
                f"{100 * share:.2g} %",
            ]
        )
    title = f"At half the step, {outcome.diagram.timing.step / 2:g} s, with sampled blocks at their own periods"
    return [TextTable(title, ["signal", "largest change", "at", "of its range"], rows)] if rows else []
