"""Scope plots and error histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

from simrun.blocks.general.sinks import Scope, XyScope
from simrun.report.plots.figures import add_legend, band, stack, time_axis
from simrun.report.plots.panels import (
    MOST_CELLS_AS_LINES,
    MOST_NAMES,
    TRUTH,
    Curve,
    Panel,
    as_cells,
    colours_like,
    panels_of,
    xy_lines,
    xy_panels,
)
from simrun.report.plots.thinning import changes, drawable, extremes
from simrun.report.text import error_unit, shortened
from simrun.solver.results import Recorded

_MOST_IN_LEGEND = 30


def _draw(panel: Axes, x: np.ndarray, curve: Curve) -> Any:
    cells = drawable(as_cells(curve.values))
    if curve.sigma is not None:
        band(panel, x, *curve.sigma_band(), curve.colour, 0.16)
    if cells.shape[1] > MOST_CELLS_AS_LINES:
        band(panel, x, cells.min(axis=1), cells.max(axis=1), curve.colour)
        cells = cells.mean(axis=1, keepdims=True)
    style: dict[str, Any] = {"color": curve.colour, "marker": "o" if len(x) == 1 else ""}
    style |= {"zorder": 1.9, "linewidth": 2.4 if cells.shape[1] == 1 else 1.8} if curve.colour == TRUTH else {}
    for values in cells.T:
        rows = changes(values) if curve.names else extremes(values)
        [line] = panel.plot(x[rows], values[rows], drawstyle="steps-post" if curve.names else "default", **style)
    _name_levels(panel, curve.names)
    return line


def _legend(content: Panel, limits: tuple[float, float] | None) -> list[str]:
    """A band that fills its panel cannot be read there, so the legend gives its size."""

    def entry(curve: Curve) -> str:
        text = curve.legend
        if curve.sigma is not None and limits and content.shows_errors:
            size = float(f"{np.median(curve.sigma_band()[1]):.2g}")
            text += f" (typically \u00b1{size:g})" * (size > limits[1])
        return "; ".join(filter(None, [text, curve.extreme_cells()]))

    return list(map(entry, content.curves[:_MOST_IN_LEGEND]))


def _name_levels(panel: Axes, names: tuple[str, ...]) -> None:
    """The names stand inside the panel, where a long one has room."""
    if 0 < len(names) <= MOST_NAMES:
        panel.set(yticks=range(len(names)), ylim=(-0.3, len(names) - 0.1))
        for level, name in enumerate(names):
            place: dict[str, Any] = {"xycoords": panel.get_yaxis_transform(), "textcoords": "offset points"}
            panel.annotate(shortened(name, 60), (0, level), (4, 2), size=9 if len(names) < 10 else 7, **place)


def frame_settled_errors(panel: Axes, errors: list[np.ndarray]) -> None:
    """A wrong start would flatten the rest of an error plot, so large errors go on a logarithmic part of the axis."""
    sizes = [np.nan_to_num(np.abs(drawable(error))) for error in errors]
    worst = max(float(size.max()) for size in sizes)
    late = float(np.median([size[len(size) // 4 :].max() for size in sizes]))
    early = max(float(size[: len(size) // 4 + 1].max()) for size in sizes)
    if 0 < 4 * late < worst < 2 * early:
        least = max(late, worst / 1000)
        decades = 10.0 ** np.arange(np.floor(np.log10(least)), np.log10(worst) + 2)
        linear = next(float(size) for size in np.outer(decades, (1, 2, 5)).flat if size >= least)
        marks, nearest = ((1, 2, 5), 1.9) if worst < 8 * linear else ((1, 3) if worst < 30 * linear else (1,), 2.9)
        beyond = [size for size in np.outer(decades, marks).flat if size > nearest * linear]
        ticks = np.array([linear / 2] * (worst < 100 * linear) + [linear, *beyond])
        panel.update_datalim([(0, -linear / 4), (0, linear / 4)], updatex=False)
        panel.set_yscale("symlog", linthresh=linear, linscale=1.2)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_major_locator(FixedLocator([*-ticks[::-1], 0, *ticks]))
        panel.yaxis.set_minor_locator(NullLocator())
        panel.autoscale_view()
        panel.set_ylabel(f"{panel.get_ylabel()}\nlogarithmic beyond \u00b1{linear:g}", size=9)
        panel.tick_params(axis="y", labelsize=8)  # room for the second line


def draw_scope(figure: Figure, path: str, scope: Scope, recorded: Recorded, span: float | None = None) -> None:
    """`span` is the length of the time axis, if the run is still going."""
    if isinstance(scope, XyScope):
        return _draw_xy(figure, scope.title or path, scope, recorded)
    contents = panels_of(scope, recorded)
    banded_limits = [x.limits() if any(curve.sigma is not None for curve in x.curves) else None for x in contents]
    panels = stack(figure, scope.title or path, legends := list(map(_legend, contents, banded_limits)))
    length = time_axis(panels, span or float(recorded.time[-1]) or 1.0)
    for panel, content, legend, limits in zip(panels, contents, legends, banded_limits):
        lines = [_draw(panel, recorded.time / length, curve) for curve in content.curves]
        add_legend(panel, lines[: len(legend)], legend)
        panel.set_ylabel(content.label)
        if limits and np.isfinite(limits).all():
            panel.dataLim.intervaly = limits
        if content.shows_errors:
            frame_settled_errors(panel, [curve.values for curve in content.curves])
    if span:
        panels[0].set_xlim(0, span / length)
    return None


def _draw_xy(figure: Figure, title: str, scope: Scope, recorded: Recorded) -> None:
    x_label, x, contents = xy_panels(scope, recorded)
    panels = stack(figure, title, [[curve.legend for curve in content.curves] for content in contents])
    for panel, (y_label, curves, _) in zip(panels, contents):
        lines = [[panel.plot(*xy, color=curve.colour)[0] for xy in xy_lines(x, curve.values)] for curve in curves]
        add_legend(panel, [own[0] for own in lines], [curve.legend for curve in curves])
        panel.set(ylabel=y_label, xmargin=0.03)
    panels[-1].set_xlabel(x_label)


def draw_histogram(
    figure: Figure, path: str, errors: Recorded, after: float, unit: str, known_colours: Mapping[str, str]
) -> None:
    name, scale = error_unit(unit)
    counted = {
        label: drawable(values[errors.time >= after].ravel()) * scale for label, values in errors.signals.items()
    }
    counted = {label: values[~np.isnan(values)] for label, values in list(counted.items())[:_MOST_IN_LEGEND]}
    labels = [shortened(label, 40) for label in counted]
    [panel] = stack(figure, f"{path}: distribution of the error", [labels])
    reach = max((float(np.abs(values).max(initial=0)) for values in counted.values()), default=0) or 1.0
    edges = np.linspace(-reach, reach, 122)
    handles = []
    for values, colour in zip(counted.values(), colours_like(known_colours, list(counted))):
        shares = 100 * np.histogram(values, edges)[0] / max(len(values), 1)
        handles.append(panel.stairs(shares, edges, fill=True, facecolor=colour + "30", edgecolor=colour, linewidth=1.2))
    add_legend(panel, handles, labels)
    panel.set(xlabel=f"Error{name and f' ({name})'}", ylabel="Share of the time (%)", xmargin=0.02)
