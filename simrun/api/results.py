"""Running a diagram, and reading what it gives."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simrun.api.diagrams import Diagram, Plugins, Source, load
from simrun.blocks.core.scorer import Scores
from simrun.common.errors import InputError, SimrunError, did_you_mean, import_extra
from simrun.common.files import refuse_to_overwrite, replacing
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.files.arrays import WRITERS
from simrun.report.files.data_files import scope_writer
from simrun.report.files.folders import OutputFolder
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.subjects.runs import expected_files, pictures, summary_of, warnings_of, write_run
from simrun.report.tables import score_tables
from simrun.solver.loop import Group
from simrun.solver.results import Outcome, Recorded
from simrun.solver.running import run_one
from simrun.studies.checks import step_check
from simrun.studies.checks.cost import costs
from simrun.studies.sweep.plans import SweepRun

if TYPE_CHECKING:
    import pandas

    from simrun.report.plots.windows import Windows


class Signals(Mapping[str, np.ndarray]):
    """One scope's arrays by label, and `time`. A vector signal is [row, cell]."""

    def __init__(self, recorded: Recorded) -> None:
        self._recorded = recorded
        self._arrays = {"time": recorded.time, **recorded.signals}

    @property
    def time(self) -> np.ndarray:
        return self._recorded.time

    def __getitem__(self, label: str) -> np.ndarray:
        if label not in self._arrays:
            raise KeyError(f"no signal '{label}'{did_you_mean(label, self._arrays)}")
        return self._arrays[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns of the scope's CSV file, with time as the index."""
        return import_extra("pandas", "pandas", "to_pandas").DataFrame(self._recorded.columns()).set_index("time")

    def __repr__(self) -> str:
        return f"<Signals {', '.join(self)}: {len(self.time):,} rows>"


class Result:
    """`result["soc"]` is a scope's signals, and `result["soc.ekf"]` or `result["soc"]["ekf"]` one array."""

    def __init__(self, outcome: Outcome, windows: "Windows | None" = None, of_sweep: SweepRun | None = None) -> None:
        self._outcome, self._windows, self._of_sweep = outcome, windows, of_sweep
        self.scopes = {path: Signals(recorded) for path, recorded in outcome.scopes.items()}

    @property
    def scores(self) -> dict[str, dict[str, Scores]]:
        """scores[block][label] holds rmse, mae, max, rise_time and settling_time."""
        return self._outcome.scores

    @property
    def warnings(self) -> list[str]:
        return self._outcome.warnings

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds, less its list of files."""
        return summary_of(self._outcome)

    def __getitem__(self, name: str) -> Any:
        scope, dot, label = name.partition(".")
        if scope not in self.scopes:
            raise KeyError(f"no scope '{scope}'{did_you_mean(scope, self.scopes)}")
        return self.scopes[scope][label] if dot else self.scopes[scope]

    def write(self, folder: str | Path, *, plots: bool = True, overwrite: bool = False, format: str = "csv") -> None:
        """Writes what the command line would, in place of an earlier run's files."""
        checked = _checked_folder(self._outcome.diagram, folder, plots, overwrite, format)
        write_run(self._outcome, self._of_sweep, checked, plots, format, lambda share, note: None)

    def to_pandas(self, scope: str | None = None) -> "pandas.DataFrame":
        """One scope, or all as columns `scope.label`, with NaN at the times that a scope did not record."""
        if scope is not None:
            return self[scope].to_pandas()
        pandas = import_extra("pandas", "pandas", "to_pandas")
        frames = [signals.to_pandas().add_prefix(f"{path}.") for path, signals in self.scopes.items()]
        return pandas.concat(frames, axis=1, sort=True) if frames else pandas.DataFrame()

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Every scope in one file: arrays `scope.label` in an .npz, or a struct for each scope in a .mat."""
        path = Path(path)
        if path.suffix.lower() not in WRITERS:
            raise InputError(f"cannot tell the format from the name {path}; end it in {' or '.join(WRITERS)}")
        refuse_to_overwrite(path, overwrite)
        with replacing(path) as temporary, temporary.open("wb") as file:
            WRITERS[path.suffix.lower()](file, self._outcome.scopes)

    def _repr_html_(self) -> str:
        from simrun.report.html import pages

        outcome = self._outcome
        with noting_missing_letters(outcome.warnings):
            section = pages.Section(outcome.diagram.name, tables=score_tables(outcome), pictures=pictures(outcome))
        return pages.fragment(warnings_of(outcome), [section])

    def __repr__(self) -> str:
        return f"<Result of {self._outcome.diagram.name!r}, {self._outcome.status}, with scopes {list(self.scopes)}>"


class RunError(SimrunError):
    """The run failed part of the way. `result` holds what was recorded until then."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended the run. `result` holds what was recorded until then: a Result, or a Sweep."""

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message)
        self.result = result


def _checked_folder(
    diagram: FlatDiagram, folder: str | Path, plots: bool, overwrite: bool, format: str
) -> OutputFolder:
    scope_writer(format)
    checked = OutputFolder(folder, overwrite)
    checked.check(expected_files(diagram, plots, format), diagram.files_read())
    return checked


def _open_windows(diagram: FlatDiagram, warnings: list[str]) -> "Windows | None":
    from simrun.report.plots.windows import NoDisplay, Windows

    try:
        return Windows(diagram)
    except NoDisplay as reason:
        warnings.append(str(reason))
        return None


def run(
    source: Source | Diagram,
    set: Mapping[str, Any] | None = None,
    *,
    engine: str = "native",
    out: str | Path | None = None,
    plots: bool = True,
    format: str = "csv",
    show: bool = False,
    check_step: bool = False,
    overwrite: bool = False,
    plugins: Plugins = (),
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Runs a diagram, or anything that `load` takes. Nothing is written unless `out` names a folder.

    `format` is that of the scopes' files: "csv" or "parquet".
    `show` opens pyplot windows that follow the run, and leaves them open.
    `check_step` runs again at half the step, and puts each scope signal's largest change in the summary.
    `progress` is called now and then with the share that is done and a note. Raises InputError or RunError.
    """
    diagram = load(source, set, plugins=plugins)
    steps = diagram._flat.last_tick + 1
    folder = None if out is None else _checked_folder(diagram._flat, out, plots, overwrite, format)
    warnings: list[str] = []
    windows = _open_windows(diagram._flat, warnings) if show else None

    def observe(group: Group) -> None:
        if windows:
            windows.follow(group)
        if progress:
            progress(group.tick / steps, "")

    def observe_check(group: Group) -> None:
        if progress:
            progress(group.tick / (2 * steps), "at half the step")

    outcome = run_one(diagram._traced, engine, observe)
    outcome.warnings += warnings
    if outcome.status == "refused":
        raise InputError(outcome.message)
    if outcome.is_complete:
        outcome.costs = costs(diagram._traced, engine)
        if check_step:
            step_check.check_step(diagram._traced, outcome, observe_check)
    if folder:
        write_run(outcome, diagram._of_sweep, folder, plots, format, progress or (lambda share, note: None))
    result = Result(outcome, windows, diagram._of_sweep)
    if outcome.status in ("failed", "interrupted"):
        raise (RunError if outcome.status == "failed" else Interrupted)(outcome.message, result)
    if windows:
        windows.draw(outcome.scopes)
    return result
