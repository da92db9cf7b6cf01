"""The scores of many runs that differ only in some numbers and in their seeds.

Whatever NumPy can do for all the runs at once is done so: their starts before, and their scores and warnings after.
Between those, a few runs at a time are copied into the kernel's lanes.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from simrun.blocks.core.scorer import Scorer
from simrun.common.trees import outline
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.tracing import trace
from simrun.diagrams.variants import Variants
from simrun.engine import noise
from simrun.engine.memory import Snapshot
from simrun.expr.graph import Expr
from simrun.solver.diagnosis import ENDED_BEFORE_AFTER, Diagnosis
from simrun.solver.program import Program
from simrun.solver.running import batch_program
from simrun.solver.stepping import Stepper

_VALUES_IN_SLAB = 1_000_000
_PROGRAMS_KEPT = 4
_of_thread = threading.local()


@dataclass
class Scored:
    """For the runs in a slice of some Variants. Lanes count from its start, and a run that failed has no end time."""

    runs: slice
    end_times: np.ndarray
    scores: dict[str, np.ndarray] = field(default_factory=dict)  # by "block.label.metric", with NaN for none
    messages: dict[int, str] = field(default_factory=dict)
    has_warning: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    first_warning: str = ""
    errors: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)  # by lane and "block.label"


class _Runner:
    """One kernel, with its memory, for all the Variants of one outline."""

    def __init__(self, variants: Variants) -> None:
        leaves = [Expr("data", detail=array[:, :1], width=len(array)) for array in variants.data]
        self._indices = {leaf: index for index, leaf in enumerate(leaves)}
        self._diagram = variants.with_leaves(lambda _, index: leaves[index])
        self._program: Program = batch_program(trace([self._diagram]))
        self._memory = self._program.memory([0] * self._program.layout.lanes)
        self._stepper = Stepper(self._program, self._memory)
        self._scores = {path: x.block for path, x in self._diagram.blocks.items() if isinstance(x.block, Scorer)}
        lanes, values = self._memory.lanes, self._program.layout.size + self._program.loops.values_for_a_lane
        self.runs_in_slab = max(_VALUES_IN_SLAB // values // lanes, 1) * lanes

    def _start(self, data: list[np.ndarray], seeds: Sequence[int]) -> Snapshot:
        @cache
        def constant(leaf: Expr) -> np.ndarray:
            if leaf.op != "draw":
                return data[self._indices[leaf]] if leaf in self._indices else leaf.detail
            source, drawn = noise.generator(0, leaf.detail), np.empty((len(seeds), leaf.width))
            for state, row in zip(noise.first_states(seeds, leaf.detail), drawn):
                noise.restart(source, state)
                source.random(out=row)
            return drawn.T

        start = Snapshot(self._program.layout, [self._diagram] * len(seeds), constant)
        start.initialise()
        return start

    def _errors(self, lane: int) -> dict[str, np.ndarray]:
        return {
            f"{x.record.block}.{label}": values.copy()
            for x in self._memory.recordings
            for label, values in x.signals(lane, (self._stepper.tick - 1) // x.every + 1).items()
        }

    def _run_lanes(self, start: Snapshot, end: Snapshot, first: int, traced: set[int], found: Scored) -> None:
        memory, stepper, stop = self._memory, self._stepper, self._diagram.last_tick + 1
        place, running = slice(first, first + memory.lanes), set(range(memory.lanes))
        memory.values[:], stepper.tick = start.values[:, place], 0
        memory.constant = lambda leaf: x if (x := start.constant(leaf)).shape[1] == 1 else x[:, place]

        def keep(lanes: slice) -> None:
            end.keep(first, memory, lanes, stepper.tick - 1, stepper.tick - 1 - stepper.chunk_start)
            for lane in range(memory.lanes)[lanes] if traced else ():
                if first + lane in traced:
                    found.errors[first + lane] = self._errors(lane)

        while running and stepper.tick < stop:
            stepper.fill_streams(chunk_end := min(stepper.tick + self._program.chunk, stop))
            if stepper.tick == 0:
                start.keep_streams(first, memory, slice(0, memory.lanes), 0)
            for lane, status, message in stepper.endings(chunk_end, running):
                found.messages[first + lane] = message
                running.remove(lane)
                keep(slice(lane, lane + 1))
                found.end_times[first + lane] = np.nan if status == "failed" else 0.0
        for lanes in [slice(0, memory.lanes)] if len(running) == memory.lanes else [slice(x, x + 1) for x in running]:
            keep(lanes)

    def _add_warnings(self, found: Scored, start: Snapshot, end: Snapshot, own: dict[int, str]) -> None:
        """Only the first is put in words."""
        loops, diagnosis, common = self._program.loops, Diagnosis(self._program, end), self._diagram.warnings
        unstable = loops.warnings(end, end.ticks, 0) | loops.warnings(start, 0, 0)
        too_short = {path: found.end_times < block.after for path, block in self._scores.items()}
        found.has_warning = np.any([diagnosis.has_warning(), *too_short.values()], axis=0) | bool(common)
        found.has_warning[[*unstable, *own]] = True
        found.has_warning &= ~np.isnan(found.end_times)
        if found.has_warning.any():
            lane = int(found.has_warning.argmax())
            of_scores = (ENDED_BEFORE_AFTER.format(path) for path, is_short in too_short.items() if is_short[lane])
            candidates = [*of_scores, *common, own.get(lane), unstable.get(lane), *diagnosis.warnings(lane)]
            found.first_warning = next(filter(None, candidates))

    def run(self, variants: Variants, runs: slice, seeds: Sequence[int], wants_errors: np.ndarray) -> Scored:
        program, lanes, count = self._program, self._memory.lanes, runs.stop - runs.start
        members = np.minimum(np.arange(runs.start, runs.stop + -count % lanes), runs.stop - 1)  # spare lanes repeat
        seeds = [seeds[member] for member in members.tolist()]
        start = self._start([array[:, members] for array in variants.data], seeds)
        end, found = Snapshot(program.layout, start.runs, start.constant), Scored(runs, np.zeros(len(members)))
        streams = [(x, noise.first_states(seeds, x.stream) if x.is_noise else None) for x in self._memory.streams]
        traced = set(np.flatnonzero(wants_errors[runs]).tolist())
        for first in range(0, len(members), lanes):
            for buffer, states in streams:
                buffer.restart(None if states is None else states[first : first + lanes], self._diagram.last_tick + 1)
            self._run_lanes(start, end, first, traced, found)
        found.end_times += self._diagram.timing.time_of(end.ticks[0])
        for lane, message in Diagnosis(program, start).refusals().items():
            found.end_times[lane], found.messages[lane] = np.nan, message
        found.end_times[count:] = np.nan
        for path, block in self._scores.items():
            sums = {state.name: end.view(state.symbol) for state in program.traced.traces[path].states}
            figures = block.figures(sums, end.ticks[0], self._diagram.timing, self._diagram.input_unit(path))
            found.scores |= {
                f"{path}.{label}.{name}": x[:count] for label in figures for name, x in figures[label].items()
            }
        places = variants.places[runs].tolist() if variants.warnings else []
        own = {lane: variants.warnings[place] for lane, place in enumerate(places) if place in variants.warnings}
        self._add_warnings(found, start, end, own)
        found.end_times, found.has_warning = found.end_times[:count], found.has_warning[:count]
        found.messages = {lane: message for lane, message in found.messages.items() if lane < count}
        return found


def _outline(diagram: FlatDiagram) -> Any:
    blocks = diagram.blocks.values()
    wiring = (
        (x.path, x.written.place, outline(x.block), x.timing, *x.inputs.items(), *x.enables.items()) for x in blocks
    )
    return diagram.timing, diagram.last_tick, diagram.solver.loops, diagram.warnings, *wiring


def forget_programs() -> None:
    vars(_of_thread).clear()


def scored(variants: Variants, seeds: Sequence[int], wants_errors: np.ndarray) -> Iterator[Scored]:
    """It raises an InputError if the diagram cannot be traced with those numbers unknown."""
    runners: dict[Any, _Runner] = vars(_of_thread).setdefault("runners", {})
    key = _outline(variants.diagram), *(len(array) for array in variants.data)
    runner = runners[key] = runners.pop(key) if key in runners else _Runner(variants)
    if len(runners) > _PROGRAMS_KEPT:
        del runners[next(iter(runners))]
    for first in range(0, len(seeds), runner.runs_in_slab):
        yield runner.run(variants, slice(first, min(first + runner.runs_in_slab, len(seeds))), seeds, wants_errors)
