"""The filter inside `soc_estimator`: a Kalman filter that also tracks the ways in which its own model is wrong."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell import SUSTAINED_SECONDS, Cell, hysteresis_at_start, soc_rate
from simrun.battery.curves import Ocv, value_of
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.kalman import Covariance, diagonal, propagated, symmetric
from simrun.common.parameters import Parameters
from simrun.expr import Signal, clip, interpolate, is_finite, jacobian, maximum, minimum, sqrt, where
from simrun.expr.functions import as_vector, both, choose, negation, relaxation

_OPENING_SAMPLES = 4
_OUTLIER_SIGMAS = 5.0
_LOST_AFTER = 20.0  # s of outliers
_REST_SECONDS = 120.0
_IN_USE, _SPIKE = 0.01, 4.0  # C
_FLAT, _SLOPED = 0.016, 0.05  # dOCV/dSOC over the cell's voltage


class Beliefs(Parameters):
    """What the filter assumes of any cell. Currents are C rates. docs/accuracy.md says how these were chosen."""

    guess: float = 0.3  # the standard deviation of the first guess
    error_time: float = 600.0  # how long an error of the model lasts
    drop: float = 0.12  # the error of a single sample, as a share of its resistive drop
    untried: float = 0.2  # under a load beyond the fit's, the share of polarisation that counts as model error
    untried_scale: float = 0.6  # and how much further the RC voltages may then be off
    slow: float = 0.3  # the part of the model error that lasts for hours
    least_slow: float = 2.5e-3  # and more of it, as a share of the voltage
    slow_time: float = 7500.0
    series: float = 0.6  # how far the series resistance may be off
    polarisation: float = 0.3  # and the RC voltages
    scale_time: float = 400.0
    offset: float = 0.06
    offset_time: float = 1e6
    counting: float = 0.01  # the error that counting gains over a whole discharge
    usual_load: float = 0.5  # what a cell that is found in use has probably been carrying
    load_spread: float = 0.1
    branch_spread: float = 0.1
    bias: float = 1e-3  # the error of the OCV itself, which no averaging removes, as a share of the voltage


class Sensors(NamedTuple):
    """Standard deviations."""

    voltage_noise: Signal
    current_noise: Signal
    current_offset: Signal


class Errors(NamedTuple):
    """The filter's states after the cell's own."""

    offset: Any
    slow: Any
    series: Any
    polarisation: Any
    hysteresis: Any = 0.0


class Innovation(NamedTuple):
    """One measurement. `trust` is the share of its best gain that SOC and the offset get."""

    p_times_h: np.ndarray
    variance: Signal
    surprise: Signal
    trust: Signal


def _soc_at(ocv: Ocv, voltage: Signal) -> Signal:
    """The OCV curve, inverted."""
    knots = ocv.soc or tuple(np.linspace(0, 1, 51).tolist())
    points = ocv.voltage or tuple(accumulate(map(ocv.at, knots), maximum))
    return interpolate([point + 1e-5 * knot for point, knot in zip(points, knots)], knots, voltage)


class SocFilter:
    """Tables are read once a sample, at the SOC before its correction: their slopes are too rough to learn from."""

    def __init__(
        self,
        sim: Sim,
        cell: Cell,
        beliefs: Beliefs,
        sensors: Sensors,
        soc0: Signal,
        temperature: Signal,
        model_error: Signal,
    ) -> None:
        self.sim, self.cell, self.beliefs, self.sensors, self.temperature = sim, cell, beliefs, sensors, temperature
        self.volts, self.index = cell.ocv.at(0.5), len(cell.rc)
        self.stored = sim.state("x", [*cell.at_rest(soc0), *[0.0] * (4 + bool(cell.hysteresis))])
        self.covariance = Covariance(sim, [0.0] * len(self.stored))
        self.lead = sim.state("surface_lead") if cell.diffusion else 0.0
        self.soc = self.stored[self.index]
        self.r0 = cell.with_history(0.0, self.lead).series_resistance(self.soc, temperature)
        if model_error is None and (residual := cell.residual):
            model_error = (
                residual.rmse if residual.voltage is None else value_of(residual.voltage, self.soc, temperature)
            )
        self.model_variance = (2.5e-3 * self.volts if model_error is None else model_error) ** 2

    def _split(self, x: np.ndarray) -> tuple[np.ndarray, Errors]:
        return x[: self.cell.size], Errors(*x[self.cell.size :])

    def _untried(self, reading: Signal) -> Signal:
        """Under a heavier load than any that the cell was fitted on, this share of its polarisation is guesswork."""
        if self.cell.residual is None or self.cell.residual.load is None:
            return 0.0
        stored = self.sim.state("sustained_current")
        load = where(self.sim.first, 0.5 * reading, stored)
        self.sim.next(stored, load + relaxation(SUSTAINED_SECONDS, self.sim.dt) * (reading - load))
        return maximum(0.0, 1 - self.cell.residual.load / (abs(load) + 1e-9))

    def _wandering(self, untried: Signal) -> list[tuple[Signal, Signal]]:
        """The variance and the correlation time of each error state."""
        beliefs = self.beliefs
        return [
            (self.sensors.current_offset**2, beliefs.offset_time),
            (beliefs.slow**2 * self.model_variance + (beliefs.least_slow * self.volts) ** 2, beliefs.slow_time),
            (beliefs.series**2, beliefs.scale_time),
            ((beliefs.polarisation + beliefs.untried_scale * untried) ** 2, beliefs.scale_time),
        ]

    def _opening(self, current: Signal, variances: list[Signal]) -> tuple[np.ndarray, np.ndarray, Signal]:
        """What to believe of a cell whose past is unknown: the state, its covariance, and the surface's lead."""
        cell, beliefs, soc = self.cell, self.beliefs, self.soc
        current = clip(current, -_SPIKE * cell.capacity, _SPIKE * cell.capacity)
        load = -beliefs.usual_load * cell.capacity * clip(abs(current) * (1 / (_IN_USE * cell.capacity)) - 1, 0.0, 1.0)

        def past(tau: Signal) -> tuple[Signal, Signal]:
            """The likely current over the last tau, and the room for one: a full cell has not been discharging."""
            room = clip((1 - soc) * (3600 / (beliefs.usual_load * tau)), 0.02, 1.0)
            recent = relaxation(tau, 3.0)
            return room * (recent * current + (1 - recent) * load), room

        means, sizes = [], []
        for branch in cell.rc:
            mean, room = past(branch.time_constant(soc + self.lead, self.temperature))
            resistance = cell.resistance_scale * value_of(branch.r, soc + self.lead, self.temperature)
            if branch.saturation is not None:  # near enough for a guess, and cheaper than the logarithm
                mean = mean / (1 + abs(mean) / (4 * value_of(branch.saturation, soc + self.lead, self.temperature)))
            if branch.saturation_voltage is not None:
                mean = mean / (1 + abs(mean) * resistance / (4 * branch.saturation_voltage))
            means.append(resistance * mean)
            sizes.append(resistance * room)
        hysteresis = [0.8 * hysteresis_at_start(soc + 0.02)] if cell.hysteresis else []
        p = diagonal([*[0.0] * self.index, beliefs.guess**2, *variances, *[0.25] * len(hysteresis)])
        shares = np.eye(self.index) * beliefs.branch_spread**2 + beliefs.load_spread**2
        p[: self.index, : self.index] = np.outer(as_vector(sizes), as_vector(sizes)) * (shares * cell.capacity**2)
        lead = cell.settled_lead(soc, past(cell.diffusion.tau)[0], self.temperature) if cell.diffusion else 0.0
        return as_vector([*means, soc, 0.0, 0.0, 0.0, 0.0, *hysteresis]), p, lead

    def _overvoltage(self, x: np.ndarray, reading: Signal) -> Signal:
        own, errors = self._split(x)
        state = as_vector([*(own[:-1] * (1 + errors.polarisation)), self.soc])
        current = (reading - errors.offset) * (1 + errors.series)
        return (
            self.cell.with_history(errors.hysteresis, self.lead).overvoltage(state, current, self.temperature)
            + errors.slow
        )

    def _line(self, variance: Signal, ocv: Signal, noise: Signal) -> tuple[Signal, Signal, Signal]:
        """The OCV as a line through where the SOC probably is: its value at the prior, its slope, and trust in it."""
        curve, surface = self.cell.ocv, self.soc + self.lead

        def plausible(voltage: np.ndarray) -> list[Signal]:
            return [_soc_at(curve, voltage[0] + side * noise) for side in (-2, 2)]

        low, high = plausible(as_vector([ocv]))
        measured_variance = ((high - low) * 0.25) ** 2 + 1e-8
        weight = variance / (variance + measured_variance)
        centre = surface + weight * ((low + high) * 0.5 - surface)
        reach = sqrt(weight * measured_variance) + 0.002
        below, above = curve.at(centre - reach), curve.at(centre + reach)
        slope = (above - below) * (0.5 / reach)
        flattest = minimum(curve.slope(surface), 1 / (maximum(*jacobian(plausible, [ocv])[:, 0]) + 1e-9))
        sloped = clip((flattest * (1 / self.volts) - _FLAT) * (1 / (_SLOPED - _FLAT)), 0.0, 1.0)
        trust = where(both(low <= surface, surface <= high), sloped, 1.0)
        return (above + below) * 0.5 + slope * (surface - centre), slope, trust

    def _from_voltage(
        self, x: np.ndarray, p: np.ndarray, reading: Signal, voltage: Signal, untried: Signal, hasty: Signal
    ) -> tuple[Innovation, Signal]:
        """The evidence, and whether it is an outlier, which then counts for little."""
        beliefs, index = self.beliefs, self.index
        ocv = voltage - self._overvoltage(x, reading)
        h = jacobian(lambda trial: self._overvoltage(trial, reading), x)
        model = self.model_variance + (beliefs.untried * untried * sum(x[:index])) ** 2
        resistive = self.r0**2 * (self.sensors.current_noise**2 + (beliefs.drop * reading) ** 2)
        now = self.sensors.voltage_noise**2 + 1e-8 + resistive + model
        without_soc = p @ h
        others = h @ without_soc + now
        predicted, slope, trust = self._line(p[index, index], ocv, sqrt(others))
        p_times_h = without_soc + p[:, index] * slope
        expected = others + slope * (without_soc[index] + p_times_h[index])
        excess = maximum(0.0, (ocv - predicted) ** 2 - _OUTLIER_SIGMAS**2 * expected)
        # A model's error lasts for minutes, so all the samples in that time tell little more than one does.
        lasting = where(hasty, 0.0, model * (beliefs.error_time / self.sim.dt))
        return Innovation(p_times_h, expected + lasting + 30 * excess, ocv - predicted, trust), excess > 0

    def _from_rest(self, x: np.ndarray, p: np.ndarray, reading: Signal) -> tuple[Innovation, Signal]:
        """A reading that stays near 0 for minutes is most likely all offset. It is due once in each rest."""
        sim, offset, small = self.sim, self.index + 1, _IN_USE * self.cell.capacity
        smooth, quiet = sim.state("smooth_current"), sim.state("quiet_samples")
        is_quiet = both(abs(smooth) < small, abs(reading) < small + 4 * self.sensors.current_noise)
        samples, noise = max(3, round(_REST_SECONDS / sim.dt)), (small / 2) ** 2
        sim.next(smooth, smooth + relaxation(_REST_SECONDS / 10, sim.dt) * (reading - smooth))
        sim.next(quiet, where(is_quiet, minimum(quiet + 1, samples + 1), 0.0))
        evidence = Innovation(p[:, offset], p[offset, offset] + noise, smooth - x[offset], 1.0)
        return evidence, both(quiet == samples, p[offset, offset] > noise)

    def _corrected(
        self, x: np.ndarray, p: np.ndarray, evidence: Innovation, usable: Signal
    ) -> tuple[np.ndarray, np.ndarray]:
        """Joseph's form, multiplied out: with gains scaled by a and b, an entry falls by a + b - a b of the usual."""
        index, gain = self.index, evidence.p_times_h * where(usable, 1 / evidence.variance, 0.0)
        trusted, fall = slice(index, index + 2), np.outer(gain, evidence.p_times_h)
        fall[trusted, trusted] *= evidence.trust * (2 - evidence.trust)
        gain[trusted] *= evidence.trust
        x, p = x + gain * evidence.surprise, symmetric(p - fall)
        # What would have pushed SOC out of its range is taken back from the other states too.
        inside = clip(x[index], 0.0, 1.0)
        x = x + p[:, index] * (1 / (p[index, index] + 1e-12)) * (inside - x[index])
        x[index] = inside
        return x, p

    def _predict(self, x: np.ndarray, p: np.ndarray, reading: Signal, wandering: list[tuple[Signal, Signal]]) -> None:
        sim, index, (own, errors) = self.sim, self.index, self._split(x)
        cell, current = self.cell.with_history(errors.hysteresis, self.lead), reading - errors.offset
        branches = cell.advance(as_vector([*own[:-1], self.soc]), current, self.temperature, sim.dt)[:-1]
        counted, per_ampere = (
            sim.dt * soc_rate(current, cell.capacity, cell.efficiency),
            sim.dt * soc_rate(1.0, cell.capacity),
        )
        fading = [1.0, *(1 - relaxation(tau, sim.dt) for _, tau in wandering[1:])]
        hysteresis = cell.next_history(self.soc, current, self.temperature, sim.dt)[:1] if cell.hysteresis else []
        sim.next(self.stored, [*branches, own[-1] + counted, *as_vector(errors[:4]) * fading, *hysteresis])

        # Hysteresis forgets where it began once it is pressed against one of its ends.
        forgetting = [where(abs(state) < 1, 1.0, 0.0) for state in hysteresis]
        decays = [
            *(1 - share for share in cell.relaxations(self.soc, self.temperature, sim.dt)),
            1.0,
            *fading,
            *forgetting,
        ]
        counting = diagonal([1.0] * len(x))
        counting[index, index + 1] = -per_ampere
        miscounted = self.beliefs.counting**2 * abs(counted) + (per_ampere * self.sensors.current_noise) ** 2
        renewed = (variance * relaxation(tau / 2, sim.dt) for variance, tau in wandering)
        noise = diagonal([*[0.0] * index, miscounted, *renewed, *[100 * miscounted] * len(hysteresis)])
        self.covariance.next(propagated(diagonal(decays), symmetric(counting @ p @ counting.T)) + noise)

    def step(self, reading: Signal, voltage: Signal) -> dict[str, Signal]:
        sim, cell = self.sim, self.cell
        last_reading, age, doubt, spikes = map(sim.state, ("last_current", "age", "doubt", "spikes"))
        usable = both(is_finite(reading), voltage > 0, voltage < 2 * self.volts)
        reading, voltage = where(is_finite(reading), reading, last_reading), where(usable, voltage, self.volts)
        untried = self._untried(reading)
        wandering = self._wandering(untried)

        # The first samples each start afresh, with the tables read at the latest SOC. All but the last of them
        # take the voltage at face value, which moves the guess; the last leaves an honest covariance.
        opening, hasty = age < _OPENING_SAMPLES, age < _OPENING_SAMPLES - 1
        first_x, first_p, first_lead = self._opening(reading, [variance for variance, _ in wandering])
        x, p = choose(opening, first_x, self.stored), choose(opening, first_p, self.covariance.value)
        measured, is_outlier = self._from_voltage(x, p, reading, voltage, untried, hasty)

        # A jump in current that the voltage does not follow never flowed. In a third sample it is believed after all.
        jump = reading - last_reading
        sudden = both(usable, age > 0, spikes < 2, abs(reading) > abs(last_reading), abs(jump) > _SPIKE * cell.capacity)
        is_spike = both(sudden, abs(measured.surprise + self.r0 * jump) < 0.3 * self.r0 * abs(jump))
        rested, is_due = self._from_rest(x, p, reading)
        reading = where(is_spike, last_reading, reading)
        sim.next([last_reading, spikes], [reading, where(is_spike, spikes + 1, 0.0)])

        evidence = Innovation(*(choose(is_due, a, b) for a, b in zip(rested, measured)))
        x, p = self._corrected(x, p, evidence, both(usable, negation(is_spike)))
        self._predict(x, p, reading, wandering)
        if cell.diffusion:
            current = reading - self._split(x)[1].offset
            following = cell.with_history(0.0, self.lead).next_history(self.soc, current, self.temperature, sim.dt)[1]
            sim.next(self.lead, where(opening, first_lead, following))

        doubted = where(both(usable, is_outlier), doubt + 1, maximum(0.0, doubt - usable))
        lost = doubted > max(_LOST_AFTER / sim.dt, 3)
        sim.next([doubt, age], [where(lost, 0.0, doubted), where(lost, 0.0, minimum(age + usable, _OPENING_SAMPLES))])

        soc = x[self.index]
        bias = self.beliefs.bias * self.volts / maximum(cell.ocv.slope(self.soc + self.lead), 0.1 * self.volts)
        return {
            "soc": soc,
            "voltage": cell.ocv.at(soc + self.lead) + self._overvoltage(x, reading),
            "soc_std": sqrt(maximum(0.0, p[self.index, self.index]) + bias * bias),
            "offset": self._split(x)[1].offset,
        }
