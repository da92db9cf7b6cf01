"""What every model-based SOC estimator shares: its ports, and the order of correcting and predicting."""

from abc import abstractmethod
from typing import Annotated

import numpy as np

from simrun.battery.cell import Cell
from simrun.battery.cell_files import AnyCell
from simrun.battery.gains import unobservable
from simrun.blocks.batteries.battery import HistoryStates
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import NonNegative, Number, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import typical, updated
from simrun.expr import Signal, maximum
from simrun.expr.functions import both, either
from simrun.expr.graph import width_of

Gains = Annotated[tuple[Number, ...], listed()]
Variances = Annotated[tuple[NonNegative, ...], listed()]


class Estimator(Sampled):
    """Each sample corrects with that sample's current and voltage, outputs the estimate, and then predicts.

    Parameters:
        cell: The estimator's model: a library name, the path of a cell file, or the mapping itself.
        soc0: The first guess of the SOC.
    """

    outputs = {"soc": "%", "voltage": "V"}

    cell: AnyCell
    soc0: Share = 0.5

    def equations(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal = None) -> dict[str, Signal]:
        refuse_another_battery(sim, self.cell, current, voltage)
        history = HistoryStates(sim, self.cell, width_of(current))
        temperature = self.cell.temperature if temperature is None else temperature
        outputs = updated(self, cell=history.cell).estimate(sim, current, voltage, temperature)
        history.follow(outputs["soc"], current, temperature)
        return outputs

    def cautions(self, timing: Timing) -> list[str]:
        return unobservable(typical(self.cell))

    @abstractmethod
    def estimate(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal) -> dict[str, Signal]: ...

    def per_state(self, name: str, default: tuple[float, ...], single_is_soc: bool = False) -> tuple[float, ...]:
        """A parameter with a value for each RC voltage and then SOC. One number is for SOC alone, or for all."""
        values, size = getattr(self, name), self.cell.size
        if values is None:
            values = default
        if len(values) == 1:
            return (0.0,) * (size - 1) + values if single_is_soc else values * size
        if len(values) != size:
            raise ParameterError(name, f"needs {size} values for this cell: {size - 1} RC voltage(s), then SOC")
        return values

    def report(self, state: np.ndarray, current: Signal, temperature: Signal) -> dict[str, Signal]:
        return {"soc": state[-1], "voltage": self.cell.voltage(state, current, temperature)}


def refuse_another_battery(sim: Sim, cell: Cell, current: Signal, voltage: Signal) -> None:
    """A pack's voltage into the model of one cell, or the reverse, would otherwise give a confident wrong answer."""
    full = cell.voltage(cell.at_rest(1.0), maximum(current, 0.0), cell.temperature)
    empty = cell.voltage(cell.at_rest(0.0), -maximum(-current, 0.0), cell.temperature)
    mismatch = either(voltage > 1.5 * full, both(voltage > 0, voltage < 0.2 * empty))
    message = (
        "the measured voltage, {value:.4g} V, is far outside the voltage range of this block's cell. "
        "For a pack, divide the voltage by the number of cells in series; else check the cell and the unit"
    )
    sim.refuse_at_start(mismatch, message, voltage)
