"""Running all the runs of a plan."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from simrun.solver.layout import VECTOR
from simrun.studies import batches
from simrun.studies.batches import Batch, Row
from simrun.studies.cluster import on_cluster
from simrun.studies.inputs import FileWatch
from simrun.studies.journal import Journal
from simrun.studies.plans import Plan
from simrun.studies.processes import CannotStart, in_processes
from simrun.studies.scores import score_names

# A batch takes a second or so: little is lost to a kill, and its fixed cost of some milliseconds does not show.
_BLOCK_STEPS_IN_BATCH = 600_000_000
_MOST_RUNS_IN_BATCH = 256
_BLOCK_STEPS_FOR_ONE_PROCESS = 20_000_000
_BLOCK_STEPS_TO_PREPARE_A_RUN = 200_000


@dataclass
class Swept:
    plan: Plan
    score_names: list[str]
    rows: list[Row]
    seconds: float
    interrupted: bool
    engine: str
    remarks: list[str] = field(default_factory=list)

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row.status == "failed"]

    def header(self) -> list[str]:
        return ["run", "status", *self.plan.values(0), *self.score_names, "end_time", "message"]

    def table(self) -> Iterator[list[Any]]:
        for row in self.rows:
            scores = row.scores or [None] * len(self.score_names)
            yield [row.run, row.status, *self.plan.shown_values(row.run).values(), *scores, row.end_time, row.message]

    def scores(self) -> dict[str, np.ndarray]:
        """Over the runs that did not fail. NaN where a time was never reached."""
        table = np.array([row.scores for row in self.rows if row.status == "ok"], dtype=float)
        return dict(zip(self.score_names, table.reshape(-1, len(self.score_names)).T)) if self.score_names else {}

    def warnings(self) -> list[str]:
        found = list(self.remarks)
        if failed := self.failed:
            found.append(f"{len(failed):,} of {len(self.rows):,} runs failed. Run {failed[0].run}: {failed[0].message}")
        if warned := [row for row in self.rows if row.warnings]:
            found.append(
                f"{len(warned):,} run(s) had warnings; the first, run {warned[0].run}: {warned[0].warnings[0]}"
            )
        return found + ["the diagram has no score block, so the runs have no figures"] * (not self.score_names)


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Preparer:
    """A class and not a closure, so that it can be sent to a process that is not forked."""

    def __init__(self, plan: Plan, engine: str) -> None:
        self._plan, self._engine = plan, engine
        self._contrasts, self.score_names = plan.contrasts(), score_names(plan.base)
        self._watch = FileWatch(plan)

    def __call__(self, runs: Sequence[int]) -> Batch:
        batch = batches.prepare(self._plan, runs, self._contrasts, self.score_names, self._engine)
        self._watch.check(batch)
        return batch

    def rows(self, runs: Sequence[int]) -> list[Row]:
        return batches.simulate(self(runs))


def sweep(
    plan: Plan,
    engine: str,
    processes: int | None,
    scheduler: str | None,
    journal: Journal | None,
    progress: Callable[[float, str], None],
) -> Swept:
    started, prepare, base = time.perf_counter(), _Preparer(plan, engine), plan.base
    rows = {run: row for run, row in journal.rows.items() if run < plan.count} if journal else {}
    left = plan.count - len(rows)
    work = (base.last_tick + 1) * sum(base.widths[path] for path in base.blocks) + _BLOCK_STEPS_TO_PREPARE_A_RUN

    def batches_for(count: int) -> Iterator[list[int]]:
        todo, remaining = (run for run in plan.in_working_order() if run not in rows), plan.count - len(rows)
        largest = min(_MOST_RUNS_IN_BATCH if not plan.files else 4 * VECTOR, _BLOCK_STEPS_IN_BATCH // work)
        while remaining:
            # They shrink towards the end, so that the workers finish together.
            size = (
                max(1, min(largest, remaining // (2 * count) if count > 1 else remaining + VECTOR - 1) // VECTOR)
                * VECTOR
            )
            size = 1 if work > _BLOCK_STEPS_IN_BATCH / VECTOR and max(base.widths.values()) >= 4 * VECTOR else size
            yield (runs := list(islice(todo, size)))
            remaining -= len(runs)

    remarks = []

    def on_this_machine(count: int) -> Iterator[list[Row]]:
        if count > 1:
            try:
                yield from in_processes(prepare.rows, list(batches_for(count)), count, plan.loader.registry)
                return
            except CannotStart as reason:
                remarks.append(f"worker processes could not be used ({reason}), so one process did the runs")
        yield from map(prepare.rows, batches_for(1))

    processes = processes or (_core_count() if left * work > _BLOCK_STEPS_FOR_ONE_PROCESS else 1)
    results = on_cluster(prepare, batches_for, scheduler) if scheduler else on_this_machine(min(processes, left))
    interrupted = False
    try:
        with closing(results):  # type: ignore[type-var]
            for found in results:
                if journal:
                    journal.add(found)
                rows |= {row.run: row for row in found}
                progress(len(rows) / plan.count, f"{len(rows):,} of {plan.count:,} runs")
    except KeyboardInterrupt:
        interrupted = True
    return Swept(
        plan,
        prepare.score_names,
        [rows[run] for run in sorted(rows)],
        time.perf_counter() - started,
        interrupted,
        engine,
        remarks,
    )
