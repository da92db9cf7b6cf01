"""The power that a car takes from its battery on a level road."""

from typing import Annotated

from simrun.common.parameters import Measure, NonNegative, Parameters, Share
from simrun.expr import Signal, where

_GRAVITY, _AIR_DENSITY = 9.81, 1.2


class RoadLoad(Parameters):
    """The defaults are those of a mid-sized electric car.

    Parameters:
        mass: The mass of the car with its load.
        rolling: The coefficient of rolling resistance.
        drag_area: The drag coefficient times the frontal area, in square metres.
        efficiency: The share of the battery's power that reaches the wheels.
        recovery: The share of the braking power that reaches the battery.
        auxiliary: The power that is drawn at any speed.
    """

    mass: Annotated[float, Measure("kg", above=0, per_cell=True)] = 1500.0
    rolling: NonNegative = 0.01
    drag_area: NonNegative = 0.7
    efficiency: Annotated[float, Measure("%", above=0, most=1, per_cell=True)] = 0.85
    recovery: Share = 0.6
    auxiliary: Annotated[float, Measure("W", least=0, per_cell=True)] = 300.0

    def force(self, acceleration: Signal, speed: Signal) -> Signal:
        drag = 0.5 * _AIR_DENSITY * self.drag_area * speed**2
        return self.mass * acceleration + self.rolling * self.mass * _GRAVITY + drag

    def drawn(self, wheels: Signal) -> Signal:
        """From the battery, for this power at the wheels."""
        return where(wheels > 0, wheels / self.efficiency, wheels * self.recovery) + self.auxiliary
