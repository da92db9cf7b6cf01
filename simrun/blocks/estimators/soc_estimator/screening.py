"""Screening the inputs: which readings can be believed, and what stands in for the others."""

from typing import NamedTuple

from simrun.battery.cell.model import SUSTAINED_SECONDS, Cell
from simrun.blocks.core.sim import Sim
from simrun.expr import Signal, minimum, where
from simrun.expr.functions import both, either, negation, relaxation

IDLE = 0.02  # C
_IDLE_SECONDS, _SMOOTHING_SECONDS = 120.0, 12.0
_LARGEST_CURRENT = 1000.0  # C
_VOLTAGE_RANGE = (0.3, 1.5)  # times the OCV at half charge
_TEMPERATURE_RANGE = (-100.0, 200.0)  # degC
_LONGEST_SLEEP = 1e9  # s
_FULL_SECONDS = 900.0  # after which the input `full` is stale
_HOLD_SECONDS, _HOLD_SAMPLES = 5.0, 2  # for which the last current stands in for a missing one
_SPIKE = 4.0  # C
_FOLLOWS = 0.3  # the least share of r0 times a real step of current that shows in the voltage
_VISIBLE_STEP = 0.005  # of the voltage
_NOISE_SIGMAS = 4.0


class Readings(NamedTuple):
    """The block's inputs. The last three are None where they are not wired."""

    current: Signal
    voltage: Signal
    temperature: Signal
    asleep: Signal
    full: Signal


class Sample(NamedTuple):
    """The readings, screened. Every value is finite."""

    current: Signal
    previous_current: Signal  # which has flowed since the last sample
    sustained_current: Signal
    voltage: Signal
    voltage_step: Signal
    temperature: Signal
    asleep: Signal
    is_full: Signal
    has_current: Signal
    has_voltage: Signal
    has_temperature: Signal
    unmeasured: Signal  # seconds without a current
    is_gap: Signal  # they are too many to bridge, and the current is taken as 0
    ends_gap: Signal

    @property
    def is_whole(self) -> Signal:
        return both(self.has_current, self.has_voltage)

    @property
    def current_step(self) -> Signal:
        return self.current - self.previous_current


class Idling(NamedTuple):
    reading: Signal  # of the current, smoothed
    has_begun: Signal  # true for one sample, once the reading has been small for two minutes
    is_restless: Signal  # it has been small for longer, but the voltage has just jumped


def _within(value: Signal, lower: Signal, upper: Signal) -> Signal:
    return both(value > lower, value < upper)  # false for NaN


def _temperature(sim: Sim, cell: Cell, reading: Signal) -> tuple[Signal, Signal]:
    if reading is None:
        return cell.temperature, 1.0
    last, is_usable = sim.state("last_temperature", cell.temperature), _within(reading, *_TEMPERATURE_RANGE)
    temperature = where(is_usable, reading, last)
    sim.next(last, temperature)
    return temperature, is_usable


def _is_full(sim: Sim, reading: Signal, is_not_drained: Signal, asleep: Signal) -> Signal:
    """A charger's signal may stay set. It is stale after a while, and from the first real discharge."""
    if reading is None:
        return 0.0
    stored, is_set = sim.state("full_seconds"), _within(reading, 0.5, 1.5)
    seconds = where(is_not_drained, stored + where(stored > 0, asleep, 0.0), _FULL_SECONDS)
    sim.next(stored, minimum(seconds + sim.dt, _FULL_SECONDS) * is_set)
    return both(is_set, seconds < _FULL_SECONDS)


def _sustained(sim: Sim, current: Signal, asleep: Signal) -> Signal:
    stored, share = sim.state("sustained_current"), relaxation(SUSTAINED_SECONDS, sim.dt)
    sustained = where(sim.first, 0.5 * current, stored / (1 + asleep / SUSTAINED_SECONDS))
    sim.next(stored, sustained * (1 - share) + share * current)
    return sustained


def screened(sim: Sim, cell: Cell, readings: Readings) -> Sample:
    volts, r0 = cell.ocv.at(0.5), cell.series_resistance(0.5, cell.temperature)
    names = "last_current", "last_voltage", "missing_seconds", "voltage_is_stuck"
    last_current, last_voltage, missing, was_stuck = states = list(map(sim.state, names))
    current_in_range = abs(readings.current) < _LARGEST_CURRENT * cell.capacity
    voltage_in_range = _within(readings.voltage, *(share * volts for share in _VOLTAGE_RANGE))
    voltage = where(voltage_in_range, readings.voltage, last_voltage)

    # The two sensors check each other, because a step of current moves the voltage by r0 times its size.
    current_step, voltage_step = abs(readings.current - last_current), abs(voltage - last_voltage)
    is_sudden = both(current_step > _SPIKE * cell.capacity, abs(readings.current) > abs(last_current))
    is_spike = both(is_sudden, negation(was_stuck), voltage_in_range, voltage_step < _FOLLOWS * r0 * current_step)
    has_current = both(current_in_range, negation(is_spike))
    should_move = both(has_current, r0 * current_step > _VISIBLE_STEP * volts)
    is_stuck = both(voltage_in_range, voltage_step == 0, either(was_stuck, should_move))

    unmeasured, bridged = (missing + sim.dt) * negation(has_current), max(_HOLD_SECONDS, (_HOLD_SAMPLES + 0.5) * sim.dt)
    current = where(has_current, readings.current, where(unmeasured > bridged, 0.0, last_current))
    has_voltage = both(voltage_in_range, negation(is_stuck))
    sim.next(states, [current, where(is_spike, last_voltage, voltage), unmeasured, is_stuck])

    temperature, has_temperature = _temperature(sim, cell, readings.temperature)
    asleep = (
        0.0 if readings.asleep is None else where(readings.asleep > 0, minimum(readings.asleep, _LONGEST_SLEEP), 0.0)
    )
    return Sample(
        current=current,
        previous_current=last_current,
        sustained_current=_sustained(sim, current, asleep),
        voltage=voltage,
        voltage_step=voltage - last_voltage,
        temperature=temperature,
        asleep=asleep,
        is_full=_is_full(sim, readings.full, current > -2 * IDLE * cell.capacity, asleep),
        has_current=has_current,
        has_voltage=has_voltage,
        has_temperature=has_temperature,
        unmeasured=unmeasured,
        is_gap=unmeasured > bridged,
        ends_gap=both(has_current, missing > bridged),
    )


def idling(sim: Sim, cell: Cell, sample: Sample, current_noise: Signal, voltage_noise: Signal) -> Idling:
    smooth, samples = sim.state("smooth_current"), sim.state("idle_samples")
    small, needed, share = (
        IDLE * cell.capacity,
        max(3, round(_IDLE_SECONDS / sim.dt)),
        relaxation(_SMOOTHING_SECONDS, sim.dt),
    )
    is_idle = both(sample.has_current, abs(smooth) < small, abs(sample.current) < small + _NOISE_SIGMAS * current_noise)
    sim.next(smooth, smooth * (1 - share) + share * sample.current)
    sim.next(samples, minimum(samples + 1, needed + 1) * is_idle)
    has_jumped = sample.voltage_step**2 > 2 * _NOISE_SIGMAS**2 * voltage_noise**2
    return Idling(smooth, samples == needed, both(is_idle, samples > needed, has_jumped, sample.asleep == 0))
