"""Scoring estimators on measured logs, under the faults that a product meets."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from simrun.api.diagrams import Plugins
from simrun.api.fitting import Paths, as_paths
from simrun.battery.cell.files import cell_files, load_cell
from simrun.blocks.core.registry import Registry
from simrun.common.errors import InputError, SimrunError
from simrun.common.files import distinct_names
from simrun.common.parameters import Parameters, PerCell, listed, validated
from simrun.common.trees import leaves
from simrun.diagrams.document import from_python
from simrun.logs.options import LogOptions
from simrun.report.commands import option_texts, option_words, repeated, value_text
from simrun.report.files.folders import OutputFolder
from simrun.report.subjects import assessments as report
from simrun.studies.assessment import study
from simrun.studies.assessment.recordings import read_recording
from simrun.studies.fitting.options import Degrees, Soc, for_each_file


class Assessment:
    """`rmse[estimator][scenario]` is a mean over the logs, as a fraction of SOC, or None where a run failed.

    `runs` has the rows of runs.csv, and `summary` all that summary.json holds. The best estimator comes first.
    """

    def __init__(self, assessed: study.Assessed) -> None:
        self._assessed = assessed
        self.summary: dict[str, Any] = report.summary_of(assessed)
        self.rmse = {name: figures["rmse"] for name, figures in self.summary["estimators"].items()}
        self.runs: list[dict[str, Any]] = self.summary["runs"]
        self.warnings: list[str] = assessed.warnings

    def __repr__(self) -> str:
        return f"<Assessment of {len(self.rmse)} estimator(s) on {len(self._assessed.recordings)} log(s)>"


class _Stated(Parameters):
    soc0: Annotated[tuple[Soc, ...], listed()] = ("auto",)
    temperature: Annotated[tuple[Degrees, ...], listed()] = ("auto",)


def assess(
    cell: str | Path | Mapping[str, Any],
    logs: Paths,
    estimators: str | Iterable[str] = (),
    *,
    soc0: Any = "auto",
    temperature: Any = "auto",
    out: str | Path | None = None,
    plots: bool = True,
    overwrite: bool = False,
    reading: Mapping[str, Any] | None = None,
    plugins: Plugins = (),
    progress: Callable[[float, str], None] | None = None,
) -> Assessment:
    """Replays each log through the estimators, in eight scenarios. By default these are the ten of `replay`.

    `soc0` and `temperature` are one value, or one for each log. `reading` is as for `inspect`.
    With `out`, it writes runs.csv, summary.json, pictures and a report to that folder.
    """
    paths, registry, cell = as_paths(logs), Registry(plugins), from_python(cell)
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("give at least one log, and each only once")
    chosen = [estimators] if isinstance(estimators, str) else list(estimators)
    names, model = study.checked_estimators(chosen or study.USUAL_ESTIMATORS, registry), load_cell(cell)
    if any(isinstance(leaf, PerCell) for leaf in leaves(model)):
        raise InputError("the cell has a list of values, one for each cell of a vector; give a single cell")
    stated = validated(_Stated, from_python({"soc0": soc0, "temperature": temperature}), None)
    how_to_read = validated(LogOptions, from_python(reading or {}), None)
    starts = for_each_file("soc0", stated.soc0, len(paths), "logs")
    temperatures = for_each_file("temperature", stated.temperature, len(paths), "logs")
    each_log = zip(paths, starts, temperatures, distinct_names(paths))
    files = [*cell_files(cell), *paths, *(plugin.path for plugin in registry.files)]
    recordings = [read_recording(path, model, how_to_read, soc, degrees, name) for path, soc, degrees, name in each_log]
    folder = None if out is None else OutputFolder(out, overwrite)
    if folder:
        folder.check(report.expected_files(len(paths), plots), files)
    assessed = study.assess(model, recordings, names, registry, progress or (lambda share, note: None))
    if all(mark.rmse is None for mark in assessed.marks):
        raise SimrunError(f"every run failed. {assessed.warnings[-1]}")
    if folder:
        options = [*paths, *repeated("--estimator", chosen), *option_words(stated, how_to_read)]
        options += repeated("--plugin", [plugin.path for plugin in registry.files])
        settings = {"logs": value_text(paths), "estimators": value_text(names)} | option_texts(stated, how_to_read)
        report.write_assessment(assessed, folder, plots, report.Request(cell, options, settings, files))
    return Assessment(assessed)
