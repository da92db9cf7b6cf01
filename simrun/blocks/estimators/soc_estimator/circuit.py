"""The cell's lags. They follow from the current, so the filter only estimates their scale."""

import math
from typing import NamedTuple

import numpy as np

from simrun.battery.cell.effect import Kind, Lag, State
from simrun.battery.cell.model import Cell
from simrun.expr import Signal
from simrun.expr.functions import as_vector, relaxation

FOLLOWING = Kind.VOLTAGE, Kind.LEAD, Kind.OTHER
_NO_LAG = Lag(0.0, math.inf)


class Circuit(NamedTuple):
    """Each has a value for each state that is FOLLOWING.

    `leftover` is what an error of one standard deviation in the load before the start would still add.
    """

    known: np.ndarray
    leftover: np.ndarray


class OperatingPoint(NamedTuple):
    """Where the cell's tables are read. They are read once a sample: their slopes are too rough to learn from."""

    cell: Cell
    state: State
    temperature: Signal

    @property
    def soc(self) -> Signal:
        return self.state["soc"]

    def of_kind(self, values: np.ndarray, kind: Kind) -> dict[str, Signal]:
        return {name: x for (name, own), x in zip(self.cell.states(*FOLLOWING).items(), values) if own is kind}

    def _lags(self, current: Signal) -> list[Lag]:
        lags = self.cell.lags(self.state, current, self.temperature)
        return [lags.get(name, _NO_LAG) for name in self.cell.states(*FOLLOWING)]

    def time_constants(self) -> np.ndarray:
        return as_vector(lag.tau for lag in self._lags(0.0))

    def settled(self, current: Signal) -> np.ndarray:
        """After a long time at this current."""
        return as_vector(lag.settled for lag in self._lags(current))

    def drop(self, current: Signal) -> Signal:
        """The part of the voltage that follows this current at once."""
        bare = {**self.state, **dict.fromkeys(self.cell.states(Kind.VOLTAGE, Kind.DIRECTION), 0.0)}
        return self.cell.overvoltage(bare, current, self.temperature) - self.cell.overvoltage(
            bare, 0.0, self.temperature
        )

    def direction_after(self, direction: Signal, current: Signal, dt: float) -> Signal:
        names = self.cell.states(Kind.DIRECTION)
        stepped = self.cell.step({**self.state, **dict.fromkeys(names, direction)}, current, self.temperature, dt)
        return next((stepped[name] for name in names), direction)

    def _rested(self, values: np.ndarray, seconds: Signal) -> np.ndarray:
        return values * as_vector(1 - relaxation(tau, seconds) for tau in self.time_constants())

    def advanced(self, circuit: Circuit, current: Signal, dt: float, asleep: Signal) -> Circuit:
        """After `dt` at this current, and then a rest of `asleep` seconds."""
        stepped = self.cell.step(self.state, current, self.temperature, dt)
        awake = as_vector(stepped[name] for name in self.cell.states(*FOLLOWING)), self._rested(circuit.leftover, dt)
        return Circuit(*(self._rested(values, asleep) for values in awake))
