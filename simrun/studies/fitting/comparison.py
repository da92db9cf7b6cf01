"""A fitted cell against a log, run through the `battery` block as a user's diagram would."""

from dataclasses import dataclass

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.battery.fitting.expectation import LOWEST_USUAL_SOC
from simrun.battery.fitting.measurements import Test
from simrun.blocks.core.protocol import Block
from simrun.blocks.core.registry import Registry
from simrun.blocks.core.sim import Sim
from simrun.common.errors import InputError
from simrun.diagrams.loader import Loader
from simrun.diagrams.tracing import trace
from simrun.expr import Signal
from simrun.logs.series import Series
from simrun.solver.running import run_one


@dataclass(frozen=True)
class Comparison:
    """The cell's open-loop voltage on one log, from rest. `start` says how `soc0` is known."""

    test: Test
    soc0: float
    start: str
    soc: np.ndarray
    voltage: np.ndarray
    held_out: bool

    @property
    def error(self) -> np.ndarray:
        return (self.voltage - self.test.voltage)[self.test.measured]

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))

    @property
    def usual_rmse(self) -> float | None:
        """Above the knee, where a battery is used."""
        error = self.error[self.soc[self.test.measured] > LOWEST_USUAL_SOC]
        return float(np.sqrt(np.mean(error**2))) if len(error) else None


class Playback(Block):
    outputs = ("current", "temperature")

    current: Series
    temperature: Series

    def equations(self, sim: Sim) -> tuple[Signal, Signal]:
        return sim.play("current", self.current), sim.play("temperature", self.temperature)


def compare(cell: Cell, test: Test, soc0: float, start: str, held_out: bool) -> Comparison:
    blocks = {
        "log": {
            "type": "playback",
            "current": Series(test.time, test.current),
            "temperature": Series(
                test.time, test.temperature if test.has_temperature else 0 * test.time + cell.temperature
            ),
        },
        "cell": {"type": "battery", "cell": cell, "soc0": np.clip(soc0, 0, 1), "inputs": ["log", "log.temperature"]},
        "scope": {"type": "scope", "inputs": ["cell"]},
    }
    source = {"solver": {"step": test.dt, "stop": test.time[-1]}, "blocks": blocks}
    outcome = run_one(trace([Loader(source, Registry([Playback])).load({})]))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.status != "done":
        raise InputError(f"the fitted cell fails on {test.name}; check that log with `simrun inspect`")
    voltage = outcome.scopes["scope"].signals["cell"]
    start = "full later" if start.endswith("full") and soc0 < 0.999 else start
    return Comparison(test, soc0, start, soc0 + test.charge / cell.capacity, voltage, held_out)
