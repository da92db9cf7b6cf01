"""A traced diagram made ready to run: linked, laid out for an engine, and checked against the limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from simrun.common.errors import InputError, did_you_mean
from simrun.diagrams.tracing import Traced
from simrun.engine.layout import Layout
from simrun.engine.memory import Memory, Recording
from simrun.engine.native.engine import NativeEngine, unavailable
from simrun.engine.numpy_engine import NumpyEngine
from simrun.solver.linking import LinkedStep, link
from simrun.solver.sizes import every_and_rows
from simrun.solver.stability import LoopStability

ENGINES: dict[str, type[NativeEngine | NumpyEngine]] = {"native": NativeEngine, "numpy": NumpyEngine}

# A chunk's streams fit the processor's second-level cache, and it is short enough for Ctrl-C to feel instant.
_STREAM_VALUES_IN_CHUNK = 40_000
_OPERATIONS_IN_CHUNK = 100_000_000
_LONGEST_CHUNK = 16_384
_LONGER_IN_LANES = 5


def runs_natively(engine: str) -> bool:
    return engine == "native" and not unavailable()


class Program:
    def __init__(
        self,
        traced: Traced,
        engine: str,
        lanes: int = 1,
        scopes: bool = True,
        chunk: int | None = None,
        step: LinkedStep | None = None,
        threads: int = 1,
        steps: float = math.inf,
    ) -> None:
        if engine not in ENGINES:
            raise InputError(f"unknown engine '{engine}'{did_you_mean(engine, ENGINES)}")
        self.warnings = []
        if engine == "native" and (reason := unavailable()):
            self.warnings.append(f"LLVM cannot be loaded ({reason}), so the far slower numpy engine ran")
            engine = "numpy"
        self.traced, self.runs, self.engine_name = traced, traced.runs, engine
        step = step or link(traced)
        self.step = step if scopes else replace(step, records=[r for r in step.records if r.for_host or not r.every])
        self.layout = Layout(self.step, lanes)
        self.engine = ENGINES[engine](self.layout, threads, steps)
        self.chunk = chunk or self._chunk()

    @cached_property
    def loops(self) -> LoopStability:
        return LoopStability(self.traced, self.step)

    def _chunk(self) -> int:
        layout = self.layout
        streamed = layout.lanes * sum(node.width for node in layout.streams)
        operations = layout.lanes * sum(node.width for node in layout.nodes)
        # Each chunk starts by copying the memory, which must stay a small part of its work.
        # Lanes do more work for each value, and more Python for each chunk. But a stop wastes the rest of its chunk.
        is_long = layout.lanes > 1 and not any(alarm.kind == "stop" for alarm in self.step.alarms)
        values = _STREAM_VALUES_IN_CHUNK * (_LONGER_IN_LANES if is_long else 1)
        steps = max(values // (streamed + 1), 50 * layout.size // (operations + streamed + 1), 16)
        steps = min(steps, _OPERATIONS_IN_CHUNK // (operations + 1), _LONGEST_CHUNK, self.engine.longest_chunk)
        return steps // 16 * 16 + 8  # never a large power of two, at which the lanes would share cache sets

    def memory(self, members: Sequence[int]) -> Memory:
        last_tick = max(self.runs[index].last_tick for index in members)
        recordings = [
            Recording(record, *every_and_rows(record, self.traced, last_tick), self.layout.lanes)
            for record in self.step.records
        ]
        return Memory(self.layout, self.runs, members, self.chunk, recordings)
