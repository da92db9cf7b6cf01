"""The RC voltages and the diffusion lead. They follow from the current, so the filter only estimates their scale."""

from typing import NamedTuple

import numpy as np

from simrun.battery.cell import Cell
from simrun.expr import Signal
from simrun.expr.functions import as_vector, relaxation


class Lags(NamedTuple):
    branches: np.ndarray  # V
    lead: Signal  # surface SOC minus SOC

    @classmethod
    def from_vector(cls, values: np.ndarray) -> "Lags":
        return cls(values[:-1], values[-1])

    def vector(self) -> np.ndarray:
        return as_vector([*self.branches, self.lead])


class Circuit(NamedTuple):
    """`leftover` is what an error of one standard deviation in the load before the start would still add."""

    known: Lags
    leftover: Lags


class OperatingPoint(NamedTuple):
    """Where the cell's tables are read. They are read once a sample: their slopes are too rough to learn from."""

    cell: Cell
    soc: Signal
    temperature: Signal

    def time_constants(self) -> np.ndarray:
        """In the order of `Lags.vector`."""
        cell = self.cell
        branches = (branch.time_constant(cell.surface(self.soc), self.temperature) for branch in cell.rc)
        return as_vector([*branches, cell.diffusion.tau if cell.diffusion else 1.0])

    def settled(self, current: Signal) -> Lags:
        """After a long time at this current."""
        branches = self.cell.settled_voltages(self.soc, current, self.temperature)
        return Lags(as_vector(branches), self.cell.settled_lead(self.soc, current, self.temperature))

    def rested(self, lags: Lags, seconds: Signal) -> Lags:
        kept = as_vector(1 - relaxation(tau, seconds) for tau in self.time_constants())
        return Lags.from_vector(lags.vector() * kept)

    def advanced(self, circuit: Circuit, current: Signal, dt: float, asleep: Signal) -> Circuit:
        """After `dt` at this current, and then a rest of `asleep` seconds."""
        *branches, _ = self.cell.advance(as_vector([*circuit.known.branches, self.soc]), current, self.temperature, dt)
        _, lead = self.cell.next_history(self.soc, current, self.temperature, dt)
        awake = Lags(as_vector(branches), lead), self.rested(circuit.leftover, dt)
        return Circuit(*(self.rested(lags, asleep) for lags in awake))
