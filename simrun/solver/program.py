"""A traced diagram made ready to run: linked, laid out for an engine, and checked against the limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from simrun.blocks.protocol import HostBlock
from simrun.blocks.trace import Record
from simrun.common import limits
from simrun.common.errors import InputError, Problem, did_you_mean
from simrun.diagrams.tracing import Traced
from simrun.expr.graph import width_of
from simrun.solver.layout import Layout
from simrun.solver.linking import Step, link
from simrun.solver.memory import Memory, Recording
from simrun.solver.native_engine import NativeEngine, unavailable
from simrun.solver.numpy_engine import NumpyEngine

ENGINES = {"native": NativeEngine, "numpy": NumpyEngine}
EngineName = Literal["native", "numpy"]

# A chunk's streams fit the processor's second-level cache, and it is short enough for Ctrl-C to feel instant.
_STREAM_VALUES_IN_CHUNK = 40_000
_OPERATIONS_IN_CHUNK = 100_000_000
_LONGEST_CHUNK = 16_384
# A score keeps this many errors for its histogram, however long the run.
_SAMPLED_ROWS, _SAMPLED_VALUES = 4000, 200_000


def _columns(record: Record) -> int:
    return sum(map(width_of, record.signals.values()))


class Program:
    def __init__(
        self, traced: Traced, engine: str, lanes: int = 1, scopes: bool = True, chunk: int | None = None
    ) -> None:
        if engine not in ENGINES:
            raise InputError(f"unknown engine '{engine}'{did_you_mean(engine, ENGINES)}")
        self.warnings = []
        if engine == "native" and (reason := unavailable()):
            self.warnings.append(f"LLVM cannot be loaded ({reason}), so the far slower numpy engine ran")
            engine = "numpy"
        self.traced, self.runs, self.engine_name = traced, traced.runs, engine
        step = link(traced)
        self.step = step if scopes else replace(step, records=[r for r in step.records if r.for_host or not r.every])
        self.layout = Layout(self.step, lanes)
        self.engine = ENGINES[engine](self.layout)
        check_size(self.step, traced, self.layout.size)
        self.chunk = chunk or self._chunk()

    def _chunk(self) -> int:
        layout = self.layout
        streamed = layout.lanes * sum(node.width for node in layout.streams)
        operations = layout.lanes * sum(node.width for node in layout.nodes)
        # Each chunk starts by copying the memory, which must stay a small part of its work.
        steps = max(_STREAM_VALUES_IN_CHUNK // (streamed + 1), 50 * layout.size // (operations + streamed + 1), 16)
        steps = min(steps, _OPERATIONS_IN_CHUNK // (operations + 1), _LONGEST_CHUNK, self.engine.longest_chunk)
        return steps // 16 * 16 + 8  # never a large power of two, at which the lanes would share cache sets

    def memory(self, members: Sequence[int]) -> Memory:
        last_tick = max(self.runs[index].last_tick for index in members)
        recordings = [
            Recording(record, *_every_and_rows(record, self.traced, last_tick), self.layout.lanes)
            for record in self.step.records
        ]
        return Memory(self.layout, self.runs, members, self.chunk, recordings)


def host_period(traced: Traced, path: str) -> int:
    diagram = traced.runs[0]
    block = diagram.blocks[path].block
    assert isinstance(block, HostBlock)
    return diagram.timing.ticks_in(block.period, "period")


def _every_and_rows(record: Record, traced: Traced, last_tick: int) -> tuple[int, int]:
    if record.for_host:
        return 1, min(host_period(traced, record.block), last_tick + 1)
    every = record.every or 1 + last_tick // max(20, min(_SAMPLED_ROWS, _SAMPLED_VALUES // _columns(record)))
    return every, last_tick // every + 1


def check_size(step: Step, traced: Traced, slots: int) -> None:
    diagram = traced.runs[0]
    if slots > limits.STATE_VALUES:
        message = f"states and delays need {slots:,} values, over the limit of {limits.STATE_VALUES:,}"
        raise InputError(Problem(f"{message}; use fewer cells or shorter delays", diagram.document.place("blocks")))
    last_tick = max(run.last_tick for run in traced.runs)
    sizes = {r: _every_and_rows(r, traced, last_tick)[1] * (_columns(r) + 1) for r in step.records}
    if sum(sizes.values()) <= limits.RECORDED_VALUES:
        return
    large = [record for record, size in sizes.items() if size > limits.RECORDED_VALUES / len(sizes)]
    room = limits.RECORDED_VALUES - sum(size for record, size in sizes.items() if record not in large)
    every = last_tick // max(room // sum(_columns(record) + 1 for record in large) - 1, 1) + 1
    message = f"the recorded data would be {sum(sizes.values()):,} values, over the limit of {limits.RECORDED_VALUES:,}"
    raise InputError(
        *(
            Problem(
                f"{message}; {'shorten the period' if record.for_host else f'set every: {every} or more'}",
                diagram.blocks[record.block].written.place,
                record.block,
            )
            for record in large
        )
    )
