"""A sweep's error bands, and each score against each parameter."""

from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from simrun.common.files import distinct_names
from simrun.report.plots import figures, scopes
from simrun.report.plots.panels import COLOURS, TRUTH
from simrun.report.plots.thinning import drawable
from simrun.report.tables import score_unit
from simrun.report.text import counted, display_unit, duration_text, error_unit, shortened
from simrun.studies.runs.batches import TRACE_POINTS, TRACED_RUNS
from simrun.studies.sweep.sweeps import Swept

MOST_PANELS = 20
MOST_DOTS = 5000


def _chosen_runs(swept: Swept, most: int, below: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers, end times and scores of runs that did not fail. If they are too many, of a random choice."""
    share, rng = most / max(swept.table.done - swept.table.failed, 1), np.random.default_rng(0)
    found = [np.empty((0, 2 + len(swept.score_names)))]
    for page in takewhile(lambda page: page.runs[0] < below, swept.table.pages()):
        is_chosen = ~page.has_failed & (rng.random(len(page.runs)) < share)
        found.append(np.column_stack([page.runs, page.end_times, page.scores])[is_chosen])
    joined = np.concatenate(found)
    return joined[:, 0].astype(int), joined[:, 1], joined[:, 2:]


def _failed_runs(swept: Swept) -> np.ndarray:
    """If they are too many, a random choice."""
    share, rng = MOST_DOTS / max(swept.table.failed, 1), np.random.default_rng(0)
    pages = swept.table.pages() if swept.table.failed else ()
    chosen = (page.runs[page.has_failed & (rng.random(len(page.runs)) < share)] for page in pages)
    return np.concatenate([np.empty(0, dtype=int), *chosen])


def draw_bands(figure: Figure, swept: Swept, path: str, labels: list[str]) -> None:
    runs, end_times, _ = _chosen_runs(swept, swept.table.done, TRACED_RUNS)
    traced = [(swept.table.traces[run], end) for run, end in zip(runs.tolist(), end_times) if run in swept.table.traces]
    unit, scale = error_unit(score_unit(swept.plan.base, path))
    legends = [[f"{shortened(label, 40)}: median", "middle half", "90 % of runs", "all"] for label in labels]
    span = max((end for _, end in traced), default=0.0) or 1.0
    title = f"{path}: error over time, in {counted(len(traced), 'run')}"
    if (first_end := min((end for _, end in traced if end), default=span)) < span:
        title += f", and in fewer after {duration_text(first_end)}"
    panels = figures.stack(figure, title, legends)
    time = np.linspace(0, span, TRACE_POINTS)
    x = time / figures.time_axis(panels, span)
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


def draw_parameters(figure: Figure, swept: Swept, path: str, labels: list[str]) -> None:
    plan, (runs, _, chosen) = swept.plan, _chosen_runs(swept, MOST_DOTS, swept.plan.count)
    failed, names = _failed_runs(swept), [*plan.axes, *plan.random][:MOST_PANELS]
    values = plan.shown_values(np.concatenate([runs, failed]))
    unit, scale = error_unit(score_unit(plan.base, path))
    legend, scores = [shortened(label, 40) for label in labels], dict(zip(swept.score_names, chosen.T))
    legend += ["failed run"] * bool(len(failed))
    panels = figures.stack(figure, f"{path}: RMSE against each parameter", [legend] * len(names), share_x=False)
    for panel, name in zip(panels, names):
        x, (x_unit, x_scale) = list(values[name]), display_unit(plan.units[name])
        if not all(isinstance(value, int | float) for value in x):
            kinds = list(dict.fromkeys(sorted(map(str, x))))
            x = [kinds.index(str(value)) for value in x]
            if len(kinds) <= 8:
                ticks = distinct_names(list(map(Path, kinds))) if name in plan.files else kinds
                panel.set_xticks(range(len(kinds)), [shortened(tick, 110 // len(kinds)) for tick in ticks], size=8)
            panel.set_xlim(-0.5, len(kinds) - 0.5)
        elif (x := [value * x_scale for value in x]) and 0 < 30 * min(x) < max(x) and np.median(x) < 0.2 * max(x):
            panel.set_xscale("log")
            panel.xaxis.set_major_formatter("{x:g}")
        handles, x, x_of_failed = [], x[: len(runs)], x[len(runs) :]
        for index, label in enumerate(labels):
            y, colour = scale * scores[f"{path}.{label}.rmse"], COLOURS[index % len(COLOURS)]
            handles += panel.plot(
                x,
                y,
                "os"[index // len(COLOURS) % 2],
                color=colour,
                markersize=3,
                markeredgewidth=0,
                clip_on=False,
                alpha=1 if len(x) < 100 else 0.45,
            )
            if name in plan.grid and len(levels := np.unique(x)) < len(x):
                panel.plot(levels, [np.median(y[x == level]) for level in levels], color=colour)
        if len(failed):  # they have no score, so they stand in a strip along the top
            along_top = panel.get_xaxis_transform()
            handles += panel.plot(
                x_of_failed, [0.94] * len(failed), "x", transform=along_top, color=TRUTH, markersize=5
            )
            panel.set_ylim(top=(top := 1.15 * panel.get_ylim()[1]))
            panel.axhspan(0.88 * top, top, color="#eeeeee", linewidth=0)
        figures.add_legend(panel, handles, legend, markerscale=1.8)
        panel.set(
            xlabel=shortened(name, 60) + (x_unit and f" ({x_unit})"),
            ylabel=f"RMSE{unit and f' ({unit})'}",
            xmargin=0.04,
            ylim=(0, None),
        )
