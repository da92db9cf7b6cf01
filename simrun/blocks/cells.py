"""The battery itself, packs of it, and counting its charge."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from simrun.battery.cell import Capacity, Cell, Efficiency, hysteresis_at_start, soc_rate
from simrun.battery.cell_files import AnyCell
from simrun.blocks.protocol import Sampled
from simrun.blocks.sim import Sim
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import CellCount, Measure, Number, Parameters, Share, listed
from simrun.common.timing import Timing
from simrun.common.trees import leaves, updated
from simrun.expr import Expr, Signal, clip, exp, jacobian, maximum, mean, repeat, total, where
from simrun.expr.functions import either
from simrun.expr.graph import fill, width_of

_ROUNDING = 1e-9
_LEAST_RESISTANCE = 1e-9
Deviation = Annotated[float, Measure("%", least=0, most=1)]


class History:
    """The states for a cell's hysteresis and diffusion, if it has them. `cell` is the cell at those states."""

    def __init__(self, sim: Sim, cell: Cell, width: int, hysteresis0: Signal = 0.0) -> None:
        width = max(width, *map(width_of, leaves((hysteresis0, cell.capacity, cell.hysteresis, cell.diffusion))))
        self._sim = sim
        self._states = (
            sim.state("hysteresis", hysteresis0, width) if cell.hysteresis else 0.0,
            sim.state("surface_lead", 0.0, width) if cell.diffusion else 0.0,
        )
        self.cell = cell.with_history(*self._states)

    def follow(self, current: Signal) -> None:
        for state, following in zip(self._states, self.cell.next_history(current, self._sim.dt)):
            if isinstance(state, Expr):
                self._sim.next(state, following)


class Spread(Parameters):
    capacity: Deviation = 0.0
    resistance: Deviation = 0.0
    soc0: Deviation = 0.0


class _Cells(Sampled):
    """Real cells.

    Parameters:
        cell: A library name, the path of a cell file, or the mapping itself.
        soc0: The SOC at t = 0, where the cell is at rest.
        spread: Standard deviations between cells, drawn from the seed: `capacity` and `resistance` as shares, and
            `soc0`. For chosen values, give lists for `soc0` and the cell's `capacity` and `resistance_scale`.
        disturbance: One number for each state (RC voltages, then SOC), or one for all. Each state takes a random
            walk with this standard deviation per root second. If the input `disturbance` is wired, each state's
            rate gains this number times that input instead.
        hysteresis0: The hysteresis state at t = 0, from -1 after a discharge to 1 after a charge. By default it is
            1 for a cell that starts at least 98 % full, and otherwise -1.
        at_limit: What to do when the voltage leaves the cell's `limits`.
    """

    cell: AnyCell
    soc0: Share = 1.0
    spread: Spread | None = None
    disturbance: Annotated[tuple[Number, ...], listed()] = (0.0,)
    hysteresis0: Annotated[float, Measure("", least=-1, most=1, per_cell=True)] | None = None
    at_limit: Literal["warn", "stop", "ignore"] = "warn"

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
        self, sim: Sim, cell: Cell, state: np.ndarray, current: Signal, temperature: Signal
    ) -> tuple[Signal, Signal]:
        """Each cell's current now, and as it is held over the step."""
        return current, current

    def equations(
        self, sim: Sim, current: Signal, temperature: Signal = None, ambient: Signal = None, disturbance: Signal = None
    ) -> dict[str, Signal]:
        if temperature is not None and ambient is not None:
            raise ParameterError("inputs", "wire temperature (the cell's own) or ambient, not both")
        cell, soc0 = self._drawn(sim)
        history = History(
            sim, cell, sim.width, hysteresis_at_start(soc0) if self.hysteresis0 is None else self.hysteresis0
        )
        cell, state = history.cell, sim.state("x", cell.at_rest(soc0))
        ambient = cell.temperature if ambient is None else ambient
        warmth = sim.state("temperature") if cell.thermal and temperature is None else None
        if temperature is None:
            temperature = ambient if warmth is None else where(sim.first, ambient, warmth)

        now, held = self._currents(sim, cell, state, current, temperature)
        voltage, soc = cell.voltage(state, now, temperature), state[-1]
        pushes = [
            size * math.sqrt(sim.dt) * sim.normal(f"state{i}") if disturbance is None else size * sim.dt * disturbance
            for i, size in enumerate(self.disturbance)
        ]
        sim.next(state, cell.advance(state, held, temperature, sim.dt) + pushes)
        history.follow(held)
        if cell.thermal and warmth is not None:
            sim.next(warmth, cell.thermal.advance(temperature, now * (voltage - cell.ocv.at(soc)), ambient, sim.dt))

        sim.warn(abs(soc - 0.5) > 0.5 + _ROUNDING, "SOC left the range 0 to 1; the OCV goes on in a straight line")
        if cell.limits and self.at_limit != "ignore":
            outside = either(voltage < cell.limits.min, voltage > cell.limits.max)
            sim.alarm(self.at_limit, outside, "the voltage left the cell's limits")
        return self._outputs({"voltage": voltage, "soc": soc, "temperature": temperature}, now)

    def _outputs(self, of_cells: dict[str, Signal], currents: Signal) -> dict[str, Signal]:
        return of_cells


