"""What every model-based SOC estimator shares: its ports, and the order of correcting and predicting."""

from abc import abstractmethod
from typing import Annotated

import numpy as np

from simrun.battery.cell.files import AnyCell
from simrun.battery.cell.model import Cell
from simrun.battery.design.gains import unobservable
from simrun.blocks.batteries.cell_states import Circuit, following_states, keep
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import NonNegative, Number, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import typical
from simrun.expr import Signal, maximum
from simrun.expr.functions import both, either

Gains = Annotated[tuple[Number, ...], listed()]
Variances = Annotated[tuple[NonNegative, ...], listed()]
# The corrected RC voltages and SOC, and any outputs besides those that they give.
Estimate = tuple[np.ndarray, dict[str, Signal]]


class ModelBased(Sampled):
    """It corrects a model of the cell by the measured voltage.

    Parameters:
        cell: The estimator's model: a library name, the path of a cell file, or the mapping itself.
        soc0: The first guess of the SOC.
    """

    outputs = {"soc": "%", "voltage": "V"}

    cell: AnyCell
    soc0: Share = 0.5

    def cautions(self, timing: Timing) -> list[str]:
        return unobservable(typical(self.cell))


class Estimator(ModelBased):
    """Each sample corrects with that sample's current and voltage, outputs the estimate, and then predicts."""

    def equations(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal = None) -> dict[str, Signal]:
        refuse_another_battery(sim, self.cell, current, voltage)
        temperature = self.cell.temperature if temperature is None else temperature
        circuit = Circuit(self.cell, following_states(sim, self.cell), current, temperature)
        x, outputs = self.estimate(sim, circuit, voltage)
        keep(sim, circuit.following, self.cell.step(circuit.named(x), current, temperature, sim.dt))
        return {"soc": x[-1], "voltage": circuit.voltage(x)} | outputs

    @abstractmethod
    def estimate(self, sim: Sim, circuit: Circuit, voltage: Signal) -> Estimate: ...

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
