"""Scope plots and error histograms."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import SymmetricalLogLocator

from simrun.blocks.general.sinks import Scope, XyScope
from simrun.report.figures import COLOURS, TRUTH, add_legend, band, drawable, extremes, stack, time_axis
from simrun.report.text import display_unit, error_unit, shortened
from simrun.solver.results import Recorded

_QUANTITIES = {"%": "SOC", "V": "Voltage", "A": "Current", "degC": "Temperature", "Ah": "Charge", "W": "Power"}
_QUANTITIES |= {"ohm": "Resistance", "s": "Time", "F": "Capacitance", "Wh": "Energy", "m/s": "Speed"}
_MOST_CELLS_AS_LINES = 8
_MOST_IN_LEGEND = 30
_MOST_NAMES = 16
_MOST_CROWDING = 25  # a panel's range over that of its smallest signal
_MOST_UNITLESS_PANELS = 8
_ROUNDING = 1e-9


@dataclass
class Curve:
    label: str
    values: np.ndarray
    colour: str
    sigma: np.ndarray | None = None
    sigma_about_zero: bool = False
    names: tuple[str, ...] = ()  # of its values, from 0

    @property
    def legend(self) -> str:
        cells = f" ({self.values.shape[1]} cells)" if self.values.ndim > 1 else ""
        return shortened(self.label, 40) + cells + (" \u00b13\u03c3" if self.sigma is not None else "")


def _axis_label(unit: str, curves: list[Curve]) -> str:
    name = _QUANTITIES.get(unit) or (shortened(curves[0].label, 24) if len(curves) == 1 else "Value")
    return name + (f" ({shortened(display_unit(unit)[0], 12)})" if unit else "")


def _as_cells(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _difference(values: np.ndarray, reference: np.ndarray) -> np.ndarray | None:
    if values.ndim == reference.ndim and values.shape != reference.shape:
        return None
    return values - reference if values.ndim == reference.ndim else _as_cells(values) - _as_cells(reference)


def _of_like_size(curves: list[Curve]) -> list[list[Curve]]:
    """Signals with no unit share a panel only while none of them is flattened by the others."""
    values = [curve.values[~np.isnan(drawable(curve.values))] for curve in curves]
    ranges = np.array([(found.min(), found.max()) if len(found) else (0.0, 0.0) for found in values])
    # A constant needs its level to be seen, and 0 is seen anywhere.
    sizes = np.array(
        [high - low if high - low > _ROUNDING * abs(high) else abs(high) or np.inf for low, high in ranges]
    )
    groups: list[list[int]] = []
    for index in range(len(curves)):
        crowding = [np.ptp(ranges[[*group, index]]) / sizes[[*group, index]].min() for group in groups]
        if groups and (min(crowding) <= _MOST_CROWDING or len(groups) == _MOST_UNITLESS_PANELS):
            groups[int(np.argmin(crowding))].append(index)
        else:
            groups.append([index])
    return [[curves[index] for index in group] for group in groups]


def _panels(scope: Scope, recorded: Recorded) -> list[tuple[str, list[Curve]]]:
    """Each panel's axis label and curves: one panel a unit, and under the reference's panel one of errors."""
    signals = recorded.signals
    shown = [label for label in signals if label not in scope.sigma.values()]
    others = [label for label in shown if label != scope.reference]
    colours = {label: COLOURS[index % len(COLOURS)] for index, label in enumerate(others)}
    by_unit = defaultdict(list)
    for label in (label for label in shown if label not in recorded.names):
        by_unit[recorded.units[label] or scope.unit].append(label)

    def curve(label: str, values: np.ndarray, scale: float, about_zero: bool = False) -> Curve:
        sigma = signals[scope.sigma[label]] * scale if label in scope.sigma else None
        return Curve(label, values * scale, colours.get(label, TRUTH), sigma, about_zero)

    panels = []
    for unit, labels in by_unit.items():
        curves = [curve(label, signals[label], display_unit(unit)[1]) for label in labels]
        panels += [(_axis_label(unit, group), group) for group in ([curves] if unit else _of_like_size(curves))]
        if scope.reference in labels and len(labels) > 1:
            name, scale = error_unit(unit)
            errors = {k: _difference(signals[k], signals[scope.reference]) for k in labels if k != scope.reference}
            curves = [curve(label, error, scale, True) for label, error in errors.items() if error is not None]
            panels.append((f"Error{name and f' ({shortened(name, 12)})'}", curves))
    for label in (label for label in shown if label in recorded.names):
        panels.append(("", [Curve(label, signals[label], colours.get(label, TRUTH), names=recorded.names[label])]))
    return [panel for panel in panels if panel[1]]


def _draw(panel: Axes, x: np.ndarray, curve: Curve) -> Any:
    cells = drawable(_as_cells(curve.values))
    if curve.sigma is not None:
        spread = 3 * _as_cells(curve.sigma).max(axis=1)
        low, high = (0.0, 0.0) if curve.sigma_about_zero else (cells.min(axis=1), cells.max(axis=1))
        # A band that is wide only for a moment, as at an estimator's start, must not set the axis.
        limits, usual = panel.dataLim.frozen(), np.minimum(spread, np.percentile(np.nan_to_num(spread), 99))
        band(panel, x, low - spread, high + spread, curve.colour, 0.16)
        panel.dataLim.set(limits)
        panel.update_datalim(np.column_stack([np.tile(x, 2), drawable(np.append(low - usual, high + usual))]))
    if cells.shape[1] > _MOST_CELLS_AS_LINES:
        band(panel, x, cells.min(axis=1), cells.max(axis=1), curve.colour)
        cells = cells.mean(axis=1, keepdims=True)
    style: dict[str, Any] = {"color": curve.colour, "marker": "o" if len(x) == 1 else ""}
    style |= {"zorder": 1.9, "linewidth": 2.4 if cells.shape[1] == 1 else 1.8} if curve.colour == TRUTH else {}
    for values in cells.T:
        if curve.names:
            rows = np.unique([0, *(np.flatnonzero(np.diff(values)) + 1), len(values) - 1])
            [line] = panel.step(x[rows], values[rows], where="post", **style)
        else:
            thinned = extremes(values)
            [line] = panel.plot(x[thinned], values[thinned], **style)
    _name_levels(panel, curve.names)
    return line


def _name_levels(panel: Axes, names: tuple[str, ...]) -> None:
    """The names stand inside the panel, where a long one has room."""
    if 0 < len(names) <= _MOST_NAMES:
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
        linear = 10.0 ** np.floor(np.log10(max(late, worst / 1000)) + 0.5)
        panel.set_yscale("symlog", linthresh=linear, linscale=1.2)
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_major_locator(
            SymmetricalLogLocator(subs=(1, 3) if worst < 50 * linear else (1,), linthresh=linear, base=10)
        )
        panel.set_ylabel(f"{panel.get_ylabel()}\nlogarithmic beyond \u00b1{linear:g}")


def draw_scope(figure: Figure, path: str, scope: Scope, recorded: Recorded, span: float | None = None) -> None:
    """`span` is the length of the time axis, if the run is still going."""
    if isinstance(scope, XyScope):
        return _draw_xy(figure, scope.title or path, scope, recorded)
    contents = _panels(scope, recorded)
    legends = [[curve.legend for curve in curves[:_MOST_IN_LEGEND]] for _, curves in contents]
    panels = stack(figure, scope.title or path, legends)
    length = time_axis(panels[-1], span or float(recorded.time[-1]) or 1.0)
    for panel, (axis_label, curves), legend in zip(panels, contents, legends):
        add_legend(panel, [_draw(panel, recorded.time / length, curve) for curve in curves][: len(legend)], legend)
        panel.set_ylabel(axis_label)
        if axis_label.startswith("Error") and scope.reference:
            frame_settled_errors(panel, [curve.values for curve in curves])
    if span:
        panels[0].set_xlim(0, span / length)
    return None


def _draw_xy(figure: Figure, title: str, scope: Scope, recorded: Recorded) -> None:
    across, *_ = recorded.signals
    unit = recorded.units[across]
    x = drawable(_as_cells(recorded.signals[across])) * display_unit(unit)[1]
    rest = Recorded(recorded.time, {k: v for k, v in recorded.signals.items() if k != across}, recorded.units)
    contents = _panels(scope.model_copy(update={"sigma": {}}), rest)
    panels = stack(figure, title, [[curve.legend for curve in curves] for _, curves in contents])
    for panel, (axis_label, curves) in zip(panels, contents):
        handles = []
        for curve in curves:
            pairs = list(zip(*(array.T for array in np.broadcast_arrays(x, drawable(_as_cells(curve.values))))))
            for xs, ys in pairs[:: len(pairs) // 50 + 1]:
                rows = np.arange(len(xs))
                rows = np.union1d(rows[extremes(xs)], rows[extremes(ys)]) if len(xs) > 50_000 else rows
                [line] = panel.plot(xs[rows], ys[rows], color=curve.colour)
            handles.append(line)
        add_legend(panel, handles, [curve.legend for curve in curves])
        panel.set(ylabel=axis_label, xmargin=0.03)
    panels[-1].set_xlabel(shortened(across, 60) + (f" ({display_unit(unit)[0]})" if unit else ""))


def draw_histogram(figure: Figure, path: str, errors: Recorded, after: float, unit: str) -> None:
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
    for index, values in enumerate(counted.values()):
        shares = 100 * np.histogram(values, edges)[0] / max(len(values), 1)
        colour = COLOURS[index % len(COLOURS)]
        handles.append(panel.stairs(shares, edges, fill=True, facecolor=colour + "30", edgecolor=colour, linewidth=1.2))
    add_legend(panel, handles, labels)
    panel.set(xlabel=f"Error{name and f' ({name})'}", ylabel="Share of the time (%)", xmargin=0.02)