class Battery(_Cells):
    """An equivalent-circuit cell, or `count` of them that carry the same current. SOC is not limited to 0..1.

        voltage = ocv(soc) + r0 I + sum of v      v' = (r I - v) / tau      soc' = efficiency I / capacity

    The input `temperature` is the cell's own. Without it, a cell with a `thermal` model heats itself from `ambient`,
    and any other stays at `ambient`, which defaults to the cell's `temperature`. See [Cells](cells.md).

    Parameters:
        count: The number of cells. Above 1, the outputs are vectors.
    """

    outputs = {"voltage": "V", "soc": "%", "temperature": "degC"}

    count: CellCount = 1

    def parameter_widths(self) -> dict[str, int]:
        return super().parameter_widths() | {"count": self.count}


class Pack(_Cells):
    """A string of `series` groups, each of `parallel` cells that share the current within the same sample.

    `voltage` is the whole pack's. `group_voltage` and `group_soc` have a value for each group, which is what a battery
    management system can measure or estimate. The other outputs, and any list of values, have one for each cell, with
    the cells of a group next to each other. The inputs are those of `battery`; `current` is the pack's.

    Parameters:
        series: The number of groups.
        parallel: The number of cells in a group.
    """

    outputs = {
        "voltage": "V",
        "soc": "%",
        "temperature": "degC",
        "cell_current": "A",
        "group_voltage": "V",
        "group_soc": "%",
    }

    series: CellCount = 1
    parallel: CellCount = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.series * self.parallel > limits.CELLS:
            raise ParameterError("series", f"times parallel is over the limit of {limits.CELLS:,} cells; use fewer")
        return self

    def width(self, inputs: Mapping[str, int]) -> int:
        cells = self.series * self.parallel
        if inputs.get("current", 1) > 1:
            raise ParameterError("inputs", "a pack has one current, but this input is a vector")
        if (found := super().width(inputs)) not in (1, cells):
            raise ValueError(
                f"vectors of different widths: series x parallel is {cells} cells, but a list or input has {found}"
            )
        return cells

    def output_width(self, port: str, width: int) -> int:
        return 1 if port == "voltage" else self.series if port.startswith("group") else width

    def _shared(self, current: Signal, sources: Signal, resistances: Signal) -> Signal:
        """The currents that bring the cells of each group to one voltage."""
        cells = self.series * self.parallel
        conductance = fill(1 / maximum(resistances, _LEAST_RESISTANCE), cells)
        voltage = (current + total(sources * conductance, self.series)) / total(conductance, self.series)
        return (repeat(voltage, self.parallel) - sources) * conductance

    def _currents(
        self, sim: Sim, cell: Cell, state: np.ndarray, current: Signal, temperature: Signal
    ) -> tuple[Signal, Signal]:
        if self.parallel == 1:
            return current, current

        def one_step_on(trial: np.ndarray) -> Signal:
            moved = cell.with_history(*cell.next_history(trial[0], sim.dt))
            return moved.voltage(cell.advance(state, trial[0], temperature, sim.dt), 0.0, temperature)

        sources, r0 = cell.voltage(state, 0.0, temperature), cell.series_resistance(state[-1], temperature)
        # Over a step so long that polarisation outgrows r0, holding the present currents would overshoot and oscillate.
        [stiffness] = jacobian(one_step_on, [0.0])
        return self._shared(current, sources, r0), self._shared(current, sources, maximum(r0, stiffness))

    def _outputs(self, of_cells: dict[str, Signal], currents: Signal) -> dict[str, Signal]:
        voltage, soc = (
            mean(fill(of_cells[name], self.series * self.parallel), self.series) for name in ("voltage", "soc")
        )
        return of_cells | {
            "voltage": total(voltage),
            "cell_current": currents,
            "group_voltage": voltage,
            "group_soc": soc,
        }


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
            return sim.state("soc0", self.soc0) + charge / self.capacity
        soc = sim.state("soc", self.soc0)
        sim.rate(soc, soc_rate(current, self.capacity, self.efficiency))
        return soc
