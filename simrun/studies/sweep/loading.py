"""Loading a batch of a sweep's runs: together where they differ only in numbers, and else one by one."""

from collections.abc import Sequence

import numpy as np

from simrun.diagrams.variants import Column, Loaded, can_vary, column_of, load_variants
from simrun.solver.program import runs_natively
from simrun.studies.runs.batches import TRACED_RUNS, Batch, simulate
from simrun.studies.runs.rows import Rows
from simrun.studies.runs.scores import score_names
from simrun.studies.sweep.inputs import FileWatch
from simrun.studies.sweep.plans import SEED, Plan

_RUNS_WORTH_A_KERNEL = 200
_DRAWS_TRIED = 8


class BatchLoader:
    """A class and not a closure, so that it can be sent to a process that is not forked."""

    def __init__(self, plan: Plan, engine: str) -> None:
        self._plan, self._engine = plan, engine
        self._contrasts, self.score_names = plan.contrasts(), score_names(plan.base)
        self._watch = FileWatch(plan)
        self._columns: dict[str, Column] = {}
        self.loads_together = runs_natively(engine) and not plan.files and self._find_columns()

    def _find_columns(self) -> bool:
        """The other axes change the structure. Each combination of theirs may need a kernel of its own."""
        plan, overrides = self._plan, self._plan.base.overrides
        if not load_variants(plan.loader, overrides, {}, np.arange(_DRAWS_TRIED)).variants:
            return False
        kinds = 1
        for name, values in plan.grid.items():
            if name != SEED and (column := column_of(values)) and can_vary(plan.loader, overrides, name, column):
                self._columns[name] = column
            elif name != SEED:
                kinds *= len(values)
        draws = plan.draws(np.arange(_DRAWS_TRIED) * plan.combinations)
        can_draw = all(can_vary(plan.loader, overrides, name, Column(values)) for name, values in draws.items())
        return can_draw and (kinds == 1 or plan.count >= kinds * _RUNS_WORTH_A_KERNEL)

    def _together(self, runs: np.ndarray) -> list[Loaded]:
        plan, indices = self._plan, self._plan.indices(runs)
        columns = {name: column.of(indices[name]) for name, column in self._columns.items()}
        columns |= {name: Column(values) for name, values in plan.draws(runs).items()}
        others = [name for name in plan.axes if name not in columns and name != SEED]
        kinds, found = np.zeros(len(runs), dtype=int), []
        for name in others:
            kinds = kinds * len(plan.axes[name]) + indices[name]
        for places in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            fixed = {name: plan.axes[name][indices[name][places[0]]] for name in others}
            # In the order of a run alone, since a later override may reach into an earlier one.
            overrides = plan.overrides | {name: fixed.get(name) for name in (*plan.axes, *plan.random) if name != SEED}
            found.append(load_variants(plan.loader, overrides, columns, places))
        return found

    def __call__(self, places: Sequence[int]) -> Batch:
        """`places` are in the order of work."""
        runs = self._plan.runs_at(np.asarray(places))
        runs = np.sort(runs) if self.loads_together else runs
        batch = Batch(runs, self._plan.seeds(runs), self.score_names, self._engine, self._contrasts, TRACED_RUNS)
        for loaded in self._together(runs) if self.loads_together else [Loaded(left=list(range(len(runs))))]:
            batch.add(loaded, lambda place: self._plan.diagram(int(runs[place])))
        self._watch.check(batch)
        return batch

    def rows(self, places: Sequence[int]) -> Rows:
        return simulate(self(places))
