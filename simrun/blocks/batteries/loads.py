"""Loads that depend on the battery's voltage."""

from typing import Annotated

from simrun.blocks.core.protocol import Block, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import Measure
from simrun.expr import Signal, maximum, where


def current_for_power(power: Signal, voltage: Signal, min_voltage: Signal) -> Signal:
    return power / maximum(min_voltage, voltage)


class PowerLoad(Sampled):
    """Outputs the current that draws a given power from a battery, or charges it at that power.

    Power has the sign of current, so a negative power discharges. The block divides by the voltage of the last sample,
    so it makes no algebraic loop. The first sample draws nothing.

    Parameters:
        power: The power, when the input `power` is not wired.
        min_voltage: Below this voltage the current stops growing, so a cell that cannot give the power does not
            diverge. By default it is half of the first voltage.
    """

    outputs = {"current": "A"}

    power: Annotated[float, Measure("W", per_cell=True)] | None = None
    min_voltage: Annotated[float, Measure("V", above=0, per_cell=True)] | None = None

    def equations(self, sim: Sim, voltage: Signal, power: Signal = None) -> Signal:
        if (power is None) == (self.power is None):
            raise ParameterError("power", "give either this parameter or the input 'power'")
        last, first = sim.state("last_voltage"), sim.state("first_voltage")
        sim.next(last, voltage)
        sim.next(first, where(sim.first, voltage, first))
        floor = first / 2 if self.min_voltage is None else self.min_voltage
        sim.warn(
            ~sim.first & (last < floor), "the voltage fell below min_voltage, so the load gets less than its power"
        )
        return where(sim.first, 0.0, current_for_power(self.power if power is None else power, last, floor))


class Resistor(Block):
    """Outputs the current that a resistor draws from a battery.

        current = -voltage / resistance

    The current is negative because it discharges. The battery's voltage depends on this current at once, so the diagram
    needs `loops: solve`. While the input `enable` is 0, the resistor is disconnected.

    Parameters:
        resistance: The resistance, when the input `resistance` is not wired.
    """

    outputs = {"current": "A"}

    resistance: Annotated[float, Measure("ohm", above=0, per_cell=True)] | None = None

    def equations(self, sim: Sim, voltage: Signal, resistance: Signal = None, enable: Signal = 1.0) -> Signal:
        if (resistance is None) == (self.resistance is None):
            raise ParameterError("resistance", "give either this parameter or the input 'resistance'")
        return where(enable, -voltage / (self.resistance if resistance is None else resistance), 0.0)
