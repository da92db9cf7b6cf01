"""Calling host blocks between chunks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simrun.blocks.core.cosimulation import CoSimulated
from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.registry import place_in_user_code
from simrun.common.errors import SimrunError, did_you_mean
from simrun.common.units import format_time
from simrun.diagrams.diagram import FlatDiagram
from simrun.engine.memory import Memory
from simrun.solver.program import Program
from simrun.solver.sizes import host_period


class HostError(SimrunError):
    pass


class Host:
    """One host block in one lane."""

    def __init__(self, program: Program, memory: Memory, diagram: FlatDiagram, lane: int, path: str) -> None:
        block = diagram.blocks[path].block
        assert isinstance(block, HostBlock)
        self.path, self.block, self.period = path, block, host_period(program.traced, path)
        self._lane, self._timing, self._every = lane, diagram.timing, diagram.blocks[path].timing.every
        self._watched = [r for r in memory.recordings if r.record.for_host and r.record.block == path]
        trace = program.traced.traces[path]
        self._targets = {state.name: memory.view(state.symbol)[:, lane] for state in trace.states}
        for name, table in trace.tables.items():
            self._targets[name] = memory.table(table)[:, lane] if table in memory.layout.slots else np.empty(len(table))
        self._remembered: dict[str, Any] = {}
        self._stop = diagram.timing.time_of(diagram.last_tick)
        self.needs_first_inputs = isinstance(block, CoSimulated)

    def _signals(self, rows: int) -> dict[str, np.ndarray]:
        return {k: x.copy() for r in self._watched for k, x in r.signals(self._lane, rows).items()}

    def start(self) -> None:
        """Shows a co-simulated block the first step, which must have been rehearsed."""
        if isinstance(block := self.block, CoSimulated):
            self._apply(lambda: block.first_outputs(self._signals(1), self._stop, self._remembered), 0)

    def update(self, tick: int) -> None:
        """Shows the block the period that ends just before `tick`, and applies its answer from `tick` on."""
        time = self._timing.time_of(np.arange(tick - self.period, tick, self._every, dtype=float))
        self._apply(lambda: self.block.update(time, self._signals(len(time)), self._remembered), tick)

    def _apply(self, ask: Callable[[], Mapping[str, Any]], tick: int) -> None:
        try:
            answer = ask()
            if not isinstance(answer, Mapping | None):
                raise TypeError("update must return a mapping from output name to value")
            for name, value in (answer or {}).items():
                if name not in self._targets:
                    raise ValueError(f"update returned the unknown name '{name}'{did_you_mean(name, self._targets)}")
                self._targets[name][:] = value
        except Exception as error:
            where = f" ({place})" if (place := place_in_user_code(error)) else ""
            when = format_time(self._timing.time_of(tick))
            raise HostError(
                f"block '{self.path}' failed at t = {when}: {type(error).__name__}: {error}{where}"
            ) from error

    def products(self) -> dict[str, Mapping[str, Any]]:
        return {f"{self.path}.{name}": product for name, product in self.block.products(self._remembered).items()}
