"""What a sweep shows: runs.csv, percentiles, error bands, and each score against each parameter."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from simrun.report.files.data_files import write_columns
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.plots.panels import COLOURS
from simrun.report.plots.thinning import drawable
from simrun.report.subjects.runs import file_stem
from simrun.report.tables import TextTable, score_unit
from simrun.report.text import duration_text, error_unit, shortened
from simrun.studies.runs.batches import TRACE_POINTS, TRACED_RUNS
from simrun.studies.runs.scores import score_labels
from simrun.studies.sweep.inputs import files_of
from simrun.studies.sweep.plans import Plan
from simrun.studies.sweep.sweeps import Swept

_MOST_PANELS = 8
_MOST_DOTS = 5000
_MOST_FAILURES = 50


def expected_files(plan: Plan, plots: bool) -> list[str]:
    endings = [".bands.png", *[".parameters.png"] * bool(plan.axes or plan.random)] if plots else []
    return [
        "runs.csv",
        *[REPORT] * plots,
        *(file_stem(path) + ending for path in score_labels(plan.base) for ending in endings),
    ]


def header(swept: Swept) -> list[str]:
    return ["run", "status", *swept.plan.values(0), *swept.score_names, "end_time", "message"]


def column_pages(swept: Swept) -> Iterator[list[Any]]:
    """The columns of runs.csv, for some runs at a time. Each is a list, or an array with NaN for no value."""
    for page in swept.table.pages():
        statuses = ["failed" if has_failed else "ok" for has_failed in page.has_failed.tolist()]
        values, messages = swept.plan.shown_values(page.runs).values(), swept.table.messages(page.message_places)
        yield [page.runs.tolist(), statuses, *values, *page.scores.T, page.end_times, messages]


def _chosen_runs(swept: Swept, most: int, below: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, end times and scores of runs that did not fail. If they are too many, of a random choice."""
    share, rng = most / max(swept.table.done - swept.table.failed, 1), np.random.default_rng(0)
    found = [np.empty((0, 2 + len(swept.score_names)))]
    for page in takewhile(lambda page: page.runs[0] < below, swept.table.pages()):
        is_chosen = ~page.has_failed & (rng.random(len(page.runs)) < share)
        found.append(np.column_stack([page.runs, page.end_times, page.scores])[is_chosen])
    joined = np.concatenate(found)
    return joined[:, 0].astype(int), joined[:, 1], joined[:, 2:]


def percentile_tables(swept: Swept) -> list[TextTable]:
    found, tables = swept.percentiles, []
    for path, labels in score_labels(swept.plan.base).items():
        unit, scale = error_unit(score_unit(swept.plan.base, path))
        rows = []
        for label in labels:
            for metric in ("rmse", "max", "settling_time"):
                values = found[f"{path}.{label}.{metric}"].values()
                sizes = ["-" if value is None else f"{value * scale:.3g}" for value in values]
                rows.append(
                    [
                        label if metric == "rmse" else "",
                        metric,
                        *(map(duration_text, values) if "time" in metric else sizes),
                    ]
                )
        title = f"{path}{unit and f' (in {unit})'}: percentiles over {swept.table.done - swept.table.failed:,} runs"
        tables.append(TextTable(title, ["estimate", "score", "5 %", "median", "95 %", "worst"], rows))
    return tables


def _draw_bands(figure: Any, swept: Swept, path: str, labels: list[str]) -> None:
    from simrun.report.plots import figures, scopes

    runs, end_times, _ = _chosen_runs(swept, swept.table.done, TRACED_RUNS)
    traced = [(swept.table.traces[run], end) for run, end in zip(runs.tolist(), end_times) if run in swept.table.traces]
    unit, scale = error_unit(score_unit(swept.plan.base, path))
    legends = [[f"{shortened(label, 40)}: median", "middle half", "90 % of runs", "all"] for label in labels]
    panels = figures.stack(figure, f"{path}: error over time, in {len(traced):,} runs", legends)
    span = max((end for _, end in traced), default=0.0) or 1.0
    time = np.linspace(0, span, TRACE_POINTS)
    x = time / figures.time_axis(panels[-1], span)
    for index, (panel, label, legend) in enumerate(zip(panels, labels, legends)):
        curves = [
            np.interp(time, np.linspace(0, end, TRACE_POINTS), traces[f"{path}.{label}"], right=np.nan)
            for traces, end in traced
            if f"{path}.{label}" in traces
        ]
        panel.set_ylabel(f"Error{unit and f' ({unit})'}")
        if curves:
            levels = np.nanpercentile(drawable(scale * np.array(curves)), (50, 25, 75, 5, 95, 0, 100), axis=0)
            colour = COLOURS[index % len(COLOURS)]
            bands = [
                figures.band(panel, x, levels[n], levels[n + 1], colour, alpha)
                for n, alpha in ((1, 0.4), (3, 0.22), (5, 0.1))
            ]
            figures.add_legend(panel, [*panel.plot(x, levels[0], color=colour), *bands], legend)
            scopes.frame_settled_errors(panel, [np.abs(levels[3:5]).max(axis=0)])


