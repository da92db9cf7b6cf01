"""The battery itself."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from simrun.battery.cell.effect import State
from simrun.battery.cell.effects.ageing import Ageing
from simrun.battery.cell.files import AnyCell
from simrun.battery.cell.model import Cell, likely_direction
from simrun.blocks.batteries.cell_states import following_states, keep
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import CellCount, Measure, Number, Parameters, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, clip, exp, where
from simrun.expr.functions import both, either

_ROUNDING = 1e-9
Deviation = Annotated[float, Measure("%", least=0, most=1)]


class Spread(Parameters):
    capacity: Deviation = 0.0
    resistance: Deviation = 0.0
    soc0: Deviation = 0.0


class Cells(Sampled):
    """Real cells.

    Parameters:
        cell: A library name, the path of a cell file, or the mapping itself.
        soc0: The SOC at t = 0, where the cell is at rest.
        spread: Makes the cells differ at random, by the solver's seed. It holds standard deviations under the keys
            `capacity` and `resistance`, both as shares, and `soc0`. To choose the values yourself, give lists for
            `soc0` and for the cell's `capacity` and `resistance_scale`.
        disturbance: One number for each state (RC voltages, then SOC), or one for all. Each state takes a random
            walk with this standard deviation per root second. If the input `disturbance` is wired, each state's
            rate gains this number times that input instead.
        hysteresis0: The hysteresis state at t = 0, from -1 after a discharge to 1 after a charge. By default it is
            1 for a cell that starts at least 98 % full, and otherwise -1.
        ageing: Makes the cell lose capacity and gain resistance, with the keys `calendar`, `cycling`, `resistance` and
            `doubling`. See [Ageing](cells.md#ageing).
        at_limit: What to do when the voltage leaves the cell's `limits`.
    """

    cell: AnyCell
    soc0: Share = 1.0
    spread: Spread | None = None
    disturbance: Annotated[tuple[Number, ...], listed()] = (0.0,)
    hysteresis0: Annotated[float, Measure("", least=-1, most=1, per_cell=True)] | None = None
    at_limit: Literal["warn", "stop", "ignore"] = "warn"
    ageing: Ageing | None = None

    def prepared(self, timing: Timing) -> Self:
        if len(self.disturbance) not in (1, self.cell.size):
            raise ParameterError("disturbance", f"needs 1 or {self.cell.size} values: the RC voltages, then SOC")
        return updated(self, disturbance=self.disturbance * (self.cell.size // len(self.disturbance)))

    def _drawn(self, sim: Sim) -> tuple[Cell, Signal]:
        if self.spread is None:
            return self.cell, self.soc0
        capacity, resistance, soc = (size * sim.draw(name) for name, size in vars(self.spread).items())
        scales = {"capacity": exp(capacity), "resistance_scale": exp(resistance)}
        cell = updated(self.cell, **{name: getattr(self.cell, name) * scale for name, scale in scales.items()})
        return cell, clip(self.soc0 + soc, 0.0, 1.0)

    def _currents(
        self, sim: Sim, cell: Cell, state: State, current: Signal, temperature: Signal
    ) -> tuple[Signal, Signal]:
        """Each cell's current now, and as it is held over the step."""
        return current, current

    def equations(
        self, sim: Sim, current: Signal, temperature: Signal = None, ambient: Signal = None, disturbance: Signal = None
    ) -> dict[str, Signal]:
        if temperature is not None and ambient is not None:
            raise ParameterError("inputs", "wire temperature (the cell's own) or ambient, not both")
        new, soc0 = self._drawn(sim)
        age = [sim.state(name) for name in ("years", "cycles") if self.ageing]
        cell = self.ageing.aged(new, *age) if self.ageing else new
        following = following_states(
            sim, cell, likely_direction(soc0) if self.hysteresis0 is None else self.hysteresis0
        )
        x = sim.state("x", cell.vector(cell.at_rest(soc0)))
        state = following | cell.named(x)
        ambient = cell.temperature if ambient is None else ambient
        warmth = sim.state("temperature") if cell.thermal and temperature is None else None
        if temperature is None:
            temperature = ambient if warmth is None else where(sim.first, ambient, warmth)

        now, held = self._currents(sim, cell, state, current, temperature)
        voltage, soc = cell.voltage(state, now, temperature), state["soc"]
        pushes = [
            size * math.sqrt(sim.dt) * sim.normal(f"state{i}") if disturbance is None else size * sim.dt * disturbance
            for i, size in enumerate(self.disturbance)
        ]
        stepped = cell.step(state, held, temperature, sim.dt)
        sim.next(x, cell.vector(stepped) + pushes)
        keep(sim, following, stepped)
        if self.ageing:
            sim.rate(age, self.ageing.rates(new, held, temperature))
        if warmth is not None:
            sim.next(warmth, cell.warmed(temperature, cell.losses(state, now, temperature), ambient, sim.dt))

        sim.warn(abs(soc - 0.5) > 0.5 + _ROUNDING, "SOC left the range 0 to 1; the OCV goes on in a straight line")
        if cell.limits and self.at_limit != "ignore":
            # Where the limits define empty and full, a cell at rest may touch them.
            is_drained, is_charged = (now < 0, now > 0) if cell.electrodes else (1.0, 1.0)
            outside = either(both(voltage < cell.limits.min, is_drained), both(voltage > cell.limits.max, is_charged))
            sim.alarm(self.at_limit, outside, "the voltage left the cell's limits")
        of_cells = {"voltage": voltage, "soc": soc, "temperature": temperature}
        of_cells |= {"capacity": cell.capacity, "resistance": cell.resistance_ratio}
        of_cells["heat"] = cell.heat(state, now, temperature)
        if cell.electrodes:
            of_cells["anode_potential"] = cell.anode_potential(state, now, temperature)
        return self._outputs(of_cells, now, cell.ocv.at(soc))

    def output_units(self) -> Mapping[str, str]:
        units = super().output_units()
        return {port: unit for port, unit in units.items() if port != "anode_potential" or self.cell.electrodes}

    @abstractmethod
    def _outputs(self, of_cells: dict[str, Signal], currents: Signal, ocv: Signal) -> dict[str, Signal]: ...


class Battery(Cells):
    """Simulates a battery cell as an equivalent circuit, or several cells that carry the same current.

        voltage = ocv(soc) + r0 I + sum of v      v' = (r I - v) / tau      soc' = efficiency I / capacity

    I is the current, ocv is the open-circuit voltage, and each v is the voltage across one RC branch. The SOC is not
    limited to the range from 0 to 1.

    The input `temperature` sets the cell's own temperature. Without it, a cell with a `thermal` model heats itself,
    starting from `ambient`, and any other cell stays at `ambient`. If `ambient` is not wired, it is the `temperature`
    in the cell file.

    The output `ocv` is ocv(soc), without hysteresis. `capacity` is the present capacity, and `resistance` is a ratio to
    the resistance in the cell file, or in the `base` of a cell that has one. Both change with `spread` and `ageing`.
    `heat` is the power that goes in and is not stored. Only a cell with `electrodes` has the output `anode_potential`,
    against lithium. See [Cells](cells.md).

    Parameters:
        count: The number of cells. Above 1, the outputs are vectors.
    """

    outputs = {
        "voltage": "V",
        "soc": "%",
        "temperature": "degC",
        "ocv": "V",
        "capacity": "Ah",
        "resistance": "",
        "heat": "W",
        "anode_potential": "V",
    }
    _side_outputs: ClassVar[tuple[str, ...]] = ("ocv", "anode_potential")

    count: CellCount = 1

    def parameter_widths(self) -> dict[str, int]:
        return super().parameter_widths() | {"count": self.count}

    def _outputs(self, of_cells: dict[str, Signal], currents: Signal, ocv: Signal) -> dict[str, Signal]:
        return of_cells | {"ocv": ocv}
