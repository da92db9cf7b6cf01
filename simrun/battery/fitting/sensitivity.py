"""The voltage as a function of the unknowns, and its derivatives. Both come from the cell's traced graph.

For the step x' = f(x, p) and the voltage g(x, p), the sensitivities S = dx/dz go along with the state:

    S' = df/dx S + df/dp dp/dz      d voltage/dz = dg/dx S + dg/dp dp/dz

These are forward derivatives of the graph. The unknowns of one table form a vector, so the engine takes them in SIMD
lanes, and a state that the table cannot reach costs nothing. Finite differences would need a run for each unknown.
"""

import math
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from simrun.battery.cell.effect import State as CellState
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.replay import CellGraph
from simrun.battery.fitting.unknowns import Key, Point, Quantity, Unknowns
from simrun.common.trees import updated
from simrun.engine.scan import Scan, constant, datum
from simrun.engine.step import State
from simrun.expr import Expr, Signal
from simrun.expr.derivatives import tangents
from simrun.expr.graph import fill, identity, is_constant, substituted
from simrun.expr.tables import LookupTable, neighbours

Seeds = dict[Expr, Signal]


class _Table:
    """Stands in for a fitted table. Each reading has a leaf added to it, whose seed is that reading's dp/dz."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity, self.width = quantity, len(quantity.places)
        self._entries, self._slopes = (LookupTable(np.zeros(x.size)) for x in (quantity.mean, quantity.loadings))
        self._lanes = constant(np.arange(self.width))
        self._readings: dict[tuple[Any, ...], Signal] = {}
        self.seeds: Seeds = {}

    def at(self, *place: Signal) -> Signal:
        if (key := tuple(map(identity, place))) not in self._readings:
            first, corners, stride = 0.0, [], 1
            for knots, x in zip(self.quantity.axes, place):
                index, share = neighbours(knots, x, extend=not self.quantity.is_logarithm)
                corners.append([(0, 1 - share), (stride, share)])
                first, stride = first + stride * index, stride * len(knots)
            shares = [(sum(offsets), math.prod(parts)) for offsets, parts in (zip(*x) for x in product(*corners))]
            leaf, lanes = Expr("unknown"), first * self.width + self._lanes
            self.seeds[leaf] = sum(share * self._slopes.fetch(lanes + offset * self.width) for offset, share in shares)
            self._readings[key] = sum(share * self._entries.fetch(first + offset) for offset, share in shares) + leaf
        return self._readings[key]

    def fill(self, point: Point) -> None:
        values = self.quantity.values(point)
        np.copyto(self._entries.fixed, values)  # type: ignore[arg-type]
        np.copyto(self._slopes.fixed, self.quantity.slopes(values).ravel())  # type: ignore[arg-type]


def _replaced(tree: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    if isinstance(key[0], int):
        return tuple(_replaced(x, key[1:], value) if n == key[0] else x for n, x in enumerate(tree))
    return updated(tree, **{key[0]: _replaced(getattr(tree, key[0]), key[1:], value)})


class FitModel:
    """`steps` is about how many it will take in all."""

    def __init__(self, unknowns: Unknowns, steps: float) -> None:
        self._unknowns, quantities = unknowns, unknowns.quantities
        self._tables = {key: _Table(quantity) for key, quantity in quantities.items() if quantity.axes}
        self._numbers = {key: datum() for key in quantities if key not in self._tables}
        typical = unknowns.typical_cell
        cell = reduce(lambda tree, item: _replaced(tree, *item), (self._tables | self._numbers).items(), typical)
        self._graph = graph = CellGraph(cell)

        # The numbers and the first states share one vector, with a lane for each.
        lanes = [constant(row) for row in np.eye(len(self._numbers) + len(graph.state))]
        groups = [self._sensitivities(table.seeds, {}, table.width) for table in self._tables.values()]
        first = dict(zip(graph.state, lanes[len(self._numbers) :]))
        groups.append(self._sensitivities(dict(zip(self._numbers.values(), lanes)), first, len(lanes)))

        following = {graph.states[name]: value for name, value in graph.stepped.items()}
        self._values = self._scan(following, [graph.voltage, graph.state["soc"]], steps)
        following |= {state: value for own, _ in groups for state, value in own.items()}
        self._slopes = self._scan(following, [slope for _, slope in groups], steps)

    def _sensitivities(self, seeds: Seeds, first: CellState, width: int) -> tuple[dict[State, Signal], Signal]:
        """The step of S for each state that the seeds reach, and the voltage's derivative."""
        graph = self._graph
        reached = {name: State("", name, value, width) for name, value in first.items()}
        while True:
            given = seeds | {graph.state[name]: state.symbol for name, state in reached.items()}
            voltage, *stepped = tangents([graph.voltage, *graph.stepped.values()], given)
            changes = {name: change for name, change in zip(graph.stepped, stepped) if not is_constant(change, 0)}
            if changes.keys() <= reached.keys():
                return {state: changes.get(name, 0.0) for name, state in reached.items()}, fill(voltage, width)
            reached |= {name: State("", name, 0.0, width) for name in changes if name not in reached}

    def _scan(self, following: dict[State, Signal], outputs: list[Signal], steps: float) -> Scan:
        leaves = {leaf: 0.0 for table in self._tables.values() for leaf in table.seeds}
        roots = substituted([*following.values(), *outputs], leaves)
        return Scan(dict(zip(following, roots)), roots[len(following) :], steps)

    def move_to(self, point: Point) -> None:
        self._point = point
        for table in self._tables.values():
            table.fill(point)
        for key, number in self._numbers.items():
            number.detail[:] = self._unknowns.quantities[key].values(point)

    def voltage_and_soc(self, test: Test, start: CellState) -> np.ndarray:
        return self._graph.run(self._values, test, start).T

    def slopes(self, test: Test, start: CellState, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[row, column] of the voltage's derivatives: by the cell's unknowns, and by the first states."""
        found = self._graph.run(self._slopes, test, start, rows)
        numbers = [self._unknowns.quantities[key] for key in self._numbers]
        size = self._unknowns.cell_size  # the tables come first in z, and then the numbers
        found[:, size - len(numbers) : size] *= [x.slopes(x.values(self._point)).item() for x in numbers]
        return found[:, :size], found[:, size:]
