"""The model: how the state moves, which voltage it gives, and how far both can be trusted.

soc'    = (1 + fade) (I - offset) / (3600 capacity)
surface = soc + lead (1 + lead_share polarisation_growth + ...) + leftover
V       = OCV(surface) + r0 (I - offset) (1 + series_growth) + hysteresis voltage
          + sum of RC voltages (1 + polarisation_growth + polarisation_error) + leftover + bias + ripple + noise
"""

from typing import NamedTuple

import numpy as np

from simrun.battery.cell.effect import Kind
from simrun.battery.cell.effects.ocv import soc_rate
from simrun.blocks.estimators.soc_estimator.circuit import Circuit, OperatingPoint
from simrun.blocks.estimators.soc_estimator.screening import Sample
from simrun.blocks.estimators.soc_estimator.state import WIDEST_STD, State, at
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.blocks.general.covariance import diagonal
from simrun.expr import Signal, maximum, minimum, sqrt, where
from simrun.expr.derivatives import derivative
from simrun.expr.functions import as_vector

_USUAL_RESIDUAL, _LEAST_BIAS = 2.5e-3, 6e-4  # of the voltage
_BIAS_SECONDS, _RIPPLE_SECONDS, _OFFSET_SECONDS = 43_200.0, 7200.0, 1e7
_RECENT_SECONDS = 60.0
_LIFE_CYCLES = 200.0  # in which the capacity and the resistances wander by their first standard deviations
_HYSTERESIS_ERROR = 0.15
_COUNTING_ERROR = 0.002  # over one whole discharge
_ALIASED_STEP, _ALIASING_SECONDS = 0.4, 10.0  # the share of a step in the current that so slow a sampling miscounts
_UNMEASURED_LOAD = 1.0  # C
_SLEEP_LOSS = 0.007  # of SOC, in the first hour; its variance grows with the time
_FULL_LOAD = 0.2  # C, sustained
_LEAST_NOISE = 1e-4  # V


class Doubts(NamedTuple):
    """The standard deviations that a user may state. `model_error` is None where the cell's residual is to be used."""

    voltage_noise: Signal
    current_noise: Signal
    offset: Signal
    capacity: Signal
    model_error: Signal


class VoltageNoise(NamedTuple):
    """Variances. `white` is new at each sample, and `lasting` is a model error that lasts for `seconds`.

    `discount` gives a sample under load less weight. It is no true error, so it does not excuse an outlier.
    """

    white: Signal
    discount: Signal
    lasting: Signal
    seconds: Signal


