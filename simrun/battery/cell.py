"""The equivalent-circuit cell. The plant, every estimator, the fit and the C export all use these equations."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simrun.battery.curves import Ocv, Surface, number_or_table, value_of
from simrun.common.limits import RC_BRANCHES
from simrun.common.parameters import Celsius, Measure, Parameters, Positive, Share, Volts, require_ordered
from simrun.common.trees import updated
from simrun.expr import Signal, clip, log, maximum, sign, sqrt, where
from simrun.expr.functions import as_vector, relaxation

SUSTAINED_SECONDS = 300.0

Capacity = Annotated[float, Measure("Ah", above=0, per_cell=True)]
Efficiency = Annotated[float, Measure("%", above=0, most=1, per_cell=True)]
Resistance = Annotated[float | Surface, number_or_table("ohm")]
Voltage = Annotated[float | Surface, number_or_table("V")]


def soc_rate(current: Signal, capacity: Signal, efficiency: Signal = 1.0) -> Signal:
    return current * where(current > 0, efficiency, 1.0) * (1 / (3600 * capacity))


def saturated(x: Signal, saturation: Signal) -> Signal:
    """The Butler-Volmer law, s asinh(x / s): equal to x well below `saturation`, and growing as its logarithm above."""
    ratio = abs(x) / saturation
    return sign(x) * saturation * log(ratio + sqrt(ratio * ratio + 1))


def moved_hysteresis(state: Signal, soc_change: Signal, rate: Signal) -> Signal:
    """It follows the net charge, so brief regeneration within a discharge is soon undone, as in a real cell."""
    return clip(state + rate * soc_change, -1.0, 1.0)


def hysteresis_at_start(soc: Signal) -> Signal:
    """A full cell has just been charged, and any other most likely got where it is by discharging."""
    return where(soc >= 0.98, 1.0, -1.0)


class Branch(Parameters):
    """A resistance with a capacitance across it. `saturation_voltage` is r times the saturation current."""

    r: Resistance
    c: Annotated[float | Surface, number_or_table("F", above=0)] | None = None
    tau: Annotated[float | Surface, number_or_table("s", above=0)] | None = None
    saturation: Annotated[float | Surface, number_or_table("A", above=0)] | None = None
    saturation_voltage: Annotated[float, Measure("V", above=0, per_cell=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.c is None) == (self.tau is None):
            raise ValueError("give either c or tau")
        if self.saturation is not None and self.saturation_voltage is not None:
            raise ValueError("give saturation or saturation_voltage, not both")
        return self

    def time_constant(self, soc: Signal, temperature: Signal) -> Signal:
        if self.tau is not None:
            return value_of(self.tau, soc, temperature)
        return value_of(self.r, soc, temperature) * value_of(self.c, soc, temperature) + 1e-300

    def settled_voltage(self, soc: Signal, current: Signal, temperature: Signal) -> Signal:
        if self.saturation_voltage is not None:
            return saturated(value_of(self.r, soc, temperature) * current, self.saturation_voltage)
        if self.saturation is not None:
            current = saturated(current, value_of(self.saturation, soc, temperature))
        return value_of(self.r, soc, temperature) * current


class Hysteresis(Parameters):
    """Adds `voltage` times a state between -1 and 1, which moves by `rate` times the change of SOC."""

    voltage: Voltage
    rate: Positive


class Diffusion(Parameters):
    """The SOC at the particles' surface sets the voltage.

    At a steady current I, surface SOC = SOC + lead I / (3600 capacity). It gets there with the time constant `tau`.
    """

    lead: Annotated[float | Surface, number_or_table("s")]
    tau: Annotated[float, Measure("s", above=0, per_cell=True)]


class Thermal(Parameters):
    """One temperature for the whole cell, with a thermal resistance to its surroundings."""

    heat_capacity: Annotated[float, Measure("J/K", above=0, per_cell=True)]
    resistance: Annotated[float, Measure("K/W", above=0, per_cell=True)]

    def advance(self, temperature: Signal, heat: Signal, ambient: Signal, dt: float) -> Signal:
        share = relaxation(self.heat_capacity * self.resistance, dt)
        return temperature + share * (ambient + self.resistance * heat - temperature)


class VoltageLimits(Parameters):
    min: Volts
    max: Volts

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_ordered("min", self.min, self.max, "is above max; swap them")
        return self


class Residual(Parameters):
    """How far the model was from the data that it was fitted to: overall, and as a table.

    `load` is the heaviest current that the data sustained for minutes. Beyond it the model is untried.
    """

    rmse: Annotated[float, Measure("V", least=0)]
    voltage: Voltage | None = None
    load: Annotated[float, Measure("A", least=0)] | None = None


class Cell(Parameters):
    """A state is the voltage of each RC branch, then SOC. Current is positive when charging."""

    version: Literal[1] = 1
    description: str | None = None
    capacity: Capacity
    efficiency: Efficiency = 1.0
    ocv: Ocv
    r0: Resistance
    rc: tuple[Branch, ...] = Field((), max_length=RC_BRANCHES)
    resistance_scale: Positive = 1.0
    temperature: Celsius = 25.0
    hysteresis: Hysteresis | None = None
    diffusion: Diffusion | None = None
    knee: Share | None = None
    thermal: Thermal | None = None
    limits: VoltageLimits | None = None
    residual: Residual | None = None
    _history: tuple[Signal, Signal] = (0.0, 0.0)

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

    def with_history(self, hysteresis: Signal, surface_lead: Signal) -> Self:
        """The cell at these two states. They follow from the current alone, so an estimator need not correct them."""
        return updated(self, _history=(hysteresis, surface_lead))

    def settled_lead(self, soc: Signal, current: Signal, temperature: Signal) -> Signal:
        """Surface SOC minus SOC, after a long time at this current. Its table is read at the SOC itself."""
        return (
            value_of(self.diffusion.lead, self.above_knee(soc, current), temperature) * soc_rate(current, self.capacity)
            if self.diffusion
            else 0.0
        )

    def next_history(self, soc: Signal, current: Signal, temperature: Signal, dt: float) -> list[Signal]:
        hysteresis, lead = self._history
        if self.hysteresis:
            hysteresis = moved_hysteresis(hysteresis, dt * soc_rate(current, self.capacity), self.hysteresis.rate)
        if self.diffusion:
            lead += relaxation(self.diffusion.tau, dt) * (self.settled_lead(soc, current, temperature) - lead)
        return [hysteresis, lead]

    def surface(self, soc: Signal) -> Signal:
        """The SOC at which every curve and table is read."""
        return soc + self._history[1]

    def above_knee(self, soc: Signal, current: Signal) -> Signal:
        """Below the knee a discharge empties the particles' surface. A charge does not, so it meets no such rise."""
        return soc if self.knee is None else maximum(where(current > 0, self.knee, -math.inf), soc)

    def series_resistance(self, soc: Signal, temperature: Signal, current: Signal = 0.0) -> Signal:
        return value_of(self.r0, self.above_knee(self.surface(soc), current), temperature) * self.resistance_scale

    def hysteresis_voltage(self, soc: Signal, temperature: Signal) -> Signal:
        return value_of(self.hysteresis.voltage, self.surface(soc), temperature) if self.hysteresis else 0.0

    def overvoltage(self, state: np.ndarray, current: Signal, temperature: Signal) -> Signal:
        *branches, soc = state
        hysteresis = self.hysteresis_voltage(soc, temperature) * self._history[0]
        return sum(branches) + self.series_resistance(soc, temperature, current) * current + hysteresis

    def voltage(self, state: np.ndarray, current: Signal, temperature: Signal) -> Signal:
        return self.ocv.at(self.surface(state[-1])) + self.overvoltage(state, current, temperature)

    def relaxations(self, soc: Signal, temperature: Signal, dt: float) -> list[Signal]:
        return [relaxation(branch.time_constant(self.surface(soc), temperature), dt) for branch in self.rc]

    def settled_voltages(self, soc: Signal, current: Signal, temperature: Signal) -> list[Signal]:
        return [
            self.resistance_scale
            * branch.settled_voltage(self.above_knee(self.surface(soc), current), current, temperature)
            for branch in self.rc
        ]

    def advance(self, state: np.ndarray, current: Signal, temperature: Signal, dt: float) -> np.ndarray:
        """The state dt later. It is exact for a held current, so no step is too long for it."""
        *voltages, soc = state
        moves = zip(voltages, self.relaxations(soc, temperature, dt), self.settled_voltages(soc, current, temperature))
        branches = [voltage * (1 - share) + share * settled for voltage, share, settled in moves]
        return as_vector([*branches, soc + dt * soc_rate(current, self.capacity, self.efficiency)])
