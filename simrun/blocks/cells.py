"""The battery itself, and counting its charge."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from simrun.battery.cell import Capacity, Efficiency, soc_rate
from simrun.battery.cell_files import AnyCell
from simrun.blocks.protocol import Sampled
from simrun.blocks.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import CellCount, Number, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal

_ROUNDING = 1e-9


class Battery(Sampled):
    """An equivalent-circuit cell, or `count` of them that carry the same current. SOC is not limited to 0..1.

        voltage = ocv(soc) + r0 I + sum of v      v' = (r I - v) / tau      soc' = efficiency I / capacity

    Parameters:
        cell: A library name, the path of a cell file, or the mapping itself.
        soc0: The SOC at t = 0, where the cell is at rest.
        count: The number of cells. Above 1, the outputs are vectors.
        disturbance: One number for each state (RC voltages, then SOC), or one for all. Each state takes a random
            walk with this standard deviation per root second. If the input `disturbance` is wired, each state's
            rate gains this number times that input instead.
    """

    outputs = {"voltage": "V", "soc": "%"}

    cell: AnyCell
    soc0: Share = 1.0
    count: CellCount = 1
    disturbance: Annotated[tuple[Number, ...], listed()] = (0.0,)

    def prepared(self, timing: Timing) -> Self:
        if len(self.disturbance) not in (1, self.cell.size):
            raise ParameterError("disturbance", f"needs 1 or {self.cell.size} values: the RC voltages, then SOC")
        return updated(self, disturbance=self.disturbance * (self.cell.size // len(self.disturbance)))

    def parameter_widths(self) -> dict[str, int]:
        return super().parameter_widths() | {"count": self.count}

    def equations(
        self, sim: Sim, current: Signal, temperature: Signal = None, disturbance: Signal = None
    ) -> dict[str, Signal]:
        cell = self.cell
        temperature = cell.temperature if temperature is None else temperature
        state = sim.state("x", cell.at_rest(self.soc0))
        pushes = [
            size * math.sqrt(sim.dt) * sim.normal(f"state{i}") if disturbance is None else size * sim.dt * disturbance
            for i, size in enumerate(self.disturbance)
        ]
        sim.next(state, cell.advance(state, current, temperature, sim.dt) + pushes)
        soc = state[-1]
        sim.warn(abs(soc - 0.5) > 0.5 + _ROUNDING, "SOC left the range 0 to 1; the OCV goes on in a straight line")
        return {"voltage": cell.voltage(state, current, temperature), "soc": soc}


class CoulombCounter(Sampled):
    """Counts charge: soc' = efficiency I / capacity.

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

    def equations(self, sim: Sim, current: Signal) -> Signal:
        soc = sim.state("soc", self.soc0)
        sim.rate(soc, soc_rate(current, self.capacity, self.efficiency))
        return soc