class Model:
    """For one sample. `last` is the estimate of the sample before."""

    def __init__(
        self, point: OperatingPoint, tuning: Tuning, doubts: Doubts, sample: Sample, last: State, dt: float
    ) -> None:
        self.point, self.tuning, self.doubts, self.sample, self.dt = point, tuning, doubts, sample, dt
        self.cell = cell = point.cell
        self.r0 = derivative(point.drop, sample.current)
        self.load = minimum(abs(sample.sustained_current) / (_FULL_LOAD * cell.capacity), 1.0)

        # An aged cell differs from its file in more ways than two resistances and a capacity.
        volts, self.residual = cell.ocv.at(0.5), self._expected_residual()
        grown = maximum(last.series_growth, 0.0)
        ageing = (tuning.bias_per_fade * last.fade) ** 2 + (tuning.bias_per_growth * grown) ** 2
        self._bias_std = sqrt((tuning.bias * self.residual) ** 2 + volts**2 * (_LEAST_BIAS**2 + ageing))
        aged_ripple = tuning.ripple_per_growth * volts * grown
        self._ripple_std = sqrt((tuning.ripple * self.residual) ** 2 + aged_ripple**2)

    def _expected_residual(self) -> Signal:
        if self.doubts.model_error is not None:
            return self.doubts.model_error
        if self.cell.residual is None:
            return _USUAL_RESIDUAL * self.cell.ocv.at(0.5)
        return self.cell.residual.at(self.point.soc, self.point.temperature)

    def variances(self) -> State:
        """Of each part, when nothing has been measured."""
        tuning = self.tuning
        return State(
            fade=self.doubts.capacity**2,
            offset=self.doubts.offset**2,
            polarisation_growth=tuning.polarisation_growth**2,
            series_growth=tuning.series_growth**2 + (tuning.series_share * tuning.polarisation_growth) ** 2,
            polarisation_error=tuning.polarisation_error**2,
            bias=1.0,
            ripple=1.0,
            earlier_load=1.0,
            recent_load=1.0,
            hysteresis=_HYSTERESIS_ERROR**2,
        )

    # From one sample to the next, at the true current `current`

    def counted(self, current: Signal) -> Signal:
        return self.dt * soc_rate(current, self.cell.capacity, self.cell.efficiency)

    def kept(self, current: Signal) -> State:
        """The share of each error that is left. 1 / (1 + x) stands for exp(-x): it is cheaper, and as arbitrary."""
        tuning = self.tuning
        moved, elapsed = abs(self.counted(current)), self.dt + self.sample.asleep
        forgotten = State(
            polarisation_error=elapsed / tuning.polarisation_seconds,
            bias=elapsed / _BIAS_SECONDS + moved * (1 / tuning.bias_charge),
            ripple=elapsed / _RIPPLE_SECONDS + moved * (1 / tuning.ripple_charge),
            hysteresis=abs(self.point.direction_after(0.0, current, self.dt)),
        )
        return State(*(1 / (1 + share) for share in forgotten))

    def advanced(self, x: State, current: Signal) -> State:
        hysteresis = self.point.direction_after(x.hysteresis, current, self.dt)
        faded = State(*(x.vector() * self.kept(current).vector()))
        return faded._replace(soc=x.soc + self.counted(current), hysteresis=hysteresis)

    def counting_transition(self, x: State, current: Signal) -> np.ndarray:
        """The Jacobian of the step, but for its diagonal, which is `kept`."""
        transition = diagonal([1.0] * len(x))
        transition[at.soc, at.offset] = where(self.sample.is_gap, 0.0, -self.dt * soc_rate(1.0, self.cell.capacity))
        transition[at.soc, at.fade] = self.counted(current) / (1 + x.fade)
        return transition

    def process_noise(self, current: Signal) -> State:
        """An error that is forgotten gets back the variance that it lost. The others wander."""
        sample, moved = self.sample, abs(self.counted(current))
        aged = moved * (0.5 / _LIFE_CYCLES)
        drifted = minimum((self.dt + sample.asleep) / _OFFSET_SECONDS, 1.0)
        renewed = State(*(1 - share * share for share in self.kept(current)))
        renewed = renewed._replace(fade=aged, polarisation_growth=aged, series_growth=aged, offset=drifted)

        aliased = _ALIASED_STEP * min(self.dt / _ALIASING_SECONDS, 1.0) * sample.current_step
        misread = (self.dt * soc_rate(1.0, self.cell.capacity)) ** 2 * (self.doubts.current_noise**2 + aliased**2)
        unmeasured = (_UNMEASURED_LOAD / 3600) ** 2 * 2 * sample.unmeasured * self.dt  # so the std grows linearly
        slept = minimum(_SLEEP_LOSS**2 / 3600 * sample.asleep, WIDEST_STD**2)
        miscounted = _COUNTING_ERROR**2 * moved + misread + unmeasured + slept
        return State(*(self.variances().vector() * renewed.vector()))._replace(soc=miscounted)

    # The voltage

    def surface_soc(self, x: State, circuit: Circuit) -> Signal:
        tuning = self.tuning
        scale = 1 + tuning.lead_share * x.polarisation_growth + tuning.lead_error_share * x.polarisation_error
        known, leftover = (sum(self.point.of_kind(values, Kind.LEAD).values()) for values in circuit)
        return x.soc + known * scale + leftover * x.earlier_load

    def overvoltage(self, x: State, circuit: Circuit) -> Signal:
        """The voltage minus the OCV."""
        point, scale = self.point, 1 + x.polarisation_growth + x.polarisation_error
        drop = (point.drop(self.sample.current) - self.r0 * x.offset) * (1 + x.series_growth)
        state = {**point.state, **point.of_kind(circuit.known * scale, Kind.VOLTAGE)}
        state |= point.of_kind(circuit.known, Kind.OTHER) | dict.fromkeys(
            self.cell.states(Kind.DIRECTION), x.hysteresis
        )
        errors = self._bias_std * x.bias + self._ripple_std * x.ripple
        return drop + self.cell.overvoltage(state, 0.0, point.temperature) + self._leftover(x, circuit) + errors

    def _leftover(self, x: State, circuit: Circuit) -> Signal:
        """A slow branch remembers the earlier load, and a fast one the recent load."""
        slow = as_vector(lag.tau / (lag.tau + _RECENT_SECONDS) for lag in self.cell.branches())
        branches = as_vector(self.point.of_kind(circuit.leftover, Kind.VOLTAGE).values())
        earlier, recent = (sum(branches * share) for share in (slow, 1 - slow))
        return earlier * x.earlier_load + recent * self.tuning.recent_spread * x.recent_load

    def voltage(self, x: State, circuit: Circuit) -> Signal:
        return self.cell.ocv.at(self.surface_soc(x, circuit)) + self.overvoltage(x, circuit)

    def voltage_noise(self, x: State, circuit: Circuit) -> VoltageNoise:
        tuning, sample, residual = self.tuning, self.sample, self.cell.residual
        sensors = self.doubts.voltage_noise**2 + _LEAST_NOISE**2
        white = sensors + self.r0**2 * (self.doubts.current_noise**2 + (tuning.jump * sample.current_step) ** 2)
        discount = (tuning.drop * self.r0 * sample.current) ** 2

        untried = 0.0  # the share of the load that is beyond any that the cell was fitted on
        if residual and residual.load is not None:
            untried = maximum(0.0, 1 - residual.load / (abs(sample.sustained_current) + 1e-9))
        guesswork = (tuning.untried * untried) ** 2 + (tuning.noise_per_growth * x.series_growth) ** 2
        lasting = self.residual**2 + guesswork * sum(self.point.of_kind(circuit.known, Kind.VOLTAGE).values()) ** 2
        return VoltageNoise(white, discount, lasting, tuning.rest_seconds + tuning.load_seconds * self.load)
