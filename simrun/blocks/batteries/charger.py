"""Charging."""

from typing import Annotated

from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import Measure
from simrun.expr import Signal, clip, maximum, where
from simrun.expr.functions import both, either, negation


class Charger(Sampled):
    """Charges a battery at a constant current, and then at a constant voltage (CC-CV).

    It acts on the voltage of the last sample, so it makes no algebraic loop. It starts with a small current, and finds
    the cell's resistance from the voltage step that this causes. The resistance sets the gain of its voltage loop.

    `done` is 1 once the current has fallen to `cutoff`. When `enable` goes to 0, the charger stops and is ready for
    another charge.

    Parameters:
        current: The constant current.
        voltage: The constant voltage.
        cutoff: The current at which the charge ends.
    """

    outputs = {"current": "A", "done": ""}

    current: Annotated[float, Measure("A", above=0, per_cell=True)]
    voltage: Annotated[float, Measure("V", above=0, per_cell=True)]
    cutoff: Annotated[float, Measure("A", least=0, per_cell=True)] = 0.0

    def equations(self, sim: Sim, voltage: Signal, enable: Signal = 1.0) -> dict[str, Signal]:
        current, done, age = sim.state("current"), sim.state("done"), sim.state("age")
        rested, resistance = sim.state("rested"), sim.state("resistance", 1.0)
        probe = 0.1 * self.current
        # The second sample of the probe also holds one period of polarisation, which keeps a long period stable.
        measured = where(age == 2, maximum((voltage - rested) / probe, 1e-4 * self.voltage / self.current), resistance)
        regulated = clip(current + (self.voltage - voltage) / measured, 0.0, self.current)
        tapered = both(age >= 3, regulated <= self.cutoff, voltage >= self.voltage * 0.999)
        finished = either(done, tapered, both(age == 0, voltage >= self.voltage))
        sim.next(current, where(both(enable, negation(finished)), where(age < 2, probe, regulated), 0.0))
        sim.next(done, both(enable, finished))
        sim.next(age, where(enable, clip(age + 1, 0.0, 3.0), 0.0))
        sim.next(rested, where(age == 0, voltage, rested))
        sim.next(resistance, measured)
        return {"current": current, "done": done}
