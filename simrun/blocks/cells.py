"""The battery itself, and counting its charge."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from simrun.battery.cell import Capacity, Cell, Efficiency, hysteresis_at_start, soc_rate
from simrun.battery.cell_files import AnyCell
from simrun.blocks.protocol import Sampled
from simrun.blocks.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import CellCount, Measure, Number, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import leaves, updated
from simrun.expr import Expr, Signal, where
from simrun.expr.functions import either
from simrun.expr.graph import width_of

_ROUNDING = 1e-9


def with_history(sim: Sim, cell: Cell, current: Signal, hysteresis0: Signal = 0.0) -> Cell:
    """The cell, with a state for its hysteresis and its diffusion if it has them."""
    width = max(
        width_of(leaf) for leaf in leaves((current, hysteresis0, cell.capacity, cell.hysteresis, cell.diffusion))
    )
    hysteresis = sim.state("hysteresis", hysteresis0, width) if cell.hysteresis else 0.0
    lead = sim.state("surface_lead", 0.0, width) if cell.diffusion else 0.0
    cell = cell.with_history(hysteresis, lead)
    for state, following in zip((hysteresis, lead), cell.next_history(current, sim.dt)):
        if isinstance(state, Expr):
            sim.next(state, following)
    return cell


class Battery(Sampled):
    """An equivalent-circuit cell, or `count` of them that carry the same current. SOC is not limited to 0..1.

        voltage = ocv(soc) + r0 I + sum of v      v' = (r I - v) / tau      soc' = efficiency I / capacity

    The input `temperature` is the cell's own. Without it, a cell with a `thermal` model heats itself from `ambient`,
    and any other stays at `ambient`, which defaults to the cell's `temperature`. See [Cells](cells.md).

    Parameters:
        cell: A library name, the path of a cell file, or the mapping itself.
        soc0: The SOC at t = 0, where the cell is at rest.
        count: The number of cells. Above 1, the outputs are vectors.
        disturbance: One number for each state (RC voltages, then SOC), or one for all. Each state takes a random
            walk with this standard deviation per root second. If the input `disturbance` is wired, each state's
            rate gains this number times that input instead.
        hysteresis0: The hysteresis state at t = 0, from -1 after a discharge to 1 after a charge. By default it is
            1 for a cell that starts at least 98 % full, and otherwise -1.
        at_limit: What to do when the voltage leaves the cell's `limits`.
    """

    outputs = {"voltage": "V", "soc": "%", "temperature": "degC"}

    cell: AnyCell
    soc0: Share = 1.0
    count: CellCount = 1
    disturbance: Annotated[tuple[Number, ...], listed()] = (0.0,)
    hysteresis0: Annotated[float, Measure("", least=-1, most=1, per_cell=True)] | None = None
    at_limit: Literal["warn", "stop", "ignore"] = "warn"

    def prepared(self, timing: Timing) -> Self:
        if len(self.disturbance) not in (1, self.cell.size):
            raise ParameterError("disturbance", f"needs 1 or {self.cell.size} values: the RC voltages, then SOC")
        return updated(self, disturbance=self.disturbance * (self.cell.size // len(self.disturbance)))

    def parameter_widths(self) -> dict[str, int]:
        return super().parameter_widths() | {"count": self.count}

    def equations(
        self, sim: Sim, current: Signal, temperature: Signal = None, ambient: Signal = None, disturbance: Signal = None
    ) -> dict[str, Signal]:
        charged = hysteresis_at_start(self.soc0) if self.hysteresis0 is None else self.hysteresis0
        cell = with_history(sim, self.cell, current, charged)
        state = sim.state("x", cell.at_rest(self.soc0))
        if temperature is None:
            temperature = self._own_temperature(
                sim, cell, state, current, cell.temperature if ambient is None else ambient
            )
        elif ambient is not None:
            raise ParameterError("inputs", "wire temperature (the cell's own) or ambient, not both")
        pushes = [
            size * math.sqrt(sim.dt) * sim.normal(f"state{i}") if disturbance is None else size * sim.dt * disturbance
            for i, size in enumerate(self.disturbance)
        ]
        sim.next(state, cell.advance(state, current, temperature, sim.dt) + pushes)
        soc = state[-1]
        sim.warn(abs(soc - 0.5) > 0.5 + _ROUNDING, "SOC left the range 0 to 1; the OCV goes on in a straight line")
        voltage = cell.voltage(state, current, temperature)
        if cell.limits and self.at_limit != "ignore":
            outside = either(voltage < cell.limits.min, voltage > cell.limits.max)
            sim.alarm(self.at_limit, outside, "the voltage left the cell's limits")
        return {"voltage": voltage, "soc": soc, "temperature": temperature}

    def _own_temperature(self, sim: Sim, cell: Cell, state: np.ndarray, current: Signal, ambient: Signal) -> Signal:
        if cell.thermal is None:
            return ambient
        stored = sim.state("temperature")
        temperature = where(sim.first, ambient, stored)
        heat = current * (cell.voltage(state, current, temperature) - cell.ocv.at(state[-1]))
        sim.next(stored, cell.thermal.advance(temperature, heat, ambient, sim.dt))
        return temperature


class CoulombCounter(Sampled):
    """Counts charge: soc' = efficiency I / capacity.

    With a tester's counter in Ah on the input `charge`, it outputs soc0 + charge / capacity instead.

    Parameters:
        cell: The cell whose capacity and efficiency to use.
        capacity: In place of the cell's capacity.
        efficiency: The share of a charging current that is stored: the cell's, or else 1.
        soc0: The SOC at t = 0.
    """

    outputs = {"soc": "%"}

    cell: AnyCell | None = None
    capacity: Capacity | None = None
    efficiency: Efficiency | None = None
    soc0: Share = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cell is None and self.capacity is None:
            raise ValueError("give cell or capacity")
        return self

    def prepared(self, timing: Timing) -> Self:
        capacity, efficiency = (self.cell.capacity, self.cell.efficiency) if self.cell else (None, 1.0)
        return updated(self, cell=None, capacity=self.capacity or capacity, efficiency=self.efficiency or efficiency)

    def equations(self, sim: Sim, current: Signal, charge: Signal = None) -> Signal:
        if charge is not None:
            return self.soc0 + charge / self.capacity
        soc = sim.state("soc", self.soc0)
        sim.rate(soc, soc_rate(current, self.capacity, self.efficiency))
        return soc
