"""The equivalent-circuit cell. The plant, every estimator, the fit and the C export all use these equations."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simrun.battery.curves import Ocv, Surface, number_or_table, value_of
from simrun.common import limits
from simrun.common.parameters import Celsius, Measure, Parameters, Positive
from simrun.common.trees import updated
from simrun.expr import Signal, expm1, where

Capacity = Annotated[float, Measure("Ah", above=0, per_cell=True)]
Efficiency = Annotated[float, Measure("%", above=0, most=1, per_cell=True)]
Resistance = Annotated[float | Surface, number_or_table("ohm")]


def soc_rate(current: Signal, capacity: Signal, efficiency: Signal = 1.0) -> Signal:
    return current * where(current > 0, efficiency, 1.0) * (1 / (3600 * capacity))


def relaxation(tau: Signal, dt: float) -> Signal:
    """How far an RC branch gets towards its settled voltage in dt."""
    return -expm1(-dt / tau)


def as_vector(values: Any) -> np.ndarray:
    """An object array, on which matrix algebra works for signals and numbers alike."""
    values = list(values)
    return np.fromiter(values, dtype=object, count=len(values))


class Branch(Parameters):
    """A resistance with a capacitance across it."""

    r: Resistance
    c: Annotated[float | Surface, number_or_table("F", above=0)] | None = None
    tau: Annotated[float | Surface, number_or_table("s", above=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.c is None) == (self.tau is None):
            raise ValueError("give either c or tau")
        return self

    def time_constant(self, soc: Signal, temperature: Signal) -> Signal:
        if self.tau is not None:
            return value_of(self.tau, soc, temperature)
        return value_of(self.r, soc, temperature) * value_of(self.c, soc, temperature) + 1e-300


class Cell(Parameters):
    """A state is the voltage of each RC branch, then SOC. Current is positive when charging."""

    version: Literal[1] = 1
    description: str = ""
    capacity: Capacity
    efficiency: Efficiency = 1.0
    ocv: Ocv
    r0: Resistance
    rc: tuple[Branch, ...] = Field((), max_length=limits.RC_BRANCHES)
    resistance_scale: Positive = 1.0
    temperature: Celsius = 25.0

    @property
    def size(self) -> int:
        return len(self.rc) + 1

    def at_rest(self, soc: Signal) -> np.ndarray:
        return as_vector([0.0] * len(self.rc) + [soc])

    def with_impedance(self, r0: Signal, r1: Signal, tau: Signal) -> Self:
        """With the series resistance and the first branch given by signals. None keeps the cell's own value."""
        rc = list(self.rc)
        if r1 is not None:
            rc[0] = updated(rc[0], r=r1 / self.resistance_scale)
        if tau is not None:
            rc[0] = updated(rc[0], c=None, tau=tau)
        return updated(self, r0=self.r0 if r0 is None else r0 / self.resistance_scale, rc=tuple(rc))

    def series_resistance(self, soc: Signal, temperature: Signal) -> Signal:
        return value_of(self.r0, soc, temperature) * self.resistance_scale

    def voltage(self, state: np.ndarray, current: Signal, temperature: Signal) -> Signal:
        *branches, soc = state
        return self.ocv.at(soc) + (sum(branches) + self.series_resistance(soc, temperature) * current)

    def relaxations(self, soc: Signal, temperature: Signal, dt: float) -> list[Signal]:
        return [relaxation(branch.time_constant(soc, temperature), dt) for branch in self.rc]

    def advance(self, state: np.ndarray, current: Signal, temperature: Signal, dt: float) -> np.ndarray:
        """The state dt later. It is exact for a held current, so no step is too long for it."""
        *voltages, soc = state
        branches = [
            voltage * (1 - share) + value_of(branch.r, soc, temperature) * self.resistance_scale * share * current
            for voltage, branch, share in zip(voltages, self.rc, self.relaxations(soc, temperature, dt))
        ]
        return as_vector([*branches, soc + dt * soc_rate(current, self.capacity, self.efficiency)])
