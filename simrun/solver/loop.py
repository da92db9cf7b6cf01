"""The run loop: a chunk of steps in the engine, then streams, alarms, host blocks and progress in Python."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.general.sinks import Score
from simrun.common.units import format_time
from simrun.solver.hosts import Host, HostError
from simrun.solver.memory import Recording
from simrun.solver.program import Program
from simrun.solver.results import Outcome, Recorded, Status

# Called between chunks. If it returns True, the runs end there as interrupted.
Observer = Callable[["Group"], bool | None]

_NAN_HINT = "check for a division by zero, an unstable loop, or a step that is too long"
_LOOP_HINT = (
    "its equations may have none, or infinitely many. If they have one, put an `initial_guess` near it in the loop"
)
_STAGE_HINT = "check that a solution exists there, or use a shorter step"


class Group:
    """Runs that advance side by side, one in each lane. Each may end at its own step."""

    def __init__(self, program: Program, members: Sequence[int]) -> None:
        self.program, self.memory = program, program.memory(members)
        self.tick = 0  # the next step to take
        self.outcomes = [Outcome(program.runs[index], program.engine_name) for index in members]
        self._advance = program.engine.bind(self.memory, program.chunk)
        self._running = dict(enumerate(self.outcomes))
        self._hosts = {
            lane: [
                Host(program, self.memory, outcome.diagram, lane, path)
                for path, placed in outcome.diagram.blocks.items()
                if isinstance(placed.block, HostBlock)
            ]
            for lane, outcome in self._running.items()
        }
        self._chunk_start = 0
        self._unstable: dict[int, str] = {}  # by lane, as found at the start
        self._unstable_at: tuple[int, dict[int, str]] = 0, {}  # and at a later tick
        slots, endings = program.layout.slots, [a.tick for a in program.step.alarms if a.kind != "warn"]
        self._ending_slots = np.array([slots[s.symbol] + cell for s in endings for cell in range(s.width)], dtype=int)

    def run(self, observer: Observer | None = None) -> list[Outcome]:
        saved = np.empty_like(self.memory.values)
        periods = {host.period for host in self._hosts[0]}
        while self._running:
            ends = [outcome.diagram.last_tick + 1 for outcome in self._running.values()]
            end = min(
                self.tick + self.program.chunk, *ends, *((self.tick // period + 1) * period for period in periods)
            )
            self._run_chunk(end, saved)
            for lane, outcome in list(self._running.items()):
                if self.tick > outcome.diagram.last_tick:
                    self._finish(lane, "done")
                elif periods:
                    self._call_hosts(lane)
            if observer and observer(self):
                for lane in list(self._running):
                    self._finish(lane, "interrupted", f"interrupted at t = {self._time(self.tick - 1)}")
        return self.outcomes

    def _time(self, tick: float) -> str:
        return format_time(self.program.runs[0].timing.time_of(tick))

    def _run_chunk(self, end: int, saved: np.ndarray) -> None:
        """The kernel has no exit. If a run should have ended within the chunk, it is replayed up to that step."""
        first, values = self.tick, self.memory.values
        self._chunk_start = first
        for buffer in self.memory.streams:
            buffer.fill(first, end - first)
        if first == 0:
            self._refuse_bad_starts()
            self._unstable = self.program.loops.warnings(self.memory, 0, 0)
        while self.tick < end and self._running:
            saved[:] = values
            self._advance(self.tick, self.tick - first, end - self.tick)
            endings = values[self._ending_slots].min(axis=0, initial=math.inf).tolist()
            ending = min(endings[lane] for lane in self._running)
            if ending == math.inf:
                self.tick = end
                return
            values[:], last = saved, int(ending)
            if last > self.tick:
                self._advance(self.tick, self.tick - first, last - self.tick)
            lanes = [lane for lane in self._running if endings[lane] == ending]
            culprits = {lane: self._first_not_finite(lane, last, last - first) for lane in lanes}
            self._advance(last, last - first, 1)
            self.tick = last + 1
            for lane in lanes:
                self._end_by_alarm(lane, culprits[lane])

    def _refuse_bad_starts(self) -> None:
        refusals = self.program.step.refusals
        found = self.memory.evaluate([signal for r in refusals for signal in (r.condition, r.value)], 0, 0)
        for refusal, condition, value in zip(refusals, found[0::2], found[1::2]):
            for lane in (lane for lane in list(self._running) if condition[:, lane].any()):
                shown = np.broadcast_to(value, condition.shape)[condition[:, lane].argmax(), lane]
                place = self.outcomes[lane].diagram.blocks[refusal.block].written.place
                self._finish(
                    lane, "refused", f"{place}: block '{refusal.block}': {refusal.message.format(value=shown)}"
                )

    def _first_not_finite(self, lane: int, tick: int, row: int) -> str | None:
        ports = self.program.step.ports
        for port, value in zip(ports, self.memory.evaluate(ports.values(), tick, row)):
            cells = value[:, lane]
            if len(bad := np.flatnonzero(~np.isfinite(cells))):
                place = self.outcomes[lane].diagram.blocks[port.block].written.place
                if loop := next((loop for loop in self.program.traced.loops if port in loop.ports), None):
                    return f"{place}: no solution was found for {loop.name} at t = {self._time(tick)}; {_LOOP_HINT}"
                output = f"its output '{port.name}'{f' in cell {bad[0]}' if len(cells) > 1 else ''}"
                kind = "NaN" if np.isnan(cells[bad[0]]) else "infinite"
                return f"{place}: block '{port.block}': {output} is {kind} at t = {self._time(tick)}; {_NAN_HINT}"
        return None

    def _end_by_alarm(self, lane: int, culprit: str | None) -> None:
        when = f"t = {self._time(self.tick - 1)}"
        view = self.memory.view
        raised = {
            a.kind: a for a in reversed(self.program.step.alarms) if view(a.tick.symbol)[:, lane].min() < math.inf
        }
        blocks = self.outcomes[lane].diagram.blocks
        if alarm := raised.get("unsolved"):
            place = blocks[alarm.block].written.place
            self._finish(lane, "failed", f"{place}: {alarm.message} in the step before {when}; {_STAGE_HINT}")
        elif "not finite" in raised:
            self._finish(lane, "failed", culprit or f"the signals overflow to infinity at {when}; {_NAN_HINT}")
        elif alarm := raised.get("fail"):
            ticks = view(alarm.tick.symbol)[:, lane]
            failed = f"block '{alarm.block}' failed at {when}{f' in cell {ticks.argmin()}' * (len(ticks) > 1)}"
            self._finish(lane, "failed", f"{blocks[alarm.block].written.place}: {failed}: {alarm.message}")
        else:
            self._finish(
                lane, "stopped", f"block '{raised['stop'].block}' stopped the run at {when}: {raised['stop'].message}"
            )

    def _call_hosts(self, lane: int) -> None:
        try:
            for host in self._hosts[lane]:
                if self.tick % host.period == 0:
                    host.update(self.tick)
        except HostError as error:
            self._finish(lane, "failed", str(error))

    def recorded(self, recording: Recording, lane: int) -> Recorded:
        """What a scope or a score holds so far."""
        diagram, rows = self.outcomes[lane].diagram, (self.tick - 1) // recording.every + 1
        placed, signals = diagram.blocks.get(recording.record.block), recording.signals(lane, rows)
        inputs = placed.inputs if placed else {}
        units = {label: diagram.units[inputs[label]] if label in inputs else "" for label in signals}
        names = {label: diagram.blocks[port.block].block.value_names(port.name) for label, port in inputs.items()}
        return Recorded(diagram.times(rows, recording.every), signals, units, {k: x for k, x in names.items() if x})

    def _unstable_now(self) -> dict[int, str]:
        if self._unstable_at[0] != self.tick:
            last = self.tick - 1
            self._unstable_at = self.tick, self.program.loops.warnings(self.memory, last, last - self._chunk_start)
        return self._unstable_at[1]

    def _finish(self, lane: int, status: Status, message: str = "") -> None:
        outcome = self._running.pop(lane)
        outcome.status, outcome.message, outcome.last_tick = status, message, self.tick - 1
        diagram, view = outcome.diagram, self.memory.view
        by_block = {r.record.block: r for r in self.memory.recordings if not r.record.for_host}
        for path in [
            *(path for path in diagram.blocks if path in by_block),
            *(by_block.keys() - diagram.blocks.keys()),
        ]:
            block = diagram.blocks[path].block if path in diagram.blocks else None
            (outcome.errors if isinstance(block, Score) else outcome.scopes)[path] = self.recorded(by_block[path], lane)
            if isinstance(block, Score):
                states = {state.name: view(state.symbol)[:, lane] for state in self.program.traced.traces[path].states}
                outcome.scores[path] = block.scores(states, outcome.last_tick, diagram.timing, diagram.input_unit(path))
                if block.after > outcome.end_time:
                    outcome.warnings.append(f"block '{path}': the run ended before 'after', so no error was counted")
        for host in self._hosts[lane]:
            outcome.products |= host.products()
        outcome.warnings += [*self.program.warnings, *diagram.warnings]
        if warning := self._unstable.get(lane) or (outcome.is_complete and self._unstable_now().get(lane)):
            outcome.warnings.append(warning)
        for alarm in (alarm for alarm in self.program.step.alarms if alarm.kind == "warn"):
            ticks = view(alarm.tick.symbol)[:, lane]
            if ticks.min() < math.inf:
                cell = f", cell {ticks.argmin()}" if len(ticks) > 1 else ""
                outcome.warnings.append(
                    f"block '{alarm.block}'{cell}, at t = {self._time(ticks.min())}: {alarm.message}"
                )
