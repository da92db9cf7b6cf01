"""The arrays of a group of runs that advance side by side."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simrun.blocks.core.trace import Record, Stream
from simrun.diagrams.diagram import FlatDiagram
from simrun.expr.evaluate import evaluate, table_values
from simrun.expr.graph import Expr, Signal, width_of
from simrun.expr.tables import LookupTable
from simrun.solver.layout import VECTOR, Layout


def generator(diagram: FlatDiagram, stream: Stream) -> np.random.Generator:
    """Keyed by the run's seed and the block's path, and so by nothing else in the diagram or the machine."""
    key = f"{diagram.solver.seed}\0{stream.block}\0{stream.name}"
    entropy = np.frombuffer(hashlib.sha256(key.encode()).digest(), dtype="<u4")
    return np.random.Generator(np.random.SFC64(entropy))


def aligned(shape: tuple[int, ...], spare: int = 0) -> np.ndarray:
    """Zeros that start on a cache line, with `spare` more behind them for a vector load to run into."""
    size = int(np.prod(shape))
    raw = np.zeros(size + spare + VECTOR)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(shape)


def is_shared(stream: Stream) -> bool:
    return isinstance(stream.source, tuple) and len(stream.source) == 1


class StreamBuffer:
    """One stream's values for one chunk of steps, as [lane, step, cell]. A shared stream has one lane."""

    def __init__(self, node: Expr, runs: Sequence[FlatDiagram], members: Sequence[int], lanes: int, chunk: int) -> None:
        self.stream: Stream = node.detail
        self._timing = runs[0].timing
        source = self.stream.source
        if isinstance(source, tuple):
            self._sources: list[Any] = list(source) if len(source) == 1 else [source[i] for i in members]
        else:
            self._sources = [generator(runs[i], self.stream) for i in members]
        self.values = aligned((1 if is_shared(self.stream) else lanes, chunk, node.width), VECTOR)
        self._held = np.zeros((len(self._sources), node.width))

    def fill(self, tick: int, count: int) -> None:
        every = self.stream.every
        first, last = -(-tick // every), (tick + count - 1) // every
        for lane, source in enumerate(self._sources):
            if every == 1:
                self._sample(source, first, self.values[lane, :count])
                continue
            samples = np.empty((last - first + 2, self.values.shape[2]))
            samples[0] = self._held[lane]
            if last >= first:
                self._sample(source, first, samples[1:])
            self._held[lane] = samples[-1]
            self.values[lane, :count] = samples[np.arange(tick, tick + count) // every - first + 1]

    def _sample(self, source: Any, first: int, out: np.ndarray) -> None:
        if self.stream.source == "uniform":
            source.random(out=out)
        else:
            out[:] = source.on_grid(replace(self._timing, every=self.stream.every), first, len(out))


class Recording:
    """Rows of [column, lane]. Tick k goes to row k / every, and wraps round when the rows run out."""

    def __init__(self, record: Record, every: int, rows: int, lanes: int) -> None:
        self.record, self.every = record, every
        self.columns: dict[str, slice] = {}
        width = 0
        for label, signal in record.signals.items():
            self.columns[label] = slice(width, width := width + width_of(signal))
        self.rows = np.empty((rows, width, lanes))

    def signals(self, lane: int, rows: int) -> dict[str, np.ndarray]:
        """[row] for a scalar, and [row, cell] for a vector."""
        found = {label: self.rows[:rows, columns, lane] for label, columns in self.columns.items()}
        return {label: values[:, 0] if values.shape[1] == 1 else values for label, values in found.items()}


class Memory:
    """`members` are the places in `runs` of the runs in the lanes. Spare lanes repeat the last run."""

    def __init__(
        self,
        layout: Layout,
        runs: Sequence[FlatDiagram],
        members: Sequence[int],
        chunk: int,
        recordings: list[Recording],
    ) -> None:
        self.layout, self.recordings = layout, recordings
        self._runs, self._members = runs, [*members, *[members[-1]] * (layout.lanes - len(members))]
        self.runs = [runs[index] for index in members]
        self.values = aligned((layout.size, layout.lanes), VECTOR)
        self.streams = [StreamBuffer(node, runs, members, layout.lanes, chunk) for node in layout.streams]
        states, lines = list(layout.step.states), list(layout.step.lines)
        initial = iter(
            evaluate([*(s.initial for s in states), *(x.initial for x in lines), *layout.invariants], self.constant)
        )
        for state in states:
            self._spread(layout.slots[state.symbol], state.width, next(initial))
        for line in lines:
            self._spread(layout.slots[line], line.width, next(initial), line.depth)
        for node in layout.invariants:
            self._spread(layout.slots[node], node.width, next(initial))
        for table in layout.tables:
            self.table(table)[:] = table_values(table, self.constant).reshape(len(table), -1)

    def _spread(self, slot: int, width: int, value: Any, copies: int = 1) -> None:
        padded = self.layout.padded(width)
        target = self.values[slot : slot + copies * padded].reshape(copies, padded, -1)
        target[:, :width] = value
        target[:, width:] = target[:, width - 1 : width]

    def constant(self, leaf: Expr) -> np.ndarray:
        """[cell, lane] for a leaf that keeps its value for the whole run."""
        if leaf.op == "draw":
            return np.array([generator(self._runs[i], leaf.detail).random(leaf.width) for i in self._members]).T
        return leaf.detail[:, self._members] if leaf.detail.shape[1] > 1 else leaf.detail

    def view(self, node: Expr) -> np.ndarray:
        slot = self.layout.slots[node]
        return self.values[slot : slot + node.width]

    def table(self, table: LookupTable) -> np.ndarray:
        slot = self.layout.slots[table]
        return self.values[slot : slot + len(table)]

    def entries(self, table: LookupTable) -> np.ndarray:
        """Of any table, whether or not the step reads it."""
        return self.table(table) if table in self.layout.slots else table_values(table, self.constant)

    def evaluate(self, signals: Iterable[Signal], tick: int, row: int) -> list[np.ndarray]:
        """[cell, lane] of any signals, from the states as they are now."""
        values = evaluate(signals, lambda leaf: self.leaf(leaf, tick, row), self.entries)
        return [np.atleast_2d(value) + np.zeros(self.layout.lanes) for value in values]

    def leaf(self, node: Expr, tick: int, row: int) -> Any:
        """[cell, lane] for any leaf at `tick`, which is `row` steps into the chunk."""
        match node.op:
            case "tick":
                return np.float64(tick)
            case "due":
                return np.float64(tick % node.detail == 0)
            case "state":
                return self.view(node)
            case "stream":
                buffer = next((buffer for buffer in self.streams if buffer.stream is node.detail), None)
                return np.zeros((node.width, 1)) if buffer is None else buffer.values[:, row].T
            case "tap":
                line, age = node.detail
                slot = self.layout.line_slot(line, tick - age)
                return self.values[slot : slot + node.width]
        return self.constant(node)
