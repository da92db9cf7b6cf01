"""Charge transfer at the electrodes, which is too fast to show as a lag. Its resistance falls with the current.

    voltage = s asinh(r I / s)

This is the Butler-Volmer law with equal transfer coefficients. For one electrode, s is 2 R T / F, or 51 mV.
"""

from typing import Annotated, Any

from simrun.battery.cell.curves import Resistance
from simrun.battery.cell.effect import Conditions, Effect, State
from simrun.battery.cell.priors import Arrhenius, Prior, Scales, Shape
from simrun.common.parameters import Measure, Parameters
from simrun.expr import Signal, log, sqrt, where

SaturationVoltage = Annotated[float, Measure("V", above=0, per_cell=True)]


def saturated(x: Signal, saturation: Signal) -> Signal:
    """s asinh(x / s): equal to x well below the `saturation` s, and growing as its logarithm above."""
    side = where(x < 0, -1.0, 1.0)  # unlike sign(x), it leaves the right slope at 0
    ratio = side * x / saturation
    return side * saturation * log(ratio + sqrt(ratio * ratio + 1))


class ChargeTransfer(Parameters):
    r: Resistance
    saturation_voltage: SaturationVoltage


class Kinetics(Effect):
    class Keys(Parameters):
        charge_transfer: ChargeTransfer | None = None

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        r = Prior(0.15 * scales.resistance, 0.8, Shape(0.25, 0.7), Arrhenius(50, 12), "the series resistance", absent=0)
        return {"charge_transfer": {"r": r, "saturation_voltage": Prior(0.05 * scales.volts, 0.4)}}

    def voltage(self, state: State, at: Conditions) -> Signal:
        own = self.cell.charge_transfer
        return self.cell.resistance_scale * saturated(at.resistance(own.r) * at.current, own.saturation_voltage)
