"""How a simulated cell loses capacity and gains resistance."""

from typing import Annotated, Any

from simrun.battery.cell.effects.electrodes import MOST_LOSS
from simrun.common.parameters import Measure, NonNegative, Parameters, Share
from simrun.common.trees import updated
from simrun.expr import Signal, minimum, power, sqrt

_YEAR = 365.25 * 86400
_CYCLES = 1000
_REFERENCE_DEGREES = 25.0


class Ageing(Parameters):
    """loss = calendar sqrt(years) + cycling cycles / 1000, where a cycle passes the new capacity in and out once.

    The capacity is the new one times 1 - loss, and each resistance the new one times 1 + resistance * loss. If
    `doubling` is given, time and cycles count double for each such rise of the temperature above 25 degC.
    A cell with electrodes loses that much charge as lithium instead, and its capacity and OCV follow.
    """

    calendar: Share = 0.0
    cycling: Share = 0.0
    resistance: NonNegative = 2.5
    doubling: Annotated[float, Measure("degC", above=0, per_cell=True, kelvin="difference")] | None = None

    def aged(self, new: Any, years: Signal, cycles: Signal) -> Any:
        loss = minimum(self.calendar * sqrt(years) + self.cycling * cycles / _CYCLES, MOST_LOSS)
        aged = updated(new, resistance_scale=new.resistance_scale * (1 + self.resistance * loss))
        if new.electrodes is None:
            return updated(aged, capacity=new.capacity * (1 - loss))
        electrodes = new.electrodes.without_lithium(loss)
        before, now = new.electrodes.window, electrodes.window
        kept = (now.full - now.empty) / (before.full - before.empty)
        return updated(aged, capacity=new.capacity * kept, electrodes=electrodes, ocv=now)

    def rates(self, new: Any, current: Signal, temperature: Signal) -> list[Signal]:
        """Of the years and of the cycles."""
        pace = 1.0 if self.doubling is None else power(2.0, (temperature - _REFERENCE_DEGREES) / self.doubling)
        return [pace / _YEAR, pace * abs(current) / (2 * 3600 * new.capacity)]
