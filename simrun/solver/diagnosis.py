"""Why a run was refused, ended or warned, in words. A diagram here gives only the blocks' places."""

import math
from collections.abc import Iterator

import numpy as np

from simrun.blocks.core.trace import Alarm
from simrun.common.units import format_time
from simrun.engine.memory import Values
from simrun.engine.step import State
from simrun.solver.program import Program
from simrun.solver.results import Status

_NAN_HINT = "check for a division by zero, an unstable loop, or a step that is too long"
_LOOP_HINT = (
    "its equations may have none, or infinitely many. If they have one, put an `initial_guess` near it in the loop"
)
_STAGE_HINT = "check that a solution exists there, or use a shorter step"
_RUN_AWAY = 1e20
ENDED_BEFORE_AFTER = "block '{}': the run ended before 'after', so no error was counted"


class Diagnosis:
    def __init__(self, program: Program, memory: Values) -> None:
        self._program, self._memory = program, memory
        blocks = program.runs[0].blocks
        self._delays = [x for x in program.step.states if x.block in blocks and blocks[x.block].block.is_loop_breaker()]

    def _has_run_away(self, delay: State) -> np.ndarray:
        sizes = abs(self._memory.view(delay.symbol))
        return np.asarray(((sizes > _RUN_AWAY) & (sizes < math.inf)).any(axis=0))

    def time(self, tick: float) -> str:
        return format_time(self._program.runs[0].timing.time_of(tick))

    def _place(self, lane: int, block: str) -> str:
        return str(self._memory.runs[lane].blocks[block].written.place)

    def refusals(self) -> dict[int, str]:
        """By lane, at the start."""
        refusals, messages = self._program.step.refusals, dict[int, str]()
        found = self._memory.evaluate([signal for r in refusals for signal in (r.condition, r.value)], 0, 0)
        for refusal, condition, value in zip(refusals, found[0::2], found[1::2]):
            for lane in np.flatnonzero(condition[:, : len(self._memory.runs)].any(axis=0)).tolist():
                shown = np.broadcast_to(value, condition.shape)[condition[:, lane].argmax(), lane]
                cause = f"block '{refusal.block}': {refusal.message.format(value=shown)}"
                messages.setdefault(lane, f"{self._place(lane, refusal.block)}: {cause}")
        return messages

    def first_not_finite(self, lanes: list[int], tick: int, row: int) -> dict[int, str]:
        """By lane, from the states just before the step `tick`."""
        ports, messages, when = self._program.step.ports, dict[int, str](), f"t = {self.time(tick)}"
        for port, value in zip(ports, self._memory.evaluate(ports.values(), tick, row)) if lanes else ():
            for lane in (lane for lane in lanes if lane not in messages and not np.isfinite(value[:, lane]).all()):
                cells, place = value[:, lane], self._place(lane, port.block)
                bad = np.isfinite(cells).argmin()
                if loop := next((loop for loop in self._program.traced.loops if port in loop.ports), None):
                    messages[lane] = f"{place}: no solution was found for {loop.name} at {when}; {_LOOP_HINT}"
                else:
                    output = f"its output '{port.name}'{f' in cell {bad}' if len(cells) > 1 else ''}"
                    kind = "NaN" if np.isnan(cells[bad]) else "infinite"
                    messages[lane] = f"{place}: block '{port.block}': {output} is {kind} at {when}; {_NAN_HINT}"
        return messages

    def _ticks(self, alarm: Alarm) -> np.ndarray:
        return self._memory.view(alarm.tick.symbol)

    def ending(self, lane: int, tick: int, culprit: str | None) -> tuple[Status, str]:
        """After the step `tick`, in which an alarm has ended the run."""
        when = f"t = {self.time(tick)}"
        endings = (alarm for alarm in reversed(self._program.step.alarms) if alarm.kind != "warn")
        raised = {alarm.kind: alarm for alarm in endings if self._ticks(alarm)[:, lane].min() < math.inf}
        if alarm := raised.get("unsolved"):
            place = self._place(lane, alarm.block)
            return "failed", f"{place}: {alarm.message} in the step before {when}; {_STAGE_HINT}"
        if "not finite" in raised:
            return "failed", culprit or f"the signals overflow to infinity at {when}; {_NAN_HINT}"
        if alarm := raised.get("fail"):
            ticks = self._ticks(alarm)[:, lane]
            failed = f"block '{alarm.block}' failed at {when}{f' in cell {ticks.argmin()}' * (len(ticks) > 1)}"
            return "failed", f"{self._place(lane, alarm.block)}: {failed}: {alarm.message}"
        return "stopped", f"block '{raised['stop'].block}' stopped the run at {when}: {raised['stop'].message}"

    def has_warning(self) -> np.ndarray:
        """For each lane."""
        ticks = [self._ticks(alarm) for alarm in self._program.step.alarms if alarm.kind == "warn"]
        has_alarm = np.concatenate([np.full((1, self._memory.lanes), math.inf), *ticks]).min(axis=0) < math.inf
        return np.any([has_alarm, *map(self._has_run_away, self._delays)], axis=0)

    def warnings(self, lane: int) -> Iterator[str]:
        if delay := next((delay for delay in self._delays if self._has_run_away(delay)[lane]), None):
            yield (
                f"block '{delay.block}' ends beyond {_RUN_AWAY:g}, so a loop through it may be unstable. If the real "
                "system has no such delay, remove it and add `loops: solve` to the solver section"
            )
        for alarm in (alarm for alarm in self._program.step.alarms if alarm.kind == "warn"):
            ticks = self._ticks(alarm)[:, lane]
            if ticks.min() < math.inf:
                cell = f", cell {ticks.argmin()}" if len(ticks) > 1 else ""
                yield f"block '{alarm.block}'{cell}, at t = {self.time(ticks.min())}: {alarm.message}"
