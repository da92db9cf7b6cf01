"""The estimator for measured data."""

from typing import Annotated

from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import Estimator, refuse_another_battery
from simrun.blocks.estimators.soc_estimator.filter import Beliefs, Sensors, SocFilter
from simrun.common.parameters import Measure
from simrun.expr import Signal, where

SmallVoltage = Annotated[float, Measure("V", least=0, per_cell=True)]
SmallCurrent = Annotated[float, Measure("A", least=0, per_cell=True)]


class SocEstimator(Estimator):
    """The estimator to use on measured data. It has nothing to tune.

    It is an extended Kalman filter that also estimates the current sensor's `offset`, a slow voltage error, errors of
    the resistances, and hysteresis. It linearises the OCV where the voltage says the SOC is, so any first guess will
    do. Where the OCV is flat and agrees with the estimate, it only counts charge. A reading below 0.01 C for two
    minutes is taken as a likely rest, and so as the offset. It passes over spikes and missing samples (NaN, or 0 V),
    and starts afresh if the voltage disagrees for 20 s. `soc` stays within 0 to 1, and `soc_std` is its standard
    deviation. See [Accuracy](accuracy.md).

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
        cell = self.cell
        given = self.voltage_noise, self.current_noise, self.current_offset
        defaults = 5e-4 * cell.ocv.at(0.5), 0.005 * cell.capacity, self._beliefs.offset * cell.capacity
        sensors = Sensors(*(default if value is None else value for value, default in zip(given, defaults)))
        return SocFilter(sim, cell, self._beliefs, sensors, self.soc0, temperature, self.model_error).step(
            current, voltage
        )
