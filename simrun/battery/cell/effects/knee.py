"""Below the knee a discharge empties the particles' surface, and resistances soar. A charge meets no such rise."""

import math
from typing import Any

from simrun.battery.cell.effect import Conditions, Effect, State
from simrun.battery.cell.priors import Prior, Scales
from simrun.common.parameters import Parameters, Share
from simrun.expr import where


class Knee(Effect):
    class Keys(Parameters):
        knee: Share | None = None

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        return {"knee": Prior(0.25, 0.4, absent=0, most=1)}

    def conditions(self, state: State, at: Conditions) -> Conditions:
        return at._replace(floor=where(at.current > 0, self.cell.knee, -math.inf))
