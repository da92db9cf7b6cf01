"""What is left in a battery, as a driver is told it."""

from typing import Annotated, Self

from pydantic import model_validator

from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.files import AnyCell
from simrun.blocks.bms.inputs import UNITS, refuse_percent
from simrun.blocks.core.protocol import Block, Sampled
from simrun.blocks.core.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import Duration, Measure, Seconds, Share, values_of
from simrun.expr import Signal, clip, is_finite, least, minimum, sign, where
from simrun.expr.functions import divide, relaxation
from simrun.expr.graph import fill, is_constant


class Energy(Sampled):
    """Computes the energy left in a cell, in Wh, and the seconds until it is empty or full.

    The energy is the capacity times the area under the OCV curve up to `soc`, so it is what a slow discharge gives. The
    times assume that the current stays as it is. They do not allow for the slow end of a CC-CV charge. The input
    `capacity` takes the place of the capacity in the cell file.

    Parameters:
        cell: The model: a library name, the path of a cell file, or the mapping itself.
        average: The time constant with which the current is averaged. A drive needs some minutes.
        longest: The times never exceed this. They equal it while the current flows the other way, or is not wired.
    """

    outputs = {"energy": "Wh", "time_to_empty": "s", "time_to_full": "s"}
    _input_units = UNITS

    cell: AnyCell
    average: Seconds = 0.0
    longest: Duration = 360_000.0

    def equations(self, sim: Sim, soc: Signal, capacity: Signal = None, current: Signal = 0.0) -> dict[str, Signal]:
        refuse_percent(sim, soc)
        soc, capacity = clip(soc, 0.0, 1.0), self.cell.capacity if capacity is None else capacity
        if not is_constant(self.average, 0):
            last = sim.state("mean_current")
            share = where(sim.first, 1.0, relaxation(self.average + 1e-30, sim.dt))
            current = where(is_finite(current), last + share * (current - last), last)
            sim.next(last, current)
        rate = soc_rate(current, capacity, self.cell.efficiency)
        return {
            "energy": capacity * self.cell.ocv.area(soc),
            "time_to_empty": where(rate < 0, minimum(divide(soc, -rate), self.longest), self.longest),
            "time_to_full": where(rate > 0, minimum(divide(1 - soc, rate), self.longest), self.longest),
        }


class UsableSoc(Block):
    """Computes the SOC of a series string from the SOCs of its cells.

    The string is empty when its emptiest cell is empty, and full when its fullest cell is full.

        out = least(capacity soc)      in = least(capacity (1 - soc))      soc = out / (out + in)

    Here "out" is the charge that the string can give, and "in" is the charge that it can take. The output `capacity` is
    their sum. If the input `capacity` is not wired, the cells are taken to be equal, and that output is a share of
    their capacity.
    """

    outputs = {"soc": "%", "capacity": ""}
    _input_units = UNITS

    def output_width(self, port: str, width: int) -> int:
        return 1

    def equations(self, sim: Sim, soc: Signal, capacity: Signal = 1.0) -> dict[str, Signal]:
        refuse_percent(sim, soc)
        soc = clip(soc, 0.0, 1.0)
        can_give, can_take = (least(fill(capacity * share, sim.width)) for share in (soc, 1 - soc))
        return {"soc": where(can_give == 0, 0.0, can_give / (can_give + can_take)), "capacity": can_give + can_take}


class SocDisplay(Sampled):
    """Turns an estimate of SOC into a value without jumps, to show to a driver.

    The value starts at the estimate, and then follows it. It never rises during a discharge, and never falls during a
    charge. If a correction moves the estimate the other way, the display waits until the estimate comes back to it. So
    the two reach 0 and 100 % together. At rest, the display moves only in the direction of the last current.

    Parameters:
        rate: The fastest change, each second. The default keeps up with 7 C.
        empty: The SOC that is shown as 0.
        full: The SOC that is shown as 100 %.
        rest: A current up to this size counts as none. Set it above the sensor's noise and offset.
    """

    outputs = {"soc": "%"}
    _input_units = UNITS

    rate: Annotated[float, Measure("%", above=0, per_cell=True)] = 0.002
    empty: Share = 0.0
    full: Share = 1.0
    rest: Annotated[float, Measure("A", least=0, per_cell=True)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(values_of(self.empty)) >= min(values_of(self.full)):
            raise ParameterError("empty", "must be below full")
        return self

    def equations(self, sim: Sim, soc: Signal, current: Signal) -> Signal:
        refuse_percent(sim, soc)
        last, last_direction, has_started = sim.state("shown"), sim.state("direction"), sim.state("has_started")
        target = clip((soc - self.empty) / (self.full - self.empty), 0.0, 1.0)
        direction = where(abs(current) > self.rest, sign(current), last_direction)
        # The change since the last sample belongs to the last current, but it is seen beside this one.
        reach = where(direction == last_direction, direction * self.rate * sim.dt, 0.0)
        followed = clip(target, last + minimum(reach, 0.0), last - minimum(-reach, 0.0))
        shown = where(is_finite(target), where(has_started, followed, target), last)
        sim.next([last, last_direction, has_started], [shown, direction, where(is_finite(target), 1.0, has_started)])
        return shown
