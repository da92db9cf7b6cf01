"""What an effect is: one piece of a cell's physics, with its keys, its states, its voltage and its priors."""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from simrun.battery.cell.curves import Surface, value_of
from simrun.battery.cell.priors import Scales
from simrun.common.parameters import Parameters
from simrun.expr import Signal, maximum
from simrun.expr.functions import relaxation

State = Mapping[str, Signal]


class Conditions(NamedTuple):
    """What the effects see at one instant. Current is positive when charging."""

    soc: Signal
    current: Signal
    temperature: Signal
    surface: Signal  # the SOC at which curves and tables are read
    floor: Signal = -math.inf  # below this SOC, resistances stay as they are at it

    def value(self, quantity: Signal | Surface) -> Signal:
        return value_of(quantity, self.surface, self.temperature)

    def resistance(self, quantity: Signal | Surface) -> Signal:
        return value_of(quantity, maximum(self.floor, self.surface), self.temperature)


class Lag(NamedTuple):
    """dx/dt = (settled - x) / tau. One that `is_slow` is written as a sum, whose rounding float32 C carries along."""

    settled: Signal
    tau: Signal
    is_slow: bool = False

    def after(self, x: Signal, dt: Signal) -> Signal:
        """It is exact for a held current, so no step is too long for it."""
        share = relaxation(self.tau, dt)
        return x + share * (self.settled - x) if self.is_slow else x * (1 - share) + share * self.settled


class Kind(Enum):
    """What an estimator needs to know of a state."""

    SOC = auto()
    VOLTAGE = auto()  # a lag that adds to the voltage; the plain estimators correct these and the SOC
    LEAD = auto()  # a lag that adds to the SOC at which the OCV is read
    DIRECTION = auto()  # from -1 after a discharge to 1 after a charge
    OTHER = auto()  # it follows from the current, and is 0 at rest


class Effect:
    """`Keys` are those that it adds to the cell file. A cell has the effect if the first of them is given."""

    Keys: ClassVar[type[Parameters]]

    def __init__(self, cell: Any) -> None:
        self.cell = cell

    @classmethod
    def priors(cls, scales: Scales) -> dict[str, Any]:
        """Its part of a fitted cell's file, with a `Prior` for each number or table that the fit is to find."""
        return {}

    def states(self) -> dict[str, Kind]:
        return {}

    def conditions(self, state: State, at: Conditions) -> Conditions:
        """How it changes what all effects see."""
        return at

    def voltage(self, state: State, at: Conditions) -> Signal:
        return 0.0

    def heat(self, state: State, at: Conditions) -> Signal:
        return at.current * self.voltage(state, at)

    def lags(self, state: State, at: Conditions) -> dict[str, Lag]:
        """Those of its states that are first-order lags."""
        return {}

    def step(self, state: State, at: Conditions, dt: Signal) -> dict[str, Signal]:
        """Its states dt later, with the current held."""
        return {name: lag.after(state[name], dt) for name, lag in self.lags(state, at).items()}
