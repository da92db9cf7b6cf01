"""The stored charge, and the open-circuit voltage that it gives.

dSOC/dt = efficiency I / (3600 capacity)      voltage = ocv(surface SOC)
"""

from typing import Annotated

from simrun.battery.cell.curves import Ocv
from simrun.battery.cell.effect import Conditions, Effect, Kind, State
from simrun.common.parameters import Measure, Parameters
from simrun.expr import Signal, where

Capacity = Annotated[float, Measure("Ah", above=0, per_cell=True)]
Efficiency = Annotated[float, Measure("%", above=0, most=1, per_cell=True)]


def soc_rate(current: Signal, capacity: Signal, efficiency: Signal = 1.0) -> Signal:
    return current * where(current > 0, efficiency, 1.0) * (1 / (3600 * capacity))


class OpenCircuit(Effect):
    class Keys(Parameters):
        capacity: Capacity
        efficiency: Efficiency = 1.0
        ocv: Ocv

    def states(self) -> dict[str, Kind]:
        return {"soc": Kind.SOC}

    def voltage(self, state: State, at: Conditions) -> Signal:
        return self.cell.ocv.at(at.surface)

    def heat(self, state: State, at: Conditions) -> Signal:
        """What is stored is the current times the OCV of the mean SOC, and not that of the surface."""
        return at.current * (self.voltage(state, at) - self.cell.ocv.at(at.soc))

    def step(self, state: State, at: Conditions, dt: Signal) -> dict[str, Signal]:
        return {"soc": at.soc + dt * soc_rate(at.current, self.cell.capacity, self.cell.efficiency)}
