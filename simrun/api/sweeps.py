"""Many runs of one diagram."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from simrun.api.diagrams import Diagram, Plugins, Source
from simrun.api.results import Interrupted
from simrun.blocks.core.registry import Registry
from simrun.common.errors import InputError
from simrun.common.files import WriteError
from simrun.diagrams.loader import Loader
from simrun.diagrams.tracing import trace
from simrun.report.files.folders import KeptAside, OutputFolder
from simrun.report.subjects import sweeps as report
from simrun.studies.sweep import sweeps
from simrun.studies.sweep.inputs import files_of
from simrun.studies.sweep.plans import Plan, SweepRun
from simrun.studies.sweep.resume import journal
from simrun.studies.sweep.resume.fingerprints import fingerprint


class Sweep:
    """`sweep["error.ekf.rmse"]` is a column of runs.csv, as a list with None where a run has no value."""

    def __init__(self, swept: sweeps.Swept) -> None:
        self._swept = swept

    @property
    def columns(self) -> dict[str, list[Any]]:
        return self._columns(report.header(self._swept))

    def _columns(self, names: list[str]) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {name: [] for name in names}
        for page in report.column_pages(self._swept):
            for name, column in dict(zip(report.header(self._swept), page)).items():
                if name in found:
                    found[name] += (
                        column if isinstance(column, list) else [None if x != x else x for x in column.tolist()]
                    )
        return found

    @property
    def summary(self) -> dict[str, Any]:
        return report.summary_of(self._swept)

    def __getitem__(self, column: str) -> list[Any]:
        if column not in report.header(self._swept):
            raise KeyError(column)
        return self._columns([column])[column]

    def diagram(self, run: int) -> Diagram:
        """One run's diagram, which `simrun.run` repeats with the same numbers, and with its scopes."""
        return _one_run(self._swept.plan, run)

    def __repr__(self) -> str:
        return f"<Sweep of {self._swept.plan.base.name!r}: {self._swept.table.done:,} runs>"


def _one_run(plan: Plan, run: int) -> Diagram:
    if run < 0:
        raise InputError(f"there is no run {run}; they count from 0")
    return Diagram(plan.diagram(run), SweepRun(run, plan.overrides, plan.swept_values(run)))


def _plan(source: Source | Diagram, set: Mapping[str, Any] | None, plugins: Plugins, runs: int | None) -> Plan:
    if isinstance(source, Diagram):
        loader = source._flat.loader
        assert isinstance(loader, Loader)
        return Plan(loader, {**source._flat.overrides, **(set or {})}, runs)
    return Plan(Loader(source, Registry(plugins)), set or {}, runs)


def load_run(source: Source, run: int, set: Mapping[str, Any] | None, plugins: Plugins) -> Diagram:
    return _one_run(_plan(source, set, plugins, None), run)


def _write(swept: sweeps.Swept, folder: OutputFolder, plots: bool, kept: journal.Journal) -> None:
    try:
        report.write_sweep(swept, folder, plots and not swept.interrupted)
    except KeptAside as error:
        if not swept.interrupted:
            kept.finish()
        raise InputError(f"{error}; to put them in place, mend that and run again with --resume") from error
    except KeyboardInterrupt:
        raise Interrupted("interrupted while the results were written; go on with --resume", Sweep(swept)) from None
    if not swept.interrupted:
        kept.finish()


def sweep(
    source: Source | Diagram,
    set: Mapping[str, Any] | None = None,
    *,
    runs: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    plots: bool = True,
    overwrite: bool = False,
    engine: str = "native",
    plugins: Plugins = (),
    progress: Callable[[float, str], None] | None = None,
) -> Sweep:
    """Runs the diagram's `sweep` section, with each combination `runs` times; or with none, `runs` noise seeds.

    It uses all cores, or `workers` of them, or the Dask cluster at `scheduler`. The results are the same.
    """
    if resume and out is None:
        raise InputError("resume needs the folder `out` of the sweep to go on with")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    plan = _plan(source, set, plugins, runs)
    trace([plan.base])
    run = partial(sweeps.sweep, plan, engine, workers, scheduler, progress=progress or (lambda share, note: None))
    if out is None:
        swept = run(None)
    else:
        folder = OutputFolder(out, overwrite)
        try:
            with folder.held():
                folder.check(report.expected_files(plan, plots), files_of(plan))
                with journal.opened(folder.path, fingerprint(plan, engine), resume, overwrite) as kept:
                    swept = run(kept)
                    if not (swept.interrupted and folder.holds_finished_results()):
                        _write(swept, folder, plots, kept)
        except WriteError as error:
            advice = "Finished runs are kept; mend that, and go on with --resume"
            raise InputError(f"{error}. {advice}") from error
    if swept.interrupted:
        raise Interrupted(
            f"interrupted after {swept.table.done:,} of {plan.count:,} runs; go on with --resume", Sweep(swept)
        )
    return Sweep(swept)
