"""The current and power that a cell can give or take for a while."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Annotated, Self

import numpy as np

from simrun.battery.cell.effect import Kind, State
from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.files import AnyCell
from simrun.battery.cell.model import Cell, likely_direction
from simrun.battery.cell.solve import current_for
from simrun.blocks.batteries.cell_states import following_states, keep
from simrun.blocks.bms.inputs import UNITS, refuse_percent
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import refuse_another_battery
from simrun.common.errors import ParameterError
from simrun.common.parameters import Duration, Measure, NonNegative, Volts, require_ordered, values_of
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Expr, Signal, clip, is_finite, maximum, minimum, where
from simrun.expr.functions import both, divide, either, negation, relaxation
from simrun.expr.iteration import iterate

CurrentLimit = Annotated[float, Measure("A", least=0, per_cell=True, infinite=True)]
Room = Callable[[State, Signal, Signal], Signal]  # the volts left to a bound, at a state, current and temperature

_SHORT_HORIZON, _SHARES, _MOST_STRETCHES = 10.0, (0.55, 0.3, 0.15), 20
_OVERCHARGE = 1.12  # times the OCV when full: no cell is charged to so much
_ERROR_SECONDS = 2.0  # over which the voltage sensor's noise is averaged
_CLOSE_ENOUGH = 5e-5  # of the voltage
_MOST_PASSES = 30


def _stretches(horizon: float) -> tuple[float, ...]:
    """They shorten towards the end, which is all that the fast branches remember.

    In a long horizon they are short at the start too, where a cold cell has its lowest voltage before it warms.
    """
    if horizon <= _SHORT_HORIZON:
        return tuple(share * horizon for share in _SHARES)
    count = min(math.ceil(len(_SHARES) * math.sqrt(2 * horizon / _SHORT_HORIZON)), _MOST_STRETCHES)
    return tuple(np.diff(-np.cos(np.linspace(0, np.pi, count + 1)) * horizon / 2).tolist())


def _ahead(
    cell: Cell, state: State, current: Signal, temperature: Signal, stretches: Iterable[float]
) -> Iterator[tuple[State, Signal]]:
    """The state and the temperature after each stretch at a constant current. Its lags are those of its middle."""
    ambient, voltages = temperature, cell.states(Kind.VOLTAGE)
    for dt in stretches:
        warmth = cell.warmed(temperature, current * cell.overvoltage(state, current, temperature), ambient, dt / 2)
        middle, stepped = (cell.step(state, current, temperature, seconds) for seconds in (dt / 2, dt))
        stepped |= {name: lag.after(state[name], dt) for name, lag in cell.lags(middle, current, warmth).items()}
        middle |= {name: (state[name] + stepped[name]) / 2 for name in voltages}
        temperature = cell.warmed(temperature, current * cell.overvoltage(middle, current, warmth), ambient, dt)
        yield (state := stepped), temperature


def _largest_allowed(
    margin: Callable[[Signal], Signal], at_zero: Signal, most: Signal, tolerance: Signal, width: int
) -> tuple[Signal, Signal]:
    """The largest current from 0 to `most` whose margin is not negative, and that margin. The margin falls as it rises.

    This is regula falsi with the Illinois rule, which halves the value at an end that has been kept twice. It needs no
    slope, which a table's knots would make jump, and it cannot leave its bracket. `at_zero` need only be a guess.
    """
    trial, found, low, at_low, high, at_high, last_side = leaves = [Expr("unknown", width=width) for _ in range(7)]
    value = margin(trial)
    is_allowed = value >= 0
    new_low, new_high = where(is_allowed, trial, low), where(is_allowed, high, trial)
    new_at_low = where(is_allowed, value, where(last_side < 0, at_low / 2, at_low))
    new_at_high = where(is_allowed, where(last_side > 0, at_high / 2, at_high), value)
    is_done = either(abs(value) <= tolerance, new_high <= new_low, negation(is_finite(value)))
    following = new_low + (new_high - new_low) * divide(new_at_low, new_at_low - new_at_high)
    updates = [where(is_done, trial, following), value, new_low, new_at_low, new_high, new_at_high, 2 * is_allowed - 1]
    initial = [most, 0.0, 0.0, maximum(at_zero, tolerance), most, 0.0, 0.0]
    # At `most` with a margin to spare, it is `most` that the result follows.
    conditions = [where(both(is_allowed, trial >= most), trial - most, value), found - value]
    final = iterate(dict(zip(leaves, initial)), dict(zip(leaves, updates)), negation(is_done), conditions, _MOST_PASSES)
    return where(final[found] >= -tolerance, final[trial], final[low]), final[found]


class PowerLimits(Sampled):
    """Predicts the largest current and power that a cell can give and take for a set time.

    The limits are constant currents that last for `horizon`, and the powers at those currents. They keep the voltage
    between `min_voltage` and `max_voltage`, and the SOC between 0 and 1. All outputs are at least 0.

    The block runs the cell's equations on the measured current, so it knows the recent load. It shifts their result to
    meet the measured voltage. Wire the inputs `resistance` and `capacity` to those outputs of `soc_estimator`.

    In a vector, each cell has its own limits. The limit of a series string is their `min`. See
    [Power limits](bms.md#power-limits).

    Parameters:
        cell: The model: a library name, the path of a cell file, or the mapping itself.
        horizon: How long the current must be held.
        min_voltage: The lowest voltage allowed. By default it is from the cell's `limits`, or else the OCV when empty.
        max_voltage: The highest voltage allowed. By default it is from the cell's `limits`, or else the OCV when full.
        max_discharge: The largest discharge current allowed, as a positive number.
        max_charge: The largest charge current allowed.
        margin: How far to stay from the bounds, in standard deviations of the cell's `residual`. A cell that has no
            `residual` gets no margin.
        min_anode_potential: For a cell with electrodes, the lowest potential of the anode against lithium that a charge
            may cause. Lithium plates below 0 V.
    """

    outputs = {"discharge_current": "A", "charge_current": "A", "discharge_power": "W", "charge_power": "W"}
    _input_units = UNITS

    cell: AnyCell
    horizon: Duration = 10.0
    min_voltage: Volts | None = None
    max_voltage: Volts | None = None
    max_discharge: CurrentLimit = math.inf
    max_charge: CurrentLimit = math.inf
    margin: NonNegative = 2.0
    min_anode_potential: Annotated[float, Measure("V", least=-1, most=1.5, per_cell=True)] | None = None
    _stretches: tuple[float, ...] = ()

    def prepared(self, timing: Timing) -> Self:
        if self.min_anode_potential is not None and not self.cell.electrodes:
            raise ParameterError("min_anode_potential", "needs a cell with electrodes, such as lg-m50")
        limits, ocv = self.cell.limits, self.cell.ocv
        usual = (limits.min, limits.max) if limits else (ocv.at(0.0), ocv.at(1.0))
        lowest, highest = (own if x is None else x for x, own in zip((self.min_voltage, self.max_voltage), usual))
        if self.min_voltage is not None and self.max_voltage is not None:
            require_ordered("min_voltage", lowest, highest, "is above max_voltage; swap them")
        return updated(self, min_voltage=lowest, max_voltage=highest, _stretches=_stretches(self.horizon))

    def cautions(self, timing: Timing) -> list[str]:
        empty, full = self.cell.ocv.at(0.0), self.cell.ocv.at(1.0)
        lowest, highest = (values_of(bound or 0.0) for bound in (self.min_voltage, self.max_voltage))
        if max(lowest) < _OVERCHARGE * full and empty <= min(highest) and max(highest) < _OVERCHARGE * full:
            return []
        return [f"min_voltage or max_voltage does not suit this cell, whose OCV runs from {empty:.3g} to {full:.3g} V"]

    def equations(
        self,
        sim: Sim,
        current: Signal,
        voltage: Signal,
        soc: Signal,
        temperature: Signal = None,
        resistance: Signal = 1.0,
        capacity: Signal = None,
    ) -> dict[str, Signal]:
        refuse_another_battery(sim, self.cell, current, voltage)
        refuse_percent(sim, soc)
        # In exported C a reading may be NaN. It must not stay in the states.
        current = where(is_finite(current), current, 0.0)
        own = self.cell
        temperature = (
            own.temperature if temperature is None else where(is_finite(temperature), temperature, own.temperature)
        )
        is_known = is_finite(soc + resistance + (0.0 if capacity is None else capacity))
        soc, resistance = where(is_known, soc, 0.5), where(is_known, resistance, 1.0)
        capacity = own.capacity if capacity is None else where(both(is_known, capacity > 0), capacity, own.capacity)

        cell = updated(own, resistance_scale=own.resistance_scale * resistance, capacity=capacity)
        stored = following_states(sim, cell) | {name: sim.state(name) for name in cell.states(Kind.VOLTAGE)}
        # The first SOC comes from an input, so the hysteresis has no initial value of its own.
        directions = cell.states(Kind.DIRECTION)
        state = stored | {name: where(sim.first, likely_direction(soc), stored[name]) for name in directions}
        state["soc"] = soc
        keep(sim, stored, cell.step(state, current, temperature, sim.dt))

        last_error, error_now = sim.state("voltage_error"), voltage - cell.voltage(state, current, temperature)
        share = where(sim.first, 1.0, relaxation(_ERROR_SECONDS, sim.dt))
        error = where(is_finite(error_now), last_error + share * (error_now - last_error), last_error)
        sim.next(last_error, error)
        reserve = self.margin * own.residual.at(soc, temperature) if own.residual else 0.0

        def limit(sign: float, bound: Signal, most: Signal, soc_left: Signal) -> tuple[Signal, Signal]:
            shift = error + sign * reserve

            def voltage_room(x: State, current: Signal, degrees: Signal) -> Signal:
                return sign * (bound - shift - cell.voltage(x, current, degrees))

            def anode_room(x: State, current: Signal, degrees: Signal) -> Signal:
                return cell.anode_potential(x, current, degrees, shift) - self.min_anode_potential

            def least(rooms: Sequence[Room], size: Signal) -> Signal:
                ahead = _ahead(cell, state, sign * size, temperature, self._stretches)
                return reduce(minimum, (room(x, sign * size, degrees) for x, degrees in ahead for room in rooms))

            rooms = [voltage_room, *[anode_room] * (sign > 0 and self.min_anode_potential is not None)]
            # After a heavier load the voltage recovers, so it may be nearest to its bound at the start.
            at_once = (current_for(partial(room, state, degrees=temperature), sign) for room in rooms)
            lasting = soc_left / (self.horizon * abs(soc_rate(sign, capacity, cell.efficiency)))
            most = where(is_known, clip(minimum(reduce(minimum, at_once), lasting), 0.0, most), 0.0)
            unloaded, tolerance = voltage_room(state, 0.0, temperature), _CLOSE_ENOUGH * own.ocv.at(0.5)
            size, spare = _largest_allowed(partial(least, rooms), unloaded, most, tolerance, sim.width)
            spare = spare if len(rooms) == 1 else least(rooms[:1], size)
            # The power is at the lowest voltage that the margin allows for.
            return size, size * maximum(bound - sign * maximum(spare, 0.0) - (1 + sign) * reserve, 0.0)

        discharge = limit(-1.0, self.min_voltage, self.max_discharge, soc)
        charge = limit(1.0, self.max_voltage, self.max_charge, 1 - soc)
        return dict(zip(self.outputs, (discharge[0], charge[0], discharge[1], charge[1])))
