"""Diffusion in the particles. The SOC at their surface sets the voltage, and under load it leads their mean SOC.

At a steady current, surface SOC = SOC + lead I / (3600 capacity). It gets there with the time constant `tau`.
A particle has many time constants, so `fast` may add a second such lag. It lets a heavy load of some seconds empty
the surface long before the cell is empty.
"""

from typing import Annotated, Any

from simrun.battery.cell.curves import Surface, number_or_table
from simrun.battery.cell.effect import Conditions, Effect, Kind, Lag, State
from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.priors import Arrhenius, Prior, Scales, Shape
from simrun.common.parameters import Measure, Parameters


class Lead(Parameters):
    lead: Annotated[float | Surface, number_or_table("s")]
    tau: Annotated[float, Measure("s", above=0, per_cell=True)]


class Diffusion(Lead):
    fast: Lead | None = None


class SolidDiffusion(Effect):
    class Keys(Parameters):
        diffusion: Diffusion | None = None

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        """A sphere of radius R and diffusivity D leads by R^2 / (15 D): about 150 s for 5 um and 1e-14 m^2/s."""
        cold = Arrhenius(29, 8)
        slow = Prior(150, 0.4, Shape(0.3, 0.5), cold, "diffusion", absent=0)
        fast = {
            "tau": Prior(25, 0.7, is_time_constant=True),
            "lead": Prior(10, 1.0, Shape(0, 0), cold, absent=0, degrees=25),
        }
        return {"diffusion": {"tau": Prior(800, 0.2, is_time_constant=True), "lead": slow, "fast": fast}}

    def _leads(self) -> dict[str, Lead]:
        own = self.cell.diffusion
        return {"surface_lead": own} | ({"fast_lead": own.fast} if own.fast else {})

    def states(self) -> dict[str, Kind]:
        return dict.fromkeys(self._leads(), Kind.LEAD)

    def conditions(self, state: State, at: Conditions) -> Conditions:
        return at._replace(surface=at.surface + sum(state[name] for name in self._leads()))

    def lags(self, state: State, at: Conditions) -> dict[str, Lag]:
        inside, rate = at._replace(surface=at.soc), soc_rate(at.current, self.cell.capacity)
        return {
            name: Lag(inside.resistance(own.lead) * rate, own.tau, is_slow=True) for name, own in self._leads().items()
        }
