"""What a sweep shows: runs.csv, percentiles, its failed runs, and its report."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any

from simrun.common.errors import InputError
from simrun.report.commands import value_text
from simrun.report.files.data_files import write_columns
from simrun.report.files.file_names import file_stem
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.tables import TextTable, score_unit
from simrun.report.text import counted, duration_text, error_unit, number_text
from simrun.studies.runs.scores import score_labels
from simrun.studies.sweep.inputs import files_of
from simrun.studies.sweep.plans import SEED, Plan
from simrun.studies.sweep.sweeps import Swept

_MOST_FAILURES, _FAILURES_IN_LINE, _LONGEST_LINE = 500, 10, 300
_MOST_VALUES = 20
_METRICS = {"rmse": "RMSE", "max": "Max", "settling_time": "Settling time"}
_PERCENTILES = ("5 %", "median", "95 %", "worst")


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


def _percentile_texts(swept: Swept, path: str, label: str, metric: str) -> list[str]:
    values = swept.percentiles[f"{path}.{label}.{metric}"].values()
    if metric == "settling_time":
        return list(map(duration_text, values))
    _, scale = error_unit(score_unit(swept.plan.base, path))
    return ["-" if value is None else number_text(value * scale) for value in values]


def _table_title(swept: Swept, path: str, has_unit: bool = True) -> str:
    unit = error_unit(score_unit(swept.plan.base, path))[0] * has_unit
    return f"{path}{unit and f' (in {unit})'}: percentiles over {counted(swept.table.done - swept.table.failed, 'run')}"


def percentile_tables(swept: Swept) -> list[TextTable]:
    return [
        TextTable(
            _table_title(swept, path),
            ["estimate", "score", *_PERCENTILES],
            [[*pair, *_percentile_texts(swept, path, *pair)] for pair in product(labels, _METRICS)],
        )
        for path, labels in score_labels(swept.plan.base).items()
    ]


def _tables_by_metric(swept: Swept) -> list[TextTable]:
    """On a page, the estimates stand one under the other, where they are easily compared."""
    return [
        TextTable(
            f"{name} of {_table_title(swept, path, metric != 'settling_time')}",
            ["estimate", *_PERCENTILES],
            [[label, *_percentile_texts(swept, path, label, metric)] for label in labels],
        )
        for path, labels in score_labels(swept.plan.base).items()
        for metric, name in _METRICS.items()
    ]


def pictures(swept: Swept) -> dict[str, bytes]:
    from matplotlib.figure import Figure

    from simrun.report.plots import figures
    from simrun.report.plots.sweep_plots import MOST_PANELS, draw_bands, draw_parameters

    drawn, wanted = {}, expected_files(swept.plan, plots=True)
    with figures.styled():
        for path, labels in score_labels(swept.plan.base).items():
            for ending, draw in ((".bands.png", draw_bands), (".parameters.png", draw_parameters)):
                if (name := file_stem(path) + ending) in wanted:
                    draw(figure := Figure(), swept, path, labels[:MOST_PANELS])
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


def _values_text(plan: Plan, run: int) -> str:
    """Repeats differ in their seed."""
    seed = {SEED: plan.values(run)[SEED]} if plan.count > plan.combinations else {}
    return value_text(plan.swept_values(run) | seed)


def failure_line(swept: Swept) -> str:
    table = swept.table
    named = [f"run {run} ({_values_text(swept.plan, run)})" for run, _ in islice(table.failures(), _FAILURES_IN_LINE)]
    while len(named) > 1 and sum(map(len, named)) > _LONGEST_LINE:
        named.pop()
    others = f" and {table.failed - len(named):,} more, which runs.csv lists" * (table.failed > len(named))
    return f"{table.failed:,} of {table.done:,} runs failed: {', '.join(named)}{others}"


def _failure_table(swept: Swept) -> TextTable:
    failures = islice(swept.table.failures(), _MOST_FAILURES)
    rows = [[str(run), _values_text(swept.plan, run), message] for run, message in failures]
    title = f"The first {len(rows)} of {swept.table.failed:,}; runs.csv has them all" * (swept.table.failed > len(rows))
    return TextTable(title, ["run", "values", "cause"], rows, False)


def _swept_settings(plan: Plan) -> dict[str, str]:
    found = {}
    for name, values in plan.axes.items():
        texts = [
            value_text([plan.with_unit(name, x)])
            for x in [*values[: _MOST_VALUES - 1], *values[_MOST_VALUES - 1 :][-1:]]
        ]
        if len(values) > _MOST_VALUES:
            texts[-1] = f"\u2026, {texts[-1]} ({len(values):,} in all)"
        found[name] = ", ".join(texts)
    for name, drawn in plan.random.items():
        own = {key: value_text(x, plan.units[name]) for key, x in vars(drawn).items()}
        words = (
            "normal, with mean {mean} and std {std}"
            if "std" in own
            else "uniform from {min} to {max}, on a {scale} scale"
        )
        found[name] = words.format(**own)
    runs = f"{plan.count:,}"
    if plan.count > plan.combinations:
        repeats = f"{plan.count // plan.combinations:,} of each of {plan.combinations:,} combinations, and "
        runs += f": {repeats * (plan.combinations > 1)}each repeat has the next seed"
    return {"runs": runs} | {f"swept {name}": text for name, text in found.items()}


def _swept_score_parameters(plan: Plan) -> Iterator[str]:
    """A param may lead there by any way, so each swept name is tried at its ends."""
    ends = [plan.values(0), plan.values(plan.count - 1)]
    for name, values in product([*plan.grid, *plan.random], ends):
        with suppress(InputError, KeyError):
            blocks = plan.base.varied({name: values[name]}).blocks
            for path, key in product(score_labels(plan.base), ("after", "band")):
                if getattr(blocks[path].block, key, None) != getattr(plan.base.blocks[path].block, key):
                    yield f"{path}.{key}"


def _left_out(swept: Swept) -> list[str]:
    from simrun.report.plots.sweep_plots import MOST_DOTS, MOST_PANELS

    plan = swept.plan
    names = [label for labels in score_labels(plan.base).values() for label in labels[MOST_PANELS:]]
    names += [*plan.axes, *plan.random][MOST_PANELS:]
    notes = ["Runs that failed have no scores, and do not count here. They are listed below."] * bool(
        swept.table.failed
    )
    notes += [f"The plots leave out {', '.join(names)}."] * bool(names)
    is_sampled = swept.table.done - swept.table.failed > MOST_DOTS and bool(plan.units)
    return notes + [f"The dots are a random choice of about {MOST_DOTS:,} runs."] * is_sampled


def _pictures_and_report(swept: Swept) -> dict[str, bytes]:
    from simrun.report.html import diagram_parts
    from simrun.report.html.pages import Section, page

    with noting_missing_letters(swept.remarks):
        plan, drawn = swept.plan, pictures(swept)
    diagram = replace(plan.base, overrides=plan.overrides)
    options = [
        *["--runs", str(plan.asked_runs)] * bool(plan.asked_runs),
        *["--engine", swept.engine] * (swept.engine != "native"),
    ]
    about = diagram_parts.diagram_settings(diagram, ["sweep"], options, plan.overrides) | _swept_settings(plan)
    if plan.files or any(name.startswith("solver.") for name in plan.units):
        about["solver"] += ", in the first run"
    about |= diagram_parts.score_settings(diagram, _swept_score_parameters(plan))
    first_run = ["The drawing shows the values of one run."] * bool(plan.units)
    sections = [
        Section("Scores", _left_out(swept), _tables_by_metric(swept), pictures=drawn),
        Section("Failed runs", tables=[_failure_table(swept)]),
        replace(drawing := diagram_parts.diagram_section(plan.base), notes=[*drawing.notes, *first_run]),
        diagram_parts.diagram_recipe(diagram, ["sweep"], options, files_of(plan), plan.files),
    ]
    return drawn | {REPORT: page(f"{diagram.name}: sweep", diagram.description, about, swept.warnings(), sections)}


def write_sweep(swept: Swept, folder: OutputFolder, plots: bool) -> None:
    shown = _pictures_and_report(swept) if plots else {}
    with folder.replacing(summary_of(swept)) as path_of:
        write_columns(path_of("runs.csv"), header(swept), column_pages(swept))
        for name, content in shown.items():
            path_of(name).write_bytes(content)
