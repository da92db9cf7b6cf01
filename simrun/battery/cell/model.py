"""The cell as a state-space model. The plant, the pack, the fit, the estimators and the power limits all run it."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from simrun.battery.cell.curves import Voltage, value_of
from simrun.battery.cell.effect import Conditions, Effect, Kind, Lag, State
from simrun.battery.cell.effects import EFFECTS
from simrun.battery.cell.effects.thermal import Thermal
from simrun.common.parameters import Celsius, Measure, Parameters, Positive, Volts, require_ordered
from simrun.expr import Signal, maximum, where
from simrun.expr.derivatives import derivative
from simrun.expr.functions import as_vector

SUSTAINED_SECONDS = 300.0
_JUST_CHARGED = 0.98  # SOC
_KEYS: Any = [effect.Keys for effect in reversed(EFFECTS)]


def likely_direction(soc: Signal) -> Signal:
    """A full cell has just been charged, and any other most likely got where it is by discharging."""
    return where(soc >= _JUST_CHARGED, 1.0, -1.0)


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

    def at(self, soc: Signal, temperature: Signal) -> Signal:
        return self.rmse if self.voltage is None else value_of(self.voltage, soc, temperature)


class Cell(*_KEYS):  # type: ignore[misc]
    """It has the keys of every effect, and these. Current is positive when charging."""

    version: Literal[1] = 1
    description: str | None = None
    resistance_scale: Positive = 1.0
    temperature: Celsius = 25.0
    thermal: Thermal | None = None
    limits: VoltageLimits | None = None
    residual: Residual | None = None
    _scale_in_file: float = 1.0

    @property
    def resistance_ratio(self) -> Signal:
        """Its resistances, over those of the cell file that it is or that it is based on."""
        return self.resistance_scale / self._scale_in_file

    def effects(self) -> list[Effect]:
        given = ((effect, getattr(self, next(iter(effect.Keys.model_fields)))) for effect in EFFECTS)
        return [effect(self) for effect, value in given if value is not None]

    def states(self, *kinds: Kind) -> dict[str, Kind]:
        """Those of these kinds, or else all."""
        found = {name: kind for effect in self.effects() for name, kind in effect.states().items()}
        return {name: kind for name, kind in found.items() if kind in kinds or not kinds}

    def corrected_states(self) -> list[str]:
        """Those that the gains and variances of the plain estimators are for: the RC voltages, and then the SOC."""
        return [*self.states(Kind.VOLTAGE), "soc"]

    @property
    def size(self) -> int:
        return len(self.corrected_states())

    def vector(self, state: State) -> np.ndarray:
        return as_vector(state[name] for name in self.corrected_states())

    def named(self, x: Iterable[Signal]) -> dict[str, Signal]:
        """The inverse of `vector`."""
        return dict(zip(self.corrected_states(), x))

    def at_rest(self, soc: Signal, direction: Signal = 0.0) -> dict[str, Signal]:
        """`direction` is that of the current before the rest."""
        return {name: {Kind.SOC: soc, Kind.DIRECTION: direction}.get(kind, 0.0) for name, kind in self.states().items()}

    def conditions(self, state: State, current: Signal, temperature: Signal) -> Conditions:
        at = Conditions(state["soc"], current, temperature, state["soc"])
        for effect in self.effects():
            at = effect.conditions(state, at)
        return at

    def overvoltage(self, state: State, current: Signal, temperature: Signal) -> Signal:
        """The voltage, less the OCV at the particles' surface."""
        at = self.conditions(state, current, temperature)
        return sum(effect.voltage(state, at) for effect in self.effects()[1:])

    def voltage(self, state: State, current: Signal, temperature: Signal) -> Signal:
        open_circuit = self.effects()[0].voltage(state, self.conditions(state, current, temperature))
        return open_circuit + self.overvoltage(state, current, temperature)

    def lags(self, state: State, current: Signal, temperature: Signal) -> dict[str, Lag]:
        at = self.conditions(state, current, temperature)
        return {name: lag for effect in self.effects() for name, lag in effect.lags(state, at).items()}

    def step(self, state: State, current: Signal, temperature: Signal, dt: Signal) -> dict[str, Signal]:
        """The state dt later, with the current and the temperature held."""
        at = self.conditions(state, current, temperature)
        return {name: value for effect in self.effects() for name, value in effect.step(state, at, dt).items()}

    def losses(self, state: State, current: Signal, temperature: Signal) -> Signal:
        """The current times the voltage's distance from the OCV, in W."""
        at = self.conditions(state, current, temperature)
        return sum(effect.heat(state, at) for effect in self.effects())

    def heat(self, state: State, current: Signal, temperature: Signal) -> Signal:
        """All the power that is not stored: the losses, and the share of a charge that `efficiency` takes."""
        unstored = (1 - self.efficiency) * maximum(current, 0.0) * self.ocv.at(state["soc"])
        return self.losses(state, current, temperature) + unstored

    def warmed(self, temperature: Signal, losses: Signal, ambient: Signal, dt: float) -> Signal:
        """The temperature dt later. A cell with no thermal model keeps it."""
        return self.thermal.advance(temperature, losses, ambient, dt) if self.thermal else temperature

    def anode_potential(self, state: State, current: Signal, temperature: Signal, error: Signal = 0.0) -> Signal:
        """Against lithium, for a cell with electrodes. `error` is by how much the true voltage exceeds the model's."""
        soc, share = state["soc"], self.electrodes.negative.share
        overpotential = self.voltage(state, current, temperature) + error - self.ocv.at(soc)
        return self.electrodes.window.anode(soc) - value_of(share, soc, temperature) * overpotential

    def series_resistance(self, soc: Signal, temperature: Signal, current: Signal = 0.0) -> Signal:
        """How a rested cell's voltage answers a small change of this current at once."""
        return derivative(lambda trial: self.overvoltage(self.at_rest(soc), trial, temperature), current)

    def branches(self, current: Signal = 0.0) -> list[Lag]:
        """The lags of the voltage in a rested cell, at half charge and its own temperature."""
        lags = self.lags(self.at_rest(0.5), current, self.temperature)
        return [lags[name] for name in self.states(Kind.VOLTAGE)]
