"""The arrays of a group of runs that advance side by side."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simrun.engine import noise
from simrun.engine.layout import VECTOR, Layout
from simrun.engine.step import Record, Stream
from simrun.expr.evaluate import evaluate, table_values
from simrun.expr.graph import Expr, Signal, width_of
from simrun.expr.tables import LookupTable

_MOST_REMEMBERED = 2_000_000

# A diagram, of which a stream reads the timing and the seed. A step whose caller fills the streams needs none.
Run = Any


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

    def __init__(self, node: Expr, runs: Sequence[Run], members: Sequence[int], lanes: int, chunk: int) -> None:
        self.stream: Stream = node.detail
        self._run = runs[0]
        source = self.stream.source
        if isinstance(source, tuple):
            self._sources: list[Any] = list(source) if len(source) == 1 else [source[i] for i in members]
        else:
            self._sources = [noise.generator(runs[i].solver.seed, self.stream) for i in members]
        self.values = aligned((1 if is_shared(self.stream) else lanes, chunk, node.width), VECTOR)
        self._held = np.zeros((len(self._sources), node.width))
        self.is_noise = source == "uniform"
        self._started_from: bytes | None = None
        self._remembered: dict[int, np.ndarray] | None = None  # by the first tick of each chunk

    def restart(self, states: np.ndarray | None, steps: int) -> None:
        """For the next runs, with their generators' states. A stream that comes again as it was is not made again."""
        key = b"" if states is None else states.tobytes()
        if key != self._started_from or self._remembered is None:
            fits = steps * self.values[:, 0].size <= _MOST_REMEMBERED
            self._remembered = {} if key == self._started_from and fits else None
            for source, state in zip(self._sources, () if states is None else states):
                noise.restart(source, state)
        self._started_from = key

    def fill(self, tick: int, count: int) -> None:
        if self._remembered is None:
            self._make(tick, count)
        elif tick in self._remembered:
            self.values[:, :count] = self._remembered[tick]
        else:
            self._make(tick, count)
            self._remembered[tick] = self.values[:, :count].copy()

    def _make(self, tick: int, count: int) -> None:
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
        if self.is_noise:
            source.random(out=out)
        else:
            out[:] = source.on_grid(replace(self._run.timing, every=self.stream.every), first, len(out))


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


class Values:
    """What a step keeps, as [slot, lane]. `constant` gives [cell, lane] for a leaf that lasts for the whole run."""

    def __init__(self, layout: Layout, runs: Sequence[Run], constant: Callable[[Expr], np.ndarray], lanes: int) -> None:
        self.layout, self.runs, self.constant, self.lanes = layout, runs, constant, lanes
        self.values = aligned((layout.size, lanes), VECTOR)

    def initialise(self) -> None:
        layout = self.layout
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

    def view(self, node: Expr) -> np.ndarray:
        slot = self.layout.slots[node]
        return self.values[slot : slot + node.width]

    def table(self, table: LookupTable) -> np.ndarray:
        slot = self.layout.slots[table]
        return self.values[slot : slot + len(table)]

    def entries(self, table: LookupTable) -> np.ndarray:
        """Of any table, whether or not the step reads it."""
        return self.table(table) if table in self.layout.slots else table_values(table, self.constant)

    def evaluate(self, signals: Iterable[Signal], tick: Any, row: int) -> list[np.ndarray]:
        """[cell, lane] of any signals, from the states as they are now."""
        values = evaluate(signals, lambda leaf: self.leaf(leaf, tick, row), self.entries)
        return [np.atleast_2d(value) + np.zeros(self.lanes) for value in values]

    def leaf(self, node: Expr, tick: Any, row: int) -> Any:
        """[cell, lane] for any leaf at `tick`, which is `row` steps into the chunk. `tick` may be [1, lane]."""
        match node.op:
            case "tick":
                return np.float64(tick)
            case "due":
                return np.float64(tick % node.detail == 0)
            case "state":
                return self.view(node)
            case "stream":
                found = self._stream(node.detail, row)
                return np.zeros((node.width, 1)) if found is None else found
            case "tap":
                line, age = node.detail
                slots = self.layout.line_slot(line, tick - age) + np.arange(node.width)[:, np.newaxis]
                return self.values[slots, np.arange(self.lanes)]
        return self.constant(node)

    def _stream(self, stream: Stream, row: int) -> np.ndarray | None:
        raise NotImplementedError


class Memory(Values):
    """`members` are the places in `runs` of the runs in the lanes. Spare lanes repeat the last run."""

    def __init__(
        self,
        layout: Layout,
        runs: Sequence[Run],
        members: Sequence[int],
        chunk: int,
        recordings: list[Recording],
    ) -> None:
        in_lanes = [*members, *[members[-1]] * (layout.lanes - len(members))]

        def constant(leaf: Expr) -> np.ndarray:
            if leaf.op == "draw":
                return np.array(
                    [noise.generator(runs[i].solver.seed, leaf.detail).random(leaf.width) for i in in_lanes]
                ).T
            return leaf.detail[:, in_lanes] if leaf.detail.shape[1] > 1 else leaf.detail

        super().__init__(layout, [runs[index] for index in members], constant, layout.lanes)
        self.recordings = recordings
        self.streams = [StreamBuffer(node, runs, members, layout.lanes, chunk) for node in layout.streams]
        self.initialise()

    def _stream(self, stream: Stream, row: int) -> np.ndarray | None:
        return next((buffer.values[:, row].T for buffer in self.streams if buffer.stream is stream), None)


class Snapshot(Values):
    """Any number of runs, each as it was at one tick of its own."""

    def __init__(self, layout: Layout, runs: Sequence[Run], constant: Callable[[Expr], np.ndarray]) -> None:
        super().__init__(layout, runs, constant, len(runs))
        self.ticks = np.zeros((1, self.lanes), dtype=int)
        self._streams = {node.detail: np.zeros((self.lanes, node.width)) for node in layout.streams}

    def keep_streams(self, first: int, memory: Memory, lanes: slice, row: int) -> None:
        """Lane 0 of the memory is lane `first` here."""
        for buffer in memory.streams:
            shared_or_own = 0 if len(buffer.values) == 1 else lanes
            self._streams[buffer.stream][first + lanes.start : first + lanes.stop] = buffer.values[shared_or_own, row]

    def keep(self, first: int, memory: Memory, lanes: slice, tick: int, row: int) -> None:
        place = slice(first + lanes.start, first + lanes.stop)
        self.values[:, place], self.ticks[0, place] = memory.values[:, lanes], tick
        self.keep_streams(first, memory, lanes, row)

    def _stream(self, stream: Stream, row: int) -> np.ndarray | None:
        return self._streams[stream].T if stream in self._streams else None
