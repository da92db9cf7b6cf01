"""Observers: the cell model, pulled towards the measured voltage by gains that need no covariance."""

from abc import abstractmethod
from typing import Self

import numpy as np

from simrun.battery import gains
from simrun.battery.cell import as_vector
from simrun.blocks.estimator import Estimator, Gains
from simrun.blocks.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.timing import Timing
from simrun.common.trees import typical, updated
from simrun.expr import Signal, jacobian


class Observer(Estimator):
    """x += dt (proportional e + integral w) and w += dt e, where e is measured minus predicted voltage."""

    @abstractmethod
    def designed(self, dt: float) -> dict[str, tuple[float, ...]]:
        """The gains by name, with defaults for those not given."""

    @abstractmethod
    def proportional(self, slope: Signal) -> np.ndarray: ...

    def integral(self) -> np.ndarray | None:
        return None

    def prepared(self, timing: Timing) -> Self:
        designed = self.designed(timing.dt)
        ready = updated(self, **designed)
        mean = typical(ready)

        def linear_gains(slope: float) -> tuple[np.ndarray, np.ndarray]:
            integral = mean.integral()
            return mean.proportional(slope).astype(float), np.zeros(self.cell.size) if integral is None else integral

        if advice := timing.step_advice(lambda dt: gains.is_stable(mean.cell, linear_gains, dt)):
            raise ParameterError(next(iter(designed)), f"the observer is {advice}. Or lower the gains")
        return ready

    def correction(self, sim: Sim, error: Signal, slope: Signal) -> np.ndarray:
        correction = self.proportional(slope) * sim.dt * error
        if (integral := self.integral()) is not None:
            area = sim.state("error_integral")
            sim.rate(area, error)
            correction = correction + integral * sim.dt * area
        return correction

    def estimate(self, sim: Sim, current: Signal, voltage: Signal, temperature: Signal) -> dict[str, Signal]:
        cell = self.cell
        prior = sim.state("x", cell.at_rest(self.soc0))
        [slope] = jacobian(lambda x: cell.ocv.at(x[0]), prior[-1:])
        state = prior + self.correction(sim, voltage - cell.voltage(prior, current, temperature), slope)
        sim.next(prior, cell.advance(state, current, temperature, sim.dt))
        return self.report(state, current, temperature)


class PiObserver(Observer):
    """The proportional-integral observer of Zou et al. (2014). The integral takes up a current sensor's offset.

        x' = model + kp e + ki w      w' = e      e = measured - predicted voltage

    Parameters:
        kp: Proportional gains for the RC voltages and then SOC, or one number for SOC alone.
        ki: Integral gains, likewise. The defaults are critically damped where the OCV curve is flattest.
    """

    kp: Gains | None = None
    ki: Gains | None = None

    def designed(self, dt: float) -> dict[str, tuple[float, ...]]:
        kp, ki = gains.pi_gains(typical(self.cell), dt)
        return {"kp": self.per_state("kp", (kp,), True), "ki": self.per_state("ki", (ki,), True)}

    def proportional(self, slope: Signal) -> np.ndarray:
        return as_vector(self.kp)

    def integral(self) -> np.ndarray:
        return as_vector(self.ki)
