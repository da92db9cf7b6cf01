"""How a simulated cell loses capacity and gains resistance."""

from typing import Annotated

from simrun.battery.cell import Cell
from simrun.common.parameters import Measure, NonNegative, Parameters, Share
from simrun.common.trees import updated
from simrun.expr import Signal, minimum, power, sqrt

_YEAR = 365.25 * 86400
_CYCLES = 1000
_REFERENCE_DEGREES = 25.0
_MOST_LOSS = 0.9


class Ageing(Parameters):
    """loss = calendar sqrt(years) + cycling cycles / 1000, where a cycle passes the new capacity in and out once.

    The capacity is the new one times 1 - loss, and each resistance the new one times 1 + resistance * loss. If
    `doubling` is given, time and cycles count double for each such rise of the temperature above 25 degC.
    """

    calendar: Share = 0.0
    cycling: Share = 0.0
    resistance: NonNegative = 2.5
    doubling: Annotated[float, Measure("degC", above=0, per_cell=True, kelvin="difference")] | None = None

    def aged(self, new: Cell, years: Signal, cycles: Signal) -> Cell:
        loss = minimum(self.calendar * sqrt(years) + self.cycling * cycles / _CYCLES, _MOST_LOSS)
        growth = 1 + self.resistance * loss
        return updated(new, capacity=new.capacity * (1 - loss), resistance_scale=new.resistance_scale * growth)

    def rates(self, new: Cell, current: Signal, temperature: Signal) -> list[Signal]:
        """Of the years and of the cycles."""
        pace = 1.0 if self.doubling is None else power(2.0, (temperature - _REFERENCE_DEGREES) / self.doubling)
        return [pace / _YEAR, pace * abs(current) / (2 * 3600 * new.capacity)]
