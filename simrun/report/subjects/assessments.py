"""What an assessment shows: tables, pictures, a report and a summary."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simrun.report.commands import Words, command_line
from simrun.report.files.data_files import write_rows
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.plots.panels import COLOURS
from simrun.report.tables import TextTable
from simrun.report.text import counted, shortened, time_unit
from simrun.studies.assessment.marks import Mark, mean_of
from simrun.studies.assessment.scenarios import SCENARIOS
from simrun.studies.assessment.study import Assessed

RUNS, OVERVIEW = "runs.csv", "scenarios.png"
_MARKS = (1, 2, 5)  # in each decade of a logarithmic axis
_CELL = "cell.yaml"  # for one that has no file
_MOST_LOGS_DRAWN, _MOST_ESTIMATORS_DRAWN = 12, 3
_LEAST_DRAWN = 0.01  # points, as in the table; a counter can be exact, which would stretch a logarithmic axis
_HONEST_SIGMAS, _HONEST_OUTSIDE = (0.5, 1.5), 0.02


def _points(fraction: float | None) -> str:
    return "failed" if fraction is None else f"{100 * fraction:.2f}"


def _honesty(marks: Sequence[Mark]) -> list[str]:
    sigmas, outside = mean_of(marks, "sigmas"), mean_of(marks, "outside")
    return (
        ["-", "-"]
        if sigmas is None or outside is None
        else [f"{sigmas:.2f}" if sigmas < 1000 else "over 1000", f"{100 * outside:.1f} %"]
    )


def score_table(assessed: Assessed) -> TextTable:
    rows = [
        [
            name,
            *map(_points, [*assessed.rmse(name).values(), assessed.overall(name)]),
            *_honesty(assessed.marks_of(name)),
        ]
        for name in assessed.ranking()
    ]
    title = f"Mean RMSE in points of SOC, over {len(assessed.recordings)} log(s)"
    return TextTable(title, ["estimator", *SCENARIOS, "mean", "error / std", "over 3 std"], rows)


def _log_tables(assessed: Assessed) -> list[TextTable]:
    def table(log: str) -> TextTable:
        first, last = (round(100 * soc) for soc in assessed.recordings[log].soc[[0, -1]])
        rows = [
            [name, *map(_points, assessed.rmse(name, log).values()), *_honesty(assessed.marks_of(name, log=log))]
            for name in assessed.ranking()
        ]
        title = f"RMSE in points of SOC on {log}, which goes from {first} % to {last} %"
        return TextTable(title, ["estimator", *SCENARIOS, "error / std", "over 3 std"], rows)

    return list(map(table, assessed.recordings))


def verdict(assessed: Assessed) -> list[str]:
    doubtful = [log for log, recording in assessed.recordings.items() if recording.is_doubtful]
    caution = f"Do not choose by these scores yet: see the warnings about {shortened(', '.join(doubtful), 200)}."
    return [caution] * bool(doubtful) + _findings(assessed)


def _findings(assessed: Assessed) -> list[str]:
    best = assessed.ranking()[0]
    if (overall := assessed.overall(best)) is None:
        return ["No estimator finished every scenario."]
    rmse = assessed.rmse(best)
    hardest = max(rmse, key=lambda scenario: rmse[scenario] or 0.0)
    rank = "has the lowest mean error:" if len(assessed.estimators) > 1 else "has a mean error of"
    lines = [
        f"{best} {rank} {_points(overall)} points. Its hardest scenario is {hardest}, at {_points(rmse[hardest])}."
    ]
    sigmas, outside = (mean_of(assessed.marks_of(best), figure) for figure in ("sigmas", "outside"))
    if sigmas is None or outside is None:
        return [*lines, "It gives no soc_std, so it cannot say when it is unsure."]
    if sigmas > _HONEST_SIGMAS[1] or outside > _HONEST_OUTSIDE:
        return [*lines, "Its soc_std is too narrow on these logs: allow a wider margin than it gives."]
    fit = "is wider than its errors" if sigmas < _HONEST_SIGMAS[0] else "matches its errors"
    return [*lines, f"Its soc_std {fit} on these logs."]


def run_rows(assessed: Assessed) -> list[dict[str, Any]]:
    return [
        {
            "log": mark.log,
            "scenario": mark.trial.scenario,
            "variant": mark.trial.variant,
            "estimator": mark.estimator,
            "rmse": mark.rmse,
            "max": mark.worst,
            "error_over_std": mark.sigmas,
            "outside_3_std": mark.outside,
        }
        for mark in assessed.marks
    ]


def summary_of(assessed: Assessed) -> dict[str, Any]:
    def figures(name: str) -> dict[str, Any]:
        marks = assessed.marks_of(name)
        honesty = {"error_over_std": mean_of(marks, "sigmas"), "outside_3_std": mean_of(marks, "outside")}
        return {"rmse": assessed.rmse(name), "mean": assessed.overall(name), **honesty}

    return {
        "estimators": {name: figures(name) for name in assessed.ranking()},
        "verdict": verdict(assessed),
        "soc0": {log: float(recording.soc[0]) for log, recording in assessed.recordings.items()},
        "runs": run_rows(assessed),
        "warnings": assessed.warnings,
    }


def _overview(assessed: Assessed) -> bytes:
    from matplotlib.figure import Figure

    from simrun.report.plots import figures

    ranking = assessed.ranking()
    [panel] = figures.stack(figure := Figure(), "Mean RMSE in each scenario", [ranking])
    spread = np.linspace(-0.3, 0.3, len(ranking) + 2)[1:-1]
    handles = []
    for index, name in enumerate(ranking):
        points = [np.nan if value is None else max(100 * value, _LEAST_DRAWN) for value in assessed.rmse(name).values()]
        colour, marker = COLOURS[index % len(COLOURS)], "os^vD"[index % 5]
        handles += panel.plot(np.arange(len(points)) + spread[index], points, marker, color=colour, markersize=6)
    panel.set(yscale="log", ylabel="RMSE (points), logarithmic", xlim=(-0.5, len(SCENARIOS) - 0.5))
    if 0 < (low := panel.dataLim.ymin) <= (high := panel.dataLim.ymax):  # a number below and above every point
        marks = np.outer(10.0 ** np.arange(np.floor(np.log10(low)) - 1, np.log10(high) + 2), _MARKS).ravel()
        panel.set_ylim(marks[marks < low / 1.05].max(), marks[marks > high * 1.05].min())
        panel.set_ylabel(panel.get_ylabel() + f", at least {_LEAST_DRAWN:g}" * bool(low <= _LEAST_DRAWN))
    panel.set_xticks(range(len(SCENARIOS)), SCENARIOS)
    panel.set_xticks(np.arange(len(SCENARIOS)) + 0.5, minor=True)
    panel.grid(False, axis="x", which="major")
    panel.grid(True, axis="x", which="minor")
    panel.tick_params(axis="x", which="both", length=0)
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter("")
    panel.yaxis.get_major_locator().set_params(subs=_MARKS)  # type: ignore[call-arg]
    figures.add_legend(panel, handles, ranking)
    return figures.png(figure)


def _errors_over_time(assessed: Assessed, log: str) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    from simrun.report.plots import figures

    shown = assessed.ranking()[:_MOST_ESTIMATORS_DRAWN]
    figure = Figure(figsize=(11, 9), layout="constrained")
    unit, length = time_unit(len(assessed.recordings[log]))
    panels = figure.subplots(len(SCENARIOS) // 2, 2, sharex=True)
    for panel, scenario in zip(panels.flat, SCENARIOS):
        reach = 0.01
        for name, colour in reversed(list(zip(shown, COLOURS))):
            for mark in (mark for mark in assessed.marks_of(name, scenario, log) if len(mark.time)):
                panel.plot(mark.time / length, 100 * mark.error, color=colour, linewidth=1)
                reach = max(reach, float(np.percentile(np.abs(mark.error), 98)))
                if name == shown[0] and mark.std is not None:
                    figures.band(panel, mark.time / length, -300 * mark.std, 300 * mark.std, colour, 0.1)
                    reach = max(reach, 3 * float(np.median(mark.std)))
        panel.set(title=scenario, ylim=(-120 * reach, 120 * reach))
    for panel in panels[-1]:
        panel.set_xlabel(f"Time in the log ({unit})")
    figure.supylabel("Estimate minus reference (points)", size=10)
    handles: list[Any] = [Line2D([], [], color=colour) for colour, _ in zip(COLOURS, shown)]
    if any(mark.std is not None for mark in assessed.marks_of(shown[0])):
        handles, shown = [*handles, Patch(color=COLOURS[0], alpha=0.2)], [*shown, f"3 std of {shown[0]}"]
    figure.legend(handles, shown, loc="outside lower center", ncols=len(shown))
    figure.suptitle(shortened(log, 90), weight="bold")
    return figures.png(figure)


def _picture_names(logs: int) -> list[str]:
    return [f"errors-{number + 1}.png" for number in range(min(logs, _MOST_LOGS_DRAWN))]


def expected_files(logs: int, plots: bool) -> list[str]:
    return [RUNS, *([REPORT, OVERVIEW, *_picture_names(logs)] if plots else [])]


class Request(NamedTuple):
    """What was asked. `cell` is a name, a path or a mapping. In the command, `options` follow it."""

    cell: Any
    options: Words
    settings: Mapping[str, str]
    files: Sequence[Path]


def _pictures_and_report(assessed: Assessed, request: Request) -> dict[str, bytes]:
    from simrun.report.html.pages import Section, page
    from simrun.report.html.recipe import recipe_section
    from simrun.report.plots import figures

    cell, documents = (request.cell, {}) if isinstance(request.cell, str) else (_CELL, {_CELL: request.cell})
    command: Words = ["assess", Path(cell), *request.options]
    logs, ranking = list(assessed.recordings), assessed.ranking()
    with figures.styled(), noting_missing_letters(assessed.warnings):
        overview = {OVERVIEW: _overview(assessed)}
        errors = {name: _errors_over_time(assessed, log) for name, log in zip(_picture_names(len(logs)), logs)}
    honesty = "An honest soc_std gives an error / std near 1, and a truth that is seldom over 3 std away."
    reference = "The reference is each log's own counter, from the SOC at its first row. Convergence counts as error."
    meanings = TextTable("", ["scenario", "what is done"], list(SCENARIOS.items()), False)
    shown = f"The plots show {', '.join(ranking[:_MOST_ESTIMATORS_DRAWN])}, with a line for each run."
    left_out = ", ".join([*ranking[_MOST_ESTIMATORS_DRAWN:], *logs[_MOST_LOGS_DRAWN:]])
    sections = [
        Section("Result", [*verdict(assessed), honesty], [score_table(assessed)], pictures=overview),
        Section("Scenarios", [reference], [meanings]),
        Section("Errors over time", [shown + f" They leave out {left_out}." * bool(left_out)], pictures=errors),
        Section("Each log", tables=_log_tables(assessed)),
        recipe_section(command, request.files, documents),
    ]
    description = (
        f"{counted(len(ranking), 'estimator')} of SOC on {counted(len(logs), 'log')}, in {len(SCENARIOS)} scenarios."
    )
    about = {"cell": cell + ", given in Python" * bool(documents), **request.settings, "command": command_line(command)}
    title = f"Estimators on the cell {Path(cell).name}"
    return overview | errors | {REPORT: page(title, description, about, assessed.warnings, sections)}


def write_assessment(assessed: Assessed, folder: OutputFolder, plots: bool, request: Request) -> None:
    rows, shown = run_rows(assessed), _pictures_and_report(assessed, request) if plots else {}
    with folder.replacing(summary_of(assessed)) as path_of:
        write_rows(path_of(RUNS), list(rows[0]), [list(row.values()) for row in rows])
        for name, content in shown.items():
            path_of(name).write_bytes(content)
