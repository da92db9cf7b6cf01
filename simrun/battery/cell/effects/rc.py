"""RC branches, each a resistance with a capacitance across it: dv/dt = (r I - v) / tau."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from simrun.battery.cell.curves import Resistance, Surface, number_or_table, value_of
from simrun.battery.cell.effect import Conditions, Effect, Kind, Lag, State
from simrun.battery.cell.effects.charge_transfer import SaturationVoltage, saturated
from simrun.battery.cell.priors import Arrhenius, Prior, Scales, Shape
from simrun.common.limits import RC_BRANCHES
from simrun.common.parameters import Parameters
from simrun.expr import Signal

# The three decades that a drive shows: charge transfer and films, the electrolyte, and the spread within an electrode.
# Each row: tau in s and its spread; r over the first second's resistance, and its spread; its Shape; its kJ/mol.
_USUAL_BRANCHES = np.array(
    [
        [2.5, 0.7, 0.2, 0.8, 0.25, 0.7, 37],
        [25, 0.6, 0.3, 0.7, 0.25, 0.5, 25],
        [250, 0.25, 0.3, 0.8, 0.2, 0.3, 25],
    ]
)


class Branch(Parameters):
    """`saturation_voltage` is r times the saturation current."""

    r: Resistance
    c: Annotated[float | Surface, number_or_table("F", above=0)] | None = None
    tau: Annotated[float | Surface, number_or_table("s", above=0)] | None = None
    saturation: Annotated[float | Surface, number_or_table("A", above=0)] | None = None
    saturation_voltage: SaturationVoltage | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.c is None) == (self.tau is None):
            raise ValueError("give either c or tau")
        if self.saturation is not None and self.saturation_voltage is not None:
            raise ValueError("give saturation or saturation_voltage, not both")
        return self

    def time_constant(self, soc: Signal, temperature: Signal) -> Signal:
        if self.tau is not None:
            return value_of(self.tau, soc, temperature)
        return value_of(self.r, soc, temperature) * value_of(self.c, soc, temperature) + 1e-300

    def settled_voltage(self, at: Conditions) -> Signal:
        if self.saturation_voltage is not None:
            return saturated(at.resistance(self.r) * at.current, self.saturation_voltage)
        current = at.current if self.saturation is None else saturated(at.current, at.resistance(self.saturation))
        return at.resistance(self.r) * current


class Polarisation(Effect):
    class Keys(Parameters):
        rc: tuple[Branch, ...] = Field((), max_length=RC_BRANCHES)

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        """Another number of branches shares out the same decades, and the same resistance."""
        count, usual = scales.branches, len(_USUAL_BRANCHES)
        branches = []
        for place in np.linspace(0, usual - 1, count) if count > 1 else [1.0] * count:
            row = (math.exp(np.interp(place, range(usual), column)) for column in np.log(_USUAL_BRANCHES).T)
            tau, tau_spread, share, spread, middle, ends, energy = row
            wider, size = max(1, usual / count), share * scales.resistance * usual / count
            r = Prior(size, spread * wider, Shape(middle, ends), Arrhenius(energy, 12), "the RC branches", absent=0)
            branches.append({"tau": Prior(tau, tau_spread * wider, is_time_constant=True), "r": r})
        for fastest in branches[:1]:
            fastest["saturation_voltage"] = Prior(0.05 * scales.volts, 0.6, absent=math.inf)
        return {"rc": branches}

    def states(self) -> dict[str, Kind]:
        return {f"rc_{n}": Kind.VOLTAGE for n in range(len(self.cell.rc))}

    def voltage(self, state: State, at: Conditions) -> Signal:
        return sum(state[name] for name in self.states())

    def lags(self, state: State, at: Conditions) -> dict[str, Lag]:
        scale = self.cell.resistance_scale
        return {
            name: Lag(scale * branch.settled_voltage(at), branch.time_constant(at.surface, at.temperature))
            for name, branch in zip(self.states(), self.cell.rc)
        }
