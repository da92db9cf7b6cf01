"""Cells in series and in parallel."""

from collections.abc import Mapping
from typing import ClassVar, Self

from pydantic import model_validator

from simrun.battery.cell.effect import State
from simrun.battery.cell.model import Cell
from simrun.battery.cell.solve import Parallel
from simrun.blocks.batteries.battery import Cells
from simrun.blocks.core.sim import Sim
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import CellCount
from simrun.expr import Signal, maximum, mean, total
from simrun.expr.derivatives import derivative
from simrun.expr.graph import fill

_FOR_GROUPS = ("current", "balance")


class Pack(Cells):
    """Simulates a battery pack, with cells in parallel groups and the groups in series.

    There are `series` groups of `parallel` cells. The cells of a group share its current within the same sample.

    The output `voltage` is that of the whole pack. `group_voltage` and `group_soc` have a value for each group, which
    is what a battery management system can measure or estimate. The other outputs have a value for each cell, with the
    cells of a group next to each other. A parameter that is a list of values has the same order.

    The inputs are those of `battery`. `current` is the pack's current, but it may also have a value for each group. The
    input `balance` adds a current to each group, such as that of a `balancer`.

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
        "capacity": "Ah",
        "resistance": "",
        "heat": "W",
        "anode_potential": "V",
    }
    _side_outputs: ClassVar[tuple[str, ...]] = ("anode_potential",)

    series: CellCount = 1
    parallel: CellCount = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.series * self.parallel > limits.CELLS:
            raise ParameterError("series", f"times parallel is over the limit of {limits.CELLS:,} cells; use fewer")
        return self

    def width(self, inputs: Mapping[str, int]) -> int:
        cells = self.series * self.parallel
        for port in _FOR_GROUPS:
            if inputs.get(port, 1) not in (1, self.series):
                message = f"'{port}' is one current, or one for each of the {self.series} groups, not {inputs[port]}"
                raise ParameterError("inputs", message)
        if (found := super().width({port: x for port, x in inputs.items() if port not in _FOR_GROUPS})) not in (
            1,
            cells,
        ):
            raise ValueError(
                f"vectors of different widths: series x parallel is {cells} cells, but a list or input has {found}"
            )
        return cells

    def output_width(self, port: str, width: int) -> int:
        return 1 if port == "voltage" else self.series if port.startswith("group") else width

    def equations(
        self,
        sim: Sim,
        current: Signal,
        temperature: Signal = None,
        ambient: Signal = None,
        disturbance: Signal = None,
        balance: Signal = 0.0,
    ) -> dict[str, Signal]:
        return super().equations(sim, current + balance, temperature, ambient, disturbance)

    def _currents(
        self, sim: Sim, cell: Cell, state: State, current: Signal, temperature: Signal
    ) -> tuple[Signal, Signal]:
        if self.parallel == 1:
            return current, current

        def one_step_on(trial: Signal) -> Signal:
            return cell.voltage(cell.step(state, trial, temperature, sim.dt), 0.0, temperature)

        groups = Parallel(self.series, self.parallel, current)
        sources, resistances = groups.tangents(lambda trial: cell.voltage(state, trial, temperature))
        # Over a step so long that polarisation outgrows r0, holding the present currents would overshoot and oscillate.
        stiffness = derivative(one_step_on, 0.0)
        return groups.shared(sources, resistances), groups.shared(sources, maximum(resistances, stiffness))

    def _outputs(self, of_cells: dict[str, Signal], currents: Signal, ocv: Signal) -> dict[str, Signal]:
        voltage, soc = (
            mean(fill(of_cells[name], self.series * self.parallel), self.series) for name in ("voltage", "soc")
        )
        return of_cells | {
            "voltage": total(voltage),
            "cell_current": currents,
            "group_voltage": voltage,
            "group_soc": soc,
        }
