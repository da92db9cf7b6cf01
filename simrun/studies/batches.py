"""Running one batch of a sweep, in any process, and reducing each run to a row."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simrun.common.errors import InputError
from simrun.diagrams.diagram import FlatDiagram
from simrun.solver.results import Outcome
from simrun.solver.running import each_outcome
from simrun.studies.plans import Plan
from simrun.studies.scores import flat_scores

# The error over time is kept for the first runs only, so that memory does not grow with the sweep.
TRACED_RUNS, TRACE_POINTS = 400, 150


class Row(NamedTuple):
    """`traces` has, for each `block.label`, the error at evenly spaced times; in a vector, that of the worst cell."""

    run: int
    status: str
    message: str
    end_time: float | None = None
    scores: Sequence[float | None] = ()
    traces: Mapping[str, list[float]] = {}
    warnings: Sequence[str] = ()


class Batch(NamedTuple):
    """Everything that a worker needs: it reads no file."""

    diagrams: dict[int, FlatDiagram]
    contrasts: list[FlatDiagram]
    unloadable: list[Row]
    score_names: list[str]
    engine: str


def prepare(
    plan: Plan, runs: Sequence[int], contrasts: list[FlatDiagram], score_names: list[str], engine: str
) -> Batch:
    batch = Batch({}, contrasts, [], score_names, engine)
    for run in runs:
        try:
            batch.diagrams[run] = plan.diagram(run)
        except InputError as error:
            batch.unloadable.append(Row(run, "failed", str(error)))
    return batch


def _traces(outcome: Outcome) -> dict[str, list[float]]:
    traces = {}
    for path, errors in outcome.errors.items():
        rows = np.linspace(0, len(errors.time) - 1, TRACE_POINTS).round().astype(int)
        for label, values in errors.signals.items():
            cells = values[rows].reshape(len(rows), -1)
            traces[f"{path}.{label}"] = np.take_along_axis(cells, np.abs(cells).argmax(axis=1)[:, np.newaxis], 1)[
                :, 0
            ].tolist()
    return traces


def _row(run: int, outcome: Outcome, score_names: list[str]) -> Row:
    if not outcome.is_complete:
        return Row(run, "failed", outcome.message)
    scores = flat_scores(outcome)
    traces = _traces(outcome) if run < TRACED_RUNS else {}
    return Row(
        run,
        "ok",
        outcome.message,
        outcome.end_time,
        [scores.get(name) for name in score_names],
        traces,
        outcome.warnings,
    )


def _rows(batch: Batch, runs: list[int]) -> Iterator[Row]:
    diagrams = [batch.diagrams[run] for run in runs]
    for place, outcome in each_outcome(diagrams, batch.engine, beside=batch.contrasts):
        yield _row(runs[place], outcome, batch.score_names)


def simulate(batch: Batch) -> list[Row]:
    try:
        return [*batch.unloadable, *_rows(batch, list(batch.diagrams))]
    except InputError:  # one run cannot be traced, or is past a limit: find out which
        rows = list(batch.unloadable)
        for run in batch.diagrams:
            try:
                rows += _rows(batch._replace(contrasts=[]), [run])
            except InputError as error:
                rows.append(Row(run, "failed", str(error)))
        return rows
