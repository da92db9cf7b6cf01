"""The run loop: a chunk of steps in the engine, then streams, alarms, host blocks and progress in Python."""

from collections.abc import Callable, Sequence

from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.scorer import Scorer
from simrun.engine.memory import Recording
from simrun.solver.diagnosis import ENDED_BEFORE_AFTER
from simrun.solver.hosts import Host, HostError
from simrun.solver.program import Program
from simrun.solver.results import Outcome, Recorded, Status
from simrun.solver.stepping import Stepper

# Called between chunks. If it returns True, the runs end there as interrupted.
Observer = Callable[["Group"], bool | None]


class Group:
    """Runs that advance side by side, one in each lane. Each may end at its own step."""

    def __init__(self, program: Program, members: Sequence[int]) -> None:
        self.program, self.memory = program, program.memory(members)
        self.outcomes = [Outcome(program.runs[index], program.engine_name) for index in members]
        self._stepper = Stepper(program, self.memory)
        self._running = dict(enumerate(self.outcomes))
        self._hosts = {
            lane: [
                Host(program, self.memory, outcome.diagram, lane, path)
                for path, placed in outcome.diagram.blocks.items()
                if isinstance(placed.block, HostBlock)
            ]
            for lane, outcome in self._running.items()
        }
        self._unstable: dict[int, str] = {}  # by lane, as found at the start
        self._unstable_at: tuple[int, dict[int, str]] = 0, {}  # and at a later tick

    @property
    def tick(self) -> int:
        """The next step to take."""
        return self._stepper.tick

    def run(self, observer: Observer | None = None) -> list[Outcome]:
        periods = {host.period for host in self._hosts[0]}
        while self._running:
            ends = [outcome.diagram.last_tick + 1 for outcome in self._running.values()]
            end = min(
                self.tick + self.program.chunk, *ends, *((self.tick // period + 1) * period for period in periods)
            )
            self._run_chunk(end)
            for lane, outcome in list(self._running.items()):
                if self.tick > outcome.diagram.last_tick:
                    self._finish(lane, "done")
                elif periods:
                    self._call_hosts(lane)
            if observer and observer(self):
                for lane in list(self._running):
                    self._finish(
                        lane, "interrupted", f"interrupted at t = {self._stepper.diagnosis.time(self.tick - 1)}"
                    )
        return self.outcomes

    def _run_chunk(self, end: int) -> None:
        self._stepper.fill_streams(end)
        if self.tick == 0:
            self._start_hosts()
            for lane, message in self._stepper.diagnosis.refusals().items():
                if lane in self._running:
                    self._finish(lane, "refused", message)
            self._unstable = self.program.loops.warnings(self.memory, 0, 0)
        for ending in self._stepper.endings(end, self._running):
            self._finish(*ending)

    def _start_hosts(self) -> None:
        """One's first outputs may be another's first inputs, so a chain needs a pass for each of them."""
        for passes_left in reversed(range(sum(host.needs_first_inputs for host in self._hosts[0]))):
            self._stepper.rehearse()
            for lane in list(self._running):
                for host in self._hosts[lane]:
                    try:
                        host.start()
                    except HostError as error:
                        if not passes_left:
                            self._finish(lane, "refused", str(error))
                            break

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
            self._unstable_at = (
                self.tick,
                self.program.loops.warnings(self.memory, last, last - self._stepper.chunk_start),
            )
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
            (outcome.errors if isinstance(block, Scorer) else outcome.scopes)[path] = self.recorded(
                by_block[path], lane
            )
            if isinstance(block, Scorer):
                states = {
                    state.name: view(state.symbol)[:, [lane]] for state in self.program.traced.traces[path].states
                }
                outcome.scores[path] = block.scores(states, outcome.last_tick, diagram.timing, diagram.input_unit(path))
                if block.after > outcome.end_time:
                    outcome.warnings.append(ENDED_BEFORE_AFTER.format(path))
        for host in self._hosts[lane]:
            outcome.products |= host.products()
        outcome.warnings += [*self.program.warnings, *diagram.warnings]
        if warning := self._unstable.get(lane) or (outcome.is_complete and self._unstable_now().get(lane)):
            outcome.warnings.append(warning)
        outcome.warnings += self._stepper.diagnosis.warnings(lane)