def _draw_parameters(figure: Any, swept: Swept, path: str, labels: list[str]) -> None:
    from simrun.report.plots import figures

    plan, (runs, _, chosen) = swept.plan, _chosen_runs(swept, _MOST_DOTS, swept.plan.count)
    values, names = plan.shown_values(runs), [*plan.axes, *plan.random][:_MOST_PANELS]
    unit, scale = error_unit(score_unit(plan.base, path))
    legend, scores = [shortened(label, 40) for label in labels], dict(zip(swept.score_names, chosen.T))
    panels = figures.stack(figure, f"{path}: RMSE against each parameter", [legend] * len(names), share_x=False)
    for panel, name in zip(panels, names):
        x = list(values[name])
        if not all(isinstance(value, int | float) for value in x):
            kinds = list(dict.fromkeys(sorted(map(str, x))))
            x = [kinds.index(str(value)) for value in x]
            if len(kinds) <= 8:
                panel.set_xticks(
                    range(len(kinds)), [shortened(Path(kind).name, 110 // len(kinds)) for kind in kinds], size=8
                )
        elif x and 0 < 30 * min(x) < max(x) and np.median(x) < 0.2 * max(x):
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:g}")
        handles = []
        for index, label in enumerate(labels):
            y, colour = scale * scores[f"{path}.{label}.rmse"], COLOURS[index % len(COLOURS)]
            handles += panel.plot(
                x, y, "o", color=colour, markersize=3, markeredgewidth=0, alpha=1 if len(x) < 100 else 0.45
            )
            if name in plan.grid and len(levels := np.unique(x)) < len(x):
                panel.plot(levels, [np.median(y[x == level]) for level in levels], color=colour)
        figures.add_legend(panel, handles, legend)
        panel.set(xlabel=shortened(name, 60), ylabel=f"RMSE{unit and f' ({unit})'}", xmargin=0.04, ylim=(0, None))


def pictures(swept: Swept) -> dict[str, bytes]:
    from matplotlib.figure import Figure

    from simrun.report.plots import figures

    drawn, wanted = {}, expected_files(swept.plan, plots=True)
    with figures.styled():
        for path, labels in score_labels(swept.plan.base).items():
            for ending, draw in ((".bands.png", _draw_bands), (".parameters.png", _draw_parameters)):
                if (name := file_stem(path) + ending) in wanted:
                    draw(figure := Figure(), swept, path, labels[:_MOST_PANELS])
                    drawn[name] = figures.png(figure)
    return drawn


def summary_of(swept: Swept) -> dict[str, Any]:
    return {
        "diagram": swept.plan.base.name,
        "status": "interrupted" if swept.interrupted else "done",
        "runs": swept.table.done,
        "failed": swept.table.failed,
        "seconds": swept.seconds,
        "percentiles": swept.percentiles,
        "warnings": swept.warnings(),
    }


def _pictures_and_report(swept: Swept, folder: Path) -> dict[str, bytes]:
    from simrun.report.html import pages

    plan, drawn = swept.plan, pictures(swept)
    diagram = replace(plan.base, overrides=plan.overrides)
    command = ["sweep", "diagram.yaml", "--runs", str(plan.count // plan.combinations), "--engine", swept.engine]
    failures = [[str(run), message] for run, message in islice(swept.table.failures(), _MOST_FAILURES)]
    sections = [
        pages.Section(notes=[f"{swept.table.done:,} runs in {swept.seconds:.2f} s. Each is a row of runs.csv."]),
        pages.Section("Scores", tables=percentile_tables(swept), pictures=drawn),
        pages.Section("Failed runs", tables=[TextTable("", ["run", "cause"], failures, False)] if failures else []),
        pages.diagram_section(plan.base),
        pages.repeat_diagram(diagram, folder, command, files_of(plan)),
    ]
    return drawn | {REPORT: pages.page(f"{diagram.name}: sweep", diagram.description, swept.warnings(), sections)}


def write_sweep(swept: Swept, folder: OutputFolder, plots: bool) -> None:
    with folder.replacing(summary_of(swept)) as path_of:
        write_columns(path_of("runs.csv"), header(swept), column_pages(swept))
        for name, content in (_pictures_and_report(swept, folder.path) if plots else {}).items():
            path_of(name).write_bytes(content)
