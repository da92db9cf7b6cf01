"""The voltage at rest is higher after a charge than after a discharge.

It adds `voltage` times a state between -1 and 1, which moves by `rate` times the change of SOC. The state follows the
net charge, so brief regeneration within a discharge is soon undone, as in a real cell.
"""

from typing import Any

from simrun.battery.cell.curves import Voltage
from simrun.battery.cell.effect import Conditions, Effect, Kind, State
from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.priors import Arrhenius, Prior, Scales, Shape
from simrun.common.parameters import Parameters, Positive
from simrun.expr import Signal, clip


class Hysteresis(Parameters):
    voltage: Voltage
    rate: Positive


class VoltageHysteresis(Effect):
    class Keys(Parameters):
        hysteresis: Hysteresis | None = None

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        """A few millivolts from graphite, and more from a two-phase positive electrode."""
        size = (0.015 if scales.is_flat else 0.006) * scales.volts
        voltage = Prior(size, 0.5, Shape(0.2, 0.3), Arrhenius(4, 2.5), "hysteresis", absent=0)
        return {"hysteresis": {"rate": Prior(25, 0.7), "voltage": voltage}}

    def states(self) -> dict[str, Kind]:
        return {"hysteresis": Kind.DIRECTION}

    def voltage(self, state: State, at: Conditions) -> Signal:
        return at.value(self.cell.hysteresis.voltage) * state["hysteresis"]

    def step(self, state: State, at: Conditions, dt: Signal) -> dict[str, Signal]:
        moved = self.cell.hysteresis.rate * (dt * soc_rate(at.current, self.cell.capacity))
        return {"hysteresis": clip(state["hysteresis"] + moved, -1.0, 1.0)}
