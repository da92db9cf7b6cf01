"""The series resistance: voltage = r0 I."""

from typing import Any

from simrun.battery.cell.curves import Resistance
from simrun.battery.cell.effect import Conditions, Effect, State
from simrun.battery.cell.priors import Arrhenius, Prior, Scales, Shape
from simrun.common.parameters import Parameters
from simrun.expr import Signal


class Ohmic(Effect):
    class Keys(Parameters):
        r0: Resistance

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        """Most of the first second's drop. Its activation energy is that of an electrolyte's conductivity."""
        size = 0.85 * scales.resistance
        return {"r0": Prior(size, 0.3, Shape(0.12, 0.3), Arrhenius(15, 8), "the series resistance")}

    def voltage(self, state: State, at: Conditions) -> Signal:
        return at.resistance(self.cell.r0) * self.cell.resistance_scale * at.current
