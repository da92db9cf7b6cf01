"""The points that the page draws for a window of time, and the values under its cursor."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from simrun.report.plots.panels import (
    MOST_CELLS_AS_LINES,
    TRUTH,
    Curve,
    Panel,
    as_cells,
    value_range,
    xy_lines,
)
from simrun.report.plots.thinning import changes, drawable, envelope, extremes
from simrun.report.text import shortened
from simrun.web.runs import Plot, Run

Window = tuple[float, float]

_BEYOND = 0.25  # of the window on each side, so that a pan does not start on an empty edge
_MOST_MARKED_ROWS, _MOST_STEPS = 60, 6000
_MOST_WIDENING = 4
_MOST_LEVELS = 40  # the panel grows with them
_FEWEST_SAMPLES = 4  # intervals in the narrowest window


def _packed(values: np.ndarray) -> str:
    """JSON has no NaN, and is slow with numbers."""
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()


def _rows(time: np.ndarray, window: Window, beyond: float = 0.0) -> slice:
    """With the row before the window and the one after it, so that the lines reach its edges."""
    margin = beyond * (window[1] - window[0])
    first = int(np.searchsorted(time, window[0] - margin, side="right")) - 1
    return slice(max(first, 0), int(np.searchsorted(time, window[1] + margin)) + 1)


def _lines(plot: Plot, curve: Curve, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if plot.x is not None:
        yield from xy_lines(plot.x[rows := _rows(plot.time, window)], curve.values[rows])
        return
    time, cells = plot.time[rows := _rows(plot.time, window, _BEYOND)], drawable(as_cells(curve.values[rows]))
    for values in cells.T if cells.shape[1] <= MOST_CELLS_AS_LINES else [cells.mean(axis=1)]:
        if curve.names and len(steps := changes(values)) <= _MOST_STEPS:
            yield np.repeat(time[steps], 2)[1:], np.repeat(values[steps], 2)[:-1]
        else:
            yield time[thinned := extremes(values)], values[thinned]


def _bands(plot: Plot, curve: Curve, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each as the outline of a polygon."""
    rows = _rows(plot.time, window, _BEYOND)
    edges = [curve.sigma_band(rows)] if curve.sigma is not None else []
    if (cells := as_cells(curve.values[rows])).shape[1] > MOST_CELLS_AS_LINES and plot.x is None:
        edges.append((cells.min(axis=1), cells.max(axis=1)))
    for x, low, high in (envelope(plot.time[rows], *edge) for edge in edges):
        known = ~np.isnan(low + high)
        yield np.append(x[known], x[known][::-1]), np.append(low[known], high[known][::-1])


def _earlier(before: Plot | None, panel: Panel, curve: Curve) -> Curve | None:
    """The same curve in the previous run. It may have been in another panel, but not in another unit."""
    unit = panel.label.partition("(")[2]
    alike = (x for x in (before.panels if before else ()) if x.shows_errors == panel.shows_errors)
    found = (old for x in alike if x.label.partition("(")[2] == unit for old in x.curves if old.label == curve.label)
    return next((old for old in found if bool(old.names) == bool(curve.names)), None)


def _on_levels(old: Curve, names: tuple[str, ...]) -> Curve:
    """A state keeps its name, and not its number, when others are added, removed or moved in the file."""
    levels = np.array([names.index(name) for name in old.names])
    is_named = np.isin(old.values, range(len(levels)))
    values = np.where(is_named, levels[np.where(is_named, old.values, 0).astype(int)], old.values)
    return replace(old, values=values, names=names)


def _padded(low: float, high: float) -> list[float]:
    margin = 0.06 * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1.0
    return [float(low - margin), float(high + margin)] if np.isfinite(margin) else [-1.0, 1.0]


def _y_range(plot: Plot, before: Plot | None, panel: Panel, earlier: list[Curve], window: Window) -> list[float]:
    """It holds the previous run too, unless that would flatten this one."""
    low, high = panel.limits(_rows(plot.time, window))
    if before and earlier:
        both = [low, high, *panel._replace(curves=earlier).limits(_rows(before.time, window))]
        if low == high or np.ptp(both) <= _MOST_WIDENING * (high - low):
            low, high = np.fmin.reduce(both), np.fmax.reduce(both)
    return _padded(low, high)


def _shapes(outlines: Iterator[tuple[np.ndarray, np.ndarray]], curve: Curve) -> list[dict[str, Any]]:
    look = {"colour": curve.colour, "width": 2.6 if curve.colour == TRUTH else 1.4}
    return [{"x": _packed(x), "y": _packed(y), **look} for x, y in outlines]


