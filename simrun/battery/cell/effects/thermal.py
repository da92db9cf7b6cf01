"""One temperature for the whole cell, with a thermal resistance to its surroundings.

    heat_capacity dT/dt = heat - (T - ambient) / resistance

The temperature is an input of the other effects, so a block uses this only where none is wired to it.
"""

from typing import Annotated

from simrun.common.parameters import Measure, Parameters
from simrun.expr import Signal
from simrun.expr.functions import relaxation


class Thermal(Parameters):
    heat_capacity: Annotated[float, Measure("J/K", above=0, per_cell=True)]
    resistance: Annotated[float, Measure("K/W", above=0, per_cell=True)]

    def advance(self, temperature: Signal, heat: Signal, ambient: Signal, dt: float) -> Signal:
        share = relaxation(self.heat_capacity * self.resistance, dt)
        return temperature + share * (ambient + self.resistance * heat - temperature)
