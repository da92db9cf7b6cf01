"""Counting charge."""

from typing import Self

from pydantic import model_validator

from simrun.battery.cell.effects.ocv import Capacity, Efficiency, soc_rate
from simrun.battery.cell.files import AnyCell
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import Share
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal


class CoulombCounter(Sampled):
    """Estimates SOC by adding up the current, with no correction from the voltage.

        soc' = efficiency I / capacity

    If a tester's counter, in Ah, is wired to the input `charge`, the output is soc0 + charge / capacity instead. The
    input `start` then gives soc0, unless you state that parameter.

    Parameters:
        cell: The cell whose capacity and efficiency to use.
        capacity: In place of the cell's capacity.
        efficiency: The share of a charging current that is stored: the cell's, or else 1.
        soc0: The SOC at t = 0.
    """

    outputs = {"soc": "%"}

    cell: AnyCell | None = None
    capacity: Capacity | None = None
    efficiency: Efficiency | None = None
    soc0: Share = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cell is None and self.capacity is None:
            raise ValueError("give cell or capacity")
        return self

    def prepared(self, timing: Timing) -> Self:
        capacity, efficiency = (self.cell.capacity, self.cell.efficiency) if self.cell else (None, 1.0)
        return updated(self, cell=None, capacity=self.capacity or capacity, efficiency=self.efficiency or efficiency)

    def equations(self, sim: Sim, current: Signal, charge: Signal = None, start: Signal = None) -> Signal:
        if start is not None and charge is None:
            raise ParameterError("inputs", "the input 'start' needs the input 'charge'")
        if start is not None and "soc0" not in self.model_fields_set:
            return start + charge / self.capacity
        if charge is not None:
            return sim.state("soc0", self.soc0) + charge / self.capacity
        soc = sim.state("soc", self.soc0)
        sim.rate(soc, soc_rate(current, self.capacity, self.efficiency))
        return soc
