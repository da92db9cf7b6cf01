"""What a scope shows, however it is drawn: its panels and their curves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np

from simrun.blocks.general.sinks import Scope
from simrun.report.plots.thinning import distinct_strokes, drawable
from simrun.report.text import display_unit, error_unit, shortened
from simrun.solver.results import Recorded

# Told apart with the common kinds of colour blindness too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c8c00", "#8c564b", "#777777")
TRUTH = "#3a3a3a"
MOST_CELLS_AS_LINES = 8
MOST_NAMES = 16
_QUANTITIES = {"%": "SOC", "V": "Voltage", "A": "Current", "degC": "Temperature", "Ah": "Charge", "W": "Power"}
_QUANTITIES |= {"ohm": "Resistance", "s": "Time", "F": "Capacitance", "Wh": "Energy", "m/s": "Speed"}
_MOST_CROWDING = 25  # a panel's range over that of its smallest signal
_MOST_UNITLESS_PANELS = 8
_MOST_XY_LINES = 50
_ROUNDING = 1e-9
_BAND_OUTLIERS, _BAND_OVER_ERRORS = 1, 3  # percent of the rows; times the largest error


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

    def extreme_cells(self, rows: slice = slice(None)) -> str:
        """Of a vector that is drawn as an envelope: the cells that reach its lowest and its highest point."""
        if (cells := as_cells(self.values[rows])).shape[1] <= MOST_CELLS_AS_LINES:
            return ""
        lows, highs = np.fmin.reduce(cells), np.fmax.reduce(cells)
        if np.isnan(lows).all() or np.ptp(lows) == np.ptp(highs) == 0:
            return ""
        return f"lowest: cell {np.nanargmin(lows)}, highest: cell {np.nanargmax(highs)}"

    def three_sigma(self, rows: slice) -> np.ndarray:
        """Of the least certain cell in each row."""
        assert self.sigma is not None
        return 3 * as_cells(self.sigma[rows]).max(axis=1)

    def sigma_band(self, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        cells, spread = drawable(as_cells(self.values[rows])), self.three_sigma(rows)
        return (-spread, spread) if self.sigma_about_zero else (cells.min(axis=1) - spread, cells.max(axis=1) + spread)


class Panel(NamedTuple):
    label: str
    curves: list[Curve]
    shows_errors: bool = False

    def limits(self, rows: slice = slice(None)) -> tuple[float, float]:
        """What the vertical axis must hold, or NaN. The curves set it, and their bands may only widen it so far."""
        low, high = value_range([curve.values[rows] for curve in self.curves])
        bands = [drawable(np.array(curve.sigma_band(rows))) for curve in self.curves if curve.sigma is not None]
        if not (bands := [band[:, known] for band in bands if (known := ~np.isnan(band).any(axis=0)).any()]):
            return low, high
        # A band is wide for a moment at an estimator's start.
        lowest = min(float(np.percentile(band[0], _BAND_OUTLIERS)) for band in bands)
        highest = max(float(np.percentile(band[1], 100 - _BAND_OUTLIERS)) for band in bands)
        reach = self.shows_errors and _BAND_OVER_ERRORS * max(-low, high) or np.inf
        return min(low, max(lowest, -reach)), max(high, min(highest, reach))


def value_range(arrays: list[np.ndarray]) -> tuple[float, float]:
    values = [drawable(array) for array in arrays]
    lows, highs = ([f.reduce(x, axis=None, initial=np.nan) for x in values] for f in (np.fmin, np.fmax))
    return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))


def _axis_label(unit: str, curves: list[Curve]) -> str:
    name = _QUANTITIES.get(unit) or (shortened(curves[0].label, 24) if len(curves) == 1 else "Value")
    return name + (f" ({shortened(display_unit(unit)[0], 12)})" if unit else "")


def as_cells(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _difference(values: np.ndarray, reference: np.ndarray) -> np.ndarray | None:
    if values.ndim == reference.ndim and values.shape != reference.shape:
        return None
    return values - reference if values.ndim == reference.ndim else as_cells(values) - as_cells(reference)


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


def _units(scope: Scope, recorded: Recorded, labels: list[str]) -> dict[str, str]:
    """A reference that would be alone in its panel shares the unit of the others, where one side has none."""
    units = {label: recorded.units[label] or scope.unit for label in labels}
    own, others = units.get(scope.reference or ""), [unit for label, unit in units.items() if label != scope.reference]
    if own is None or own in others:
        return units
    return {label: unit or own or next(iter(others), "") for label, unit in units.items()}


def scope_colours(scope: Scope, labels: Iterable[str]) -> dict[str, str]:
    others = [label for label in labels if label != scope.reference and label not in scope.sigma.values()]
    return dict(zip(others, cycle(COLOURS)))


def colours_like(known: Mapping[str, str], labels: Sequence[str]) -> list[str]:
    """A label keeps the colour that it has in another plot, and the others get colours that are still free."""
    kept = {label: known[label] for label in labels if label in known}
    free = cycle([colour for colour in COLOURS if colour not in kept.values()] or COLOURS)
    return [kept.get(label) or next(free) for label in labels]


def panels_of(scope: Scope, recorded: Recorded) -> list[Panel]:
    """One panel a unit, and under the reference's panel one of errors."""
    signals = recorded.signals
    shown = [label for label in signals if label not in scope.sigma.values()]
    colours, by_unit = scope_colours(scope, signals), defaultdict(list)
    for label, unit in _units(scope, recorded, [label for label in shown if label not in recorded.names]).items():
        by_unit[unit].append(label)

    def curve(label: str, values: np.ndarray, scale: float, about_zero: bool = False) -> Curve:
        sigma = signals[scope.sigma[label]] * scale if label in scope.sigma else None
        return Curve(label, values * scale, colours.get(label, TRUTH), sigma, about_zero)

    panels = []
    for unit, labels in by_unit.items():
        curves = [curve(label, signals[label], display_unit(unit)[1]) for label in labels]
        panels += [Panel(_axis_label(unit, group), group) for group in ([curves] if unit else _of_like_size(curves))]
        if scope.reference in labels and len(labels) > 1:
            name, scale = error_unit(unit)
            errors = {k: _difference(signals[k], signals[scope.reference]) for k in labels if k != scope.reference}
            curves = [curve(label, error, scale, True) for label, error in errors.items() if error is not None]
            panels.append(Panel(f"Error{name and f' ({shortened(name, 12)})'}", curves, shows_errors=True))
    for label in (label for label in shown if label in recorded.names):
        panels.append(Panel("", [Curve(label, signals[label], colours.get(label, TRUTH), names=recorded.names[label])]))
    return [panel for panel in panels if panel.curves]


def xy_panels(scope: Scope, recorded: Recorded) -> tuple[str, np.ndarray, list[Panel]]:
    """The horizontal axis's label, its values as [row, cell], and the panels of the other signals."""
    across, *_ = recorded.signals
    unit, scale = display_unit(recorded.units[across])
    rest = Recorded(recorded.time, {k: v for k, v in recorded.signals.items() if k != across}, recorded.units)
    x = drawable(as_cells(recorded.signals[across])) * scale
    return shortened(across, 60) + (unit and f" ({unit})"), x, panels_of(scope.model_copy(update={"sigma": {}}), rest)


def xy_lines(x: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    pairs = list(zip(*(array.T for array in np.broadcast_arrays(x, drawable(as_cells(values))))))
    return (distinct_strokes(*pair) for pair in pairs[:: len(pairs) // _MOST_XY_LINES + 1])
