"""A car as a load."""

import math

from simrun.battery.driving.road_load import RoadLoad
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.expr import Signal, clip, maximum, minimum, sqrt


class Vehicle(Sampled, RoadLoad):
    """Simulates a car that follows a target speed, and outputs the power at its battery.

    The road is level, and the car starts at rest. It tries to reach the speed `target`, in m/s, by its next sample.

    `power` is what the battery receives, so it is negative while the car drives. It stays within the inputs
    `max_discharge` and `max_charge`, which are powers of at least 0. If `max_discharge` is too low, the car falls
    behind its target. Braking power above `max_charge` goes to the brakes.
    """

    outputs = {"power": "W", "speed": "m/s"}

    def equations(
        self, sim: Sim, target: Signal, max_discharge: Signal = math.inf, max_charge: Signal = math.inf
    ) -> dict[str, Signal]:
        speed, target = sim.state("speed"), maximum(target, 0.0)
        at_wheels = maximum(max_discharge - self.auxiliary, 0.0) * self.efficiency
        # Over a sample at the mean speed v, power = (mass 2 (v - speed) / dt + resistance) v. This is its root.
        inertia = 2 * self.mass / sim.dt
        half = (speed - self.force(0.0, speed) / inertia) / 2
        fastest_mean = half + sqrt(half * half + at_wheels / inertia)
        following = minimum(target, maximum(2 * fastest_mean - speed, 0.0))
        mean = (speed + following) / 2
        sim.next(speed, following)
        drawn = self.drawn(self.force((following - speed) / sim.dt, mean) * mean)
        return {"power": 0.0 - clip(drawn, -max_charge, max_discharge), "speed": speed}
