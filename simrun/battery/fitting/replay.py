"""The cell's own equations over a test, on the engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell.effect import State as CellState
from simrun.battery.cell.model import Cell, likely_direction
from simrun.battery.fitting.measurements import Test
from simrun.common.trees import merge
from simrun.engine.scan import Scan, constant, datum, stream
from simrun.engine.step import State
from simrun.expr import where


class CellGraph:
    """One step of a test, for `width` starts side by side.

    The cell counts the charge itself. `slip` is what the tester's counter adds to that, as across a gap.
    """

    def __init__(self, cell: Cell, width: int = 1) -> None:
        self.cell, self._dt, self._capacity = cell, datum(), datum()
        self.states = {name: State("", name, datum(width), width) for name in cell.states()}
        self.state = {name: state.symbol for name, state in self.states.items()}
        self.current, self.temperature = stream("current"), stream("temperature")
        self.voltage = cell.voltage(self.state, self.current, self.temperature)
        self.stepped = cell.step(self.state, self.current, self.temperature, self._dt)
        self.stepped["soc"] += stream("slip") / where(self._capacity > 0, self._capacity, cell.capacity)

    def run(self, scan: Scan, test: Test, start: CellState, rows: np.ndarray | None = None) -> np.ndarray:
        self._dt.detail[:], self._capacity.detail[:] = test.dt, test.capacity or 0.0
        for name, state in self.states.items():
            state.initial.detail[:, 0] = start[name]
        return scan({"current": test.current, "temperature": test.temperature, "slip": test.slip}, rows)


class Response(NamedTuple):
    """Each is [step, start]."""

    voltage: np.ndarray
    unloaded: np.ndarray  # the voltage, had the current just stopped
    soc: np.ndarray
    surface: np.ndarray


def _as_data(values: Sequence[Any]) -> Any:
    """So that cells which differ only in their numbers share one compiled kernel."""
    return constant(values[0]) if isinstance(values[0], float) and values[0] else values[0]


def replay(cell: Cell, test: Test, soc0: Any, direction: Any = None, rows: np.ndarray | None = None) -> Response:
    """From rest at each SOC in `soc0`."""
    soc0 = np.atleast_1d(soc0)
    graph = CellGraph(cell := merge([cell], _as_data), len(soc0))
    unloaded = cell.voltage(graph.state, 0.0, graph.temperature)
    outputs = graph.voltage, unloaded, graph.state["soc"], cell.conditions(graph.state, 0.0, graph.temperature).surface
    scan = Scan({graph.states[name]: x for name, x in graph.stepped.items()}, outputs, steps=len(test))
    start = cell.at_rest(soc0, likely_direction(soc0) if direction is None else direction)
    return Response(*np.hsplit(graph.run(scan, test, start, rows), len(outputs)))
