"""Advancing the lanes of one memory, and stopping each run at the very step where it ends."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from simrun.engine.memory import Memory
from simrun.solver.diagnosis import Diagnosis
from simrun.solver.program import Program
from simrun.solver.results import Status


class Stepper:
    """`tick` is the next step to take, and `chunk_start` the one in the first row of the streams."""

    def __init__(self, program: Program, memory: Memory) -> None:
        self.tick = self.chunk_start = 0
        self.diagnosis = Diagnosis(program, memory)
        self._memory, self._saved = memory, np.empty_like(memory.values)
        self._advance = program.engine.bind(memory, program.chunk)
        alarms, slots = [alarm for alarm in program.step.alarms if alarm.kind != "warn"], program.layout.slots
        cells = [(alarm.kind, slots[alarm.tick.symbol] + cell) for alarm in alarms for cell in range(alarm.tick.width)]
        self._ending_slots = np.array([slot for _, slot in cells], dtype=int)
        self._not_finite_slots = np.array([slot for kind, slot in cells if kind == "not finite"], dtype=int)

    def fill_streams(self, end: int) -> None:
        self.chunk_start = self.tick
        for buffer in self._memory.streams:
            buffer.fill(self.tick, end - self.tick)

    def _step_to(self, end: int) -> None:
        if end > self.tick:
            self._advance(self.tick, self.tick - self.chunk_start, end - self.tick)
        self.tick = end

    def rehearse(self) -> None:
        """Records the next step, and leaves the states as they were."""
        self._saved[:], start = self._memory.values, self.tick
        self._step_to(start + 1)
        self._memory.values[:], self.tick = self._saved, start

    def _first_ticks(self, slots: np.ndarray) -> list[float]:
        return self._memory.values.take(slots, axis=0).min(axis=0, initial=math.inf).tolist()

    def endings(self, end: int, running: Collection[int]) -> Iterator[tuple[int, Status, str]]:
        """Goes on to `end`, and pauses after each step that ends a run. The caller takes that lane out of `running`.

        The kernel has no exit. If a run should have ended on the way, it is replayed up to that step.
        """
        while self.tick < end and running:
            self._saved[:], start = self._memory.values, self.tick
            self._step_to(end)
            endings = self._first_ticks(self._ending_slots)
            if (ending := min(map(endings.__getitem__, running))) == math.inf:
                return
            lanes, not_finite = [x for x in running if endings[x] == ending], self._first_ticks(self._not_finite_slots)
            self._memory.values[:], self.tick, last = self._saved, start, int(ending)
            self._step_to(last)
            broken = [lane for lane in lanes if not_finite[lane] == ending]
            culprits = self.diagnosis.first_not_finite(broken, last, last - self.chunk_start)
            self._step_to(last + 1)
            for lane in lanes:
                yield lane, *self.diagnosis.ending(lane, last, culprits.get(lane))
