"""Charging."""

from typing import Annotated

from simrun.blocks.batteries.voltage_loop import VoltageLoop
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import Measure
from simrun.expr import Signal, clip, minimum, where
from simrun.expr.functions import both, either, negation

_PROBE_SHARE, _PROBE_SAMPLES = 0.1, 2
_REACHED, _OVERVOLTAGE = 0.999, 1.01  # of the voltage


class Charger(Sampled):
    """Charges a battery at a constant current, and then at a constant voltage (CC-CV).

    It acts on the voltage of the last sample, so it makes no algebraic loop. It starts with a small current, and finds
    the cell's resistance from the voltage step that this causes. The resistance sets the gain of its voltage loop. It
    warns if the step is too long to hold the voltage.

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
        current, done, age, samples_held = (sim.state(name) for name in ("current", "done", "age", "samples_held"))
        probe, has_probed = _PROBE_SHARE * self.current, age > _PROBE_SAMPLES
        loop = VoltageLoop(sim, current, voltage, probe, self.voltage, samples_held, is_fed_back=has_probed)
        is_over = voltage > _OVERVOLTAGE * self.voltage  # as when noise has spoilt the probe, and the loop is slow
        regulated = where(is_over, 0.0, clip(loop.next_current(self.voltage), 0.0, self.current))
        tapered = both(has_probed, loop.has_tapered(regulated, self.cutoff), voltage >= _REACHED * self.voltage)
        finished = either(done, tapered, both(age == 0, voltage >= self.voltage))
        goes_on = both(enable, negation(finished))
        sim.next(current, where(goes_on, where(age < _PROBE_SAMPLES, probe, regulated), 0.0))
        sim.next(done, both(enable, finished))
        sim.next(age, where(enable, minimum(age + 1, _PROBE_SAMPLES + 1), 0.0))
        holds = both(goes_on, has_probed, either(samples_held, regulated < self.current))
        sim.next(samples_held, where(holds, samples_held + 1, 0.0))
        loop.follow(self.voltage)
        loop.warn_if_unheld(
            "the charge", regulated, tapered, self.cutoff, is_free=both(current > 0, current < self.current)
        )
        sim.warn(both(current > 0, is_over), "the voltage is over 1 % too high; the step may be too long")
        return {"current": current, "done": done}
