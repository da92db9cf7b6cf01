"""The estimator for measured data."""

from typing import Annotated

from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import ModelBased, refuse_another_battery
from simrun.blocks.estimators.soc_estimator.filter import step
from simrun.blocks.estimators.soc_estimator.model import Doubts
from simrun.blocks.estimators.soc_estimator.screening import Readings
from simrun.blocks.estimators.soc_estimator.state import WIDEST_STD
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.common.parameters import Measure, Share
from simrun.expr import Signal

SmallVoltage = Annotated[float, Measure("V", least=0, per_cell=True)]
SmallCurrent = Annotated[float, Measure("A", least=0, per_cell=True)]

_VOLTAGE_NOISE = 5e-4  # of the voltage
_CURRENT_NOISE = 0.005  # C


class SocEstimator(ModelBased):
    """Estimates SOC, capacity and resistance over a cell's life, and is the one to use on measured data.

    It has nothing to tune. It is an extended Kalman filter that also estimates the current sensor's `offset`, the
    present `capacity`, and the `resistance` as a ratio to that in the cell file. `soc` stays between 0 and 1, and `soc`
    times `capacity` is the charge left. `soc_std` and `capacity_std` are standard deviations.

    `status` is 0 when all is well. Otherwise it is a sum of these flags:

    - 1: there is no current reading;
    - 2: there is no voltage reading;
    - 4: there is no temperature reading;
    - 8: the voltage disagrees with the estimate;
    - 16: the filter has started again;
    - 32: what it has learned is implausible.

    The input `asleep` gives the seconds that passed unmeasured before this sample. The input `full` is 1 when the
    charger has finished. See [The SOC estimator](soc-estimator.md).

    Parameters:
        soc0_std: The standard deviation of `soc0`. For an SOC that was stored at the last power-off, 0.02 is typical.
        capacity_std: How far the capacity may be from the cell file's, as a share. 0 fixes it.
        voltage_noise: The standard deviation of the voltage sensor's noise. By default, 0.05 % of the voltage.
        current_noise: The standard deviation of the current sensor's noise. By default, 0.005 C.
        current_offset: The standard deviation of the current sensor's offset. By default, 0.018 C.
        model_error: The size of the model's voltage error. By default, the `residual` of a fitted cell, or else
            0.25 % of the voltage.
    """

    outputs = {
        "soc": "%",
        "voltage": "V",
        "soc_std": "%",
        "offset": "A",
        "capacity": "Ah",
        "capacity_std": "Ah",
        "resistance": "",
        "status": "",
    }

    soc0_std: Share = WIDEST_STD
    capacity_std: Share = Tuning.capacity
    voltage_noise: SmallVoltage | None = None
    current_noise: SmallCurrent | None = None
    current_offset: SmallCurrent | None = None
    model_error: SmallVoltage | None = None
    _tuning: Tuning = Tuning()

    def equations(
        self,
        sim: Sim,
        current: Signal,
        voltage: Signal,
        temperature: Signal = None,
        asleep: Signal = None,
        full: Signal = None,
    ) -> dict[str, Signal]:
        refuse_another_battery(sim, self.cell, current, voltage)
        cell, given = self.cell, (self.voltage_noise, self.current_noise, self.current_offset)
        usual = _VOLTAGE_NOISE * cell.ocv.at(0.5), _CURRENT_NOISE * cell.capacity, self._tuning.offset * cell.capacity
        voltage_noise, current_noise, offset = (default if x is None else x for x, default in zip(given, usual))
        doubts = Doubts(voltage_noise, current_noise, offset, self.capacity_std, self.model_error)
        readings = Readings(current, voltage, temperature, asleep, full)
        return step(sim, cell, self._tuning, doubts, readings, self.soc0, self.soc0_std)
