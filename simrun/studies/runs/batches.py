"""Running one batch of a study, in any process, and reducing each run to a row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simrun.common.errors import InputError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.variants import Loaded, Variants
from simrun.solver.results import Outcome
from simrun.solver.running import each_outcome
from simrun.solver.scoring import scored
from simrun.studies.runs.rows import Rows
from simrun.studies.runs.scores import flat_scores

# The error over time is kept for the first runs only, so that memory does not grow with the sweep.
TRACED_RUNS, TRACE_POINTS = 400, 150


@dataclass
class Batch:
    """Everything that a worker needs: it reads no file. A run is known by its place in `runs`, and is in one of
    `variants`, `diagrams` and `unloadable`."""

    runs: np.ndarray
    seeds: Sequence[int]
    score_names: list[str]
    engine: str
    contrasts: list[FlatDiagram] = field(default_factory=list)
    traced_runs: int = 0
    variants: list[Variants] = field(default_factory=list)
    diagrams: dict[int, FlatDiagram] = field(default_factory=dict)
    unloadable: dict[int, str] = field(default_factory=dict)

    def add(self, loaded: Loaded, load_one: Callable[[int], FlatDiagram]) -> None:
        self.variants += loaded.variants
        self.unloadable |= loaded.refused
        for place in loaded.left:
            try:
                self.diagrams[place] = load_one(place)
            except InputError as error:
                self.unloadable[place] = str(error)

    def all_diagrams(self) -> list[FlatDiagram]:
        return [*self.diagrams.values(), *(variants.diagram for variants in self.variants)]

    def changed(self, change: Callable[[FlatDiagram], FlatDiagram]) -> "Batch":
        return replace(
            self,
            contrasts=list(map(change, self.contrasts)),
            variants=[replace(variants, diagram=change(variants.diagram)) for variants in self.variants],
            diagrams={place: change(diagram) for place, diagram in self.diagrams.items()},
        )


def _traces(errors: Mapping[str, np.ndarray]) -> dict[str, list[float]]:
    traces = {}
    for name, values in errors.items():
        cells = values[np.linspace(0, len(values) - 1, TRACE_POINTS).round().astype(int)].reshape(TRACE_POINTS, -1)
        traces[name] = cells[np.arange(TRACE_POINTS), np.abs(cells).argmax(axis=1)].tolist()
    return traces


def _add_outcome(batch: Batch, rows: Rows, place: int, outcome: Outcome) -> None:
    run = int(batch.runs[place])
    if outcome.message:
        rows.messages[run] = outcome.message
    if not outcome.is_complete:
        return
    rows.figures[place] = [outcome.end_time, *map(flat_scores(outcome).get, batch.score_names)]
    if outcome.warnings:
        rows.has_warning[place] = True
        rows.warn(run, outcome.warnings[0])
    if run < batch.traced_runs:
        errors = {f"{path}.{label}": x for path, found in outcome.errors.items() for label, x in found.signals.items()}
        rows.traces[run] = _traces(errors)


def _add_diagrams(batch: Batch, rows: Rows, diagrams: Mapping[int, FlatDiagram]) -> None:
    def add(places: list[int], beside: Sequence[FlatDiagram]) -> None:
        for index, outcome in each_outcome([diagrams[place] for place in places], batch.engine, beside=beside):
            _add_outcome(batch, rows, places[index], outcome)

    try:
        add(list(diagrams), batch.contrasts)
    except InputError:  # one run cannot be traced, or is past a limit: find out which
        for place in diagrams:
            try:
                add([place], [])
            except InputError as error:
                rows.messages[int(batch.runs[place])] = str(error)


def _add_variants(batch: Batch, rows: Rows, variants: Variants) -> None:
    seeds = [batch.seeds[place] for place in variants.places.tolist()]
    for found in scored(variants, seeds, batch.runs[variants.places] < batch.traced_runs):
        places, missing = variants.places[found.runs], np.full(len(found.end_times), np.nan)
        runs, is_complete = batch.runs[places].tolist(), ~np.isnan(found.end_times)
        figures = np.column_stack([found.end_times, *(found.scores.get(name, missing) for name in batch.score_names)])
        rows.figures[places[is_complete]] = figures[is_complete]
        rows.has_warning[places] = found.has_warning
        if found.first_warning:
            rows.warn(runs[found.has_warning.argmax()], found.first_warning)
        rows.messages |= {runs[lane]: message for lane, message in found.messages.items()}
        rows.traces |= {runs[lane]: _traces(errors) for lane, errors in found.errors.items() if is_complete[lane]}


def _one_by_one(batch: Batch, variants: Variants) -> Iterable[tuple[int, FlatDiagram]]:
    for index, place in enumerate(variants.places.tolist()):
        yield place, variants.one(index).with_seed(batch.seeds[place])


def simulate(batch: Batch) -> Rows:
    count, diagrams = len(batch.runs), dict(batch.diagrams)
    rows = Rows(batch.runs, np.full((count, 1 + len(batch.score_names)), np.nan), np.zeros(count, dtype=bool))
    rows.messages = {int(batch.runs[place]): message for place, message in batch.unloadable.items()}
    for variants in batch.variants:
        try:
            _add_variants(batch, rows, variants)
        except InputError:  # a block branches on one of the numbers
            diagrams.update(_one_by_one(batch, variants))
    if diagrams:
        _add_diagrams(batch, rows, diagrams)
    return rows
