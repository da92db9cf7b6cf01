"""The estimator for measured data: a Kalman filter that also tracks the ways in which its own model is wrong."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from simrun.battery.cell import SUSTAINED_SECONDS, as_vector, hysteresis_at_start, relaxation, soc_rate
from simrun.battery.curves import Ocv, value_of
from simrun.blocks.estimator import Estimator, refuse_another_battery
from simrun.blocks.filters import Covariance, diagonal, measurement_update, symmetric
from simrun.blocks.sim import Sim
from simrun.common.parameters import Measure, Parameters
from simrun.expr import Signal, clip, interpolate, is_finite, jacobian, maximum, minimum, sqrt, where
from simrun.expr.functions import both, choose, negation

SmallVoltage = Annotated[float, Measure("V", least=0, per_cell=True)]
SmallCurrent = Annotated[float, Measure("A", least=0, per_cell=True)]


class Beliefs(Parameters):
    """What the filter assumes of any cell. Currents are C rates, and voltages are multiples of the model error."""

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


_OPENING_SAMPLES = 4
_OUTLIER_SIGMAS = 5.0
_LOST_AFTER = 20.0  # s of outliers
_REST_SECONDS = 120.0
_IN_USE, _SPIKE = 0.01, 4.0  # C
_FLAT, _SLOPED = 0.016, 0.05  # dOCV/dSOC over the cell's voltage


class States(NamedTuple):
    """The filter's states after the cell's own."""

    offset: Any
    slow_error: Any
    series_error: Any
    polarisation_error: Any
    hysteresis: Any = 0.0


def soc_at(ocv: Ocv, voltage: Signal) -> Signal:
    """The OCV curve, inverted."""
    knots = ocv.soc or tuple(np.linspace(0, 1, 51).tolist())
    points = ocv.voltage or tuple(map(ocv.at, knots))
    return interpolate([point + 1e-5 * knot for point, knot in zip(points, knots)], knots, voltage)


class SocEstimator(Estimator):
    """The estimator to use on measured data. It has nothing to tune.

    It is an extended Kalman filter that also estimates the current sensor's `offset`, a slow voltage error, errors of
    the resistances, and hysteresis. It linearises the OCV where the voltage says the SOC is, so any first guess will
    do. Where the OCV is flat and agrees with the estimate, it only counts charge. A reading below 0.01 C
    for two minutes is taken as a likely rest, and so as the offset. It passes over spikes and missing
    samples (NaN, or 0 V), and starts afresh if the voltage disagrees for 20 s. `soc` stays within 0 to 1, and
    `soc_std` is its standard deviation. See [Accuracy](accuracy.md).

    Parameters:
        voltage_noise: The standard deviation of the voltage sensor's noise. By default, 0.05 % of the voltage.
        current_noise: The standard deviation of the current sensor's noise. By default, 0.005 C.
        current_offset: The standard deviation of its offset. By default, 0.06 C.
        model_error: The size of the model's voltage error. By default, the `residual` of a fitted cell, or else
            0.25 % of the voltage.
    """

    outputs = {"soc": "%", "voltage": "V", "soc_std": "%", "offset": "A"}

    voltage_noise: SmallVoltage | None = None
    current_noise: SmallCurrent | None = None
    current_offset: SmallCurrent | None = None
    model_error: SmallVoltage | None = None
    _beliefs: Beliefs = Beliefs()

    def equations(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal = None) -> dict[str, Signal]:
        refuse_another_battery(sim, self.cell, current, voltage)
        if temperature is not None:
            last = sim.state("last_temperature", self.cell.temperature)
            temperature = where(abs(temperature) < 200, temperature, last)
            sim.next(last, temperature)
        return self.estimate(sim, current, voltage, self.cell.temperature if temperature is None else temperature)

    def estimate(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal) -> dict[str, Signal]:
        return _Filter(self, sim, temperature).step(current, voltage)


class _Filter:
    def __init__(self, block: SocEstimator, sim: Sim, temperature: Signal) -> None:
        self.block, self.sim, self.temperature = block, sim, temperature
        self.cell, self.beliefs = block.cell, block._beliefs
        self.untried: Signal = 0.0
        self.volts = self.cell.ocv.at(0.5)
        self.soc_index = len(self.cell.rc)
        others = [0.0] * (4 + bool(self.cell.hysteresis))
        self.stored = sim.state("x", [*self.cell.at_rest(block.soc0), *others])
        self.covariance = Covariance(sim, [0.0] * len(self.stored))
        self.stored_lead = sim.state("surface_lead") if self.cell.diffusion else 0.0
        self.model_error = self._model_error(self.stored[self.soc_index])

    def _given(self, value: Signal, default: Signal) -> Signal:
        return default if value is None else value

    def _model_error(self, soc: Signal) -> Signal:
        residual = self.cell.residual
        if self.block.model_error is not None or residual is None:
            return self._given(self.block.model_error, 2.5e-3 * self.volts)
        return value_of(self._given(residual.voltage, residual.rmse), soc, self.temperature)

    def _split(self, x: np.ndarray) -> tuple[np.ndarray, States]:
        return x[: self.cell.size], States(*x[self.cell.size :])

    def _wandering(self) -> list[tuple[Signal, Signal]]:
        """The standard deviation and the correlation time of each error state."""
        beliefs = self.beliefs
        slow = sqrt((beliefs.slow * self.model_error) ** 2 + (beliefs.least_slow * self.volts) ** 2)
        return [
            (self._given(self.block.current_offset, beliefs.offset * self.cell.capacity), beliefs.offset_time),
            (slow, beliefs.slow_time),
            (beliefs.series, beliefs.scale_time),
            (beliefs.polarisation + beliefs.untried_scale * self.untried, beliefs.scale_time),
        ]

    def _opening(self, current: Signal) -> tuple[np.ndarray, np.ndarray, Signal]:
        """What to believe of a cell whose past is unknown: the state, its covariance, and the surface's lead."""
        cell, beliefs, soc = self.cell, self.beliefs, self.stored[self.soc_index]
        in_use = clip(abs(current) / (_IN_USE * cell.capacity) - 1, 0.0, 1.0)
        load = -beliefs.usual_load * cell.capacity * in_use

        def past(tau: Signal) -> tuple[Signal, Signal]:
            """The likely current over the last tau, and a cap on its spread: a full cell has not been discharging."""
            room = clip((1 - soc) * 3600 / (beliefs.usual_load * tau), 0.02, 1.0)
            recent = relaxation(tau, 3.0)
            return room * (recent * current + (1 - recent) * load), room * cell.capacity

        means, common, own = [], [], []
        for branch in cell.rc:
            mean, scale = past(branch.time_constant(soc, self.temperature))
            resistance = cell.resistance_scale * value_of(branch.r, soc, self.temperature)
            means.append(cell.resistance_scale * branch.settled_voltage(soc, mean, self.temperature))
            common.append(beliefs.load_spread * resistance * scale)
            own.append(beliefs.branch_spread * resistance * scale)
        hysteresis = [0.8 * hysteresis_at_start(soc + 0.02)] if cell.hysteresis else []
        spreads = [*own, beliefs.guess, *(size for size, _ in self._wandering()), *[0.5] * len(hysteresis)]
        common_vector = as_vector(common + [0.0] * (len(spreads) - len(common)))
        p = diagonal([size * size for size in spreads]) + np.outer(common_vector, common_vector)
        lead = cell.diffusion.lead * soc_rate(past(cell.diffusion.tau)[0], cell.capacity) if cell.diffusion else 0.0
        return as_vector([*means, soc, 0.0, 0.0, 0.0, 0.0, *hysteresis]), p, lead

    def _overvoltage(self, x: np.ndarray, soc: Signal, reading: Signal, lead: Signal) -> Signal:
        """Tables are read at `soc`, which the Jacobian takes as known: their slopes are too rough to learn from."""
        own, errors = self._split(x)
        state = as_vector([*(own[:-1] * (1 + errors.polarisation_error)), soc])
        current = (reading - errors.offset) * (1 + errors.series_error)
        cell = self.cell.with_history(errors.hysteresis, lead)
        return cell.overvoltage(state, current, self.temperature) + errors.slow_error

    def _line(self, surface: Signal, variance: Signal, ocv: Signal, noise: Signal) -> tuple[Signal, Signal, Signal]:
        """The OCV as a line through where the SOC probably is: its value at the prior, its slope, and trust in it."""
        curve = self.cell.ocv
        low, high = soc_at(curve, ocv - 2 * noise), soc_at(curve, ocv + 2 * noise)
        measured_variance = ((high - low) / 4) ** 2 + 1e-8
        weight = variance / (variance + measured_variance)
        centre = surface + weight * ((low + high) / 2 - surface)
        reach = sqrt(weight * measured_variance) + 0.002
        below, above = curve.at(centre - reach), curve.at(centre + reach)
        slope = (above - below) / (2 * reach)
        ends = jacobian(lambda v: [soc_at(curve, v[0] + side * 2 * noise) for side in (-1, 1)], [ocv])[:, 0]
        local = minimum(curve.slope(surface), 1 / (maximum(*ends) + 1e-9)) / self.volts
        trust = where(both(low <= surface, surface <= high), clip((local - _FLAT) / (_SLOPED - _FLAT), 0.0, 1.0), 1.0)
        return (above + below) / 2 + slope * (surface - centre), slope, trust

    def _untried_share(self, reading: Signal) -> Signal:
        """Under a heavier load than any that the cell was fitted on, this share of its polarisation is guesswork."""
        if self.cell.residual is None or self.cell.residual.load is None:
            return 0.0
        stored = self.sim.state("sustained_current")
        load = where(self.sim.first, 0.5 * reading, stored)
        self.sim.next(stored, load + relaxation(SUSTAINED_SECONDS, self.sim.dt) * (reading - load))
        return maximum(0.0, 1 - self.cell.residual.load / (abs(load) + 1e-9))

    def _corrected(
        self,
        x: np.ndarray,
        p: np.ndarray,
        lead: Signal,
        sample: tuple[Signal, ...],
        usable: Signal,
        hasty: Signal,
    ) -> tuple[np.ndarray, np.ndarray, Signal, Signal]:
        """The corrected state and covariance, the surprise in standard deviations, and whether the current spiked."""
        reading, jump, voltage = sample
        beliefs, index, soc = self.beliefs, self.soc_index, x[self.soc_index]
        overvoltage = self._overvoltage(x, soc, reading, lead)
        h = jacobian(lambda trial: self._overvoltage(trial, soc, reading, lead), x)
        resistance = self.cell.with_history(0.0, lead).series_resistance(soc, self.temperature)
        sensors = (
            self._given(self.block.voltage_noise, 5e-4 * self.volts) ** 2
            + (resistance * self._current_noise()) ** 2
            + 1e-8
        )
        model = self.model_error**2 + (beliefs.untried * self.untried * sum(x[:index])) ** 2
        now = sensors + model + (beliefs.drop * resistance * reading) ** 2
        predicted, h[index], trust = self._line(
            soc + lead, p[index, index], voltage - overvoltage, sqrt(h @ p @ h + now)
        )
        surprise, spread = voltage - overvoltage - predicted, h @ (p @ h)
        sigmas = abs(surprise) / sqrt(spread + now)
        # A model's error lasts for minutes, so all the samples in that time tell little more than one does.
        noise = now + where(hasty, 0.0, model * (beliefs.error_time / self.sim.dt))
        noise = noise + (spread + now) * maximum(0.0, sigmas - _OUTLIER_SIGMAS) ** 2 * 100
        drop = resistance * jump
        is_spike = both(usable, abs(jump) > _SPIKE * self.cell.capacity, abs(surprise + drop) < 0.3 * abs(drop))
        usable = both(usable, negation(is_spike))
        shares = as_vector([usable] * len(x))
        shares[[index, index + 1]] = usable * trust
        gain, p = measurement_update(p, h, noise, shares)
        return x + gain * surprise, p, sigmas, is_spike

    def _zeroed_at_rest(self, x: np.ndarray, p: np.ndarray, reading: Signal) -> tuple[np.ndarray, np.ndarray]:
        """A reading that stays near 0 for minutes is most likely all offset. Each rest counts as one measurement."""
        sim, index, small = self.sim, self.soc_index + 1, _IN_USE * self.cell.capacity
        smooth, quiet = sim.state("smooth_current"), sim.state("quiet_samples")
        is_quiet = both(abs(smooth) < small, abs(reading) < small + 4 * self._current_noise())
        samples = max(3, round(_REST_SECONDS / sim.dt))
        sim.next(smooth, smooth + relaxation(_REST_SECONDS / 10, sim.dt) * (reading - smooth))
        sim.next(quiet, where(is_quiet, minimum(quiet + 1, samples + 1), 0.0))
        variance = (small / 2) ** 2
        gain = p[:, index] * where(
            both(quiet == samples, p[index, index] > variance), 1 / (p[index, index] + variance), 0.0
        )
        return x + gain * (smooth - x[index]), symmetric(p - np.outer(gain, p[index]))

    def _current_noise(self) -> Signal:
        return self._given(self.block.current_noise, 0.005 * self.cell.capacity)

    def _predict(self, x: np.ndarray, p: np.ndarray, lead: Signal, reading: Signal) -> None:
        sim, soc, wandering = self.sim, x[self.soc_index], self._wandering()

        def following(trial: np.ndarray) -> list[Signal]:
            own, errors = self._split(trial)
            cell, current = self.cell.with_history(errors.hysteresis, lead), reading - errors.offset
            moved = cell.advance(as_vector([*own[:-1], soc]), current, self.temperature, sim.dt)
            faded = (error * (1 - relaxation(tau, sim.dt)) for error, (_, tau) in zip(errors[1:], wandering[1:]))
            hysteresis = cell.next_history(reading - self._split(x)[1].offset, sim.dt)[:1] if cell.hysteresis else []
            return [*moved[:-1], own[-1] + (moved[-1] - soc), errors.offset, *faded, *hysteresis]

        current = reading - self._split(x)[1].offset
        counting = self.beliefs.counting**2 * abs(soc_rate(current, self.cell.capacity)) * sim.dt
        counting = counting + (soc_rate(self._current_noise(), self.cell.capacity) * sim.dt) ** 2
        noise = (
            [0.0] * self.soc_index + [counting] + [size * size * relaxation(tau / 2, sim.dt) for size, tau in wandering]
        )
        a = jacobian(following, x)
        sim.next(self.stored, following(x))
        self.covariance.next(a @ p @ a.T + diagonal(noise + [100 * counting] * bool(self.cell.hysteresis)))
        if self.cell.diffusion:
            sim.next(self.stored_lead, self.cell.with_history(0.0, lead).next_history(current, sim.dt)[1])

    def step(self, reading: Signal, voltage: Signal) -> dict[str, Signal]:
        sim, index = self.sim, self.soc_index
        last_reading, age, doubt, spikes = map(sim.state, ("last_current", "age", "doubt", "spikes"))
        usable = both(is_finite(reading), voltage > 0, voltage < 2 * self.volts)
        reading, voltage = where(is_finite(reading), reading, last_reading), where(usable, voltage, self.volts)

        self.untried = self._untried_share(reading)

        # The first samples each start afresh, with the tables read at the latest SOC. All but the last of them
        # take the voltage at face value, which moves the guess; the last leaves an honest covariance.
        limit = _SPIKE * self.cell.capacity
        opening = age < _OPENING_SAMPLES
        first_x, first_p, first_lead = self._opening(clip(reading, -limit, limit))
        prior, prior_p = choose(opening, first_x, self.stored), choose(opening, first_p, self.covariance.value)
        lead = where(opening, first_lead, self.stored_lead)
        # A jump in current that the voltage does not follow never flowed. In a third sample it is believed after all.
        jump = where(both(age > 0, spikes < 2, abs(reading) > abs(last_reading)), reading - last_reading, 0.0)
        x, p, sigmas, is_spike = self._corrected(
            prior, prior_p, lead, (reading, jump, voltage), usable, age < _OPENING_SAMPLES - 1
        )
        x, p = self._zeroed_at_rest(x, p, reading)
        # What would have pushed SOC out of its range is taken back from the other states too.
        inside = clip(x[index], 0.0, 1.0)
        x = x + p[:, index] * ((inside - x[index]) / (p[index, index] + 1e-12))
        x[index] = inside

        reading = where(is_spike, last_reading, reading)
        sim.next([last_reading, spikes], [reading, where(is_spike, spikes + 1, 0.0)])

        doubted = where(both(usable, sigmas > _OUTLIER_SIGMAS), doubt + 1, maximum(0.0, doubt - usable))
        lost = doubted > max(_LOST_AFTER / sim.dt, 3)
        sim.next(doubt, where(lost, 0.0, doubted))
        sim.next(age, where(lost, 0.0, minimum(age + usable, _OPENING_SAMPLES)))
        self._predict(x, p, lead, reading)

        surface = x[index] + lead
        slope = maximum(self.cell.ocv.slope(surface), 0.1 * self.volts)
        return {
            "soc": x[index],
            "voltage": self.cell.ocv.at(surface) + self._overvoltage(x, prior[index], reading, lead),
            "soc_std": sqrt(maximum(0.0, p[index, index]) + (self.beliefs.bias * self.volts / slope) ** 2),
            "offset": self._split(x)[1].offset,
        }
