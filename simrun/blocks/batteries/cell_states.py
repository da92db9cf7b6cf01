"""A cell's states inside a block."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simrun.battery.cell.effect import State
from simrun.battery.cell.model import Cell
from simrun.blocks.core.sim import Sim
from simrun.expr import Signal


def following_states(sim: Sim, cell: Cell, direction: Signal = 0.0) -> dict[str, Signal]:
    """New states for all but the RC voltages and the SOC. They follow from the current, and nothing corrects them."""
    corrected = cell.corrected_states()
    return {name: sim.state(name, x) for name, x in cell.at_rest(0.0, direction).items() if name not in corrected}


def keep(sim: Sim, states: State, values: State) -> None:
    """Gives each of these states the value of its name at the next sample."""
    for name, state in states.items():
        sim.next(state, values[name])


class Circuit(NamedTuple):
    """The cell at one sample, as a function of the vector x: its RC voltages and then its SOC."""

    cell: Cell
    following: State
    current: Signal
    temperature: Signal

    def named(self, x: Iterable[Signal]) -> State:
        return {**self.following, **self.cell.named(x)}

    def at_rest(self, soc: Signal) -> np.ndarray:
        return self.cell.vector(self.cell.at_rest(soc))

    def voltage(self, x: np.ndarray) -> Signal:
        return self.cell.voltage(self.named(x), self.current, self.temperature)

    def step(self, x: np.ndarray, dt: float) -> np.ndarray:
        return self.cell.vector(self.cell.step(self.named(x), self.current, self.temperature, dt))

    def surface(self, x: np.ndarray) -> Signal:
        return self.cell.conditions(self.named(x), self.current, self.temperature).surface

    def ocv_slope(self, x: np.ndarray) -> Signal:
        return self.cell.ocv.slope(self.surface(x))
