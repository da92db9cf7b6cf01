"""Running all the runs of a plan."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from simrun.blocks.general.sinks import Assert
from simrun.engine.layout import VECTOR
from simrun.solver.running import core_count
from simrun.solver.scoring import forget_programs
from simrun.studies.runs.rows import Rows, RunTable
from simrun.studies.sweep.loading import BatchLoader
from simrun.studies.sweep.plans import Plan
from simrun.studies.sweep.resume.journal import Journal
from simrun.studies.sweep.workers.cluster import on_cluster
from simrun.studies.sweep.workers.processes import CannotStart, in_processes

PERCENTILES = (5, 50, 95, 100)

# A batch takes a second at most: little is lost to a kill, and its fixed cost of some milliseconds does not show.
_BLOCK_STEPS_IN_BATCH = 100_000_000
_MOST_RUNS_IN_BATCH, _MOST_LOADED_ALONE = 4096, 256
_BLOCK_STEPS_FOR_ONE_PROCESS = 20_000_000
_BLOCK_STEPS_TO_LOAD = {True: 2_000, False: 200_000}  # a run, together with others or alone


def _percentiles(values: np.ndarray) -> list[float | None]:
    """Linear between the two nearest runs, as NumPy's. That gives NaN on a run that stands next to an infinite one."""
    if not len(values):
        return [None] * len(PERCENTILES)
    places = np.array(PERCENTILES) * (len(values) - 1) / 100
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    values.partition(np.union1d(below, above))
    between = zip(values[below].tolist(), values[above].tolist(), (places - below).tolist())
    return [low + share * (high - low) if high < np.inf else None for low, high, share in between]


@dataclass
class Swept:
    plan: Plan
    score_names: list[str]
    table: RunTable
    seconds: float
    interrupted: bool
    engine: str
    remarks: list[str] = field(default_factory=list)

    @cached_property
    def percentiles(self) -> dict[str, dict[str, float | None]]:
        """A time that was never reached counts as the longest, and gives None."""
        found = {}
        for index, name in enumerate(self.score_names):
            values = self.table.score(index)
            values[np.isnan(values)] = np.inf
            found[name] = dict(zip((f"p{p}" for p in PERCENTILES), _percentiles(values)))
        return found

    @property
    def has_failed(self) -> bool:
        """A diagram with an `assert` is a test, which every run must pass. Any other may be swept past its limits."""
        is_test = any(isinstance(placed.block, Assert) for placed in self.plan.base.blocks.values())
        return self.table.failed > 0 and (is_test or self.table.failed == self.table.done)

    def warnings(self) -> list[str]:
        found, table = list(self.remarks), self.table
        if failure := next(table.failures(), None):
            found.append(f"{table.failed:,} of {table.done:,} runs failed. Run {failure[0]}: {failure[1]}")
        if first := table.first_warning:
            found.append(f"{table.warned:,} run(s) had warnings; the first, run {first[0]}: {first[1]}")
        return found + ["the diagram has no score block, so the runs have no figures"] * (not self.score_names)


def _batches(plan: Plan, is_done: np.ndarray, largest: int, least: int, workers: int) -> Iterator[Sequence[int]]:
    """Places in the order of work. The batches shrink towards the end, so that the workers finish together."""
    first = 0
    while remaining := plan.count - first:
        share = remaining // (2 * workers) if workers > 1 else remaining + least - 1
        places = range(first, first := min(first + max(1, min(largest, share) // least) * least, plan.count))
        is_wanted = ~is_done[plan.runs_at(np.arange(places.start, places.stop))]
        if is_wanted.any():
            yield places if is_wanted.all() else (places.start + np.flatnonzero(is_wanted)).tolist()


def sweep(
    plan: Plan,
    engine: str,
    processes: int | None,
    scheduler: str | None,
    journal: Journal | None,
    progress: Callable[[float, str], None],
) -> Swept:
    started, load, base = time.perf_counter(), BatchLoader(plan, engine), plan.base
    table, remarks = RunTable(plan.count, len(load.score_names)), []
    for rows in journal.rows() if journal else ():
        table.add(rows.below(plan.count))
    left, widths = plan.count - table.done, sum(base.widths[path] for path in base.blocks)
    work = (base.last_tick + 1) * widths + _BLOCK_STEPS_TO_LOAD[load.loads_together]
    most = _MOST_RUNS_IN_BATCH if load.loads_together else 4 * VECTOR if plan.files else _MOST_LOADED_ALONE
    is_one_enough = work > _BLOCK_STEPS_IN_BATCH / VECTOR and max(base.widths.values()) >= 4 * VECTOR

    def batches_for(workers: int) -> Iterator[Sequence[int]]:
        largest = min(most, _MOST_RUNS_IN_BATCH, _BLOCK_STEPS_IN_BATCH // work)
        return _batches(plan, table.is_done, largest, 1 if is_one_enough else VECTOR, workers)

    def on_this_machine(count: int) -> Iterator[Rows]:
        if count > 1:
            try:
                yield from in_processes(load.rows, list(batches_for(count)), count, plan.loader.registry)
                return
            except CannotStart as reason:
                remarks.append(f"worker processes could not be used ({reason}), so one process did the runs")
        yield from map(load.rows, batches_for(1))

    processes = processes or (core_count() if left * work > _BLOCK_STEPS_FOR_ONE_PROCESS else 1)
    results = on_cluster(load, batches_for, scheduler) if scheduler else on_this_machine(min(processes, left))
    interrupted = False
    try:
        with closing(results):  # type: ignore[type-var]
            for rows in results:
                if journal:
                    journal.add(rows)
                table.add(rows)
                progress(table.done / plan.count, f"{table.done:,} of {plan.count:,} runs")
    except KeyboardInterrupt:
        interrupted = True
    finally:
        forget_programs()
    return Swept(plan, load.score_names, table, time.perf_counter() - started, interrupted, engine, remarks)
