"""Fitting a cell to tests, and writing it as the mapping of a cell file."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simrun.battery.cell import SUSTAINED_SECONDS
from simrun.battery.curves import Ocv
from simrun.battery.fitting.measurements import SlowCurve, Test
from simrun.battery.fitting.problem import FitData, Grid, LeastSquares, Solution
from simrun.battery.fitting.structure import StructureSearch
from simrun.battery.regression import branch_response, rising

# Closer together at the ends, where a cell changes fastest.
_OCV_KNOTS = (
    np.array([0, 0.5, 1, 2, 3, 4, 5, 6, 8, *np.arange(10, 95.1, 2.5), 96, 97, 98, 98.5, 99, 99.5, 99.75, 100]) / 100
)
_CORRECTION_KNOTS = np.array([0, 5, *range(10, 96, 5), 98, 100]) / 100
_TABLE_KNOTS = np.array([0, 2.5, 5, 7.5, 10, 12.5, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100]) / 100
_SEARCH_KNOTS = np.array([0, 5, 10, 15, 22, 30, 50, 75, 100]) / 100
_RESIDUAL_KNOTS = np.array([0, 10, 20, 30, 45, 70, 100]) / 100
_FEW_SAMPLES = 20
_DEGREES_BETWEEN_KNOTS = 7.0
_LEAST_TEMPERATURE_SPAN = 8.0
_SURFACE_MARGIN = 0.08  # how far below the mean the surface SOC may go
_LEAST_SLOPE = 0.005
_SEARCH_ROWS, _FINAL_ROWS = 12_000, 200_000
ROOM_TEMPERATURE = 25.0


def _covering(knots: np.ndarray, low: float, high: float) -> tuple[float, ...]:
    """The knots that the data lies among, and the next one on each side."""
    first, last = np.searchsorted(knots, low, side="right") - 1, np.searchsorted(knots, high)
    return tuple(knots[max(first, 0) : last + 1].tolist())


def _temperature_knots(temperatures: np.ndarray, spacing: float) -> tuple[float, ...]:
    low, high = np.percentile(temperatures, [0.5, 99.5])
    if high - low < _LEAST_TEMPERATURE_SPAN:
        return (float(np.median(temperatures)),)
    return tuple(np.linspace(low, high, 1 + min(9, max(1, round((high - low) / spacing)))).round().tolist())


def significant(values: Any, digits: int = 4) -> Any:
    return [significant(value, digits) for value in values] if np.ndim(values) else float(f"{values:.{digits}g}")


def as_table(grid: Grid, values: np.ndarray) -> Any:
    """A number, or a table over the axes that have more than one knot."""
    axes = {name: list(knots) for name, knots in grid._asdict().items() if len(knots) > 1}
    entries = significant(np.squeeze(values))
    return axes | {"values": entries} if axes else entries


class CellFit:
    """Tests with no temperature column are taken to be at that of the others, or at room temperature."""

    def __init__(self, tests: Sequence[Test], slow: Sequence[SlowCurve], capacity: float) -> None:
        known = [test.temperature for test in tests if test.temperature is not None]
        self.tests = [
            replace(t, temperature=np.full(len(t.soc), ROOM_TEMPERATURE)) if t.temperature is None else t for t in tests
        ]
        self.slow = [replace(c, temperature=ROOM_TEMPERATURE) if c.temperature is None else c for c in slow]
        self.capacity = capacity
        self.temperatures = np.concatenate([t.temperature[t.measured] for t in self.tests if t.temperature is not None])
        self.has_temperature = bool(known)
        self.soc_range = min(test.soc.min() for test in tests), max(test.soc.max() for test in tests)
        if slow:
            self._ocv_knots, self._correction_knots = _OCV_KNOTS, _CORRECTION_KNOTS
            self._base = slow[0].at(_OCV_KNOTS)
        else:
            knots = np.array(_covering(_CORRECTION_KNOTS, *self.soc_range))
            self._ocv_knots = self._correction_knots = (
                knots if len(knots) > 1 else np.array(self.soc_range) + [-1e-3, 1e-3]
            )
            self._base = np.full(len(self._ocv_knots), np.median(tests[0].voltage))
        self._hysteresis_grid = Grid(_covering(np.array([0, 0.5, 1]), *((0, 1) if len(slow) > 1 else (0.5, 0.5))))

    def grid(self, soc_knots: np.ndarray = _TABLE_KNOTS, spacing: float = _DEGREES_BETWEEN_KNOTS) -> Grid:
        return Grid(
            _covering(soc_knots, self.soc_range[0] - _SURFACE_MARGIN, self.soc_range[1]),
            _temperature_knots(self.temperatures, spacing),
        )

    def _problem(self, most_rows: int) -> LeastSquares:
        # A cold log has errors several times those of a warm one, and must not take the whole fit for itself.
        resistances = np.array([_apparent_resistance(test) for test in self.tests])
        usual = np.median(resistances[resistances > 0]) if resistances.any() else 1.0
        weights = np.where(resistances > 0, resistances / usual, 1.0).clip(1 / 4, 4) ** -2
        base = Ocv.model_construct(soc=tuple(self._ocv_knots), voltage=tuple(self._base))
        evidence = FitData(
            self.tests, weights, self.slow, self.capacity, base, self._correction_knots, self._hysteresis_grid
        )
        return LeastSquares(evidence, most_rows)

    def cell(self, branches: int | None, progress: Callable[[float], None]) -> dict[str, Any]:
        coarse, fine = self.grid(_SEARCH_KNOTS), self.grid()
        if len(coarse.soc) < 2 < len(fine.soc):
            coarse = coarse._replace(soc=(fine.soc[0], fine.soc[-1]))
        structure = StructureSearch(self._problem(_SEARCH_ROWS), progress).best(coarse, branches)
        grid = Grid(*(fine_axis if len(axis) > 1 else axis for axis, fine_axis in zip(structure.grid, fine)))
        problem = self._problem(_FINAL_ROWS)
        return self._mapping(problem.solve(replace(structure, grid=grid)), problem.evidence)

    def _mapping(self, solution: Solution, evidence: FitData) -> dict[str, Any]:
        structure, knots = solution.structure, self._ocv_knots
        ocv = evidence.base_at(knots, structure.diffusion) + np.interp(
            knots, self._correction_knots, solution.ocv_correction
        )
        if solution.hysteresis is not None:
            ocv += np.interp(knots, self._hysteresis_grid.soc, solution.hysteresis)
        ocv = rising(ocv - _LEAST_SLOPE * knots) + _LEAST_SLOPE * knots
        r0, *resistances = (as_table(structure.grid, table) for table in solution.resistances)
        cell: dict[str, Any] = {
            "capacity": significant(self.capacity, 5),
            "temperature": round(float(np.clip(ROOM_TEMPERATURE, self.temperatures.min(), self.temperatures.max())), 1),
            "ocv": {"soc": knots.round(6).tolist(), "voltage": ocv.round(5).tolist()},
            "r0": r0,
            "rc": [{"tau": significant(tau), "r": r} for tau, r in zip(structure.taus, resistances)],
        }
        if structure.saturation:
            cell["rc"][0] = {"saturation": significant(structure.saturation), **cell["rc"][0]}
        if structure.diffusion:
            cell["diffusion"] = dict(zip(("lead", "tau"), significant(structure.diffusion)))
        if solution.hysteresis is not None:
            voltage = as_table(self._hysteresis_grid, solution.hysteresis)
            cell["hysteresis"] = {"rate": significant(structure.hysteresis_rate), "voltage": voltage}
        return cell

    def coverage(self) -> list[str]:
        """Where the tables rest on no data."""
        knots, notes = self.grid().temperature, []
        soc = np.concatenate([test.soc[test.measured] for test in self.tests])
        nearest = np.abs(self.temperatures[:, np.newaxis] - knots).argmin(axis=1)
        for index, degrees in enumerate(knots):
            counts = np.histogram(soc[nearest == index].clip(0, 1), np.linspace(0, 1, 11))[0]
            edges = np.flatnonzero(np.diff(np.concatenate([[0], counts < _FEW_SAMPLES, [0]]))) / 10
            if spans := [f"{low:g} to {high:g}" for low, high in edges.reshape(-1, 2)]:
                notes.append(f"{f'near {degrees:g} degC, ' * (len(knots) > 1)}SOC {' and '.join(spans)}")
        what = "resistances" if self.slow else "resistances and OCV"
        missing = [f"The data does not cover: {'; '.join(notes)}. The {what} there are extrapolated."] if notes else []
        if not self.has_temperature:
            return [*missing, "The logs have no temperature, so the cell does not depend on it."]
        span = f"{self.temperatures.min():.0f} to {self.temperatures.max():.0f} degC"
        return [*missing, f"The logs cover {span}. Outside that, resistances keep their value at the edge."]

    def residual(self, errors: Sequence[np.ndarray]) -> dict[str, Any]:
        """From each test's voltage errors. Where there is little data, the table leans to the overall figure."""
        grid = self.grid(_RESIDUAL_KNOTS, 1.5 * _DEGREES_BETWEEN_KNOTS)
        squares = np.concatenate([error[test.measured] ** 2 for test, error in zip(self.tests, errors)])
        basis = grid.basis(np.concatenate([test.soc[test.measured] for test in self.tests]), self.temperatures)
        table = np.sqrt((squares @ basis + _FEW_SAMPLES * 4 * squares.mean()) / (basis.sum(axis=0) + _FEW_SAMPLES))
        voltage = as_table(grid, table.reshape(len(grid.temperature), -1))
        loads = np.concatenate([branch_response(t.current, SUSTAINED_SECONDS, t.dt)[t.measured] for t in self.tests])
        load = significant(np.percentile(np.abs(loads), 97), 3)
        return {"rmse": significant(np.sqrt(squares.mean()), 3), "load": load, "voltage": voltage}


def _apparent_resistance(test: Test) -> float:
    both = test.measured[1:] & test.measured[:-1]
    steps, jumps = np.diff(test.current)[both], np.diff(test.voltage)[both]
    return float(abs(steps @ jumps) / (steps @ steps)) if steps @ steps > 0 else 0.0
