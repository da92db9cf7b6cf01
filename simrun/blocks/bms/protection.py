"""Watching a signal's limits, and evening out the cells."""

from typing import Annotated, Self

from pydantic import model_validator

from simrun.blocks.bms.inputs import UNITS, refuse_percent
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.nonlinear import InputLimit
from simrun.common.parameters import Amperes, Measure, Seconds, require_ordered, values_of
from simrun.common.timing import ON_GRID, Timing
from simrun.common.trees import updated
from simrun.expr import Signal, least, maximum, where
from simrun.expr.functions import both, either, negation


class Monitor(Sampled):
    """Reports a fault when its input has been outside its limits for a set time.

    `fault` is 1 once the input has been below `lower` or above `upper` for `delay`, without a break. With a delay, the
    block uses only earlier samples, so it breaks an algebraic loop. In exported C, an input that is NaN counts as
    outside the limits.

    Each cell of a vector has its own fault. A `max` block after this one says whether any cell has a fault.

    Parameters:
        lower: The lowest value that is allowed.
        upper: The highest value that is allowed.
        delay: How long the input must be outside the limits.
        latch: Keeps the fault until the input `reset` is not 0 while the input is within its limits.
    """

    outputs = ("fault",)

    lower: InputLimit = -float("inf")
    upper: InputLimit = float("inf")
    delay: Seconds = 0.0
    latch: bool = False
    _acts_at_once: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_fields_set & {"lower", "upper"}:
            raise ValueError("give lower, upper or both")
        require_ordered("lower", self.lower, self.upper, "is above upper; swap them")
        return self

    def prepared(self, timing: Timing) -> Self:
        return updated(self, _acts_at_once=0 in values_of(self.delay))

    def equations(self, sim: Sim, u: Signal, reset: Signal = 0.0) -> Signal:
        is_outside = negation(both(u >= self.lower, u <= self.upper))
        last, samples = sim.state("fault"), sim.state("samples_outside")
        sim.next(samples, where(is_outside, samples + 1, 0.0))
        trips = both(is_outside, samples + 1 >= maximum(self.delay / sim.dt - ON_GRID, 1.0))
        fault = either(trips, both(float(self.latch), last, either(is_outside, negation(reset))))
        sim.next(last, fault)
        return where(self.delay, last, fault) if self._acts_at_once else last


class Balancer(Sampled):
    """Balances a pack passively, by slowly discharging the cells whose SOC is too far above the lowest.

    Wire it to the input `balance` of a `pack`. A cell's bleed current starts when its SOC is more than `threshold`
    above the lowest, and stops at half of that. The output is 0 or negative. While the input `enable` is 0, no cell is
    bled. The block acts on the last sample, so it makes no algebraic loop.

    Parameters:
        threshold: The difference of SOC at which a bleed starts.
        current: The size of the bleed current.
    """

    outputs = {"current": "A"}
    _input_units = UNITS

    threshold: Annotated[float, Measure("%", least=0, most=1, per_cell=True)] = 0.01
    current: Amperes

    def equations(self, sim: Sim, soc: Signal, enable: Signal = 1.0) -> Signal:
        refuse_percent(sim, soc)
        bleeds = sim.state("bleeds")
        sim.next(bleeds, both(enable, soc - least(soc) > where(bleeds, self.threshold / 2, self.threshold)))
        return where(bleeds, -abs(self.current), 0.0)
