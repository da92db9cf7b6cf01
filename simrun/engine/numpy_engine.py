"""The reference engine: each node of the step is one NumPy call, on all cells and runs at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from simrun.engine.layout import Layout
from simrun.engine.memory import Memory
from simrun.expr.evaluate import function_of
from simrun.expr.graph import Expr, Signal, identity, width_of
from simrun.expr.operations import ON_SCALARS
from simrun.expr.tables import LookupTable

Advance = Callable[[int, int, int], None]


class NumpyEngine:
    longest_chunk = 512

    def __init__(self, layout: Layout, threads: int = 1, steps: float = 0) -> None:
        self.layout = layout

    def bind(self, memory: Memory, chunk: int) -> Advance:
        return _Interpreter(memory).advance


class _Interpreter:
    """Values sit in a list. Those of one cell in one run are NumPy scalars, which are ten times quicker than arrays."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.layout = memory, memory.layout
        self.values: list[Any] = []
        self._places: dict[int | str, int] = {}
        step, nodes = self.layout.step, self.layout.nodes
        self.code = [self._instruction(node) for node in nodes if node.args]
        self.leaves = [(self._place(n), self._reader(n)) for n in nodes if not n.args and n.op != "state"]
        self.states = [(state.symbol, self._place(state.symbol)) for state in step.states]
        self.following = [self._place(value) for value in step.states.values()]
        self.lines = [(line, self._place(value)) for line, value in step.lines.items()]
        self.recordings = [
            (r.every, r.rows, [(r.columns[label], self._place(x)) for label, x in r.record.signals.items()])
            for r in memory.recordings
        ]
        for node in self.layout.invariants:
            self.values[self._place(node)] = self._loaded(node)

    def _place(self, signal: Signal) -> int:
        if identity(signal) not in self._places:
            self._places[identity(signal)] = len(self.values)
            self.values.append(None if isinstance(signal, Expr) else np.float64(signal))
        return self._places[identity(signal)]

    def _instruction(self, node: Expr) -> tuple[Any, ...]:
        """A function, the place of its result, and those of up to three operands. One with more fetches its own."""
        function, operands = self._function(node), list(map(self._place, node.args))
        if len(operands) > 3:
            return lambda _: function(*map(self.values.__getitem__, operands)), self._place(node), 0, None, None
        return (function, self._place(node), *operands, None, None)[:5]

    def _is_scalar(self, signal: Signal) -> bool:
        return self.layout.lanes == 1 and width_of(signal) == 1

    def _loaded(self, node: Expr) -> Any:
        return self.memory.view(node)[0, 0] if self._is_scalar(node) else self.memory.view(node).copy()

    def _table(self, table: LookupTable) -> np.ndarray:
        return (
            self.memory.table(table)[:, 0]
            if self.layout.lanes == 1 or table.fixed is not None
            else self.memory.table(table)
        )

    def _function(self, node: Expr) -> Callable[..., Any]:
        if self._is_scalar(node) and node.op in ON_SCALARS:
            return ON_SCALARS[node.op]
        function = function_of(node, self._table)
        if node.op in ("reduce", "take"):
            whole = np.ones((node.args[0].width, 1))  # a state that was given a scalar is still a vector
            return (lambda x: function(x * whole)[0, 0]) if self._is_scalar(node) else lambda x: function(x * whole)
        if node.op == "result" and self._is_scalar(node):
            return lambda results: function(results)[0, 0]
        return function

    def _reader(self, node: Expr) -> Callable[[int, int], Any]:
        leaf = self.memory.leaf
        if node.op in ("tick", "due"):
            return lambda tick, row: leaf(node, tick, row)
        if node.op == "stream" and self._is_scalar(node):
            samples = self.memory.streams[self._stream_index(node)].values[0, :, 0]
            return lambda tick, row: samples[row]
        if self._is_scalar(node):
            return lambda tick, row: leaf(node, tick, row)[0, 0]
        return lambda tick, row: leaf(node, tick, row).copy()

    def _stream_index(self, stream: Expr) -> int:
        return next(i for i, node in enumerate(self.layout.streams) if node is stream)

    def advance(self, first_tick: int, first_row: int, count: int) -> None:
        v, memory = self.values, self.memory
        for symbol, place in self.states:
            v[place] = self._loaded(symbol)
        with np.errstate(all="ignore"):
            for tick in range(first_tick, first_tick + count):
                for place, read in self.leaves:
                    v[place] = read(tick, tick - first_tick + first_row)
                for function, out, a, b, c in self.code:
                    v[out] = (
                        function(v[a])
                        if b is None
                        else function(v[a], v[b])
                        if c is None
                        else function(v[a], v[b], v[c])
                    )
                for every, rows, signals in self.recordings:
                    if tick % every == 0:
                        row = rows[tick // every % len(rows)]
                        for columns, place in signals:
                            row[columns] = v[place]
                for line, place in self.lines:
                    slot = self.layout.line_slot(line, tick)
                    memory.values[slot : slot + line.width] = v[place]
                for (_, place), value in zip(self.states, [v[place] for place in self.following]):
                    v[place] = value
        for symbol, place in self.states:
            memory.view(symbol)[:] = v[place]