def _panel(plot: Plot, before: Plot | None, panel: Panel, window: Window) -> dict[str, Any]:
    rows, names = _rows(plot.time, window), panel.curves[0].names
    earlier = [old for curve in panel.curves if (old := _earlier(before, panel, curve))]
    # The reference is drawn first, so that it hides nothing.
    curves = sorted(panel.curves, key=lambda curve: curve.colour != TRUTH)
    if names and earlier:  # a panel of states has one curve
        names = tuple(dict.fromkeys(names + earlier[0].names))
        earlier = [_on_levels(earlier[0], names)]
    names = names if len(names) <= _MOST_LEVELS else ()
    return {
        "key": f"{panel.label}/{panel.shows_errors}/{panel.curves[0].label if '(' not in panel.label else ''}",
        "label": panel.label,
        "legend": [
            {"text": curve.legend, "colour": curve.colour, "note": curve.extreme_cells(rows)} for curve in panel.curves
        ],
        "lines": [shape for curve in curves for shape in _shapes(_lines(plot, curve, window), curve)],
        "bands": [shape for curve in curves for shape in _shapes(_bands(plot, curve, window), curve)],
        "previous": [shape for old in earlier if before for shape in _shapes(_lines(before, old, window), old)],
        "has_marks": len(plot.time[rows]) <= _MOST_MARKED_ROWS and not names,
        "levels": [shortened(name, 120) for name in names],
        "x_range": None if plot.x is None else _padded(*value_range([plot.x[rows]])),
        "y_range": [-0.3, len(names)] if names else _y_range(plot, before, panel, earlier, window),
    }


def _pairs(run: Run, previous: Run | None) -> Iterator[tuple[str, Plot, Plot | None]]:
    for key, plot in list(run.plots.items()):  # the event loop may close one meanwhile
        before = previous.plots.get(key) if previous else None
        yield key, plot, before if before and before.x_label == plot.x_label else None


def traces(run: Run, previous: Run | None, window: Window | None) -> dict[str, Any]:
    """With no window, or one that lies past the run's end, all of the run is shown."""
    end = run.outcome.end_time or run.outcome.diagram.timing.step
    window = (window[0], min(window[1], end)) if window and window[0] < end else None
    with np.errstate(all="ignore"):
        plots = [
            {
                "key": key,
                "title": shortened(plot.title, 120),
                "probe": plot.probe,
                "x_label": plot.x_label,
                "panels": [_panel(plot, before, panel, window or (0.0, end)) for panel in plot.panels],
            }
            for key, plot, before in _pairs(run, previous)
        ]
    intervals = [plot.time[1] - plot.time[0] for plot in list(run.plots.values()) if len(plot.time) > 1]
    narrowest = min(end, _FEWEST_SAMPLES * float(min(intervals, default=end)))
    return {"end": end, "narrowest": narrowest, "window": window, "plots": plots}


def _value_text(plot: Plot, curve: Curve, time: float) -> str:
    row = max(int(np.searchsorted(plot.time, time, side="right")) - 1, 0)
    if not curve.names:  # a state holds until its next row
        row += int(np.argmin(abs(plot.time[row : row + 2] - time)))
    low, high = (float(f(curve.values[row])) for f in (np.min, np.max))
    if low == high and low in range(len(curve.names)):
        return shortened(curve.names[int(low)], 120)
    values = np.atleast_1d(curve.values[row])
    if len(values) <= MOST_CELLS_AS_LINES:
        text = ", ".join(f"{x:.6g}" for x in values)
    elif low == high:
        text = f"{low:.6g} (all cells)"
    else:
        text = f"{low:.5g} (cell {values.argmin()}) to {high:.5g} (cell {values.argmax()})"
    return text if curve.sigma is None else f"{text} \u00b1 {curve.three_sigma(slice(row, row + 1))[0]:.3g}"


def readings(run: Run, previous: Run | None, time: float) -> dict[str, list[list[list[str]]]]:
    """By plot, panel and curve: the recorded value nearest in time, and the previous run's where that differs."""

    def reading(plot: Plot, before: Plot | None, panel: Panel, curve: Curve) -> list[str]:
        now, old = _value_text(plot, curve, time), _earlier(before, panel, curve)
        then = _value_text(before, old, time) if before and old and time <= before.time[-1] else now
        return [now, then * (then != now)]

    return {
        key: [[reading(plot, before, panel, curve) for curve in panel.curves] for panel in plot.panels]
        for key, plot, before in _pairs(run, previous)
    }
