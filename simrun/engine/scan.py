"""A recurrence over arrays, on the engine that runs diagrams. The fit and the search for a start use it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simrun.engine.layout import Layout
from simrun.engine.memory import Memory, Recording
from simrun.engine.native.engine import NativeEngine, unavailable
from simrun.engine.numpy_engine import NumpyEngine
from simrun.engine.step import Record, State, Step, Stream
from simrun.expr.graph import Expr, Signal, width_of

_VALUES_IN_CHUNK = 65_536  # of the outputs, which then stay in the processor's second-level cache


def stream(name: str) -> Expr:
    """An input that has a value at each step."""
    filled_by_the_scan: Any = (None,)
    return Expr("stream", detail=Stream("", name, 1, filled_by_the_scan))


def datum(width: int = 1) -> Expr:
    """A number that is not compiled into the code. It is `detail[:, 0]`, as that is when a run begins."""
    return Expr("data", detail=np.zeros((width, 1)), width=width)


def constant(values: float | np.ndarray) -> Expr:
    """A datum with these values."""
    return Expr("data", detail=np.array(values, dtype=float).reshape(-1, 1), width=np.size(values))


class Scan:
    """x[k + 1] = f(x[k], u[k]) and y[k] = g(x[k], u[k]). It is compiled once, for any data, tables and inputs.

    `steps` is about how many it will take in all, which decides how much the compiler's time is worth.
    """

    def __init__(self, following: Mapping[State, Signal], outputs: Sequence[Signal], steps: float = math.inf) -> None:
        self._record = Record("", {str(index): output for index, output in enumerate(outputs)}, 1)
        self._layout = Layout(Step(dict(following), {}, [self._record]), lanes=1)
        self._engine = (NumpyEngine if unavailable() else NativeEngine)(self._layout, steps=steps)
        self._columns = sum(map(width_of, outputs))
        self._chunk = max(_VALUES_IN_CHUNK // self._columns, 16)

    def __call__(self, inputs: Mapping[str, np.ndarray], rows: np.ndarray | None = None) -> np.ndarray:
        """[row, column] of the outputs side by side, at every step or at `rows`, which must be sorted."""
        rows = np.arange(len(next(iter(inputs.values())))) if rows is None else rows
        recording = Recording(self._record, 1, self._chunk, 1)
        memory = Memory(self._layout, [None], [0], self._chunk, [recording])
        advance, found = self._engine.bind(memory, self._chunk), np.empty((len(rows), self._columns))
        steps = int(rows[-1]) + 1 if len(rows) else 0
        ticks = range(0, steps, self._chunk)
        edges = np.searchsorted(rows, [*ticks, steps]).tolist()
        for tick, first, last in zip(ticks, edges, edges[1:]):
            count = min(self._chunk, steps - tick)
            for buffer in memory.streams:
                buffer.values[0, :count, 0] = inputs[buffer.stream.name][tick : tick + count]
            advance(tick, 0, count)
            found[first:last] = recording.rows[rows[first:last] - tick, :, 0]
        return found
